"""Replicating until the outputs are known precisely enough."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import pandas as pd

from simlib._checks import check_count, check_positive, check_probability, warn_of
from simlib._display import Displayed, to_precision
from simlib._methods.estimation import Background, bounds_of, is_exact
from simlib._problem import Mean, Model, Outputs
from simlib._problem.constraints import Simulated
from simlib._problem.problem import by_element, elements
from simlib._running.replication import plain_design
from simlib._running.runner import Execution, Runner, check_model
from simlib._running.streams import Rng
from simlib._statistics.guard import Bounds, Doubt, worded
from simlib._statistics.intervals import Estimate
from simlib._statistics.sequential import PATIENCE, WARY_SHARE, allowing_for_stopping

Wanted = str | Simulated
Width = float | Mapping[Any, float] | None

ROWS_SHOWN, MOST_ADVISED = 12, 3


@dataclass(frozen=True, repr=False)
class Precision(Displayed):
    """The outcome of `replicate_until`.

    Attributes
    ----------
    status : {"reached", "capped", "interrupted"}
        Every chosen output is precise enough, or the budget or Ctrl-C came first.
    estimates : dict of Estimate
        The mean of each chosen output. The intervals hold together.
    targets : dict of float
        The half-width that each had to reach, in its own units.
    lacking : tuple of str
        The outputs that did not reach it.
    samples : pandas.DataFrame
        The table that `replicate` gives for this seed and number of replications.
    replications : int
    message : str
        What the status means here, and what would help.
    seed : int
        Pass it as `rng` to repeat the run.
    doubts : tuple of str
        Each reason why an interval may miss more often than stated, with what would help.
    """

    status: Literal["reached", "capped", "interrupted"]
    estimates: dict[str, Estimate]
    targets: dict[str, float]
    lacking: tuple[str, ...]
    samples: pd.DataFrame = field(compare=False)
    replications: int
    message: str
    seed: int
    doubts: tuple[str, ...] = ()

    @property
    def reached(self) -> bool:
        """Whether every chosen output is precise enough."""
        return self.status == "reached"

    def _summary(self) -> tuple[str, pd.DataFrame]:
        head = f"{self.status} after {self.replications:,} replications (seed {self.seed})"
        text, shown = f"{head}\n{self.message}", list(self.estimates.items())
        if len(shown) > ROWS_SHOWN:
            text += f"\nThe least precise {ROWS_SHOWN} of {len(shown):,} `estimates`:"
            shown.sort(key=lambda row: -_half_width(row[1]) / (self.targets[row[0]] or 1e-300))
        rows = {
            name: [
                *(to_precision(v, e.standard_error) for v in (e.mean, e.low, e.high)),
                f"{_half_width(e):.3g}",
                f"{self.targets[name]:.3g}",
                "no" if name in self.lacking else "yes",
            ]
            for name, e in shown[:ROWS_SHOWN]
        }
        columns = ["mean", "low", "high", "half-width", "target", "reached"]
        return text, pd.DataFrame.from_dict(rows, "index", columns=columns)


class _Goal(NamedTuple):
    """A quantity, and its absolute and relative error. Zero stands for one not asked for."""

    quantity: Simulated
    absolute: float
    relative: float


class _Standing(NamedTuple):
    """How one quantity stands, and about how many replications it needs in all."""

    estimate: Estimate
    target: float
    needed: float
    doubt: Doubt | None


def _half_width(estimate: Estimate) -> float:
    return max(estimate.high - estimate.mean, estimate.mean - estimate.low)


def _standing(
    goal: _Goal, outputs: Outputs, tail: float, background: Background, budget: int
) -> _Standing:
    def bounds_at(risk: float) -> Bounds:
        return bounds_of(goal.quantity, outputs, risk, risk, background, anytime=True)

    bounds = bounds_at(tail).settled()
    estimate, n, mean = bounds.estimate, bounds.estimate.n, bounds.estimate.mean
    # The error is to be a share of the true mean, which may be smaller than the estimate.
    target = max(goal.absolute, goal.relative / (1 + goal.relative) * abs(mean))
    wary = bounds_at(WARY_SHARE * tail) if n < min(PATIENCE, budget) else bounds
    is_clear = not (wary.doubt_at(mean - target) or wary.doubt_at(mean + target))
    if bounds.doubt and is_clear:
        estimate, doubt = bounds.widened().estimate, None
    else:
        doubt = bounds.doubt
        if estimate.standard_error and not is_exact(goal.quantity):
            estimate = allowing_for_stopping(estimate)
    ratio = _half_width(estimate) / target if target and math.isfinite(mean) else math.inf
    # With no spread the half-width falls as 1 / n, and otherwise as the root of that.
    needed = n * ratio * (ratio if estimate.standard_error else 1)
    if not is_clear:
        needed = max(needed, PATIENCE if doubt else min(PATIENCE, 1.5 * n))
    return _Standing(estimate, target, needed, doubt)


def replicate_until(
    model: Model,
    x: Mapping[str, Any],
    *,
    absolute: Width = None,
    relative: Width = None,
    outputs: Wanted | Iterable[Wanted] | None = None,
    confidence: float = 0.95,
    budget: int = 10_000,
    pilot: int = 30,
    rng: Rng = None,
    n_jobs: int = 1,
    journal: str | os.PathLike[str] | None = None,
    model_version: str | None = None,
    progress: bool = True,
) -> Precision:
    """Replicate a design until the mean of every chosen output is known to a given precision.

    This is the sequential rule of Chow and Robbins [1]_, with allowances for skew and for the
    uncertainty of the variance. Its coverage is asymptotic: where the replications cannot vouch
    for it, the result has `doubts`. A `Probability` and a `Mean` with a range get a confidence
    sequence, which is exact wherever the rule stops.

    Parameters
    ----------
    model : callable
        ``model(x, rng)`` runs one replication and returns a dict of numbers.
    x : mapping
        The design.
    absolute : float or mapping, optional
        The error that can be tolerated, in the output's units: one number, or one by output.
    relative : float or mapping, optional
        The same as a share of the true mean, such as 0.05. An output that has both needs to
        reach only one, which suits a mean that may be near zero.
    outputs : str or sequence, optional
        The outputs that a single number applies to. All by default. Here, and as a key of a
        mapping, a `Ratio`, `Mean` or `Probability` may stand for a name, and an array stands for
        each of its elements.
    confidence : float
        The probability that all the chosen outputs are within their errors at once.
    budget : int
        The most replications.
    pilot : int
        The fewest replications. Raise it if rare events matter.
    rng, n_jobs, journal, model_version, progress
        As in `replicate`.

    Returns
    -------
    Precision

    Warns
    -----
    EstimateWarning
        If the result has doubts.

    References
    ----------
    .. [1] Chow and Robbins (1965), On the asymptotic theory of fixed-width sequential
       confidence intervals for the mean, Annals of Mathematical Statistics 36.
    """
    design, confidence = plain_design(x), check_probability("confidence", confidence)
    pilot, budget = check_count("pilot", pilot, 10), check_count("budget", budget)
    if budget < pilot:
        raise ValueError(f"budget must cover the pilot of {pilot} replications, got {budget}")
    for name, given, check in (
        ("absolute", absolute, check_positive),
        ("relative", relative, check_probability),
    ):
        if isinstance(given, Mapping):
            for output, width in given.items():
                check(f"{name}[{output!r}]", width)
        elif given is not None:
            check(name, given)
    if not (absolute or relative):
        raise TypeError("give a precision: absolute=, relative= or both")
    standings: dict[str, _Standing] = {}
    done: Outputs = {}
    interrupted = False
    execution = Execution(n_jobs, journal, model_version, progress)
    with Runner(check_model(model), execution, rng=rng, budget=budget) as runner:
        goals = _goals(list(runner.sample([design], 1)[0]), absolute, relative, outputs)
        runner.need({name for goal in goals.values() for name in goal.quantity.names.values()})
        n, fewest, tail = pilot, pilot, (1 - confidence) / (2 * len(goals))
        try:
            while True:
                [found] = runner.sample([design], n)
                background = Background([found], runner.ignores_rng)
                latest = {
                    name: _standing(goal, found, tail, background, budget)
                    for name, goal in goals.items()
                }
                done, standings = found, latest
                if any(each.doubt and not each.estimate.standard_error for each in latest.values()):
                    # The first events to come after a quiet start must not end it.
                    fewest = PATIENCE
                needed = max(fewest, *(standing.needed for standing in standings.values()))
                if needed <= n or n == budget:
                    break
                # Only half of the way, since the forecast is itself noisy.
                n = math.ceil(min(budget, 2 * n, max(1.02 * n, (n + needed) / 2)))
        except KeyboardInterrupt:
            if not standings:
                raise
            interrupted = True
    samples = pd.DataFrame(done).rename_axis("replication")
    samples.attrs["seed"] = runner.seed
    lacking = tuple(name for name in goals if standings[name].needed > len(samples))
    doubts = background.doubts + worded({k: each.doubt for k, each in standings.items()})
    message = _message(goals, standings, lacking, confidence, bool(doubts))
    warn_of(doubts)
    return Precision(
        status="reached" if not lacking else "interrupted" if interrupted else "capped",
        estimates={name: standing.estimate for name, standing in standings.items()},
        targets={name: standing.target for name, standing in standings.items()},
        lacking=lacking,
        samples=samples,
        replications=len(samples),
        message=f"{message} {runner.in_flight}".strip(),
        seed=runner.seed,
        doubts=doubts,
    )


def _quantities(given: Iterable[Wanted], names: list[str]) -> dict[str, Simulated]:
    """Return a quantity for each output or element asked for, by the name to show."""
    found = {}
    for wanted in given:
        quantity = wanted if isinstance(wanted, Simulated) else Mean(wanted)
        for name in quantity.names.values():
            if not elements(name, names):
                raise ValueError(f"a precision is asked of {name!r}, but the model returns {names}")
        for part in by_element(quantity, names):
            found[part.output if isinstance(part, Mean) else repr(part)] = part
    return found


def _goals(
    names: list[str], absolute: Width, relative: Width, outputs: Wanted | Iterable[Wanted] | None
) -> dict[str, _Goal]:
    """Return the goal of each chosen quantity: the model's outputs in its order, then others."""
    listed = [outputs] if isinstance(outputs, str | Simulated) else outputs
    chosen = _quantities(names if listed is None else listed, names)
    quantities = dict(chosen)

    def by_name(given: Width) -> dict[str, float]:
        if not isinstance(given, Mapping):
            return dict.fromkeys(chosen, given) if given else {}
        widths = {}
        for wanted, width in given.items():
            for name, quantity in _quantities([wanted], names).items():
                widths[name] = width
                # A range that `outputs` states holds for a width given by name, too.
                if name not in quantities or not isinstance(wanted, str):
                    quantities[name] = quantity
        return widths

    absolutes, relatives = by_name(absolute), by_name(relative)
    goals = {
        name: _Goal(quantity, absolutes.get(name, 0.0), relatives.get(name, 0.0))
        for name, quantity in quantities.items()
        if name in absolutes or name in relatives
    }
    if not goals or (outputs is not None and not chosen.keys() <= goals.keys()):
        raise ValueError(
            f"outputs must name one or more outputs with a precision, got {list(chosen)}"
        )
    return {name: goals[name] for name in [*names, *goals] if name in goals}


def _message(
    goals: Mapping[str, _Goal],
    standings: Mapping[str, _Standing],
    lacking: tuple[str, ...],
    confidence: float,
    in_doubt: bool,
) -> str:
    if not lacking and in_doubt:
        return (
            f"Every mean looks within its target, but perhaps not with {confidence:.4g} confidence."
        )
    if not lacking:
        return f"With {confidence * 100:g}% confidence, every mean is within its target."
    neediest = sorted(lacking, key=lambda name: -standings[name].needed)[:MOST_ADVISED]
    advice = [_advice(name, standings[name], goals[name].absolute) for name in neediest]
    if len(lacking) > MOST_ADVISED:
        advice.append(f"{len(lacking) - MOST_ADVISED:,} more are `lacking`.")
    return " ".join(advice)


def _advice(name: str, standing: _Standing, absolute: float) -> str:
    estimate = standing.estimate
    if math.isinf(estimate.high):
        return f"The denominator of {name} is not shown to be positive."
    if not absolute and estimate.low <= 0 <= estimate.high:
        return (
            f"The mean of {name} cannot be told from zero, so a relative precision may never be "
            "reached: ask for an absolute width."
        )
    if estimate.n < PATIENCE == standing.needed:
        return f"{name} needs up to {PATIENCE} replications, to give rare events their chance."
    needed = max(float(f"{standing.needed:.2g}"), estimate.n + 1)
    cure = "." if absolute else ", or an absolute width."
    return f"{name} needs a budget of about {needed:,.0f} replications{cure}"
