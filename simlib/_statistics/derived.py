"""Guarded confidence bounds for what two outputs make: a difference and a ratio."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from simlib._statistics import guard, skew
from simlib._statistics.guard import Bounds, Doubt, Samples
from simlib._statistics.intervals import Estimate, interval, linearized

# A share of customers that has spread over this much of its range has no room for a heavy tail.
SPREAD_OF_A_SHARE = 0.2


def paired_bounds(
    first: Samples,
    second: Samples,
    risk: float,
    *,
    within: tuple[float, float] | None = None,
    anytime: bool = False,
    levels: tuple[Bounds, Bounds] | None = None,
) -> Bounds:
    """Bound the mean of `first` minus that of `second`, from replications on common streams.

    If both lie in a range `within`, the bounds are exact, as in `mean_bounds`. Otherwise they take
    on the doubts about `levels`, the bounds of each mean alone.
    """
    if not np.isfinite(first + second).all():
        return guard.unbounded(math.nan, first.size)
    if within is not None:
        span = within[0] - within[1], within[1] - within[0]
        return guard.mean_bounds(first - second, risk, risk, within=span, anytime=anytime)
    size = float(np.abs(first).max() + np.abs(second).max())
    gaps = guard.without_rounding(first - second, size)
    if np.ptp(gaps) == 0 and np.ptp(guard.without_rounding(first)) > 0:
        # The designs have moved in step. One day they may part, by as much as they move.
        event = float(np.ptp(first) if guard.is_quiet(first) else first.std(ddof=1))
        bounds = Bounds(guard.constant_estimate(float(gaps[0]), gaps.size, event, risk, risk))
    else:
        bounds = guard.mean_bounds(gaps, risk, risk)
    one, other = levels or (guard.mean_bounds(values, risk, risk) for values in (first, second))
    high_doubt = _upper_doubt_of_gap(bounds, (one, first), (other, second))
    low_doubt = _upper_doubt_of_gap(-bounds, (other, second), (one, first))
    return Bounds(bounds.estimate, low_doubt, high_doubt)


def _upper_doubt_of_gap(
    gap: Bounds, first: tuple[Bounds, Samples], second: tuple[Bounds, Samples]
) -> Doubt | None:
    """Return the gravest doubt about the upper bound of a difference.

    One side's noise can hide the other's tail or rare events. So what a doubt about either side
    adds to its own margin is added to the difference's, as far as that side moves the difference.
    """
    doubts, margin = [gap.high_doubt], gap.estimate.high - gap.estimate.mean
    for level, own, other in (*first, second[1]), (-second[0], -second[1], -first[1]):
        if doubt := level.high_doubt:
            unseen = doubt.margin - (level.estimate.high - level.estimate.mean)
            added = unseen * _passed_on(own, other)
            mild = doubt.mild or added < margin / 2
            doubts.append(replace(doubt, margin=margin + added, mild=mild) if added > 0 else None)
    return _gravest(doubts)


def _gravest(doubts: Iterable[Doubt | None]) -> Doubt | None:
    return max(filter(None, doubts), key=lambda doubt: (not doubt.mild, doubt.margin), default=None)


def _passed_on(own: Samples, other: Samples) -> float:
    """Return the share of an unseen large value of `own` that would show in `own - other`."""
    if guard.is_quiet(own):
        return 1.0
    # Like tails on both sides leave the difference symmetric.
    is_skewed = skew.shape(other)[2] > 2 * skew.skewness_error(other.size)
    if is_skewed and 4 * other.var() > own.var():
        return 0.0
    # Common streams cancel the rest.
    return float(np.clip(1 - np.cov(own, other)[0, 1] / own.var(ddof=1), 0, 1))


def welch(first: Samples, second: Samples, risk: float) -> Estimate:
    """Return the interval of Welch (1947) for a difference of independent means."""
    # SciPy's ttest_ind cannot take the guard's margins, which `unpaired_bounds` joins alike.
    parts = [interval(samples, confidence=1 - 2 * risk) for samples in (first, second)]
    gap, error = parts[0].mean - parts[1].mean, math.hypot(*(e.standard_error for e in parts))
    margin = _joint_margin(parts, [e.high - e.mean for e in parts], risk)
    return Estimate(gap, error, gap - margin, gap + margin, first.size + second.size)


def _joint_margin(parts: list[Estimate], margins: list[float], risk: float) -> float:
    """Return Welch's margin for a sum of two means, with the standard errors that theirs imply."""
    sizes = np.array([e.n for e in parts])
    variances = np.array([e.standard_error**2 for e in parts])
    shares = variances / variances.sum() if variances.any() else np.full(2, 0.5)
    freedom = 1 / (shares**2 / (sizes - 1)).sum()
    errors = np.array(margins) / guard.student(sizes, risk)
    return float(guard.student(freedom + 1, risk) * np.hypot(*errors))


def unpaired_bounds(
    first: Samples, second: Samples, risk: float, *, within: tuple[float, float] | None = None
) -> Bounds:
    """Bound the mean of `first` minus that of `second`, from independent replications.

    This is Welch's interval, with each standard error stretched as the guard stretches the bound
    of its own sample. With a range `within`, the two exact bounds are added instead.
    """
    each = risk / 2 if within else risk
    one, other = (
        guard.mean_bounds(values, each, each, within=within) for values in (first, second)
    )

    def side(*parts: Bounds) -> tuple[float, Doubt | None]:
        estimates = [part.estimate for part in parts]
        margins = [e.high - e.mean for e in estimates]
        margin = sum(margins) if within else _joint_margin(estimates, margins, risk)
        if not (doubt := _gravest(part.high_doubt for part in parts)):
            return margin, None
        wider = [
            part.high_doubt.margin if part.high_doubt else own
            for part, own in zip(parts, margins, strict=True)
        ]
        return margin, replace(doubt, margin=_joint_margin(estimates, wider, risk))

    (below, low_doubt), (above, high_doubt) = side(-one, other), side(one, -other)
    gap = welch(first, second, risk)
    return Bounds(replace(gap, low=gap.mean - below, high=gap.mean + above), low_doubt, high_doubt)


def ratio_bounds(
    numerator: Samples,
    denominator: Samples,
    low_risk: float,
    high_risk: float,
    *,
    may_be_share: bool = False,
    elsewhere: Samples | None = None,
) -> Bounds:
    """Bound a ratio of two means by the method of Fieller (1954), with the guard's quantiles.

    There are no bounds unless the denominator's mean is shown to be positive. With `may_be_share`,
    a numerator that has stayed between zero and the denominator is taken to stay there.
    `elsewhere` holds values of the numerator at other designs, as in `mean_bounds`.
    """
    n, values = numerator.size, linearized(numerator, denominator)
    ratio = float(values.mean())
    if n < 2 or math.isnan(ratio):
        return guard.unbounded(ratio, n)
    scale = float(denominator.mean())
    values, weights = guard.without_rounding(values), denominator / scale
    _, deviation, skewness = guard.shape(values)
    reaches = guard.reach(n, low_risk, -skewness), guard.reach(n, high_risk, skewness)
    # In units of the deviation, since the square of a huge penalty would overflow.
    covariances = np.cov(values / (deviation or 1), weights) / n
    if max(reaches) ** 2 * covariances[1, 1] >= 1:
        return guard.unbounded(ratio, n)
    if deviation:
        below = -float(deviation) * _fieller_roots(covariances, reaches[0])[0]
        above = float(deviation) * _fieller_roots(covariances, reaches[1])[1]
        estimate = Estimate(ratio, float(deviation) / math.sqrt(n), ratio - below, ratio + above, n)
    else:
        event = guard.least_event(float(numerator[0]), elsewhere) / scale
        estimate = guard.constant_estimate(ratio, n, event, low_risk, high_risk)
    # The denominator's own noise must not hide that few customers were late, or few on time.
    witnesses = (numerator / scale, 1 - (denominator - numerator) / scale)
    witness = next((each for each in witnesses if guard.is_quiet(each)), values)
    is_share = ((numerator >= 0) & (numerator <= denominator)).all()
    likely_range = -math.inf, math.inf
    if may_be_share and is_share:
        likely_range = min(0.0, witness.min()), max(1.0, witness.max())
    bounds = guard.with_doubts(estimate, witness, low_risk, high_risk, likely_range)
    if witness is not values or n < guard.FEWEST or guard.is_quiet(values):
        return bounds
    # Nor must it hide a heavy tail, which shows best in each replication's own ratio.
    own_ratios = numerator[denominator > 0] / denominator[denominator > 0]
    are_counts = not (numerator % 1).any() and not (denominator % 1).any()
    if is_share and are_counts and np.ptp(own_ratios) >= SPREAD_OF_A_SHARE:
        return Bounds(estimate)
    high_doubt = bounds.high_doubt or guard.tail_doubt(own_ratios, estimate.high - ratio, high_risk)
    low_doubt = bounds.low_doubt or guard.tail_doubt(-own_ratios, ratio - estimate.low, low_risk)
    return Bounds(estimate, low_doubt, high_doubt)


def _fieller_roots(covariances: Samples, reach: float) -> tuple[float, float]:
    """Return the shifts d of the ratio at which d**2 is reach**2 Var(values - d weights)."""
    (own, shared), (_, weights) = covariances * reach**2
    root = math.sqrt(shared**2 + (1 - weights) * own)
    return float((-shared - root) / (1 - weights)), float((-shared + root) / (1 - weights))
