"""Relative scales: a search moves a variable that cannot be negative by factors, not amounts."""

import numpy as np

from simlib._methods.search import settings
from simlib._methods.space import Point, Space

# A real range that starts this near zero, as a share of its width, is taken to start at zero.
NEAR_ZERO = 1e-5
# Such a range is even at least up to this share of its width, and logarithmic beyond.
EVEN_PART = 0.01


class Scales:
    """Maps points to positions: logarithms of the variables that cannot be negative.

    A logarithm would trap a variable that comes near zero, since its steps shrink with it. So one
    that starts at zero is shifted, by a multiple of the size that variables have at `centre`.

    Attributes
    ----------
    relative : ndarray of bool
        Which positions are logarithms of their coordinates.
    logarithmic : ndarray of bool
        Those, and the variables whose coordinates are logarithms already.
    zero : ndarray
        The coordinate at which each variable's value is zero.
    span : ndarray
        The length of each side of the space's box, in positions.
    """

    def __init__(self, space: Space, centre: Point | None = None) -> None:
        self.space = space
        self.zero = zero = np.array([axis.zero for axis in space.axes])
        logged = np.array([axis.log for axis in space.axes])
        least = space.low - zero
        self.relative = (least >= 0) & (space.width > 0) & ~space.choice & ~logged
        self.logarithmic = self.relative | logged
        from_zero = np.where(space.real, least <= NEAR_ZERO * space.width, least < 1)
        shift = np.where(space.real, EVEN_PART * space.width, 1.0)
        if centre is not None and self.relative.any():
            greatest = space.box[1] - zero
            shares = (centre - zero)[self.relative] / greatest[self.relative]
            typical = np.sqrt(shares.clip(max=1)).mean() ** 2
            multiple = settings.SHIFT if space.problem.stochastic else settings.SHIFT_ALONE
            shift = np.maximum(shift, multiple * typical * greatest)
        self._shift = from_zero * shift - zero
        self.span = self.positions(space.box[1]) - self.positions(space.box[0])

    def positions(self, z: Point) -> Point:
        """Return the positions of points."""
        return np.log(z + self._shift, out=np.array(z, dtype=float), where=self.relative)

    def moved(self, z: Point, move: Point) -> Point:
        """Return the points at `move` from the position of `z`: within bounds, but not rounded."""
        factor = np.expm1(move * self.relative)
        points = z + np.where(self.relative, (z + self._shift) * factor, move)
        return np.minimum(np.maximum(points, self.space.low), self.space.high)

    def at(self, shares: Point) -> Point:
        """Return the legal points that lie these shares of the way across the box."""
        return self.space.legal(self.moved(self.space.box[0], shares * self.span))

    def between(self, z: Point, other: Point, share: float | Point) -> Point:
        """Return the legal point a share of the way from `z` to `other`. Choices stay."""
        move = share * (self.positions(other) - self.positions(z))
        return self.space.legal(self.moved(z, move * ~self.space.choice))

    def unit(self, z: Point) -> Point:
        """Return the change of position of one whole step up from `z`; zero for a real."""
        return ~self.space.real * np.where(
            self.relative, self.positions(z + 1) - self.positions(z), 1
        )
