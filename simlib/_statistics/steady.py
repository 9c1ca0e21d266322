"""The long-run mean of one long run: its warm-up, then batch means or regeneration cycles."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from simlib._checks import as_samples, check_count, check_option, check_probability, warn_of
from simlib._display import Displayed
from simlib._statistics import guard
from simlib._statistics.correlated import (
    DRIFT_BATCHES,
    batch_interval,
    batch_means,
    drift_doubt,
    length_doubt,
)
from simlib._statistics.intervals import Estimate, linearized, tail_risk

_LEAST_CYCLES = 30


@dataclass(frozen=True, repr=False)
class SteadyState(Displayed):
    """A long-run mean.

    Attributes
    ----------
    estimate : Estimate
        The mean and its confidence interval. Its `n` counts batches or cycles.
    method : {"batch means", "regenerative"}
    warm_up : int
        How many values were dropped from the start.
    drifts : bool
        Whether the run failed a test of stationarity, so that the interval means nothing.
    doubts : tuple of str
        Why the interval cannot be trusted, and what would help. Empty if there is no such reason.
    """

    estimate: Estimate
    method: str
    warm_up: int
    drifts: bool
    doubts: tuple[str, ...] = ()

    def _summary(self) -> tuple[str, None]:
        text = f"Steady state ({self.method}, first {self.warm_up} values dropped): {self.estimate}"
        return text, None


def steady_state(
    series: ArrayLike,
    *,
    warm_up: int | Literal["mser"] = "mser",
    batches: int = 20,
    regenerations: ArrayLike | None = None,
    confidence: float = 0.95,
) -> SteadyState:
    """Estimate the long-run mean of one run, by batch means or from its regeneration cycles.

    Parameters
    ----------
    series : array_like
        Successive outputs, such as each customer's wait.
    warm_up : int or "mser"
        How many values to drop before batching. "mser" takes what MSER-5 [1]_ would drop, but
        only for as long as the run is still coming from a start unlike anything later, so that
        ordinary congestion stays in. Cycles need no warm-up, and ignore this.
    batches : int
        The number of batches. Values that do not fill a batch are dropped from the start.
    regenerations : array_like of bool, optional
        True where the system starts afresh, as when a customer finds it empty. If given, the
        estimate is the ratio estimator over complete cycles [2]_.
    confidence : float
        The probability that the interval covers the long-run mean.

    Returns
    -------
    SteadyState

    Warns
    -----
    EstimateWarning
        If the output drifts or never varies, or the run is too short for its correlation or its
        rare events. The warning says about how long it should be.

    References
    ----------
    .. [1] White, Cobb and Spratt (2000), A comparison of five steady-state truncation heuristics
       for simulation, Winter Simulation Conference.
    .. [2] Crane and Iglehart (1975), Simulating stable stochastic systems III, Operations
       Research 23.
    """
    batches = check_count("batches", batches, minimum=2)
    check_probability("confidence", confidence)
    values = as_samples("series", series, minimum=2 * max(batches, DRIFT_BATCHES))
    if regenerations is not None:
        starts = _cycle_starts(regenerations, values.size)
        estimate, cycle_doubt = _over_cycles(values, starts, confidence)
        method, kept = "regenerative", values[starts[0] :]
        dropped, doubt = int(starts[0]), length_doubt(kept) or cycle_doubt
    else:
        method, kept = "batch means", _after_warm_up(values, warm_up, batches)
        estimate = batch_interval(kept, batches, confidence)
        dropped = values.size - kept.size + kept.size % batches
        doubt = length_doubt(kept, batches)
    drift = drift_doubt(kept)
    doubts = tuple(text[0].upper() + text[1:] for text in (drift, doubt) if text)
    warn_of(doubts)
    return SteadyState(estimate, method, dropped, drift is not None, doubts)


def warm_up_time(load: float, *, level: float = 0.99) -> float:
    """Approximate how long an M/M/1 queue takes, from empty, to near its steady state.

    Parameters
    ----------
    load : float
        The arrival rate over the service rate, below 1.
    level : float
        The share of its steady-state value that the mean number in the system must reach. The
        formula [1]_ is meant for levels of 0.85 and above.

    Returns
    -------
    float
        The time, in mean service times.

    References
    ----------
    .. [1] Abate and Whitt (1987), Transient behavior of the M/M/1 queue: starting at the origin,
       Queueing Systems 2; as given in Eq. 40 and 41 of Arsham and Kljajić.
    """
    if isinstance(load, int | float) and load >= 1:
        raise ValueError(f"load must be below 1 for a steady state to exist, got {load!r}")
    load, level = check_probability("load", load), check_probability("level", level)
    c = (2 + load + math.sqrt(load**2 + 4 * load)) / 4
    return max(0.0, -2 * c * math.log((1 - level) * (1 + 2 * c)) / (1 - load) ** 2)


def _after_warm_up(
    values: NDArray[np.float64], warm_up: int | str, batches: int
) -> NDArray[np.float64]:
    if isinstance(warm_up, str):
        check_option("warm_up", warm_up, ("mser",))
        warm_up = _transient(values)
    kept = values[check_count("warm_up", warm_up, minimum=0) :]
    if kept.size < max(batches, DRIFT_BATCHES):
        raise ValueError(f"warm_up={warm_up} leaves too few of the {values.size} values to batch")
    return kept


def mser(values: NDArray[np.float64]) -> int:
    """Return the warm-up that leaves the smallest naive standard error, in batches of five."""
    means = batch_means(values[: values.size // 5 * 5], values.size // 5)
    backwards = means[::-1] - means[means.size // 2 :].mean()
    count = np.arange(1.0, means.size + 1)
    squares = np.cumsum(backwards**2) - np.cumsum(backwards) ** 2 / count
    return 5 * int(np.argmin((squares / count**2)[::-1][: means.size // 2 + 1]))


def _transient(values: NDArray[np.float64]) -> int:
    """Return as much of MSER's warm-up as is due to how the run started.

    MSER also deletes a queue's worst congestion whenever that falls in the first half, and so
    biases the mean. A transient ends once the output has crossed its later mean, and it begins
    with values unlike any that follow.
    """
    if not (longest := mser(values)):
        return 0
    size = max(5, longest // 20)
    blocks = values[: longest // size * size].reshape(-1, size).mean(axis=1)
    sides = np.sign(blocks - values[longest:].mean())
    crossed = np.flatnonzero(sides != sides[0])
    length = size * int(crossed[0]) if crossed.size else longest
    opening = values[: max(5, length // 4)]
    later = ndimage.uniform_filter1d(values[length:], opening.size)
    rounding = 1e-9 * np.ptp(values)
    return 0 if later.min() - rounding <= opening.mean() <= later.max() + rounding else length


def _cycle_starts(regenerations: ArrayLike, size: int) -> NDArray[np.intp]:
    flags = np.asarray(regenerations)
    if flags.dtype != bool or flags.shape != (size,):
        raise ValueError(
            f"regenerations must be {size} booleans, one for each value of series, "
            f"got {flags.dtype} of shape {flags.shape}"
        )
    return np.flatnonzero(flags)


def _over_cycles(
    values: NDArray[np.float64], starts: NDArray[np.intp], confidence: float
) -> tuple[Estimate, str | None]:
    """Estimate the ratio of the cycles' totals to their lengths, by the delta method."""
    if starts.size < 3:
        raise ValueError(
            f"regenerations marks {starts.size} starts, too few for two complete cycles: "
            "run for longer, and check that the system is stable"
        )
    totals, lengths = np.add.reduceat(values, starts)[:-1], np.diff(starts)
    risk = tail_risk(confidence, "two-sided")
    bounds = guard.mean_bounds(linearized(totals, lengths.astype(float)), risk, risk)
    if lengths.size < _LEAST_CYCLES:
        return bounds.estimate, f"there are only {lengths.size} complete cycles. Run for longer."
    # The cycles' tail needs no doubt of its own: the run's length is judged by its skew.
    return bounds.estimate, None
