"""Estimating a quantity from one design's replications, or two designs', through the guard."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from simlib._problem import Mean, Outputs, Probability, Ratio
from simlib._problem.constraints import Known, Simulated
from simlib._running.runner import Runner
from simlib._statistics import guard
from simlib._statistics.derived import paired_bounds, ratio_bounds
from simlib._statistics.guard import Bounds, Doubt
from simlib._statistics.intervals import Estimate, binomial_interval

UNKNOWN = Estimate(math.nan, math.nan, -math.inf, math.inf, 0)
NOTHING_VARIES = (
    "No output varies between streams, so the model, or code that it calls, may set its own seed: "
    "take every seed from `rng`. Ignore this if it has no randomness, or its events are rare."
)
UNDEFINED = Doubt(
    "the denominator of a ratio is not shown to be positive",
    "Run more replications, or leave the design out",
    math.inf,
)


def exactly(value: float) -> Estimate:
    """Return the estimate of a value that needs no simulation."""
    return Estimate(value, 0.0, value, value, 0)


@dataclass(frozen=True)
class Background:
    """What a call's other replications say about an output that is quiet in one sample."""

    finished: Sequence[Outputs] = ()
    noise_free: bool = False
    _pooled: dict[tuple[str, float], guard.Samples | None] = field(default_factory=dict)

    @classmethod
    def of(cls, runner: Runner) -> "Background":
        """Gather it from all that the runner has run."""
        return cls(runner.finished(), runner.ignores_rng)

    def values(self, name: str, usual: float) -> guard.Samples | None:
        """Return the output's values at the designs where it was `usual` only some of the time.

        A design that never gives that value works in another way, and says nothing of its events.
        """
        if (name, usual) not in self._pooled:
            columns = (outputs[name] for outputs in self.finished)
            mixed = [c for c in columns if 0 < np.count_nonzero(c == usual) < c.size]
            self._pooled[name, usual] = np.concatenate(mixed) if mixed else None
        return self._pooled[name, usual]

    def is_count(self, name: str) -> bool:
        """Tell whether the output has taken several values, at any design, and all are whole."""
        values = np.concatenate([[], *(outputs[name] for outputs in self.finished)])
        return np.unique(values).size > 1 and not (values % 1).any()

    @property
    def doubts(self) -> tuple[str, ...]:
        """The doubt that streams which all give the same outputs raise."""
        repeated = [v for outputs in self.finished for v in outputs.values() if v.size > 1]
        if self.noise_free or not repeated or any(np.ptp(values) > 0 for values in repeated):
            return ()
        return (NOTHING_VARIES,)


ALONE = Background()


def range_of(quantity: Simulated | Known) -> tuple[float, float] | None:
    """Return the range that one replication's value is known to keep, if there is one."""
    if isinstance(quantity, Probability):
        return 0.0, 1.0
    return quantity.within if isinstance(quantity, Mean) else None


def is_exact(quantity: Simulated | Known) -> bool:
    """Tell whether the quantity's confidence bounds hold at every sample size."""
    return range_of(quantity) is not None


def counted_output(quantity: Simulated) -> str:
    """Return the name of the output that holds the quantity's events."""
    return quantity.numerator if isinstance(quantity, Ratio) else quantity.output


def bounds_of(
    quantity: Simulated,
    outputs: Outputs,
    low_risk: float,
    high_risk: float,
    background: Background = ALONE,
    *,
    may_be_share: bool = False,
    anytime: bool = False,
) -> Bounds:
    """Estimate a quantity, with two confidence bounds that may each miss with their own risk.

    With `anytime`, exact bounds hold wherever a procedure stops.
    """
    samples, within = quantity.samples(outputs), range_of(quantity)
    n = samples.size
    if isinstance(quantity, Probability) and not anytime:
        hits = int(samples.sum())
        lower = binomial_interval(hits, n, confidence=1 - low_risk, side="lower")
        high = binomial_interval(hits, n, confidence=1 - high_risk, side="upper").high
        return Bounds(Estimate(lower.mean, lower.standard_error, lower.low, high, n))
    if background.noise_free and np.ptp(samples) == 0:
        return Bounds(replace(exactly(float(samples[0])), n=n))
    if within is not None:
        return guard.mean_bounds(samples, low_risk, high_risk, within=within, anytime=anytime)
    name = counted_output(quantity)
    values, elsewhere = outputs[name], None
    if guard.is_quiet(values):
        elsewhere = background.values(name, guard.usual_value(values))
    if isinstance(quantity, Ratio):
        totals = values, outputs[quantity.denominator]
        bounds = ratio_bounds(
            *totals, low_risk, high_risk, may_be_share=may_be_share, elsewhere=elsewhere
        )
    else:
        bounds = guard.mean_bounds(values, low_risk, high_risk, elsewhere=elsewhere)
    seen = values if elsewhere is None else np.concatenate([values, elsewhere])
    return bounds.at_least(0.0) if _is_never_negative(quantity, seen) else bounds


def _is_never_negative(quantity: Simulated, seen: guard.Samples) -> bool:
    """Tell whether the values look like a total, a count, or an amount that stops at zero."""
    if isinstance(quantity, Ratio) or seen.min() < 0:
        return bool(seen.min() >= 0)
    return bool(seen.max() > 0 and (seen.min() == 0 or not (seen % 1).any()))


def difference_of(
    quantity: Simulated,
    first: Outputs,
    second: Outputs,
    risk: float,
    background: Background = ALONE,
    *,
    anytime: bool = False,
) -> Bounds:
    """Estimate one design's quantity minus another's. Each bound may miss with `risk`."""
    one, other = quantity.samples(first), quantity.samples(second)
    if background.noise_free and np.ptp(one - other) == 0:
        return Bounds(replace(exactly(float(one[0] - other[0])), n=one.size))
    if within := range_of(quantity):
        return paired_bounds(one, other, risk, within=within, anytime=anytime)
    own, rival = (bounds_of(quantity, o, risk, risk, background) for o in (first, second))
    if isinstance(quantity, Ratio) and math.isinf(own.estimate.high + rival.estimate.high):
        unknown = guard.unbounded(float((one - other).mean()), one.size)
        return Bounds(unknown.estimate, UNDEFINED, UNDEFINED)
    return paired_bounds(one, other, risk, levels=(own, rival))
