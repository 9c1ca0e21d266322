"""Weighted Bayesian regression with a random effect for each stream.

Replications that share a stream share its luck. The random effect takes that luck out of the
slopes, while the many streams together give the level. Variances are estimated by the updates of
MacKay (1992), Bayesian interpolation, Neural Computation 4.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

Array = NDArray[np.float64]


class Variances(NamedTuple):
    """The prior variance of each coefficient, and the variances of the noise and of a stream."""

    coefficients: Array
    noise: float
    stream: float


class Fit(NamedTuple):
    """A fitted regression.

    Attributes
    ----------
    coefficients, root : ndarray
        Their posterior mean, and a matrix whose product with its transpose is their covariance.
    determined : ndarray
        For each coefficient, from 0 to 1, how far the data and not the prior decided it.
    fitted : ndarray
        The value of each row, with the effect of its stream.
    noise, stream : float
        The two variances, estimated again.
    """

    coefficients: Array
    root: Array
    determined: Array
    fitted: Array
    noise: float
    stream: float

    def variance(self, features: Array) -> Array:
        """Return the posterior variance of the prediction for each row of features."""
        return np.square(features @ self.root).sum(axis=1)


class Regression:
    """The rows of a regression: their features, and which of them shared a stream."""

    def __init__(self, features: Array, streams: NDArray[np.intp]) -> None:
        self.features = features
        self._stream = np.unique(streams, return_inverse=True)[1]
        columns = np.ones(len(streams)), self._stream, np.arange(len(streams) + 1)
        self._sum_by_stream = sparse.csc_array(columns, (self._stream.max() + 1, len(streams)))

    def fit(
        self, y: Array, weights: Array, rows: float, prior: Variances, scales: Any = 1.0
    ) -> Fit:
        """Fit `y`. `rows` is the effective number of rows, for the degrees of freedom.

        A row's noise and its stream's effect are both in units of its `scales`.
        """
        table = np.concatenate([self.features, y[:, None]], axis=1) / np.reshape(scales, (-1, 1))
        sums = self._sum_by_stream @ (table * weights[:, None])
        totals, ratio = np.bincount(self._stream, weights), prior.noise / prior.stream
        shrinkage = 1 / (totals + ratio)
        # Less part of each stream's mean, the errors are independent (Fuller and Battese, 1973).
        parts = shrinkage / (1 + np.sqrt(ratio * shrinkage))
        table -= (sums * parts[:, None])[self._stream]
        table *= np.sqrt(weights / prior.noise)[:, None]
        products, deviations = table.T @ table, np.sqrt(prior.coefficients)
        precision = products[:-1, :-1] * (deviations[:, None] * deviations)
        # The factor keeps the matrix positive definite through rounding.
        precision.flat[:: len(precision) + 1] = 1 + precision.diagonal() * (1 + 1e-11)
        inverse = linalg.lapack.dtrtri(np.linalg.cholesky(precision), lower=True)[0].T
        root = inverse * deviations[:, None]
        coefficients = root @ (root.T @ products[:-1, -1])
        determined = 1 - np.square(inverse).sum(axis=1)

        effects = shrinkage * (sums[:, -1] - sums[:, :-1] @ coefficients)
        fitted = self.features @ coefficients + scales * effects[self._stream]
        streams, precisions = shrinkage @ totals, weights / np.square(scales)
        freedom = max(rows - determined.sum() - streams, 1)
        # A little of the variance of y keeps each estimate above zero.
        least = 0.01 * self.spread_within(y, precisions) * precisions.max()
        noise = (precisions @ np.square(y - fitted) + least) / freedom
        stream = (
            effects @ effects + 0.1 * spread(y, precisions) * precisions.sum() / weights.sum()
        ) / (streams + 0.1)
        return Fit(coefficients, root, determined, fitted, noise, stream)

    def spread_within(self, y: Array, weights: Array) -> float:
        """Return the variance of `y` within streams, or all of it if few rows share a stream."""
        if self._sum_by_stream.shape[0] > 0.8 * len(y):
            return spread(y, weights)
        totals = np.bincount(self._stream, weights) + 1e-300
        means = np.bincount(self._stream, weights * y) / totals
        return spread(y - means[self._stream], weights)


def spread(y: Array, weights: Array) -> float:
    """Return the weighted variance of `y`, kept above zero."""
    total = weights.sum()
    mean = weights @ y / total
    return float(weights @ np.square(y - mean) / total + 1e-24 * (1 + mean**2))


def weighted_quantile(values: Array, weights: Array, share: Any) -> Any:
    """Return the value below which `share` of the weight lies."""
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(share * weights.sum(), below, values[order])
