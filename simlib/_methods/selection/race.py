"""The race of `select_best`: Kim and Nelson's tests, held back while the guard has a doubt."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from simlib._methods.estimation import Background, difference_of, is_exact
from simlib._problem import Outputs, Problem
from simlib._statistics.guard import Bounds, Doubt
from simlib._statistics.sequential import IN_STEP, PATIENCE, WARY_SHARE, leaves_triangle

# Designs are tested against this many leaders, so that the work is linear in their number.
LEADERS = 12


class Race:
    """Which of k designs have beaten which, by their simulated objective."""

    def __init__(self, problem: Problem, k: int, delta: float, pair_risk: float) -> None:
        assert problem.simulated_objective is not None
        self._objective, self._sign = problem.simulated_objective, problem.sign
        self._delta, self._risk = delta, pair_risk
        self.beats = np.zeros((k, k), dtype=bool)
        self.unsettled = ~np.eye(k, dtype=bool)
        # By winner and loser, for the pairs that were settled in spite of a doubt.
        self.doubts: dict[tuple[int, int], Doubt] = {}

    def drop(self, designs: NDArray[np.intp]) -> None:
        """Take designs out of the race."""
        self.unsettled[designs], self.unsettled[:, designs] = False, False

    def test(
        self,
        ranked: NDArray[np.intp],
        outputs: Sequence[Outputs],
        passed: NDArray[np.bool_],
        background: Background,
    ) -> None:
        """Settle what can be among designs that have the same replications, given best first."""
        rows = [outputs[at] for at in ranked.tolist()]
        values = self._sign * np.array([self._objective.samples(row) for row in rows])
        # Each pair once, with the design that is ahead first.
        ahead, behind = np.triu(self.unsettled[np.ix_(ranked[:LEADERS], ranked)]).nonzero()
        scaled = values / self._delta
        ready = leaves_triangle(scaled[ahead], scaled[behind], self._risk)
        ready |= np.isnan(values[behind, 0])
        removed = set()
        for first, second in zip(ahead[ready], behind[ready], strict=True):
            if second in removed:
                continue
            has_won, doubt = self._confirm(rows[first], rows[second], background)
            if not has_won:
                continue
            winner, loser = int(ranked[first]), int(ranked[second])
            self.beats[winner, loser] = True
            self.unsettled[winner, loser] = self.unsettled[loser, winner] = False
            if doubt:
                self.doubts[winner, loser] = doubt
            if passed[winner]:
                removed.add(second)

    def _confirm(
        self, leader: Outputs, rival: Outputs, background: Background
    ) -> tuple[bool, Doubt | None]:
        """Ask the guard whether the leader's deficit is below delta, and with what doubt.

        For an objective with a range the bound is a confidence sequence, so the race is exact.
        """

        def deficit(risk: float) -> Bounds:
            gap = difference_of(self._objective, leader, rival, risk, background, anytime=True)
            return gap if self._sign > 0 else -gap

        n = self._objective.samples(leader).size
        if is_exact(self._objective) or background.noise_free:
            return deficit(self._risk).settled().estimate.high < self._delta, None
        if n < PATIENCE and deficit(WARY_SHARE * self._risk).doubt_at(self._delta):
            return False, None
        bounds = deficit(self._risk).settled()
        estimate = bounds.estimate
        if n < PATIENCE:
            in_step = estimate.standard_error == 0 and n < IN_STEP
            return estimate.high < self._delta and not in_step, None
        # A ratio that is still undefined has no bounds, and loses in doubt.
        doubt = bounds.high_doubt if np.isinf(estimate.high) else bounds.doubt_at(self._delta)
        return estimate.high < self._delta or np.isinf(estimate.high), doubt
