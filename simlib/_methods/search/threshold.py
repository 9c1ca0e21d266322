"""Up to which load a design would pass a test, judged from the residuals of a metamodel."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from simlib._methods.evidence import MEAN_SHARE, allowed_share
from simlib._methods.search import settings
from simlib._methods.search.loads import Loads
from simlib._methods.search.regression import Array, weighted_quantile
from simlib._problem import Constraint, Probability
from simlib._statistics import betting, guard

# A test passes with these chances at the three loads that `passing_loads` returns.
CHANCES = np.array([0.5, 0.84, 0.16])


class Calibration(NamedTuple):
    """Replications near a limit: what each showed, its fitted load, and its share of the weight."""

    loads: Loads
    fitted: Array
    kernel: Array

    @property
    def size(self) -> float:
        """The effective number of replications."""
        return float(1 / (self.kernel @ self.kernel))

    @property
    def factor(self) -> float:
        """The mean load over the fitted one, which large loads have moved less than their due."""
        weights, made_up = self.kernel * self.loads.weights, 1 / self.size
        # One made-up replication at the limit keeps the factor above zero.
        seen = max(float(weights @ self.loads.outcomes), 0.0)
        return float((seen + made_up) / (weights @ self.fitted + made_up))

    def residuals(self, factor: float) -> Array:
        """Return residuals in units of the root of the load, since their spread grows with it."""
        return (self.loads.outcomes - factor * self.fitted) / np.sqrt(factor * self.fitted)


def passing_loads(constraint: Constraint, near: Calibration, n: int, alpha: float) -> Array:
    """Return the fitted loads at which a test of `n` at level `alpha` passes with `CHANCES`."""
    if not isinstance(constraint.quantity, Probability):
        return _for_a_mean(near, max(n, 2), alpha)
    chances = _passing_chances(constraint, n, alpha)
    if near.loads.graded:
        return _for_a_tail(near, chances)
    return chances / max(allowed_share(constraint), 1e-9) / near.factor


def usual_loads(constraint: Constraint, loads: Loads, n: int, alpha: float) -> Array:
    """Guess the `passing_loads`, taking the output to be about exponential at the limit.

    An output that comes in large lumps, as a flag does, varies by about the size of a lump.
    """
    if loads.graded:
        return 1 / np.maximum(1, -np.log(_passing_chances(constraint, n, alpha)))
    lumps = loads.outcomes[loads.outcomes > 0.01]
    variance = max(1.0, lumps.min()) if lumps.size else 1.0
    return _load_with((settings.USUAL_MARGIN + special.ndtri(CHANCES)) * math.sqrt(variance / n))


def _passing_chances(constraint: Constraint, n: int, alpha: float) -> Array:
    """Return the chances of an event at which a test of a probability passes with `CHANCES`."""
    # The test passes with at most so many events, and an order statistic says when it has no more.
    passing = special.bdtr(np.arange(n + 1), n, allowed_share(constraint)) <= alpha
    events = max(0, int(passing.sum()) - 1)
    return special.betaincinv(events + 1, max(1, n - events), 1 - CHANCES)


def _for_a_mean(near: Calibration, n: int, alpha: float) -> Array:
    factor = near.factor
    residuals, weights = near.residuals(factor), near.loads.weights
    weights = weights / (near.kernel @ weights)
    bias = near.kernel @ (weights * residuals)
    # Evenly spaced quantiles make a typical test: one without the events rarer than 1 / n.
    shares = (np.arange(min(n, 1000)) + 0.5) / min(n, 1000)
    sample = weighted_quantile(bias + weights * (residuals - bias), near.kernel, shares)
    mean, deviation, skewness = guard.shape(sample)
    error = deviation / math.sqrt(n)
    margin = error * guard.reach(n, MEAN_SHARE * alpha, skewness)
    # An exact bound depends on the load, through its distance from the ends of the range.
    for _ in range(2 if near.loads.within else 0):
        assert near.loads.within is not None
        load = max(float(_load_with(mean + margin)), 0.01)
        loads = (load + math.sqrt(load) * sample).clip(*near.loads.within)
        bound = betting.upper_bound(loads, alpha, *near.loads.within, n)
        margin = (bound - loads.mean()) / math.sqrt(load)
    # On skewed output, a sample with a high mean has a wide margin too.
    luck = error * (1 + 1.5 * max(skewness, 0) / math.sqrt(n))
    return _load_with(mean + margin + luck * special.ndtri(CHANCES)) / factor


def _for_a_tail(near: Calibration, chances: Array) -> Array:
    """Return the loads at which a replication exceeds the limit with these chances."""
    residuals = near.residuals(1.0)
    # Beyond the last few residuals, the tail is taken to be exponential.
    tail = max(chances[0], min(0.4, max(2.5 * chances[0], 8 / near.size)))
    start = weighted_quantile(residuals, near.kernel, 1 - tail)
    mean_excess = near.kernel @ (residuals - start).clip(min=0) / tail
    return _load_with(start + mean_excess * np.log(tail / chances))


def _load_with(residual: Array) -> Array:
    """Return the load that this residual would take to 1: load + residual * sqrt(load) = 1."""
    return np.exp(-2 * np.arcsinh(residual / 2))
