"""The mean of a stationary, correlated series: batch means, and when they cannot be trusted."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from simlib._statistics import guard
from simlib._statistics.intervals import Estimate, interval, tail_risk

Array = NDArray[np.float64]

DRIFT_BATCHES = 20
# Each of the two tests for drift raises a false alarm about this often.
_FALSE_ALARM = 0.001
# A correlated run must be worth this many independent values, and each batch this many. Below
# that, a queue's run that happens to lack its long busy periods looks precise, and misses.
_LEAST_RUN, _LEAST_BATCH = 150, 5
# Independent values show a correlation time of up to about this by chance.
_CHANCE_TIME = 2
# The largest skewness of a mean that its interval can allow for.
_MOST_SKEW = 0.4
# Short batches cut a queue's long busy periods apart, and show less than the skew of its mean.
_BATCH_SKEW_WEIGHT = 2


def batch_means(values: NDArray[np.float64], batches: int) -> NDArray[np.float64]:
    """Average the first axis in equal batches, dropping the remainder from the start."""
    kept = values[len(values) % batches :]
    return kept.reshape(batches, -1, *values.shape[1:]).mean(axis=1)


def autocorrelations(values: Array) -> Array:
    """Return the autocorrelations summed in pairs (lags 0 and 1, 2 and 3...), until they are noise.

    This is the initial monotone sequence of Geyer (1992), Practical Markov chain Monte Carlo,
    Statistical Science 7.
    """
    if (spread := np.ptp(values)) == 0:
        return np.ones(1)
    size = fft.next_fast_len(2 * values.size, real=True)
    power = np.abs(fft.rfft((values - values.mean()) / spread, size)) ** 2
    covariances = fft.irfft(power, size)[: values.size // 2 * 2]
    pairs = np.minimum.accumulate(covariances.reshape(-1, 2).sum(axis=1)) / covariances[0]
    return pairs[pairs > 0]


def correlation_time(values: Array) -> float:
    """Return the integrated autocorrelation time: how many values are worth one independent one."""
    if np.ptp(values) == 0:
        return 1.0
    # Averaging first brings out a slow swing that the noise of single values would hide.
    size = max(1, values.size // 1024)
    means = batch_means(values, values.size // size)
    factor = float(2 * autocorrelations(means).sum() - 1)
    # Where even the averages are correlated, the swing sets the time, however weak it is.
    share = 1 if factor > _CHANCE_TIME else float(means.var() / values.var())
    return max(1.0, size * factor * share)


def batch_interval(values: Array, batches: int, confidence: float) -> Estimate:
    """Estimate the mean by batch means. Skewed output lengthens the interval on its long side."""
    estimate = interval(batch_means(values, batches), confidence=confidence)
    count, skewness = _skewness(values, correlation_time(values))
    risk = tail_risk(confidence, "two-sided")
    reaches = guard.reach(count, risk, np.array([-skewness, skewness]))
    allowance = _BATCH_SKEW_WEIGHT * (reaches - guard.student(count, risk))
    below, above = (allowance * estimate.standard_error).tolist()
    return replace(estimate, low=estimate.low - below, high=estimate.high + above)


def length_doubt(values: Array, batches: int = 1) -> str | None:
    """Say why a run is too short for an interval, and about how long it should be."""
    n, time = values.size, correlation_time(values)
    count, skewness = _skewness(values, time)
    shortfall = skewness**2 / count / _MOST_SKEW**2
    cause = "its mean rests on a few bursts of events or of large values"
    correlated = time > _CHANCE_TIME
    if correlated and n < _LEAST_RUN * time:
        shortfall = max(shortfall, _LEAST_RUN * time / n)
        cause = f"its {n:,} values are worth about {n / time:.0f} independent ones"
    if shortfall > 1:
        # A short run understates its own correlation and skew.
        needed = float(f"{3 * shortfall * n:.1g}")
        return f"the run is too short: {cause}. Run about {needed:,.0f} values or more."
    if correlated and n < _LEAST_BATCH * time * batches:
        most = n / time / (2 * _LEAST_BATCH)
        return f"each batch is correlated with the next. Use at most {most:.0f} batches."
    # What is too little for independent values is too little for correlated ones.
    doubt = guard.interval_bounds(values, 0.95).doubt
    return f"{doubt.cause.replace('replications', 'values')}. Run for longer." if doubt else None


def drift_doubt(values: Array) -> str | None:
    """Say so if twenty batch means show a trend or follow one another."""
    k = min(DRIFT_BATCHES, values.size)
    means = batch_means(values, k)
    if k < 4 or np.ptp(means) <= guard.ROUNDING * np.abs(means).max():
        return None
    trend = min(float(np.corrcoef(np.arange(k), means)[0, 1]) ** 2, 1.0)
    # Von Neumann's ratio, in its normal approximation.
    serial = 1 - np.sum(np.diff(means) ** 2) / (2 * k * means.var())
    if special.betainc(k / 2 - 1, 0.5, 1 - trend) < _FALSE_ALARM:
        sign = f"the batch means go from {means[0]:.3g} to {means[-1]:.3g}"
    elif special.ndtr(-serial * math.sqrt((k * k - 1) / (k - 2))) < _FALSE_ALARM:
        sign = "each batch mean follows the one before"
    else:
        return None
    return (
        f"the mean drifts: {sign}. The system may have no steady state (is its load 1 or more?), "
        "or it needs a longer warm-up and a longer run."
    )


def _skewness(values: Array, time: float) -> tuple[int, float]:
    """Return the number and the skewness of short batches, each just long enough for a burst."""
    count = min(int(np.clip(values.size / time / 2, 20, 200)), values.size)
    return count, float(guard.shape(batch_means(values, count))[2])
