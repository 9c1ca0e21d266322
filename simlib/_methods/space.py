"""Designs as points: vectors that a search can add, round and bring within known constraints."""

import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from simlib._methods.axes import axes_of
from simlib._problem import Design, Problem

Point = NDArray[np.float64]
Mask = NDArray[np.bool_]

# The hunt for an allowed point repairs so many random ones. After the first few it lists a space
# that is small enough.
MOST_TRIES, TRIES_BEFORE_LISTING, MOST_LISTED = 200, 20, 100_000
MOST_SWEEPS = 6
# SLSQP may end a rounding error outside an inequality, so later attempts aim a little inside.
INSETS = (0.0, 1e-12, 1e-8)
# The step of the differences that scale each known constraint.
NUDGE = 1e-6
# A variable has run away once it is this many widths from its start.
RUNAWAY = 1e9


class Space:
    """The variables of a problem as coordinates, one for each element of a variable with a size.

    A choice is the position of its option, and a variable with a step is its count of steps.

    Attributes
    ----------
    axes : list of Axis
    low, high : ndarray
        The bounds, which may be infinite.
    box : pair of ndarray
        The bounds, closed around the first start where they are open.
    width : ndarray
        The length of each side of the box.
    """

    def __init__(self, problem: Problem, starts: Sequence[Design] = ()) -> None:
        self.problem = problem
        self.axes = axes_of(problem)
        self._sizes = {name: getattr(v, "size", None) for name, v in problem.variables.items()}
        self.real = np.array([axis.real for axis in self.axes])
        self.choice = np.array([not axis.ordered for axis in self.axes])
        self.low, self.high = np.array([axis.bounds for axis in self.axes], dtype=float).T
        self.starts = [self.point(x) for x in starts]
        self.box = self.low.copy(), self.high.copy()
        for i in np.flatnonzero(np.isinf(self.high - self.low)):
            if not starts:
                name = self.axes[i].label
                raise ValueError(f"the variable {name!r} has an open bound, so start= is needed")
            at = self.starts[0][i]
            reach = max(abs(at), 1.0 if self.real[i] else 4.0)
            self.box[0][i] = max(self.low[i], at - reach)
            self.box[1][i] = min(self.high[i], at + reach)
        self.width = self.box[1] - self.box[0]
        self.centre = self.at(np.full(len(self.axes), 0.5))
        self.equality = np.array([c.sense == "==" for c in problem.known], dtype=bool)

    @property
    def size(self) -> float:
        """The number of designs, before known constraints."""
        if (self.real & (self.width > 0)).any():
            return math.inf
        return math.prod((self.high - self.low + 1).tolist())

    def design(self, z: Point) -> Design:
        """Return the design at a point."""
        values = iter([axis.value(v) for axis, v in zip(self.axes, z.tolist(), strict=True)])
        return {
            name: next(values) if size is None else tuple(itertools.islice(values, size))
            for name, size in self._sizes.items()
        }

    def point(self, x: Design) -> Point:
        """Return the point of a design."""
        return np.array([axis.coordinate(x) for axis in self.axes], dtype=float)

    def legal(self, z: Point) -> Point:
        """Return the nearest point that is within the bounds and whole where it must be."""
        # Adding zero turns -0.0 into 0.0, so that equal points have equal bytes.
        return np.minimum(np.maximum(np.where(self.real, z, z.round()), self.low), self.high) + 0.0

    def at(self, shares: NDArray[np.float64]) -> Point:
        """Return the point that lies the given share of the way along each range."""
        # The padding gives the end values of an integer as much room as the others.
        pad = np.where(self.real, 0.0, 0.499)
        return self.legal(self.box[0] - pad + shares * (self.width + 2 * pad))

    def everything(self) -> list[Point]:
        """Return every allowed point of a finite space."""
        axes = [np.arange(a, b + 1) for a, b in zip(self.low, self.high, strict=True)]
        return [z for z in map(np.array, itertools.product(*axes)) if self.allows(z)]

    def first_allowed(self, rng: np.random.Generator) -> Point:
        """Return an allowed point, or else the nearest one found."""
        tries = itertools.chain(
            self.starts,
            [self.centre],
            (self.at(rng.random(len(self.low))) for _ in range(MOST_TRIES)),
        )
        nearest, least = self.centre, math.inf
        for attempt, z in enumerate(tries):
            z = self.repair(z, rng)
            if (violation := self.violation(z)) == 0:
                return z
            if violation < least:
                nearest, least = z, violation
            if attempt == TRIES_BEFORE_LISTING and self.size <= MOST_LISTED:
                return next(iter(self.everything()), nearest)
        return nearest

    def allows(self, z: Point) -> bool:
        """Tell whether a point keeps the known constraints."""
        return not self.problem.known or self.problem.allows(self.design(z))

    def violation(self, z: Point) -> float:
        """Return how far a point is from keeping the known constraints."""
        return self.problem.known_violation(self.design(z)) if self.problem.known else 0.0

    def gaps(self, z: Point) -> NDArray[np.float64]:
        """Return each known constraint's excess, signed for an equality."""
        pairs = zip(self.problem.known, self.problem.known_values(self.design(z)), strict=True)
        return np.array([(value - c.limit) * (-1 if c.sense == ">=" else 1) for c, value in pairs])

    def runaways(self, x: Design) -> list[str]:
        """Name the variables that have gone absurdly far along an open side."""
        far = np.abs(self.point(x) - self.centre) > RUNAWAY * self.width
        return [axis.label for axis in itertools.compress(self.axes, far)]

    def repair(self, z: Point, rng: np.random.Generator, fixed: Mask | None = None) -> Point:
        """Move `z` a short way to keep the known constraints, leaving `fixed` alone. May fail."""
        if self.allows(z):
            return z
        free = (self.width > 0) & (True if fixed is None else ~fixed)
        if (free & self.real).any():
            z = self._project(z, free & self.real)
        if not self.allows(z) and (free & ~self.real).any():
            z = self._step(z, rng.permutation(np.flatnonzero(free & ~self.real)))
            if not self.allows(z) and (free & self.real).any():
                z = self._project(z, free & self.real)
        return z

    def _step(self, z: Point, order: NDArray[np.intp]) -> Point:
        """Lower the violation one discrete variable at a time, sharing out the first pass."""
        violation = self.violation(z)
        for sweep in range(MOST_SWEEPS):
            before = violation
            for done, i in enumerate(order):
                sharers = len(order) - done if sweep == 0 else 1
                options = (
                    np.arange(self.high[i] + 1) if self.choice[i] else z[i] + np.array([-1, 1])
                )
                moved, least = self._best_of(z, i, options)
                if least < violation and not self.choice[i] and math.isfinite(violation):
                    # Extrapolate the gain of one step to this variable's part of the violation.
                    steps = max(1.0, violation / (violation - least) / sharers)
                    lengths = np.array([1, math.floor(steps), math.ceil(steps)])
                    moved, least = self._best_of(z, i, z[i] + (moved[i] - z[i]) * lengths)
                if least < violation:
                    z, violation = moved, least
                if violation == 0:
                    return z
            if violation == before:
                break
        return z

    def _best_of(self, z: Point, i: int, values: NDArray[np.float64]) -> tuple[Point, float]:
        """Return the move of variable `i` that leaves least violation, and that violation."""
        points = [self.moved(z, i, value) for value in dict.fromkeys(values.tolist())]
        violations = [self.violation(point) for point in points]
        return points[int(np.argmin(violations))], min(violations)

    def moved(self, z: Point, i: int, value: float) -> Point:
        """Return `z` with coordinate `i` at `value`, or at the bound before it."""
        point = z.copy()
        point[i] = min(max(value, self.low[i]), self.high[i]) + 0.0
        return point

    def _project(self, z: Point, free: Mask) -> Point:
        """Move the `free` reals the shortest way to keep the known constraints. May fail."""
        nearest = z
        for inset in INSETS:
            found = self._nearest(nearest, free, inset)
            if self.allows(found):
                return found
            if self.violation(found) > self.violation(nearest) + 1e-6:
                break
            nearest = found
        return nearest

    def _nearest(self, z: Point, free: Mask, inset: float) -> Point:
        """Solve for the shortest move by SLSQP, in widths, aiming `inset` inside inequalities."""
        unit = self.width[free]

        def place(move: Point) -> Point:
            point = z.copy()
            point[free] += move * unit
            return self.legal(point)

        def room(move: Point, rows: Mask, spare: float) -> Point:
            return -self.gaps(place(move))[rows] / slopes[rows] - spare

        low, high = (self.low - z)[free] / unit, (self.high - z)[free] / unit
        nudged = [self.gaps(place(move)) for move in np.diag(np.where(high > -low, NUDGE, -NUDGE))]
        with np.errstate(invalid="ignore"):
            slopes = np.linalg.norm(np.array(nudged) - self.gaps(z), axis=0) / NUDGE
        # A constraint that these variables cannot move would make the step singular.
        movable = np.isfinite(slopes) & (slopes > 0)
        constraints = [
            {"type": kind, "fun": room, "args": (rows & movable, spare)}
            for kind, rows, spare in (("eq", self.equality, 0.0), ("ineq", ~self.equality, inset))
            if (rows & movable).any()
        ]
        move = slsqp(
            low, high, constraints, 40, 1e-12, fun=lambda move: (move @ move, 2 * move), jac=True
        )
        return place(move)


def slsqp(
    low: Point, high: Point, constraints: list[Any], iterations: int, tolerance: float, **goal: Any
) -> Point:
    """Return the move from zero that SciPy's SLSQP finds within the bounds; zero if it fails."""
    with warnings.catch_warnings():
        # It warns when it steps a rounding error past a bound, which its callers clip.
        warnings.simplefilter("ignore", RuntimeWarning)
        found = optimize.minimize(
            x0=np.zeros(len(low)),
            method="SLSQP",
            bounds=np.column_stack([low, high]),
            constraints=constraints,
            options={"maxiter": iterations, "ftol": tolerance},
            **goal,
        )
    return found.x if np.isfinite(found.x).all() else np.zeros(len(low))
