"""The runner: every call of a model is planned, counted and kept here."""

import math
import os
from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simlib._checks import check_count, warn_caller
from simlib._problem import Design, Model, Outputs, Problem
from simlib._running.calls import BatchResult, Call
from simlib._running.dispatch import Dispatcher
from simlib._running.fingerprint import describe_call
from simlib._running.journal import Journal
from simlib._running.outputs import BadOutput, Names
from simlib._running.paths import CACHE_BYTES, PathCache
from simlib._running.progress import progress_bar
from simlib._running.requirements import Requirements
from simlib._running.reuse import STREAMS_A_PROBLEM, Earlier, usable
from simlib._running.streams import Rng, resolve_seed
from simlib._running.table import Integers, Table, as_keys, from_keys, records_of
from simlib._running.workers import Workers

# A model gets this many calls to touch its stream before the user is warned.
PATIENCE = 30


class BudgetSpent(Exception):
    """The budget does not cover the replications asked for. None of them was run."""


class RandomnessWarning(UserWarning):
    """A model's randomness does not seem to come from the `rng` that it was given."""


class ModelError(RuntimeError):
    """A replication raised an exception, tried to exit or returned unusable outputs.

    Attributes
    ----------
    x : dict
        The design.
    seed, family, replication
        The arguments of `simlib.stream` that give the replication's stream again.
    finished : pandas.DataFrame
        Every replication that did finish, laid out as by `simlib.read_journal`.
    """

    x: Design
    seed: int
    family: str
    replication: int
    finished: pd.DataFrame


class Execution(NamedTuple):
    """How replications are run and kept: the keywords that `replicate` documents.

    With `reuse`, a journal of other problems on the same model is accepted; see `Runner.earlier`.
    """

    n_jobs: int = 1
    journal: str | os.PathLike[str] | None = None
    model_version: str | None = None
    progress: bool = True
    reuse: bool = False


QUIET = Execution(progress=False)


def check_model(model: Any) -> Model:
    """Return `model`, if it is a function. A `Problem` in its place is a common slip."""
    if not callable(model):
        got = "a Problem: pass its .model" if isinstance(model, Problem) else repr(model)
        raise TypeError(f"model must be a function model(x, rng), got {got}")
    return model


def design_key(x: Mapping[str, Any]) -> Hashable:
    """Return what tells `x` from other designs within one call."""
    key = tuple(x.items())
    try:
        hash(key)
    except TypeError:
        return tuple((k, v if isinstance(v, str | int | float) else id(v)) for k, v in key)
    return key


class Runner:
    """Runs a model on numbered streams, within a budget, and never the same call twice.

    Replications that come from a journal count against the budget like new ones, so a resumed
    call takes the same decisions as an uninterrupted one.

    Outputs are flattened, and after the first replication `problem` has a constraint for each
    element of an array. The outputs that a problem names must be finite numbers. Any other is NaN
    where it is not, and `not_numbers` has an example of each that was text or the like.

    With `reuse_paths`, a problem's paths are kept from round to round. A bare model's never are:
    its callers run all their designs on a stream in one round.
    """

    def __init__(
        self,
        subject: Model | Problem,
        execution: Execution = QUIET,
        *,
        rng: Rng = None,
        budget: int | None = None,
        reuse_paths: bool = True,
    ) -> None:
        self.problem = subject if isinstance(subject, Problem) else None
        self.model = subject.model if isinstance(subject, Problem) else subject
        self.budget = None if budget is None else check_count("budget", budget)
        self.used = 0
        self.not_numbers: dict[str, str] = {}
        self.seed = resolve_seed(rng)
        workers = Workers(execution.n_jobs)
        self._journal = _open_journal(execution, self.model, self.problem, self.seed, rng is None)
        if self._journal is not None:
            self.seed = self._journal.seed
        self._designs: list[Design] = []
        self._numbers: dict[Hashable, int] = {}
        self._tables: dict[str, Table] = defaultdict(Table)
        self._warned = False
        self._requirements = Requirements((), None)
        paths = PathCache(CACHE_BYTES if self.problem and reuse_paths else 0)
        self._dispatcher = Dispatcher(self.model, self._designs, self.seed, workers, paths)
        self._dispatcher.used_rng = self._journal is not None and self._journal.used_rng
        self._bar = progress_bar(self.budget, execution.progress)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *details: object) -> None:
        self._dispatcher.close()
        if self._bar is not None:
            # Jupyter paints a bar red if it closes short of its total.
            self._bar.total = self._bar.n
            self._bar.close()
        if self._journal is not None:
            self._journal.close()
        if error is None and self.used > 1:
            self._warn_if_rng_unused()

    @property
    def remaining(self) -> float:
        """How many more replications the budget covers."""
        return math.inf if self.budget is None else self.budget - self.used

    @property
    def ignores_rng(self) -> bool:
        """Whether the model has had its chances to touch its stream, and never did."""
        return self._warned and not self._dispatcher.used_rng

    @property
    def in_flight(self) -> str:
        """After Ctrl-C, a sentence that names the designs that were running, or ""."""
        return self._dispatcher.in_flight

    def sample(
        self, designs: Sequence[Design], n: int, family: str = "replicate", first: int = 0
    ) -> list[Outputs]:
        """Return the outputs of replications `first` to ``first + n - 1`` of each design."""
        owners = self._number(designs)
        replications = np.tile(np.arange(first, first + n), len(owners))
        values = self._complete(replications, owners.repeat(n), family)
        return [self._named(values[:, at * n : (at + 1) * n]) for at in range(len(owners))]

    def run(self, calls: Sequence[tuple[Design, int]], family: str) -> Outputs:
        """Return the outputs of pairs of a design and a replication's number, run as one round."""
        replications = np.array([replication for _, replication in calls], dtype=np.int64)
        owners = self._number([x for x, _ in calls])
        return self._named(self._complete(replications, owners, family))

    def need(self, names: Collection[str]) -> None:
        """Require these of a bare model's outputs to be finite, so far and from now on."""
        self._requirements = Requirements(self._names, None, names)
        for family, table in self._tables.items():
            if len(keys := table.keys()):
                self._refuse_broken(family, keys, table.values(keys).T)

    def finished(self) -> list[Outputs]:
        """Return the replications so far, for each design and family that has any."""
        records = records_of(self._tables, self._designs)
        ends = np.bincount(records.owners).cumsum()
        return [self._named(rows.T) for rows in np.split(records.rows, ends)[:-1]]

    def earlier(self) -> Earlier:
        """Return what other problems left in the journal, at designs that this problem has.

        They are free of the budget, and a resumed call gets the same ones. Without
        `Execution.reuse` there are none.
        """
        if not (self._journal and self.problem and (records := self._journal.reused())):
            return Earlier([], np.empty(0, np.int64), {})
        self._learn(self._journal.names)
        return usable(records, self.problem, self._requirements)

    @property
    def _names(self) -> Names:
        return self._requirements.names

    def _number(self, designs: Sequence[Design]) -> Integers:
        """Return each design's position among all that this runner has seen."""
        numbers = []
        for x in designs:
            numbers.append(self._numbers.setdefault(design_key(x), len(self._designs)))
            if numbers[-1] == len(self._designs):
                self._designs.append(dict(x))
        return np.array(numbers, dtype=np.int64)

    def _named(self, values: NDArray[np.float64]) -> Outputs:
        return dict(zip(self._names, values, strict=True))

    def _complete(
        self, replications: Integers, owners: Integers, family: str
    ) -> NDArray[np.float64]:
        """Recall or run the calls that are not yet done; return a row for each output."""
        if not len(owners):
            return np.empty((len(self._names), 0))
        if self._journal is not None and family != "search":
            # Evidence comes from streams that no call with another problem has touched.
            replications = replications + STREAMS_A_PROBLEM * self._journal.problem_number
        keys, table = as_keys(replications, owners), self._tables[family]
        missing = table.missing(keys)
        if len(missing) > self.remaining:
            raise BudgetSpent
        if self._journal is not None and len(missing):
            self._recall(self._journal, family, missing)
        while len(missing := table.missing(missing)):
            self._dispatcher.run(family, missing, partial(self._keep, family))
        return table.values(keys)

    def _recall(self, journal: Journal, family: str, wanted: Integers) -> None:
        found, rows = journal.recall(family, self._designs, wanted)
        if len(found):
            self._learn(journal.names)
            self._refuse_broken(family, found, rows)
            self._add(family, found, rows)

    def _keep(self, family: str, result: BatchResult) -> None:
        """Keep a batch up to its first unusable replication, and raise the error of that."""
        self.not_numbers |= result.not_numbers
        fault, cause = result.fault, result.cause
        rows: list[list[float]] = []
        try:
            for names, row in result.rows:
                self._learn(names)
                rows.append(self._requirements.in_columns(names, row))
        except BadOutput as change:
            fault, cause = str(change), None
        if rows:
            keys, values = as_keys(*np.array(result.calls[: len(rows)]).T), np.array(rows)
            if good := self._requirements.count_usable(values):
                self._record(family, keys[:good], values[:good], result.seconds)
            self._refuse_broken(family, keys[good:], values[good:])
        if fault:
            raise self._error(family, result.calls[len(rows)], fault) from cause

    def _record(
        self, family: str, keys: Integers, rows: NDArray[np.float64], seconds: float
    ) -> None:
        rows = np.where(np.isfinite(rows), rows, np.nan)
        if self._journal is not None:
            self._journal.names = self._names
            self._journal.used_rng = self._dispatcher.used_rng
            self._journal.add(family, self._designs, keys, rows, seconds)
        self._add(family, keys, rows)

    def _learn(self, names: Names) -> None:
        """Take the columns from the journal, or else from the first replication."""
        if not self._names:
            names = (self._journal and self._journal.names) or names
            self._requirements = Requirements(names, self.problem)
            self.problem = self._requirements.problem

    def _refuse_broken(self, family: str, keys: Integers, rows: NDArray[np.float64]) -> None:
        if (at := self._requirements.count_usable(rows)) < len(rows):
            replication, design = map(int, from_keys(keys[at]))
            fault = self._requirements.fault(rows[at], self.not_numbers)
            raise self._error(family, (replication, design), fault)

    def _add(self, family: str, keys: Integers, rows: NDArray[np.float64]) -> None:
        self._tables[family].add(keys, rows)
        self.used += len(keys)
        if self._bar is not None:
            self._bar.update(len(keys))
        if self.used >= PATIENCE:
            self._warn_if_rng_unused()

    def _warn_if_rng_unused(self) -> None:
        if not (self._dispatcher.used_rng or self._warned):
            self._warned = True
            warn_caller(
                "the model never used its `rng`. If it draws from global state (random, "
                "numpy.random) or from a fixed seed, its replications are not repeatable or not "
                "independent, and the confidence intervals are void. Draw from `rng`, or seed "
                "your library in each replication with int(rng.integers(2**31)). If the model "
                "has no randomness, ignore this warning.",
                RandomnessWarning,
            )

    def _error(self, family: str, call: Call, fault: str) -> ModelError:
        replication, x = call[0], self._designs[call[1]]
        kept = "the journal" if self._journal else "this error's `finished` table"
        advice = f"The {self.used:,} finished replications are kept in {kept}."
        if not self.used:
            advice = "A model takes a dict and a numpy.random.Generator, and returns a dict."
        if x:
            advice += (
                '\nIf the model cannot run some designs, see "A model that fails in some region" '
                "in the manual's docs/recipes.md."
            )
        error = ModelError(
            f"the model {fault}\nin replication {replication} of the design {x}. To replay it:\n"
            f"    model({x}, simlib.stream({self.seed}, {replication}, family={family!r}))\n"
            f"{advice}"
        )
        error.x, error.seed, error.family, error.replication = x, self.seed, family, replication
        error.finished = records_of(self._tables, self._designs).frame(self._names, self.seed)
        return error


def _open_journal(
    execution: Execution, model: Model, problem: Problem | None, seed: int, any_seed: bool
) -> Journal | None:
    if execution.journal is None:
        if execution.reuse:
            raise ValueError("reuse needs the journal whose replications it is to reuse")
        return None
    return Journal(
        execution.journal,
        describe_call(model, execution.model_version, problem, seed),
        any_seed=any_seed,
        reuse=execution.reuse,
    )
