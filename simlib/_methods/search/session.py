"""What a search method sees: streams, a budget, and a place to report progress."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from simlib._methods.search.regression import Array
from simlib._methods.space import Mask, Space
from simlib._problem import Design, Outputs, Problem
from simlib._running.runner import BudgetSpent, Runner, design_key
from simlib._running.streams import generator


class Plan(NamedTuple):
    """The replications of a search, and the size and level of the test that it aims to pass.

    A search that is late in finding something safe may take `spare` replications from the tests.
    """

    search: int
    test: int
    alpha: float
    spare: int = 0


class Review(NamedTuple):
    """A search's view of its answer. `SearchReport` explains the fields."""

    settled: bool
    gain: float
    simulated_bind: Mask
    known_bind: Mask


class Candidate(NamedTuple):
    """A design worth testing, with forecasts of its objective and of the test's outcome.

    The objective is signed so that less is better. The hazard is minus the logarithm of the
    chance of passing, which still ranks designs whose chance is too small for a float.
    """

    x: Design
    objective: float
    hazard: float

    @property
    def chance(self) -> float:
        """The forecast chance that it passes."""
        return math.exp(-self.hazard)


def hazard_of(scores: Array) -> Any:
    """Return minus the logarithm of the chance of passing every limit, given a row for each."""
    return -special.log_ndtr(scores).sum(axis=0)


class Adviser(Protocol):
    """What a search leaves for the certification. It only steers, and proves nothing."""

    def candidates(self, n: int, alpha: float) -> list[Candidate]:
        """Return designs, from bold to safe, for a test of `n` replications at level `alpha`."""

    def objective(self, x: Design) -> float:
        """Return the signed objective of a design that was a candidate."""

    def learn(self, x: Design, outputs: Outputs, passed: bool) -> None:
        """Take the replications of a test into account."""

    def review(self, x: Design) -> Review:
        """Say how far the search that ended with `x` can be trusted."""


class Search:
    """One search of a problem.

    Attributes
    ----------
    starts : list of dict
        The designs to start from, if any.
    space : Space
        The variables as coordinates.
    rng : numpy.random.Generator
        For the method's own random moves.
    budget : int or None
        The count of replications at which the search must end.
    visited : dict
        Each design sampled on the common streams, with the outputs of all its replications.
    reports : list
        The replications used, the objective and the best design, each time the best changed.
    """

    def __init__(self, runner: Runner, starts: Sequence[Design] = ()) -> None:
        self.runner = runner
        self.starts = list(starts)
        self.space = Space(self.problem, starts)
        self.rng = generator(runner.seed, "moves", 0)
        self.budget = runner.budget
        self.visited: dict[Hashable, tuple[Design, Outputs]] = {}
        self.reports: list[tuple[int, float, Design]] = []

    @property
    def problem(self) -> Problem:
        """The problem. From the first replication on, it has a limit for each array element."""
        assert self.runner.problem is not None
        return self.runner.problem

    @property
    def remaining(self) -> float:
        """The replications left to this search."""
        return math.inf if self.budget is None else self.budget - self.runner.used

    def extend(self, replications: int) -> None:
        """Add to the budget of the search."""
        if self.budget is not None:
            self.budget += replications

    def size(self, x: Design) -> int:
        """Return on how many of the common streams `x` has been run."""
        if (found := self.visited.get(design_key(x))) is None:
            return 0
        return len(next(iter(found[1].values())))

    def sample(self, designs: Sequence[Design], n: int) -> list[Outputs]:
        """Return the outputs of each design on the first `n` common streams.

        Only replications not yet run are paid for. If the budget does not cover them all, none
        is run and `BudgetSpent` is raised.
        """
        distinct = {design_key(x): x for x in designs}
        for key, x in distinct.items():
            if key not in self.visited and not self.problem.allows(x):
                raise ValueError(f"the design {x} breaks a known constraint")
        if sum(max(0, n - self.size(x)) for x in distinct.values()) > self.remaining:
            raise BudgetSpent
        results = self.runner.sample(designs, n, "search")
        for x, outputs in zip(designs, results, strict=True):
            if n > self.size(x):
                self.visited[design_key(x)] = dict(x), outputs
        return results

    def report(self, x: Design, objective: float | None = None) -> None:
        """Note that `x` is now the best. A design already sampled needs no `objective`."""
        if objective is None:
            outputs = self.visited[design_key(x)][1]
            objective = float(np.mean(self.problem.objective_samples(x, outputs)))
        if not self.reports or self.reports[-1][2] != x:
            self.reports.append((self.runner.used, objective, dict(x)))


class Method(Protocol):
    """A way of searching. `optimize` shortlists and certifies among the designs that it samples."""

    def search(self, search: Search) -> None:
        """Sample designs until done, or until `BudgetSpent` is raised."""
