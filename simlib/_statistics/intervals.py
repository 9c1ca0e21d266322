"""Textbook confidence intervals for a mean and for a probability."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from simlib._checks import as_samples, check_option, check_probability
from simlib._display import to_precision
from simlib._statistics.skew import shape

Side = Literal["two-sided", "upper", "lower"]
Method = Literal["t", "johnson", "hall"]


@dataclass(frozen=True, repr=False)
class Estimate:
    """An estimate and its uncertainty.

    Attributes
    ----------
    mean : float
        The point estimate.
    standard_error : float
        Its estimated standard deviation.
    low, high : float
        The confidence bounds. A one-sided interval is open at its other end.
    n : int
        The number of replications behind it.
    """

    mean: float
    standard_error: float
    low: float
    high: float
    n: int

    def __repr__(self) -> str:
        mean, low, high = (
            to_precision(value, self.standard_error) for value in (self.mean, self.low, self.high)
        )
        error = f"{self.standard_error:.2g}"
        return f"Estimate({mean}, interval {low} to {high}, standard error {error}, n={self.n})"


def tail_risk(confidence: float, side: Side) -> float:
    """Return the probability that each bound of an interval may miss."""
    check_option("side", side, ("two-sided", "upper", "lower"))
    return (1 - check_probability("confidence", confidence)) / (2 if side == "two-sided" else 1)


def moments(samples: NDArray[np.float64]) -> tuple[float, float, float]:
    """Return the mean, standard deviation and bias-adjusted skewness of two or more samples."""
    n, (mean, deviation, skewness) = samples.size, map(float, shape(samples))
    return mean, deviation, skewness * math.sqrt(n * (n - 1)) / (n - 2) if n > 2 else 0.0


def upper_reach(quantile: float, skew: float, method: Method) -> float:
    """Return how many standard errors an upper bound lies above the mean.

    `skew` is the skewness of the mean: that of the samples over the root of their number.
    """
    if method == "t":
        return quantile
    shifted = quantile + skew / 6
    if method == "johnson":
        return shifted
    # Hall's inverse, 3 (1 - root) / skew, rearranged to hold at a skewness of zero.
    root = math.cbrt(1 - skew * shifted)
    return 3 * shifted / (1 + root + root * root)


def interval(
    samples: ArrayLike, *, confidence: float = 0.95, side: Side = "two-sided", method: Method = "t"
) -> Estimate:
    """Estimate a mean from independent replications, with a confidence interval.

    This is the textbook formula, and raises no doubts: `compare` and `replicate_until` guard
    against rare events and heavy tails.

    Parameters
    ----------
    samples : array_like
        One output of two or more replications.
    confidence : float
        The probability that the interval covers the true mean.
    side : {"two-sided", "upper", "lower"}
        Which bounds to compute. The other end of a one-sided interval is infinite.
    method : {"t", "johnson", "hall"}
        Student's bounds; those bounds shifted by the skewness [1]_; or Hall's cubic
        transformation [2]_, which covers best on skewed output. All use Student's quantile.

    Returns
    -------
    Estimate

    References
    ----------
    .. [1] Johnson (1978), Modified t tests and confidence intervals for asymmetrical
       populations, JASA 73.
    .. [2] Hall (1992), On the removal of skewness by transformation, JRSS B 54.
    """
    check_option("method", method, ("t", "johnson", "hall"))
    risk = tail_risk(confidence, side)
    values = as_samples("samples", samples, minimum=2 if method == "t" else 3)
    n = values.size
    mean, deviation, skewness = moments(values)
    error, skew = deviation / math.sqrt(n), skewness / math.sqrt(n)
    quantile = -float(special.stdtrit(n - 1, risk))
    low = -math.inf if side == "upper" else mean - error * upper_reach(quantile, -skew, method)
    high = math.inf if side == "lower" else mean + error * upper_reach(quantile, skew, method)
    return Estimate(mean, error, low, high, n)


def binomial_interval(
    successes: float, n: int, *, confidence: float = 0.95, side: Side = "two-sided"
) -> Estimate:
    """Estimate a probability, with the exact bounds of Clopper and Pearson (1934)."""
    # SciPy's binomtest takes only whole counts, and a forecast of a test has fractions.
    risk = tail_risk(confidence, side)
    share, failures = successes / n, n - successes
    low, high = 0.0, 1.0
    if successes and side != "upper":
        low = float(special.betaincinv(successes, failures + 1, risk))
    if failures and side != "lower":
        high = float(special.betaincinv(successes + 1, failures, 1 - risk))
    return Estimate(share, math.sqrt(share * (1 - share) / n), low, high, n)


def linearized(
    numerator: NDArray[np.float64], denominator: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return values whose mean is the ratio of the totals, with the delta method's spread."""
    scale = float(denominator.mean())
    if scale <= 0:
        return np.full(numerator.shape, math.nan)
    ratio = float(numerator.mean()) / scale
    return ratio + (numerator - ratio * denominator) / scale
