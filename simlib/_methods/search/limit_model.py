"""The metamodel of one constraint.

A quasi-likelihood model (McCullagh and Nelder, 1989) gives each design an index of its load.
Its link is like a logarithm where a design is rich and straight where it is short, as a queue is.
The fit is by generalized estimating equations (Liang and Zeger, 1986), with a cluster a stream.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from simlib._methods.evidence import FEWEST_FOR_A_MEAN
from simlib._methods.search import settings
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
from simlib._methods.search.surface import Prior, Surface
from simlib._methods.search.threshold import Calibration, passing_loads, usual_loads
from simlib._problem import Constraint

# A fit starts from its prior each time, so that a poor local optimum does not last.
ITERATIONS = 6
# An iteration changes no parameter by more, or a mostly zero output makes them diverge.
LONGEST_STEP = 1.3


def load_at(index: Array) -> Array:
    """Return the typical load at an index: the inverse of the link."""
    return settings.BEND * (np.maximum(index, 0) + np.log1p(np.exp(-np.abs(index)))) + 1e-6


def index_of(load: Array) -> Array:
    """Return the index of a typical load: the link."""
    scaled = np.maximum(load - 1e-6, 1e-6) / settings.BEND
    return scaled + np.log(-np.expm1(-scaled))


class LimitModel:
    """The metamodel of one simulated constraint near the incumbent.

    Attributes
    ----------
    parameters : ndarray
        Those of the `Surface` that gives the index.
    slopes : ndarray
        The index's mean slope along each column, over a step to either side.
    covariance : ndarray
        That of the index at the centre and the `slopes`.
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
        previous: "LimitModel | None",
    ) -> None:
        self._constraint, columns = constraint, offsets.shape[1]
        near = nearness(offsets, previous.relevance if previous else np.ones(columns))
        rows = np.flatnonzero(near)
        near, offsets = near[rows], offsets[rows]
        self._loads = loads_of(constraint, pool.outputs).at(rows, near)
        surface, regression = Surface(frame, offsets), Regression(pool.streams[rows])
        self.parameters, before, root = self._fit(
            frame, surface, regression, pool.designs[rows], near
        )
        index = surface.indices(self.parameters[None])[0]
        self.variation = math.sqrt(spread(index, near))
        self._fitted = load_at(index)
        self._measure_steps(frame, before, root)
        # Under another option the noise may be of another kind.
        self._near = near * np.where(offsets[:, len(frame.numbers) :].any(axis=1), 0.05, 1)
        self._aim: float = previous._aim if previous else 0.5

    def _measure_steps(self, frame: Frame, before: Array, root: Array) -> None:
        """Find what a step up and a step down each column do, and how surely."""
        columns = len(frame.owner)
        steps = settings.STEP * np.eye(columns)
        surface = Surface(frame, np.vstack([steps, -steps]))
        # Errors of parameters that stand in for each other cancel only where the fit linearized.
        ends, table = surface.indices(self.parameters[None])[0], surface.linearized(before)[1]
        effects = np.square(ends - self.parameters[0]).reshape(2, -1).sum(axis=0)
        self.relevance: Array = (effects + settings.IDLE * effects.mean() + 1e-12) ** 0.7
        self.slopes: Array = (ends[:columns] - ends[columns:]) / (2 * settings.STEP)
        errors = np.vstack(
            [root[0], (table[:columns] - table[columns:]) @ root / (2 * settings.STEP)]
        )
        self.covariance: Array = errors @ errors.T

    def _fit(
        self,
        frame: Frame,
        surface: Surface,
        regression: Regression,
        designs: NDArray[np.intp],
        near: Array,
    ) -> tuple[Array, Array, Array]:
        """Return the parameters, those `before` the last step, and a root of their covariance.

        The method is Fisher scoring. Loads beyond the knee count for less.
        """
        y, rows = self._loads.values, effective_rows(near)
        loaded = y > 0.01
        usual = weighted_quantile(y[loaded], near[loaded], 0.5) if loaded.any() else 0.0
        knee = max(settings.KNEE, usual)
        # At a design with many replications, the large loads are part of its mean and no outliers.
        counts = np.bincount(designs)[designs]
        largeness = np.where(
            counts >= FEWEST_FOR_A_MEAN, np.bincount(designs, y)[designs] / counts, y
        )
        level = float(index_of(np.average(y.clip(0.1, knee), weights=near)))
        prior = Prior(frame, level)
        parameters, noise, stream = prior.means, 0.1, 0.1
        for _ in range(ITERATIONS):
            index, table = surface.linearized(parameters)
            mean, slope = load_at(index), (settings.BEND * special.expit(index)).clip(min=0.01)
            working = table @ (parameters - prior.means)
            working += (y - mean) * (knee + mean) / (knee + largeness) / slope
            deviation = np.sqrt((mean + settings.LEAST_LOAD) / self._loads.weights)
            scales = deviation * (1 + mean / knee) / slope
            variances = Variances(prior.variances, noise, stream)
            fit = regression.fit(table, working, near, rows, variances, scales)
            noise, stream = fit.noise, fit.stream
            before, step = parameters, prior.means + fit.coefficients - parameters
            parameters = parameters + step / max(1, np.abs(step / prior.units).max() / LONGEST_STEP)
            prior.learn(fit.coefficients, fit.determined)
        return parameters, before, fit.root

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
