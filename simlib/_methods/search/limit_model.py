"""The metamodel of one constraint.

A generalized linear model (McCullagh and Nelder, 1989) gives each design an index of its load.
Its link is like a logarithm where a design is rich and straight where it is short, as a queue is.
The fit is by generalized estimating equations (Liang and Zeger, 1986), with a cluster a stream.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from simlib._methods.evidence import FEWEST_FOR_A_MEAN
from simlib._methods.search import settings
from simlib._methods.search.features import SHAPES, SparsePrior, softplus
from simlib._methods.search.frame import Frame, effective_rows, nearness
from simlib._methods.search.loads import loads_of
from simlib._methods.search.pool import Pool
from simlib._methods.search.regression import (
    Array,
    Regression,
    Variances,
    spread,
    weighted_quantile,
)
from simlib._methods.search.threshold import Calibration, passing_loads, usual_loads
from simlib._methods.space import Mask
from simlib._problem import Constraint

# Twice as many are run where there is no earlier fit to start from.
ITERATIONS = 5
# An iteration changes a load by at most this factor, or a mostly zero output makes them diverge.
DAMPING = 3.0


def load_at(index: Array) -> Array:
    """Return the typical load at an index: the inverse of the link."""
    return softplus(settings.SHARPNESS * index) / settings.SHARPNESS + 1e-6


def index_of(load: Array) -> Array:
    """Return the index of a typical load: the link."""
    scaled = settings.SHARPNESS * np.maximum(load - 1e-6, 1e-6)
    return (scaled + np.log(-np.expm1(-scaled))) / settings.SHARPNESS


class LimitModel:
    """The metamodel of one simulated constraint near the incumbent.

    Attributes
    ----------
    fit : Fit
        The index as a function of `features_of`.
    relevance : ndarray
        How much each column matters to this constraint.
    variation : float
        The standard deviation of the index over the nearby replications.
    """

    def __init__(
        self,
        constraint: Constraint,
        pool: Pool,
        frame: Frame,
        offsets: Array,
        features: Array,
        previous: "LimitModel | None",
    ) -> None:
        self._constraint, columns = constraint, offsets.shape[1]
        near = nearness(offsets, previous.relevance if previous else np.ones(columns))
        rows = np.flatnonzero(near)
        near, is_option = near[rows], np.arange(columns) >= len(frame.numbers)
        self._loads = loads_of(constraint, pool.outputs).at(rows, near)
        regression = Regression(features[rows], pool.streams[rows])
        self._fit(regression, pool.designs[rows], near, is_option, previous)
        index = regression.features @ self.fit.coefficients
        self.variation = math.sqrt(spread(index, near))
        self._fitted = load_at(index)
        # Under another option the noise may be of another kind.
        self._near = near * np.where(offsets[rows][:, is_option].any(axis=1), 0.05, 1)
        self._aim: float = previous._aim if previous else 0.5

    def _fit(
        self,
        regression: Regression,
        designs: NDArray[np.intp],
        near: Array,
        is_option: Mask,
        previous: "LimitModel | None",
    ) -> None:
        """Fit by iteratively reweighted least squares. Loads beyond the knee count for less."""
        y, columns, rows = self._loads.values, len(is_option), effective_rows(near)
        loaded = y > 0.01
        usual = weighted_quantile(y[loaded], near[loaded], 0.5) if loaded.any() else 0.0
        knee = max(settings.KNEE, usual)
        # At a design with many replications, the large loads are part of its mean and no outliers.
        counts = np.bincount(designs)[designs]
        largeness = np.where(
            counts >= FEWEST_FOR_A_MEAN, np.bincount(designs, y)[designs] / counts, y
        )
        mean = y.clip(0.14, 4 * knee)
        # All variances are kept in this unit, so that they carry over as the region changes.
        unit = spread(index_of(mean), near / (1 + mean / knee) ** 2 / mean)
        # Starting from the values themselves would give the zeros most weight.
        index = index_of(np.full_like(mean, np.average(mean, weights=near)))
        prior = SparsePrior(columns, previous._prior if previous else None)
        noise, stream = previous._noises if previous else (0.1, 0.1)
        # An option that has not been tried may change the load by any amount.
        vague = 4.0 * np.pad(is_option, (SHAPES, (SHAPES - 1) * columns))

        for _ in range(ITERATIONS if previous else 2 * ITERATIONS):
            mean, slope = load_at(index), special.expit(settings.SHARPNESS * index).clip(min=0.01)
            working = index + (y - mean) * (knee + mean) / (knee + largeness) / slope
            variance = (mean + settings.LEAST_LOAD) / self._loads.weights
            deviation = np.sqrt(variance) * (1 + mean / knee)
            used = np.maximum(prior.variances, vague / unit)
            variances = Variances(np.r_[100 * knee**2, unit * used], unit * noise, unit * stream)
            self.fit = fit = regression.fit(working, near, rows, variances, deviation / slope)
            noise, stream = fit.noise / unit, fit.stream / unit
            index = regression.features @ fit.coefficients
            index = index.clip(index_of(mean / DAMPING), index_of(mean * DAMPING))
            prior.learn(fit.coefficients[1:] ** 2 / unit, used, fit.determined[1:])
        self._prior: SparsePrior = prior
        self._noises: tuple[float, float] = noise, stream
        self.relevance: Array = prior.relevance

    def threshold(self, n: int, alpha: float) -> tuple[float, float, float]:
        """Forecast a test of `n` replications at level `alpha`.

        Returns the index at which it passes half the time, and the variances of that index from
        the luck of the test and from the error of this forecast.
        """
        # Replications count as far as their fitted load is near the last threshold.
        aim = min(max(self._aim, self._fitted.min()), self._fitted.max(), 1.0)
        kernel = self._near * (np.exp(-np.square(np.log(self._fitted / aim))) + 1e-200)
        near = Calibration(self._loads, self._fitted, kernel / kernel.sum())
        # Few replications, or none that came near the limit, say little about its noise.
        prior = math.exp(-near.size * min(1, aim / 0.3) / settings.PRIOR_ROWS)
        # Where all loads lie close to the limit, the guess must not push it out of their range.
        prior *= min(1, 10 * np.abs(self._loads.values - 1).max()) ** 2
        loads = passing_loads(self._constraint, near, n, alpha)
        loads = loads ** (1 - prior) * usual_loads(self._constraint, self._loads, n, alpha) ** prior
        # It goes half of the way, since the whole can swing between two kinds of replications.
        self._aim = math.sqrt(min(max(loads[0], 0.05), 0.9) * max(aim, 0.05))
        middle, low, high = index_of(loads)
        luck = ((high - low) / 2) ** 2
        return middle, luck, luck * min(n / near.size, 10)
