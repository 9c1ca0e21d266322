"""The papers' rule: a design is accepted if its confidence bounds pass, on a fixed sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from simlib._checks import check_count, check_option, check_probability
from simlib._methods.search.session import Search
from simlib._methods.space import Point
from simlib._problem import Design
from simlib._running.runner import BudgetSpent
from simlib._statistics.intervals import Method


@dataclass(frozen=True, kw_only=True)
class Rule:
    """The sample and the confidence bounds by which every design is judged."""

    replications: int = 20
    risk: float = 0.05
    limits: Method = "t"

    def __post_init__(self) -> None:
        check_option("limits", self.limits, ("t", "johnson", "hall"))
        check_probability("risk", self.risk)
        self._check_counts(replications=2 if self.limits == "t" else 3)

    def _check_counts(self, **minima: int) -> None:
        for name, minimum in minima.items():
            object.__setattr__(self, name, check_count(name, getattr(self, name), minimum))


class Score(NamedTuple):
    """A design's sum of squared violations, and its objective, signed so that less is better.

    Scores compare as tuples, so any accepted design beats any other.
    """

    violation: float
    objective: float


FORBIDDEN = Score(math.inf, math.inf)


class Judge:
    """Scores the points of one search, and keeps its best design and its history."""

    def __init__(self, rule: Rule, search: Search) -> None:
        self.rule, self.search, self.rng = rule, search, search.rng
        self.space = search.space
        self.best: tuple[Score, Design] | None = None
        self.history: list[tuple[int, int, int, float, bool, float, Design]] = []
        self._scores: dict[bytes, Score] = {}
        self._used, self._restart, self._generation = 0, 0, 0
        self._leader: tuple[Score, Design] | None = None
        self._latest = FORBIDDEN

    def starts(self) -> list[Point]:
        """Return the allowed points to start from: those given, or else one near the centre."""
        repaired = [self.space.repair(z, self.rng) for z in self.space.starts]
        allowed = [z for z in repaired if self.space.allows(z)]
        if not allowed and not self.space.allows(z := self.space.first_allowed(self.rng)):
            raise ValueError(
                "found no design that keeps the known constraints "
                f"{list(self.search.problem.known)}: loosen them, or give one as start="
            )
        return allowed or [z]

    def scores(self, points: Sequence[Point]) -> list[Score]:
        """Score the points in one batch. If the budget runs out, those that it covers count."""
        keys = [z.tobytes() for z in points]
        problem, n = self.search.problem, self.rule.replications
        new = {k: self.space.design(z) for k, z in zip(keys, points, strict=True)}
        designs = {k: x for k, x in new.items() if k not in self._scores and problem.allows(x)}
        covered = list(designs)[: int(min(len(designs) * n, self.search.remaining)) // n]
        results = self.search.sample([designs[key] for key in covered], n) if covered else []
        self._used += n * len(covered)
        # The first replication turns a constraint on an array into one on each element.
        problem = self.search.problem
        for key, outputs in zip(covered, results, strict=True):
            violations = [
                c.violation(outputs, confidence=1 - self.rule.risk, method=self.rule.limits)
                for c in problem.stochastic
            ]
            objective = float(problem.objective_samples(designs[key], outputs).mean())
            self._scores[key] = Score(sum(v * v for v in violations), problem.sign * objective)
        for key, x in new.items():
            if key in self._scores:
                self._note(self._scores[key], x)
        if len(covered) < len(designs):
            raise BudgetSpent
        return [self._scores.get(key, FORBIDDEN) for key in keys]

    def score(self, z: Point) -> Score:
        """Score one point."""
        return self.scores([z])[0]

    def _note(self, score: Score, x: Design) -> None:
        self._latest = min(self._latest, score)
        if self._leader is None or score < self._leader[0]:
            self._leader = score, x
        if self.best is None or score < self.best[0]:
            self.best = score, x
            self.search.report(x)

    def end_generation(self) -> None:
        """Add a row to the history, if anything was scored since the last."""
        if self._leader is None or self._latest == FORBIDDEN:
            return
        (violation, objective), x = self._leader
        sign = self.search.problem.sign
        latest = math.nan if self._latest.violation else sign * self._latest.objective
        self._generation += 1
        row = self._restart, self._generation, self._used, sign * objective, not violation
        self.history.append((*row, latest, x))
        self._latest = FORBIDDEN

    def end_run(self) -> None:
        """Let the history start afresh for a restart."""
        self._restart, self._generation, self._leader = self._restart + 1, 0, None
