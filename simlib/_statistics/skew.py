"""How skewed a sample is, and how heavy its upper tail may be.

The tail is judged by the Gini coefficient of the values' distances from their floor. It is about
0.3 for a few normal values, 1/2 for exponential ones and 0.58 for the upper half of a standard
lognormal. For a generalized Pareto law of shape k it is 1 / (2 - k) (Hosking and Wallis, 1987), so
from 2/3 on there is no variance. Unless a function says "one sample", it works along the last axis.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]

EXPONENTIAL_GINI, LOGNORMAL_GINI, NO_VARIANCE_GINI = 1 / 2, 0.58, 2 / 3


def shape(samples: Samples) -> tuple[Any, Any, Any]:
    """Return the mean, standard deviation and skewness."""
    # SciPy's skew is NaN for equal values, and overflows on huge ones.
    n = samples.shape[-1]
    width = np.ptp(samples, axis=-1)
    # Summing equal values can leave rounding noise where there is none.
    mean = np.where(width > 0, samples.mean(axis=-1), samples[..., 0])
    scaled = (samples - mean[..., None]) / np.where(width > 0, width, 1)[..., None]
    squares = scaled * scaled
    second = squares.mean(axis=-1)
    skewness = (squares * scaled).mean(axis=-1) / np.where(width > 0, second, 1) ** 1.5
    return mean, width * np.sqrt(second * n / max(n - 1, 1)), skewness


def skewness_error(n: Any) -> Any:
    """Return the standard error of the skewness of `n` normal values."""
    return np.sqrt(6 * np.maximum(n - 2, 1) / ((n + 1.0) * (n + 3.0)))


def credence(errors: Any) -> Any:
    """Rise from 0 to 1 as a sign of skew goes from one standard error to two."""
    return np.clip(errors - 1, 0, 1)


def gini(ordered: Samples, floor: Any) -> tuple[Any, Any]:
    """Return the Gini coefficient of the sorted values' excess over a floor, and their number."""
    excess = (ordered - np.expand_dims(floor, -1)).clip(0)
    n, count = excess.shape[-1], np.count_nonzero(excess, axis=-1)
    larger = np.arange(n)[::-1]
    weights = 1 - 2 * larger / np.expand_dims(np.maximum(count - 1, 1), -1)
    total = np.where(count > 1, excess.sum(axis=-1), np.inf)
    return (excess * weights).sum(axis=-1) / total, count


def tail_of(samples: Samples) -> Samples:
    """Sort one sample. If most values sit on its floor, keep only the events above that."""
    ordered = np.sort(samples)
    on_floor = ordered == ordered[0]
    return ordered[~on_floor] if on_floor[ordered.size // 2] and not on_floor.all() else ordered


def tail_gini(samples: Samples) -> float:
    """Return the Gini coefficient of one sample's excess over its median, on its longer side."""
    ordered = np.sort(samples if shape(samples)[2] > 0 else -samples)
    return float(gini(ordered, ordered[ordered.size // 2])[0])


def variation(samples: Samples) -> Any:
    """Return the coefficient of variation of values that are never negative, or else 0."""
    mean, deviation, _ = shape(samples)
    return deviation / np.where((samples.min(axis=-1) >= 0) & (mean > 0), mean, np.inf)


def sign_of_skew(samples: Samples) -> Any:
    """Return by how many standard errors the values look more skewed upward than normal ones.

    On ten or twenty values the Gini coefficient shows skew far more often than the skewness does.
    """
    root, ordered = np.sqrt(samples.shape[-1]), np.sort(samples, axis=-1)
    # The coefficient's mean and standard error for normal values, fitted to simulations.
    usual, error = 0.185 + 0.37 / root, 0.3 / root
    # Positive values that spread over much of their size have little room below, and more above.
    crowded = np.interp(variation(samples), (0.2, 0.4), (0, 1.6))
    return (gini(ordered, ordered[..., 0])[0] - usual) / error + crowded
