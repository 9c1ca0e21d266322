"""The one guard against skew, rare events and heavy tails: confidence bounds, with their doubts.

A bound is Student's, moved out on the side to which the sample is skewed. Four kinds of sample
cannot vouch for such a bound: one with no spread, one with few events, one whose tail may be heavy,
and one too small to show a tail. Each gets a `Doubt`, which holds a wider bound too. A statement
that even the wider bound supports is made plainly. docs/calibration.md measures the constants.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from simlib._display import listed
from simlib._statistics import betting, skew
from simlib._statistics.intervals import Estimate, tail_risk
from simlib._statistics.skew import Samples as Samples
from simlib._statistics.skew import shape as shape

# A sample whose mean is too low shows too little of its skew, so the skew counts twice. On a flag
# that comes close to the exact binomial bound.
SKEW_WEIGHT = 2.0
# Events are the values that differ from the usual one. Fewer do not show how large one can be.
FEW_EVENTS = 10
# The wider bound leaves room for this many events like the largest, for each unit of -log(risk).
ROOM_FOR_EVENTS = 3.5
# Fewer replications say nothing of a tail. Their wider bound is 50 / n times as far out.
FEWEST, UNSEEN_STRETCH = 10, 50
# Fewer show that a tail is long, but not how heavy it is.
FEWEST_FOR_A_TAIL = 20
# A tail is examined once the sign of skew reaches this many standard errors.
PLAIN_SKEW = 2.0
# A heavy tail does no harm once the skewness of the mean is below this.
HARMLESS_SKEW = 0.2
# These thresholds hold for risks down to that of this normal quantile, 0.006.
USUAL_QUANTILE = 2.5
# The wider bound moves out by so many margins for each unit of Gini coefficient that is too much.
TAIL_STRETCH = 24.0
# Values closer than this share of their size differ by rounding alone.
ROUNDING = 1e-12

_EXACT_CURE = (
    "Run more replications, or for exact bounds limit a Probability, or state the range as in "
    "Mean(..., within=)"
)


@dataclass(frozen=True)
class Doubt:
    """Why a bound may miss, what would help, and how far from the estimate a safe bound lies.

    A `mild` doubt is one that easy output raises too. An interval takes its wider bound, and does
    not mention it.
    """

    cause: str
    cure: str
    margin: float
    mild: bool = False

    def __str__(self) -> str:
        return f"{self.cause}. {self.cure}."


@dataclass(frozen=True)
class Bounds:
    """An estimate with its confidence bounds, and the doubt about each, if there is one."""

    estimate: Estimate
    low_doubt: Doubt | None = None
    high_doubt: Doubt | None = None

    @property
    def doubt(self) -> Doubt | None:
        """The doubt about the interval as a whole."""
        return self.high_doubt or self.low_doubt

    def doubt_with(self, cure: str) -> Doubt | None:
        """Return that doubt with another cure, for a method in which the usual one is no help."""
        return self.doubt and replace(self.doubt, cure=cure)

    def settled(self) -> "Bounds":
        """Return the interval to report, with each mild doubt given up for its wider bound."""
        return self._widened(lambda doubt: doubt.mild)

    def widened(self) -> "Bounds":
        """Give up each doubt for its wider bound. One that no bound can settle stays."""
        return self._widened(lambda doubt: doubt.margin < math.inf)

    def _widened(self, gives_way: Callable[[Doubt], bool]) -> "Bounds":
        estimate, low_doubt, high_doubt = self.estimate, self.low_doubt, self.high_doubt
        if low_doubt and gives_way(low_doubt):
            estimate, low_doubt = replace(estimate, low=estimate.mean - low_doubt.margin), None
        if high_doubt and gives_way(high_doubt):
            estimate, high_doubt = replace(estimate, high=estimate.mean + high_doubt.margin), None
        return Bounds(estimate, low_doubt, high_doubt)

    def doubt_at(self, level: float) -> Doubt | None:
        """Return the doubt whose wider bound reaches from the estimate past `level`."""
        distance = level - self.estimate.mean
        doubt = self.high_doubt if distance >= 0 else self.low_doubt
        return doubt if doubt and abs(distance) < doubt.margin else None

    def at_least(self, floor: float) -> "Bounds":
        """Cut a finite interval at a value that the mean is taken not to go below."""
        estimate, doubt = self.estimate, self.low_doubt
        if math.isinf(estimate.low):
            return self
        room = estimate.mean - floor
        if doubt and room < doubt.margin < math.inf:
            doubt = replace(doubt, margin=room) if estimate.low > floor else None
        return Bounds(replace(estimate, low=max(estimate.low, floor)), doubt, self.high_doubt)

    def __neg__(self) -> "Bounds":
        e = self.estimate
        mirrored = replace(e, mean=-e.mean, low=-e.high, high=-e.low)
        return Bounds(mirrored, self.high_doubt, self.low_doubt)


def worded(doubts: Mapping[str, Doubt | str | None]) -> tuple[str, ...]:
    """Return a sentence for each distinct doubt, given the doubt about each named quantity."""
    names: dict[str, list[str]] = {}
    for name, doubt in doubts.items():
        if doubt:
            names.setdefault(str(doubt), []).append(name)
    return tuple(f"{listed(group)}: {text}" for text, group in names.items())


def student(n: ArrayLike, risk: ArrayLike) -> Any:
    """Return the quantile of Student's t that the mean of `n` values exceeds with `risk`."""
    return -special.stdtrit(np.subtract(n, 1), risk)


def reach(n: ArrayLike, risk: ArrayLike, skewness: ArrayLike) -> Any:
    """Return how many standard errors an upper bound lies above the mean of `n` values.

    This is Student's quantile plus the first Cornish-Fisher term of the t statistic (Johnson,
    1978), weighted. The term is a multiple of the size of a typical event over n, so fewer or
    smaller events give a lower bound. It never draws a bound in, and it fades out where the
    skewness is no more than normal samples show. For a lower bound, negate the skewness.
    """
    z = special.ndtri(risk)
    term = (2 * z * z + 1) / 6 * np.divide(skewness, np.sqrt(n))
    credence = skew.credence(np.divide(skewness, skew.skewness_error(n)))
    return student(n, risk) + SKEW_WEIGHT * credence * term


def without_rounding(samples: Samples, size: float | None = None) -> Samples:
    """Make equal to the usual value those that differ from it by the rounding of `size`."""
    usual = usual_value(samples)
    tolerance = ROUNDING * (abs(usual) if size is None else size)
    return np.where(np.abs(samples - usual) <= tolerance, usual, samples)


def usual_value(samples: Samples) -> float:
    """Return the middle value, which is the commonest if most values are equal."""
    middle = samples.size // 2
    return float(np.partition(samples, middle)[middle])


def is_quiet(samples: Samples) -> bool:
    """Tell whether most values are equal, and few are not."""
    events = int(np.count_nonzero(samples != usual_value(samples)))
    return events < min(FEW_EVENTS, samples.size / 2)


def mean_bounds(
    samples: Samples,
    low_risk: float,
    high_risk: float,
    *,
    within: tuple[float, float] | None = None,
    anytime: bool = False,
    elsewhere: Samples | None = None,
) -> Bounds:
    """Bound the mean of independent replications. Each bound may miss with its own risk.

    With a range `within`, the bounds are exact and never in doubt, and with `anytime` they hold at
    every sample size at once. `elsewhere` holds values of the same output at other designs, which
    show how large its events are if this sample does not.
    """
    n = samples.size
    if not n or np.isnan(samples).any():
        return unbounded(math.nan, n)
    if n == 1 and within is None:
        return unbounded(float(samples[0]), n)
    samples = without_rounding(samples)
    mean, deviation, skewness = map(float, shape(samples))
    error = deviation / math.sqrt(n)
    if within is not None:
        least, most = within
        low = -betting.upper_bound(-samples, low_risk, -most, -least, anytime=anytime)
        high = betting.upper_bound(samples, high_risk, least, most, anytime=anytime)
        return Bounds(Estimate(mean, error, low + 0.0, high, n))
    if error:
        skewness = skewness if n >= FEWEST else 0.0
        below, above = error * reach(n, low_risk, -skewness), error * reach(n, high_risk, skewness)
        estimate = Estimate(mean, error, mean - float(below), mean + float(above), n)
    else:
        estimate = constant_estimate(mean, n, least_event(mean, elsewhere), low_risk, high_risk)
    return with_doubts(estimate, samples, low_risk, high_risk, _likely_range(samples, elsewhere))


def interval_bounds(samples: Samples, confidence: float) -> Bounds:
    """Return the two-sided interval to report for a mean, with any doubt that remains."""
    risk = tail_risk(confidence, "two-sided")
    return mean_bounds(samples, risk, risk).settled()


def unbounded(mean: float, n: int) -> Bounds:
    """Return an estimate about which nothing can be said."""
    return Bounds(Estimate(mean, math.nan, -math.inf, math.inf, n))


def constant_estimate(
    value: float, n: int, event: float, low_risk: float, high_risk: float
) -> Estimate:
    """Bound a mean that `n` replications gave as `value`, allowing for unseen events of a size."""
    # The bounds always differ from the value, so a constant on its limit never passes.
    below, above = (
        max(unseen_margin(event, n, risk), ROUNDING * abs(value)) for risk in (low_risk, high_risk)
    )
    return Estimate(value, 0.0, value - below, value + above, n)


def unseen_margin(event: float, n: int, risk: float) -> float:
    """Return how far events of this size can move a mean, if `n` replications showed none."""
    return -event * math.expm1(math.log(risk) / n)


def least_event(value: float, elsewhere: Samples | None) -> float:
    """Return the smallest step that an output which has always been `value` could take."""
    if elsewhere is not None and (steps := np.diff(np.unique(elsewhere))).size:
        return float(steps.min())
    # A whole number may be a flag or a count.
    return 1.0 if value.is_integer() else 0.0


def _likely_range(samples: Samples, elsewhere: Samples | None) -> tuple[float, float]:
    """Return a range that unseen events can be taken to keep, as wide as knowledge leaves it."""
    if elsewhere is not None and elsewhere.size > 2 * FEW_EVENTS and not is_quiet(elsewhere):
        return min(samples.min(), elsewhere.min()), max(samples.max(), elsewhere.max())
    # A share does not turn negative. Zeros and ones may still be counts, so there is no top.
    is_share = samples.min() >= 0 and 0 < samples.max() <= 1
    return 0.0 if is_share else -math.inf, math.inf


def with_doubts(
    estimate: Estimate,
    samples: Samples,
    low_risk: float,
    high_risk: float,
    likely_range: tuple[float, float],
) -> Bounds:
    """Add to an estimate the doubts that the samples behind it raise."""
    least, most = likely_range
    return Bounds(
        estimate,
        _upper_doubt(-samples, estimate.mean - estimate.low, low_risk, -least),
        _upper_doubt(samples, estimate.high - estimate.mean, high_risk, most),
    )


def _upper_doubt(samples: Samples, margin: float, risk: float, most: float) -> Doubt | None:
    """Return the doubt about a bound `margin` above the mean, if events likely end at `most`."""
    n = samples.size
    if is_quiet(samples):
        return _events_doubt(samples, margin, risk, most)
    if n < FEWEST:
        cause = f"{n} replications are too few to show a long tail"
        return Doubt(cause, f"Run {FEWEST} at least, and better 30", UNSEEN_STRETCH / n * margin)
    return tail_doubt(samples, margin, risk)


def no_spread(n: int) -> Doubt:
    """Return the doubt about `n` equal values."""
    cause = f"no spread in {n:,} replications, so a rare event of any size may be unseen"
    return Doubt(cause, _EXACT_CURE, math.inf)


def _events_doubt(samples: Samples, margin: float, risk: float, most: float) -> Doubt | None:
    """Return the doubt about a sample in which few values or none differ from the usual one."""
    n, mean, usual = samples.size, float(samples.mean()), usual_value(samples)
    if np.ptp(samples) == 0:
        doubt = no_spread(n)
    else:
        cause = f"the spread rests on a few events in {n:,} replications, and others may be larger"
        room = -ROOM_FOR_EVENTS * math.log(risk) * (float(samples.max()) - usual) / n
        doubt = Doubt(cause, _EXACT_CURE, usual + room - mean)
    if margin < doubt.margin and most < math.inf:
        least = float(samples.min())
        exact = betting.upper_bound(samples, risk, least, most) if least < most else most
        doubt = replace(doubt, margin=min(doubt.margin, exact - mean))
    return doubt if doubt.margin > margin else None


def tail_doubt(samples: Samples, margin: float, risk: float) -> Doubt | None:
    """Return the doubt about a bound `margin` above the mean, if the tail may have no variance.

    The samples that miss are those that drew none of their tail, and they look about exponential.
    So the wider bound moves out as soon as a tail with no variance is not ruled out, and the doubt
    is mild until an exponential tail is.
    """
    n = samples.size
    # At a very small risk, a fainter sign of a tail is enough.
    wariness = max(1.0, -float(special.ndtri(risk)) / USUAL_QUANTILE)
    # A gamma's skewness is twice its variation, which a few values show much better.
    skewness = max(shape(samples)[2], 2 * skew.variation(samples))
    if skewness < HARMLESS_SKEW * math.sqrt(n) / wariness:
        return None
    ordered = skew.tail_of(samples)
    if ordered.size == n and skew.sign_of_skew(samples) < PLAIN_SKEW / wariness:
        return None
    gini, count = skew.gini(ordered, ordered[0])
    error = 0.5 / math.sqrt(max(count, FEWEST - 1))
    may_be = gini + 2 * wariness * error
    # Where there is no floor, as in a difference, only the upper half shows the tail.
    upper_half = skew.gini(ordered, ordered[ordered.size // 2])[0]
    if (too_much := float(max(may_be, upper_half)) - skew.NO_VARIANCE_GINI) <= 0:
        return None
    wider = (1 + TAIL_STRETCH * too_much) * margin
    if gini > skew.EXPONENTIAL_GINI + error or upper_half > skew.NO_VARIANCE_GINI + error / 2:
        cause = f"the tail is too heavy for {n:,} replications, so the mean may be further out"
        cure = "Run many more, or ask for a Probability, or for the mean of the output with a cap"
        return Doubt(cause, cure, wider)
    cause = f"it is skewed, and {n:,} replications do not rule out a heavy tail"
    mild = bool(n >= FEWEST_FOR_A_TAIL or gini <= skew.EXPONENTIAL_GINI)
    return Doubt(cause, f"Run {max(30, 2 * n):,} or more", wider, mild)
