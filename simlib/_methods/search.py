"""What a search method sees: common streams, a budget, and a place to report progress."""

import math
from bisect import bisect_right
from collections.abc import Hashable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from simlib._methods.gauge import Array, Gauge
from simlib._problem import Design, Outputs, Problem
from simlib._running.runner import BudgetSpent, Runner, design_key
from simlib._running.streams import generator


class Ladder(Protocol):
    """Proposes designs around a centre, for limits that are known better than the search knew."""

    centre: Design

    def rungs(self, level: Array, error: Array, margins: Sequence[float]) -> list[Design]:
        """Return a design for each margin, in `error`s, given the centre's responses."""


class Search:
    """One search of a problem.

    Attributes
    ----------
    starts : list of dict
        The designs to start from, if any.
    rng : numpy.random.Generator
        For the method's own random moves.
    visited : dict
        Each design sampled so far, with the outputs of all its replications.
    reports : list
        The replications used and the best design, each time the best changed.
    finalists : list of dict
        The designs to shortlist among, if the method names them. Otherwise all are.
    ladder : Ladder or None
        A source of further designs near the limits, if the method offers one.
    test_size : int
        About how many replications will test the result, to judge what margin it needs.
    """

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        starts: Sequence[Design] = (),
        *,
        budget: int | None = None,
        test_size: int = 1,
    ) -> None:
        self.problem = problem
        self.starts = list(starts)
        self.rng = generator(runner.seed, "moves", 0)
        self.budget = runner.budget if budget is None else budget
        self.visited: dict[Hashable, tuple[Design, Outputs]] = {}
        self.reports: list[tuple[int, Design]] = []
        self.finalists: list[Design] = []
        self.ladder: Ladder | None = None
        self.gauge = Gauge(problem)
        self.test_size = test_size
        self._sizes: dict[Hashable, int] = {}
        self._runner = runner

    @property
    def remaining(self) -> float:
        """The replications left to this search."""
        return math.inf if self.budget is None else self.budget - self._runner.used

    @property
    def noise_free(self) -> bool:
        """Whether the model ignores its streams and has repeated itself in every replication."""
        results = [outputs for _, outputs in self.visited.values()]
        return (
            self._runner.ignores_rng
            and max(self._sizes.values(), default=0) > 1
            and all((v == v[0]).all() for outputs in results for v in outputs.values())
        )

    def size(self, x: Design) -> int:
        """Return how many replications of `x` have been run."""
        return self._sizes.get(design_key(x), 0)

    def affordable(self, designs: Sequence[Design], cost: float) -> int:
        """Return the most replications that `cost` more can bring all of `designs` up to."""
        sizes = np.array([self.size(x) for x in designs])
        counts = range(1, sizes.max() + int(cost) + 1)
        return bisect_right(counts, cost, key=lambda n: np.maximum(n - sizes, 0).sum())

    def sample(self, designs: Sequence[Design], n: int) -> list[Outputs]:
        """Return the outputs of each design on the first `n` common streams.

        Only replications not yet run are paid for. If the budget does not cover them all, none
        is run and `BudgetSpent` is raised.
        """
        keys = [design_key(x) for x in designs]
        sizes = self._sizes
        for key, x in zip(keys, designs, strict=True):
            if key not in sizes and not self.problem.allows(x):
                raise ValueError(f"the design {x} breaks a known constraint")
        if sum(max(0, n - sizes.get(key, 0)) for key in set(keys)) > self.remaining:
            raise BudgetSpent
        results = self._runner.sample(designs, n, "search")
        for key, x, outputs in zip(keys, designs, results, strict=True):
            if n > sizes.get(key, 0):
                sizes[key], self.visited[key] = n, (dict(x), outputs)
        return results

    def sample_aside(self, designs: Sequence[Design], n: int, first: int) -> list[Outputs]:
        """Return the outputs of allowed designs on later streams. They do not count as visited."""
        if n * len(designs) > self.remaining:
            raise BudgetSpent
        return self._runner.sample(designs, n, "search", first)

    def sample_at(self, designs: Sequence[Design], streams: NDArray[np.intp]) -> list[Outputs]:
        """Return the outputs of allowed designs on chosen streams, given in rising order.

        They do not count as visited, and the caller must know that the budget covers them.
        """
        return self._runner.sample_at(designs, streams, "search")

    def report(self, x: Design) -> None:
        """Note that `x`, a design already sampled, is now the best."""
        if not self.reports or self.reports[-1][1] != x:
            self.reports.append((self._runner.used, dict(x)))


class Method(Protocol):
    """A way of searching. `optimize` shortlists and certifies among the designs that it samples."""

    def search(self, search: Search) -> None:
        """Sample designs until done, or until `BudgetSpent` is raised."""
