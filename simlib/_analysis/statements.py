"""What can be said of samples: a mean, a verdict on a constraint, a difference, and their doubts.

Whether a sample can vouch for a confidence bound is for `simlib._statistics.guard` to say.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from simlib._analysis.request import Range, as_flags
from simlib._display import to_precision
from simlib._methods.evidence import check
from simlib._problem import Constraint
from simlib._statistics import guard
from simlib._statistics.derived import paired_bounds, unpaired_bounds, welch
from simlib._statistics.guard import Doubt, Samples
from simlib._statistics.intervals import Estimate, Method, binomial_interval, interval, moments

Summary = dict[str, Any]

# People check these intervals against a textbook's. So that one is shown, unless the guard moves
# a bound by this share of its distance from the mean.
_NOTABLE_STRETCH = 0.1


def _doubts(*doubts: Doubt | str | None) -> list[str]:
    return [as_flags(doubt) for doubt in doubts if doubt]


def _is_stretched(guarded: Estimate, textbook: Estimate) -> bool:
    moved = max(textbook.low - guarded.low, guarded.high - textbook.high)
    return 0 < _NOTABLE_STRETCH * (textbook.high - textbook.low) / 2 < moved


def _serial_doubt(values: Samples) -> str | None:
    mean, deviation, _ = moments(values)
    # Two events side by side would pass for a correlation.
    if guard.is_quiet(values) or not deviation:
        return None
    scores = (values - mean) / deviation
    correlation = float(scores[1:] @ scores[:-1]) / (len(values) - 1)
    if correlation <= max(0.1, 3 / math.sqrt(len(values))):
        return None
    return (
        f"neighbouring rows are correlated ({correlation:.2f}), so unless the file is sorted they "
        "are not independent replications of one scenario. Give --replication or --by the column "
        "that groups them."
    )


def level(
    values: Samples, confidence: float, method: Method | None, within: Range | None
) -> Summary:
    """Estimate a mean. A `method` that is named is kept to, even where it is in doubt."""
    n, risk = len(values), (1 - confidence) / 2
    bounds, skewed = guard.mean_bounds(values, risk, risk, within=within).settled(), None
    _, deviation, skewness = moments(values)
    if within:
        estimate, used = bounds.estimate, "betting"
    elif set(values.tolist()) == {0, 1}:
        # The guard's doubt stays: a rare count may have shown no more than one so far.
        estimate = binomial_interval(int(values.sum()), n, confidence=confidence)
        used = "binomial"
    else:
        textbook: Method = method if method and n > 2 else "t"
        estimate, used = interval(values, confidence=confidence, method=textbook), textbook
        if _is_stretched(bounds.estimate, estimate):
            if method:
                ends = bounds.estimate.low, bounds.estimate.high
                low, high = (to_precision(end, estimate.standard_error) for end in ends)
                skewed = (
                    f"skewed ({skewness:.1f}); allowing for that gives {low} to {high}. Leave out "
                    "--method, or run more replications."
                )
            else:
                estimate, used = bounds.estimate, "t widened for skew"
    return (
        {"n": n}
        | asdict(estimate)
        | {
            "sd": deviation,
            "skewness": skewness if n > 2 else None,
            "method": used,
            "advice": [],
            "doubts": _doubts(bounds.doubt or skewed, _serial_doubt(values)),
        }
    )


def verdict(constraint: Constraint, outputs: Mapping[str, Samples], risk: float) -> Summary:
    """Judge a constraint as a certificate does, but on however few replications the file has."""
    risk = min(risk, 0.49)
    judged = check(constraint, outputs, risk, risk, fewest=2)
    return {
        "limit": judged.label,
        "estimate": judged.estimate.mean,
        "low": judged.estimate.low,
        "high": judged.estimate.high,
        "verdict": judged.verdict,
        "doubts": _doubts(judged.doubt),
    }


def _direction(gap: Estimate) -> str:
    return "higher" if gap.low > 0 else "lower" if gap.high < 0 else "undecided"


def difference(
    values: Samples, base: Samples, confidence: float, paired: bool, within: Range | None
) -> Summary:
    """Estimate the mean of `values` minus that of `base`."""
    risk = (1 - confidence) / 2
    bounds_of = paired_bounds if paired else unpaired_bounds
    bounds = bounds_of(values, base, risk, within=within).settled()
    gap = bounds.estimate
    if gap.standard_error and not within:
        textbook = (
            interval(values - base, confidence=confidence) if paired else welch(values, base, risk)
        )
        if not _is_stretched(gap, textbook) and _direction(gap) == _direction(textbook):
            gap = textbook
    return asdict(gap) | {"verdict": _direction(gap), "doubts": _doubts(bounds.doubt)}
