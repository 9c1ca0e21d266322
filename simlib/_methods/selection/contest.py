"""The procedure behind `select_best`: a screen for feasibility, beside the race."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from simlib._methods import evidence
from simlib._methods.estimation import Background
from simlib._methods.evidence import ConstraintCheck
from simlib._methods.selection.race import Race
from simlib._problem import Constraint, Design, Outputs, Problem
from simlib._running.runner import BudgetSpent, Runner
from simlib._statistics.guard import Doubt
from simlib._statistics.sequential import PATIENCE

FIRST_SCREENING = 40
# A round adds this share to the replications, which bounds what is run in vain.
GROWTH = 0.04


def screening_sizes(first: int, cap: int) -> list[int]:
    """Return the sample sizes, each about twice the last, at which feasibility is judged."""
    first = min(first, cap)
    looks = 1 + math.ceil(math.log2(cap / first))
    return sorted({round(size) for size in np.geomspace(first, cap, looks)})


class Contest:
    """The standing of distinct designs that keep the known constraints.

    A design that beats another removes it only once it has passed the screen itself, as in the
    simultaneous procedure of Andradóttir and Kim (2010). So the two stages share their
    replications, and none is spent on the feasibility of a design that has already lost.
    """

    def __init__(
        self,
        runner: Runner,
        designs: Sequence[Design],
        *,
        delta: float | None,
        risk: float,
        pilot: int,
        screen_cap: int,
    ) -> None:
        self._runner, self._designs = runner, designs
        self.delta, self.risk, self._pilot = delta, risk, pilot
        self._sizes = screening_sizes(max(pilot, FIRST_SCREENING), screen_cap)
        k, problem = len(designs), self.problem
        both_stages = k > 1 and problem.stochastic and problem.simulated_objective is not None
        self._stage_risk = risk / 2 if both_stages else risk
        self.n = np.zeros(k, dtype=int)
        self.outputs: list[Outputs] = [{} for _ in designs]
        self._checks: list[tuple[ConstraintCheck, ...]] = [() for _ in designs]
        self.passed = np.full(k, not problem.stochastic)
        self.failed = np.zeros(k, dtype=bool)
        self.beaten = np.zeros(k, dtype=bool)
        # The doubt about the defeat of each design that has one.
        self.doubts: dict[int, Doubt] = {}

    @property
    def problem(self) -> Problem:
        """The problem. After the first replication each element of an array is constrained."""
        assert self._runner.problem is not None
        return self._runner.problem

    @property
    def alive(self) -> NDArray[np.bool_]:
        """Which designs could still be the best feasible one."""
        return ~(self.failed | self.beaten)

    @property
    def background(self) -> Background:
        """All the replications so far."""
        return Background(
            [outputs for outputs in self.outputs if outputs], self._runner.ignores_rng
        )

    def _background_at(self, n: int) -> Background:
        """Return what a test of `n` replications may lean on: nothing, while it can still wait."""
        if n < min(PATIENCE, self._sizes[-1]):
            return Background(noise_free=self._runner.ignores_rng)
        return self.background

    def run(self) -> None:
        """Sample until nothing more can be settled, or raise `BudgetSpent`."""
        if self.problem.simulated_objective is None:
            self._screen_best_first()
        else:
            self._race()

    def checks(self, at: int, background: Background) -> tuple[ConstraintCheck, ...]:
        """Return the screen's evidence on a design. Before the first look it has estimates only."""
        if self._checks[at] or not self.n[at]:
            return self._checks[at]
        found = (self._check(c, at, background) for c in self.problem.stochastic)
        return tuple(replace(check, verdict="undecided", doubt="") for check in found)

    def _screen_best_first(self) -> None:
        scores = [self.problem.sign * self.problem.known_objective(x) for x in self._designs]
        order = np.argsort(scores, kind="stable")
        while True:
            if self.passed.any():
                self.beaten[order[self.passed[order].argmax() + 1 :]] = True
            queue = order[self._screening[order]]
            if not queue.size:
                return
            # Most effort goes to the best, but one on the boundary must not starve the next.
            effort = np.maximum(self.n[queue], self._sizes[0]) * np.arange(1, queue.size + 1) ** 2
            for at in queue[np.argsort(effort, kind="stable")]:
                size = self._next_screening(self.n[at])
                if size - self.n[at] <= self._runner.remaining:
                    break
            else:
                if not self.n[queue].any() and self._runner.remaining:
                    # Too little is left for a verdict, but an estimate is better than nothing.
                    self._sample([queue[0]], int(self._runner.remaining))
                raise BudgetSpent
            self._sample([at], size)
            self._screen(at, self._background_at(size))

    def _race(self) -> None:
        assert self.delta is not None
        k = len(self._designs)
        race = Race(self.problem, k, self.delta, self._stage_risk / max(1, k - 1))
        active, n, scores = np.arange(k), 0, np.full(k, math.inf)
        while active.size:
            goal = max(self._pilot, n + max(1, int(GROWTH * n)))
            if self._screening.any():
                look = self._next_screening(n)
                goal = min(goal, look) if race.unsettled.any() else look
            n += max(1, int(min(goal - n, self._runner.remaining / active.size)))
            self._sample(active.tolist(), n)
            scores[active] = [self._score(at) for at in active.tolist()]
            background = self._background_at(n)
            if n in self._sizes:
                for at in active[(self.alive & ~self.passed)[active]]:
                    self._screen(at, background)
            rivals = active[self.alive[active] & race.unsettled[active].any(axis=1)]
            if n >= self._pilot and rivals.size:
                race.test(_best_first(rivals, scores), self.outputs, self.passed, background)
            self._remove_losers(race, scores)
            race.drop(active[~self.alive[active]])
            active = active[race.unsettled[active].any(axis=1) | self._screening[active]]

    def _score(self, at: int) -> float:
        """Return the estimated objective, signed so that less is better."""
        samples = self.problem.objective_samples(self._designs[at], self.outputs[at])
        return self.problem.sign * float(samples.mean())

    def _remove_losers(self, race: Race, scores: NDArray[np.float64]) -> None:
        winners = np.flatnonzero(self.passed & self.alive & race.beats.any(axis=1))
        # In order of merit, so that a ring of wins cannot remove every design in it.
        for winner in _best_first(winners, scores):
            if not self.beaten[winner]:
                for loser in np.flatnonzero(race.beats[winner] & self.alive).tolist():
                    self.beaten[loser] = True
                    if doubt := race.doubts.get((winner, loser)):
                        self.doubts[loser] = doubt

    def _screen(self, at: int, background: Background) -> None:
        constraints = self.problem.stochastic
        earlier = self._checks[at] or (None,) * len(constraints)
        self._checks[at] = checks = tuple(
            before if before and before.verdict == "met" else self._check(c, at, background)
            for c, before in zip(constraints, earlier, strict=True)
        )
        status = evidence.status_of(checks)
        self.passed[at], self.failed[at] = status == "certified", status == "infeasible"

    def _check(self, constraint: Constraint, at: int, background: Background) -> ConstraintCheck:
        # The screen errs if one of k - 1 rivals wrongly passes a violated constraint, or the
        # best design wrongly fails one of its m, at any of the looks.
        ways = len(self._designs) - 1 + len(self.problem.stochastic)
        risk = self._stage_risk / ways / len(self._sizes)
        can_wait = bool(self.n[at] < self._sizes[-1])
        return evidence.check(
            constraint, self.outputs[at], risk, risk, background, can_wait=can_wait
        )

    @property
    def _screening(self) -> NDArray[np.bool_]:
        return self.alive & ~self.passed & (self.n < self._sizes[-1])

    def _next_screening(self, n: int) -> int:
        return next(size for size in self._sizes if size > n)

    def _sample(self, positions: list[int], n: int) -> None:
        found = self._runner.sample([self._designs[at] for at in positions], n, "selection")
        for at, outputs in zip(positions, found, strict=True):
            self.outputs[at], self.n[at] = outputs, n


def _best_first(designs: NDArray[np.intp], scores: NDArray[np.float64]) -> NDArray[np.intp]:
    return designs[np.argsort(scores[designs], kind="stable")]
