"""The known functions near the incumbent, as a sum of one parabola for each variable.

That is exact for costs and totals, is quick for many points at once, and has a value between
whole numbers. It only guides: the functions themselves judge each design before it is run.
"""

import numpy as np

from simlib._methods.search.frame import Frame
from simlib._methods.search.regression import Array
from simlib._methods.space import Point, Space


def known_values(space: Space, z: Point) -> Array:
    """Return the signed objective, or zero if it is simulated, and each known constraint's gap."""
    problem = space.problem
    simulated = problem.simulated_objective is not None
    objective = 0.0 if simulated else problem.sign * problem.known_objective(space.design(z))
    return np.array([objective, *(space.gaps(z) if problem.known else ())])


class KnownModel:
    """Predicts `known_values`, less those at the centre."""

    def __init__(self, frame: Frame) -> None:
        space, numbers = frame.scales.space, frame.numbers
        self._frame, self.at_centre = frame, known_values(space, frame.centre)
        probes = frame.probes().reshape(2, len(frame.owner), -1)
        steps = (probes - frame.centre)[:, np.arange(len(numbers)), numbers]
        whole = ~space.real[numbers]
        steps = np.where(whole, np.sign(steps) * np.ceil(np.abs(steps) - 1e-9), steps)
        self._linear = np.zeros((len(frame.owner), len(self.at_centre)))
        self._square = np.zeros((len(numbers), len(self.at_centre)))
        if not space.problem.known and space.problem.simulated_objective is not None:
            return
        for column, i in enumerate(numbers.tolist()):
            self._fit(column, i, *steps[:, column])
        for column in range(len(numbers), len(frame.owner)):
            # The numbers' part of the change is not the option's own.
            z = probes[1, column][None]
            self._linear[column] = np.nan_to_num(
                self._change(z[0]) - self.changes(z, frame.offsets(z))
            )

    def _change(self, z: Point) -> Array:
        """Return the change from the centre, with NaN where a function is undefined."""
        values = known_values(self._frame.scales.space, z)
        return np.where(np.isfinite(values), values, np.nan) - self.at_centre

    def _fit(self, column: int, i: int, down: float, up: float) -> None:
        space, centre = self._frame.scales.space, self._frame.centre
        slopes = np.full((2, len(self.at_centre)), np.nan)
        for side, step in enumerate((down, up)):
            if step:
                slopes[side] = self._change(space.moved(centre, i, centre[i] + step)) / step
        # On a bound, or where one side is undefined, the other side gives a straight line.
        below, above = np.nan_to_num(np.where(np.isnan(slopes), slopes[::-1], slopes))
        self._square[column] = (above - below) / ((up - down) or 1)
        self._linear[column] = above - self._square[column] * up

    def changes(self, points: Point, offsets: Array) -> Array:
        """Return a row for each point: the objective's change, then each gap's."""
        count = len(self._frame.numbers)
        moves = (self._frame.equivalents(points) - self._frame.centre)[:, self._frame.numbers]
        return np.hstack([moves, offsets[:, count:]]) @ self._linear + moves**2 @ self._square
