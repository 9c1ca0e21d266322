"""Comparing a few designs on common random numbers."""

import math
import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from simlib._checks import check_count, check_probability, warn_of
from simlib._display import Displayed, describe, listed
from simlib._methods.estimation import Background, bounds_of, difference_of, exactly
from simlib._problem import Design, Mean, Model, Outputs
from simlib._problem.constraints import Simulated
from simlib._running.replication import plain_design
from simlib._running.runner import Execution, Runner, check_model, design_key
from simlib._running.streams import Rng
from simlib._statistics.guard import FEWEST, Bounds, Doubt, Samples, shape, worded
from simlib._statistics.intervals import Estimate

OUTPUTS_SHOWN = 12


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Displayed):
    """Designs run on the same streams, and their paired differences.

    Attributes
    ----------
    designs : dict
        The designs by label: the labels given, or else their positions.
    samples : pandas.DataFrame
        A column an output, indexed by design and replication.
    baseline : label
        The design that `differences` subtracts from the others.
    confidence : float
        The confidence of the intervals.
    n : int
        The number of replications of each design.
    seed : int
        Pass it as `rng` to repeat the run.
    doubts : tuple of str
        Each reason why an interval may miss more often than stated, with what would help.
    """

    designs: dict[Hashable, Design]
    samples: pd.DataFrame
    baseline: Hashable
    confidence: float
    n: int
    seed: int
    doubts: tuple[str, ...] = field(default=(), init=False)
    _noise_free: bool = False

    def __post_init__(self) -> None:
        found: dict[str, Doubt | str] = {}
        for (output, _), bounds in [*self._gaps.items(), *self._levels.items()]:
            if math.isnan(bounds.estimate.mean):
                found[output] = "not a number in some replications, so it has no estimate."
            elif bounds.doubt:
                found.setdefault(output, bounds.doubt)
        object.__setattr__(self, "doubts", self._background.doubts + worded(found))

    def estimate(self, output: str | Simulated, design: Hashable) -> Estimate:
        """Estimate the mean of `output`, or a `Ratio` or other quantity, for one design."""
        quantity = self._quantity(output)
        return self._told(quantity, self._level(quantity, design))

    def difference(self, output: str | Simulated, design: Hashable, other: Hashable) -> Estimate:
        """Estimate the same for `design` minus that for `other`, from the paired replications."""
        quantity = self._quantity(output)
        return self._told(quantity, self._gap(quantity, design, other, 1 - self.confidence))

    @property
    def means(self) -> pd.DataFrame:
        """The mean, its confidence bounds and the standard deviation, by output and design."""
        rows = {}
        for key, bounds in self._levels.items():
            mean = bounds.estimate
            rows[key] = (mean.mean, mean.low, mean.high, mean.standard_error * math.sqrt(self.n))
        return _by_output(rows, ["mean", "low", "high", "sd"])

    @property
    def differences(self) -> pd.DataFrame:
        """Each design minus the baseline. One output's intervals hold together, by Bonferroni.

        `variance_ratio` is the variance that independent streams would give over that of the
        pairs: the factor of replications saved. It is NaN where neither design varies.
        """
        rows = {}
        for (output, label), bounds in self._gaps.items():
            gap = bounds.estimate
            pair = (self._levels[output, each].estimate for each in (label, self.baseline))
            apart = np.float64(sum(mean.standard_error**2 for mean in pair))
            with np.errstate(divide="ignore", invalid="ignore"):
                rows[output, label] = (gap.mean, gap.low, gap.high, apart / gap.standard_error**2)
        return _by_output(rows, ["difference", "low", "high", "variance_ratio"])

    @cached_property
    def _outputs(self) -> dict[Hashable, Outputs]:
        blocks = np.split(self.samples.to_numpy().T, len(self.designs), axis=1)
        return {
            label: dict(zip(self.samples, block, strict=True))
            for label, block in zip(self.designs, blocks, strict=True)
        }

    @cached_property
    def _background(self) -> Background:
        return Background(list(self._outputs.values()), self._noise_free)

    @cached_property
    def _levels(self) -> dict[tuple[str, Hashable], Bounds]:
        return {
            (output, label): self._level(Mean(output), label)
            for output in self.samples
            for label in self.designs
        }

    @cached_property
    def _gaps(self) -> dict[tuple[str, Hashable], Bounds]:
        others = [label for label in self.designs if label != self.baseline]
        risk = (1 - self.confidence) / len(others)
        return {
            (output, label): self._gap(Mean(output), label, self.baseline, risk)
            for output in self.samples
            for label in others
        }

    def _quantity(self, output: str | Simulated) -> Simulated:
        quantity = output if isinstance(output, Simulated) else Mean(output)
        for name in quantity.names.values():
            if name not in self.samples:
                raise ValueError(f"output must be one of {list(self.samples)}, got {name!r}")
        return quantity

    def _outputs_of(self, design: Hashable) -> Outputs:
        _position("the design", design, self.designs)
        return self._outputs[design]

    @cached_property
    def _fixed(self) -> list[str]:
        """The outputs that the design alone seems to set, such as the cost of its staff.

        Nobody asked about them, so they get no interval rather than a doubt. One that is 0 or 1
        throughout looks like an event that was never seen, and is not among them.
        """
        if self._noise_free or self._background.doubts:
            return []
        return [
            name
            for name, column in self.samples.items()
            if all(np.ptp(outputs[name]) == 0 for outputs in self._outputs.values())
            and set(column) not in ({0}, {1})
        ]

    def _has_bounds(self, quantity: Simulated, *designs: Hashable) -> bool:
        for design, name in product(designs, quantity.names.values()):
            if np.isnan(self._outputs_of(design)[name]).any():
                return False
        return quantity not in [Mean(name) for name in self._fixed]

    def _level(self, quantity: Simulated, design: Hashable) -> Bounds:
        """Bound one design's quantity. It is not the point here, so it may be wide but plain."""
        tail, outputs = (1 - self.confidence) / 2, self._outputs_of(design)
        if not self._has_bounds(quantity, design):
            return _without_bounds(quantity.samples(outputs))
        bounds = bounds_of(quantity, outputs, tail, tail, self._background)
        return bounds.widened() if self.n >= FEWEST else bounds

    def _gap(self, quantity: Simulated, design: Hashable, other: Hashable, risk: float) -> Bounds:
        first, second = self._outputs_of(design), self._outputs_of(other)
        if design_key(self.designs[design]) == design_key(self.designs[other]):
            return Bounds(replace(exactly(0.0), n=self.n))
        if not self._has_bounds(quantity, design, other):
            return _without_bounds(quantity.samples(first) - quantity.samples(second))
        return difference_of(quantity, first, second, risk / 2, self._background).settled()

    def _told(self, quantity: Simulated, bounds: Bounds) -> Estimate:
        """Return the estimate, with a warning if `doubts` does not cover a doubt about it."""
        if bounds.doubt and not any(bounds.doubt.cause in doubt for doubt in self.doubts):
            warn_of(worded({repr(quantity): bounds.doubt}))
        return bounds.estimate

    def _summary(self) -> tuple[str, pd.DataFrame]:
        lines = [
            f"{len(self.designs)} designs on {self.n:,} common streams (seed {self.seed}). "
            f"Differences are from design {self.baseline}, with {self.confidence * 100:g}% "
            "confidence intervals that hold together for each output.",
            *(f"{label}: {describe(x)}" for label, x in self.designs.items()),
        ]
        if self._fixed:
            lines.append(
                f"No interval for what never varied within a design: {listed(self._fixed)}."
            )
        table = self.means[["mean", "sd"]].join(self.differences[["difference", "low", "high"]])
        table.iloc[list(self.designs).index(self.baseline) :: len(self.designs), 2:] = 0.0
        if len(outputs := list(self.samples)) > OUTPUTS_SHOWN:
            # Single numbers come before the elements of arrays.
            shown = sorted(outputs, key=lambda name: name.endswith("]"))[:OUTPUTS_SHOWN]
            lines.append(f"{OUTPUTS_SHOWN} of the {len(outputs):,} outputs in `differences`:")
            table = table[table.index.get_level_values("output").isin(shown)]
        return "\n".join(lines), table


def _without_bounds(values: Samples) -> Bounds:
    mean, deviation, _ = map(float, shape(values))
    return Bounds(Estimate(mean, deviation, -math.inf, math.inf, values.size))


def _by_output(rows: Mapping[Any, Any], columns: list[str]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(list(rows), names=["output", "design"])
    return pd.DataFrame(list(rows.values()), index=index, columns=columns)


def _position(name: str, label: Hashable, designs: Mapping[Hashable, Design]) -> int:
    labels = list(designs)
    if label not in labels:
        raise ValueError(f"{name} must be one of the labels {labels}, got {label!r}")
    return labels.index(label)


def compare(
    model: Model,
    designs: Iterable[Mapping[str, Any]] | Mapping[Any, Mapping[str, Any]],
    *,
    n: int,
    baseline: Hashable | None = None,
    confidence: float = 0.95,
    rng: Rng = None,
    n_jobs: int = 1,
    journal: str | os.PathLike[str] | None = None,
    model_version: str | None = None,
    progress: bool = True,
) -> Comparison:
    """Run designs on common random numbers, and estimate their differences pair by pair.

    This is how Healy and Schruben (1991) judge their candidates. The intervals are Student's,
    moved out on the side to which a difference is skewed. The streams are those of
    `replicate` and `retrospect`, so judge designs that those suggested with another seed.

    Parameters
    ----------
    model : callable
        ``model(x, rng)`` runs one replication. A `PathModel` draws each path once.
    designs : sequence or mapping
        Two or more designs, or a dict from labels to designs.
    n : int
        The number of replications of each design.
    baseline : label, optional
        The label or position of the design to subtract from the others. The first by default.
    confidence : float
        The confidence of the intervals.
    rng, n_jobs, journal, model_version, progress
        As in `replicate`.

    Returns
    -------
    Comparison

    Warns
    -----
    EstimateWarning
        If the result has doubts.
    """
    n, confidence = check_count("n", n, 2), check_probability("confidence", confidence)
    given = designs.items() if isinstance(designs, Mapping) else enumerate(designs)
    labelled: dict[Hashable, Design] = {label: plain_design(x) for label, x in given}
    if len(labelled) < 2:
        raise ValueError(f"designs must hold two or more designs, got {designs!r}")
    labels = list(labelled)
    baseline = labels[0 if baseline is None else _position("baseline", baseline, labelled)]
    execution = Execution(n_jobs, journal, model_version, progress)
    calls = n * len({design_key(x) for x in labelled.values()})
    with Runner(check_model(model), execution, rng=rng, budget=calls) as runner:
        outputs = runner.sample(list(labelled.values()), n)
    index = pd.MultiIndex.from_product(
        [pd.Index(labels, tupleize_cols=False), range(n)], names=["design", "replication"]
    )
    columns = {name: np.concatenate([each[name] for each in outputs]) for name in outputs[0]}
    samples = pd.DataFrame(columns, index=index)
    result = Comparison(labelled, samples, baseline, confidence, n, runner.seed, runner.ignores_rng)
    warn_of(result.doubts)
    return result
