"""Testing one design's constraints on fresh streams, for a certificate or a selection."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import special

from simlib._problem import Constraint, Design, Outputs, Probability, Problem
from simlib._running.runner import Runner
from simlib._statistics.intervals import Estimate, binomial_interval, interval

Status = Literal["certified", "undecided", "infeasible"]
Verdict = Literal["met", "undecided", "violated"]

# Fewer replications than this never certify a mean.
FEWEST_FOR_A_MEAN = 30
# Limits for a mean are asymptotic, so they are given only this share of the risk.
MEAN_SHARE = 0.5
# The data are inspected at these shares of a test.
LOOKS = (0.25, 0.5, 0.75, 1.0)
# The share of a test's stake that an earlier look takes from the last, if it may pass the test.
EARLY_SHARE = 0.05

UNKNOWN = Estimate(math.nan, math.nan, -math.inf, math.inf, 0)
RNG_UNUSED = " The model never used its `rng`: this holds only if it has no randomness."


@dataclass(frozen=True)
class ConstraintCheck:
    """The evidence on one constraint.

    Attributes
    ----------
    label : str
        The constraint in words.
    limit : float
        Its limit.
    estimate : Estimate
        The quantity, with the two one-sided limits that the verdict rests on.
    verdict : {"met", "undecided", "violated"}
    """

    label: str
    limit: float
    estimate: Estimate
    verdict: Verdict


def exactly(value: float) -> Estimate:
    """Return the estimate of a value that needs no simulation."""
    return Estimate(value, 0.0, value, value, 0)


def cautious_interval(samples: NDArray[np.float64], low_risk: float, high_risk: float) -> Estimate:
    """Estimate a mean, taking on each side the wider of Student's and Hall's limits."""
    if samples.size < 3:
        mean = float(samples.mean()) if samples.size else math.nan
        return Estimate(mean, math.nan, -math.inf, math.inf, samples.size)
    lows, highs = [], []
    for method in ("t", "hall"):
        lows.append(interval(samples, confidence=1 - low_risk, side="lower", method=method).low)
        upper = interval(samples, confidence=1 - high_risk, side="upper", method=method)
        highs.append(upper.high)
    return Estimate(upper.mean, upper.standard_error, min(lows), max(highs), upper.n)


def allowed_share(constraint: Constraint) -> float:
    """Return the share of replications that a probability constraint lets go wrong."""
    return constraint.limit if constraint.sense == "<=" else 1 - constraint.limit


def fewest_replications(constraint: Constraint, risk: float) -> float:
    """Return the size of the smallest test that could certify `constraint`."""
    if not isinstance(constraint.quantity, Probability):
        return FEWEST_FOR_A_MEAN
    share = allowed_share(constraint)
    if share in (0, 1):
        return math.inf if share == 0 else 1
    return math.ceil(math.log(risk) / math.log1p(-share))


def check(
    constraint: Constraint, outputs: Outputs, pass_risk: float, fail_risk: float
) -> ConstraintCheck:
    """Judge a constraint: wrongly met with at most `pass_risk`, wrongly violated `fail_risk`."""
    samples = constraint.samples(outputs)
    n, upper = samples.size, constraint.sense == "<="
    exact = isinstance(constraint.quantity, Probability)
    pass_risk *= 1 if exact else MEAN_SHARE
    low_risk, high_risk = (fail_risk, pass_risk) if upper else (pass_risk, fail_risk)
    if exact:
        hits = int(samples.sum())
        lower = binomial_interval(hits, n, confidence=1 - low_risk, side="lower")
        high = binomial_interval(hits, n, confidence=1 - high_risk, side="upper").high
        estimate = Estimate(lower.mean, lower.standard_error, lower.low, high, n)
    else:
        estimate = cautious_interval(samples, low_risk, high_risk)
    best, worst = sorted(constraint.excess(limit) for limit in (estimate.low, estimate.high))
    verdict: Verdict = "met" if worst <= 0 else "violated" if best > 0 else "undecided"
    if not exact and n < FEWEST_FOR_A_MEAN:
        verdict = "undecided"
    return ConstraintCheck(constraint.label, constraint.limit, estimate, verdict)


def all_checks(
    problem: Problem, x: Design, simulated: Sequence[ConstraintCheck] = ()
) -> tuple[ConstraintCheck, ...]:
    """Return a check for every constraint, in order, given those of the simulated ones."""
    checks, found, known = [], iter(simulated), iter(problem.known_values(x))
    for c in problem.subject_to:
        if c in problem.known:
            value = next(known)
            verdict: Verdict = "met" if c.excess(value) <= 0 else "violated"
            checks.append(ConstraintCheck(c.label, c.limit, exactly(value), verdict))
        else:
            checks.append(next(found, ConstraintCheck(c.label, c.limit, UNKNOWN, "undecided")))
    return tuple(checks)


def status_of(checks: Sequence[ConstraintCheck]) -> Status:
    """Return the status that the checks of one design add up to."""
    verdicts = {check.verdict for check in checks}
    if "violated" in verdicts:
        return "infeasible"
    return "undecided" if "undecided" in verdicts else "certified"


@dataclass(frozen=True)
class Trial:
    """One test of one design: its replications, and a check for each simulated constraint."""

    x: Design
    outputs: Outputs
    checks: tuple[ConstraintCheck, ...]

    @property
    def status(self) -> Status:
        """What the test showed."""
        return status_of(self.checks)

    @property
    def n(self) -> int:
        """The number of replications."""
        return self.checks[0].estimate.n


def run_trial(
    runner: Runner,
    problem: Problem,
    x: Design,
    *,
    n: int,
    stake: float,
    risk: float,
    family: str = "certification",
    first: int = 0,
    passes_from: float = math.inf,
    give_up: Callable[[Trial], bool] | None = None,
) -> Trial:
    """Test `x` on up to `n` streams from `first`, passing wrongly with at most `stake`.

    Each constraint is tested at the whole stake: to pass wrongly, the design must pass the test
    of a violated constraint (Berger, 1982, Multiparameter hypothesis testing and acceptance
    sampling). The stake is shared between the last look and those of `passes_from` replications
    or more. Stopping without a pass costs no risk, so `give_up` may ask for it at any look.
    """
    constraints = problem.stochastic
    fail_risk = risk / (len(LOOKS) * len(constraints))
    sizes = (math.ceil(share * n) for share in LOOKS)
    early = [size for size in sizes if 2 * FEWEST_FOR_A_MEAN <= size < n]
    stakes = {size: EARLY_SHARE * stake for size in early if size >= passes_from}
    stakes[n] = stake - sum(stakes.values())
    for size in (*early, n):
        [outputs] = runner.sample([x], size, family, first)
        checks = (check(c, outputs, stakes.get(size, stake), fail_risk) for c in constraints)
        trial = Trial(x, outputs, tuple(checks))
        if trial.status == "certified":
            # A look without a stake must not end the test while it shows every constraint met.
            if size in stakes:
                break
        elif trial.status == "infeasible" or (size < n and give_up and give_up(trial)):
            break
    return trial


def advice(constraint: Constraint, evidence: ConstraintCheck, risk: float) -> str:
    """Say what would settle a constraint that is not met."""
    estimate, label = evidence.estimate, constraint.label
    if evidence.verdict == "violated":
        return f"It breaks {label}, with a value of {estimate.mean:.4g}."
    needed = fewest_replications(constraint, risk)
    if math.isinf(needed):
        return f"No number of replications can show {label}; allow a small probability."
    slack = -constraint.excess(estimate.mean)
    if estimate.n >= needed and slack <= 0:
        return (
            f"The estimate for {label} is {estimate.mean:.4g}, not inside the limit, so more "
            "replications are unlikely to certify it: try a safer design or a looser limit."
        )
    if slack > 0 and math.isfinite(estimate.standard_error):
        # Nine times in ten the test then passes, if the estimate is right.
        z = -special.ndtri(risk * MEAN_SHARE) + special.ndtri(0.9)
        deviation = estimate.standard_error * math.sqrt(estimate.n)
        needed = max(needed, (z * deviation / slack) ** 2, 1.5 * estimate.n)
    size = math.ceil(float(f"{needed:.2g}") if needed > 1000 else needed)
    return (
        f"To settle {label}, certify this design with about {size:,} replications "
        f"({size - estimate.n:,} more than it had) and a new seed."
    )
