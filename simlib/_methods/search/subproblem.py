"""The trust-region subproblem: the design that the metamodel likes best near the incumbent."""

from typing import Any

import numpy as np

from simlib._methods.search import settings
from simlib._methods.search.forecast import Forecast
from simlib._methods.search.known_model import known_values
from simlib._methods.search.regression import Array
from simlib._methods.space import Mask, Point, slsqp

# The step of finite differences, in radii.
NUDGE = 1e-5
# The pairs of whole moves that are tried at once.
MOST_PAIRS = 300


class Subproblem:
    """Minimize ``objective + caution * hazard`` within `reach` radii, leaving `held` alone.

    The objective is in units of its change across the trust region, so the caution is what a
    failed test is taken to cost. The reach is from `centre`, or else from the metamodel's own.
    """

    def __init__(
        self,
        forecast: Forecast,
        caution: float,
        reach: float,
        held: Mask,
        rng: np.random.Generator,
        centre: Point | None = None,
    ) -> None:
        self._forecast, self._caution, self._held, self._rng = forecast, caution, held, rng
        self._model, self._frame = forecast.model, forecast.model.frame
        self._scales, self._space = self._frame.scales, self._frame.scales.space
        self._reach, space = reach, self._space
        self._centre = centre = self._frame.centre if centre is None else centre
        low, high = self._scales.moved(centre, np.outer([-reach, reach], self._frame.radius))
        # A whole variable can always move by one.
        low = space.legal(np.where(space.real, low, np.minimum(low, centre - 1)))
        high = space.legal(np.where(space.real, high, np.maximum(high, centre + 1)))
        self.low = np.where(held, centre, np.where(space.choice, space.low, low))
        self.high = np.where(held, centre, np.where(space.choice, space.high, high))

    def solve(self, tried: Point) -> Point:
        """Return an allowed point. The best lately `tried` within reach is a fallback."""
        z = self._in_the_box(tried)
        # An option that changes prices has a box of its own, around what the same spending buys.
        for centre in self._switches(z):
            held = self._held | self._space.choice
            other = Subproblem(self._forecast, self._caution, self._reach, held, self._rng, centre)
            z = self._better(other._in_the_box(tried), z)
        return z

    def _in_the_box(self, tried: Point) -> Point:
        space, free = self._space, self.high > self.low
        tried = tried[-100:]
        inside = tried[((tried >= self.low) & (tried <= self.high)).all(axis=1)]
        inside = np.vstack([self._centre, inside])
        fallback = inside[np.argmin(self.merits(inside))]
        relaxed = self._relax(fallback, free & ~space.choice)
        z = self._better(self._allowed(relaxed, self._held), fallback)
        if (free & ~space.real).any():
            z = self._polish(z, free & ~space.real)
            if (free & space.real).any():
                relaxed = self._relax(z, free & space.real)
                z = self._better(self._allowed(relaxed, ~space.real | self._held), z)
        return z

    def _switches(self, z: Point) -> Point:
        """Return the centre under the options that promise most for the spending of `z`."""
        frame = self._frame
        points = frame.switches(frame.centre)
        kept = frame.repriced & ~((points != frame.centre) & self._held).any(axis=1)
        if not kept.any():
            return points[kept]
        order = np.argsort(self.merits(frame.switches(z)[kept]), kind="stable")
        return self._space.legal(points[kept][order[: settings.MOST_SWITCHES]])

    def heading(self, z: Point) -> Point:
        """Return 1 or -1 where `z` has gone nearly as far up or down as it may, and else 0."""
        centre, space = self._frame.centre, self._space
        up = (z > centre + 0.8 * (self.high - centre)) & (z < space.high)
        down = (z < centre - 0.8 * (centre - self.low)) & (z > space.low)
        return ~space.choice * (up * 1.0 - down)

    def _allowed(self, z: Point, fixed: Mask) -> Point:
        """Round `z` and repair it, if possible without lifting a variable off its bound."""
        space, z = self._space, self._rounded(z)
        on_bound = space.real & (
            np.isclose(z, space.low, rtol=0) | np.isclose(z, space.high, rtol=0)
        )
        if on_bound.any():
            z = space.repair(z, self._rng, fixed | on_bound)
        return space.repair(z, self._rng, fixed)

    def _rounded(self, z: Point) -> Point:
        """Round to the digits that the metamodel can tell apart.

        That also keeps the last bits of its linear algebra, which differ between processors,
        from changing the course of a search.
        """
        grid = 10.0 ** np.floor(np.log10(np.maximum((self.high - self.low) / 1000, 1e-300)))
        digits = np.clip(-np.log10(grid).round(), -300, 300).astype(int)
        rounded = np.array([round(v, k) for v, k in zip(z.tolist(), digits.tolist(), strict=True)])
        return self._space.legal(np.where(self._space.real & (self.high > self.low), rounded, z))

    def merits(self, points: Point) -> Array:
        """Return the merit of each point. Less is better."""
        offsets = self._frame.offsets(points)
        change, error = self._model.change(points, offsets)
        objective = (change + settings.PESSIMISM * error) / self._model.size
        return objective + self._caution * self._forecast.hazards(offsets)

    def _true_merit(self, z: Point) -> float:
        """Return the merit by the known functions themselves; infinite if they rule `z` out."""
        if not self._space.allows(z):
            return np.inf
        merit = self.merits(z[None])[0]
        if self._model.simulated is None:
            change = known_values(self._space, z)[0] - self._model.known.at_centre[0]
            merit += (change - self._model.change(z[None])[0][0]) / self._model.size
        return float(merit)

    def _better(self, z: Point, other: Point) -> Point:
        return z if self._true_merit(z) < self._true_merit(other) else other

    def _gaps(self, points: Point) -> Array:
        known = self._model.known
        return (known.at_centre + known.changes(points, self._frame.offsets(points)))[:, 1:]

    def _relax(self, z: Point, free: Mask) -> Point:
        """Move the `free` numbers by SLSQP, as if none had to be whole."""
        count, scales = int(free.sum()), self._scales
        if not count:
            return z
        low, here, high = (scales.positions(p)[free] for p in (self.low, z, self.high))
        radius = self._frame.radius[free]
        last: dict[bytes, tuple[Array, Array]] = {}

        def place(steps: Array) -> Point:
            moves = np.zeros((len(steps), len(z)))
            moves[:, free] = steps * radius
            return scales.moved(z, moves)

        def measure(step: Array) -> tuple[Array, Array]:
            """Return the merit and the gaps, and their slopes, all from one batch of points."""
            if (key := step.tobytes()) not in last:
                nudges = np.where(here + step * radius < (low + high) / 2, NUDGE, -NUDGE)
                points = place(np.vstack([step, step + np.diag(nudges)]))
                values = self.merits(points)[:, None]
                if self._space.problem.known:
                    values = np.hstack([values, self._gaps(points)])
                last[key] = values[0], (values[1:] - values[0]).T / nudges
            return last[key]

        lengths = np.linalg.norm(measure(np.zeros(count))[1], axis=1)
        # A constraint that these variables cannot move would make the step singular.
        movable, lengths = lengths[1:] > 0, np.where(lengths > 0, lengths, 1)
        lengths[0] = max(lengths[0], 1 / count)

        def part(rows: Any, sign: int) -> dict[str, Any]:
            return {
                "fun": lambda step: sign * measure(step)[0][rows] / lengths[rows],
                "jac": lambda step: sign * measure(step)[1][rows] / lengths[rows, None],
            }

        kinds = {"eq": self._space.equality & movable, "ineq": ~self._space.equality & movable}
        constraints = [
            {"type": kind, **part(1 + np.flatnonzero(rows), -1)}
            for kind, rows in kinds.items()
            if rows.any()
        ]
        step = slsqp(
            (low - here) / radius, (high - here) / radius, constraints, 30, 1e-5, **part(0, 1)
        )
        return place(step[None])[0]

    def _polish(self, z: Point, free: Mask) -> Point:
        """Move one discrete variable at a time, or two where one will not do, while that gains."""
        merit = self._true_merit(z)
        for _ in range(4 * len(z) + 4):
            singles = self._single_moves(z, free)
            found = self._best_gain(z + singles, merit)
            if found is None:
                found = self._best_gain(z + self._paired(singles), merit)
            if found is None:
                break
            z, merit = found
        return z

    def _single_moves(self, z: Point, free: Mask) -> Array:
        moves = []
        for i in np.flatnonzero(free):
            steps = np.arange(self.high[i] + 1) - z[i] if self._space.choice[i] else (-1, 1)
            moves += [(i, s) for s in steps if s and self.low[i] <= z[i] + s <= self.high[i]]
        table = np.zeros((len(moves), len(z)))
        for row, (i, step) in zip(table, moves, strict=True):
            row[i] = step
        return table

    def _paired(self, singles: Array) -> Array:
        first, second = np.triu_indices(len(singles), 1)
        variable = np.abs(singles).argmax(axis=1)
        pairs = np.flatnonzero(variable[first] != variable[second])
        if len(pairs) > MOST_PAIRS:
            pairs = self._rng.choice(pairs, MOST_PAIRS, replace=False)
        return singles[first[pairs]] + singles[second[pairs]]

    def _best_gain(self, points: Point, merit: float) -> tuple[Point, float] | None:
        """Return the most promising of `points` that truly beats `merit`, if any does."""
        if not len(points):
            return None
        merits = self.merits(points)
        if self._space.problem.known:
            gaps = self._gaps(points)
            broken = np.where(self._space.equality, np.abs(gaps), gaps) > 1e-6
            merits[broken.any(axis=1)] = np.inf
        for k in np.argsort(merits, kind="stable")[:5]:
            if merits[k] < merit - 1e-9 and (true := self._true_merit(points[k])) < merit - 1e-9:
                return points[k], true
        return None
