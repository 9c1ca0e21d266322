"""The local coordinates of a metamodel: offsets from the incumbent, in trust-region radii."""

import numpy as np

from simlib._methods.search import settings
from simlib._methods.search.exchange import price_ratios
from simlib._methods.search.regression import Array
from simlib._methods.search.scales import Scales
from simlib._methods.space import Mask, Point

# Rows further away than so many bandwidths have no weight.
FURTHEST = 12.0


class Frame:
    """Offsets from a centre: a column for each number, then one for each other option of a choice.

    Attributes
    ----------
    radius : ndarray
        The unit of each coordinate's offsets, in positions. It is most of a whole step at least.
    numbers : ndarray of int
        The coordinates of the first columns.
    owner : ndarray of int
        The coordinate of every column.
    repriced : ndarray of bool
        Which options change the price of a number. Their rows' numbers count as `equivalents`.
    """

    def __init__(self, scales: Scales, centre: Point, radius: Point) -> None:
        space = scales.space
        self.scales, self.centre = scales, centre
        self.radius = np.maximum(radius, 0.7 * scales.unit(centre))
        self.numbers = np.flatnonzero(~space.choice & (space.width > 0))
        others = [
            (i, option)
            for i in np.flatnonzero(space.choice)
            for option in range(int(space.high[i]) + 1)
            if option != centre[i]
        ]
        self._choices, self.options = np.array(others, dtype=np.intp).reshape(-1, 2).T
        self.owner = np.concatenate([self.numbers, self._choices])
        self._origin = scales.positions(centre)
        self._log_ratios = np.log(price_ratios(scales, centre, self._choices, self.options))
        self.repriced: Mask = np.abs(self._log_ratios).sum(axis=1) > 0

    def offsets(self, points: Point) -> Array:
        """Return a row of offsets for each point."""
        moves = (self.scales.positions(self.equivalents(points)) - self._origin)[:, self.numbers]
        return np.hstack([moves / self.radius[self.numbers], self._flips(points)])

    def _flips(self, points: Point) -> Mask:
        return points[..., self._choices] == self.options

    def exchanged(self, points: Point, before: Point, after: Point) -> Point:
        """Return what the spending of `points` with the options of `before` buys with `after`'s."""
        if not self.repriced.any():
            return points
        factors = np.expm1((1.0 * self._flips(before) - self._flips(after)) @ self._log_ratios)
        return points + (points - self.scales.zero) * factors

    def equivalents(self, points: Point) -> Point:
        """Return what the spending of each point would buy with the centre's options."""
        return self.exchanged(points, points, self.centre)

    def switches(self, z: Point) -> Point:
        """Return `z` under each option that the centre does not take, at the same spending."""
        points = np.tile(z, (len(self.options), 1))
        points[np.arange(len(points)), self._choices] = self.options
        return self.exchanged(points, z, points)

    def probes(self) -> Point:
        """Return the points one radius below and above the centre, for each column in turn."""
        count, columns = len(self.owner), np.arange(len(self.owner))
        moves = np.zeros((2, count, len(self.centre)))
        moves[:, columns, self.owner] = np.outer([-1, 1], self.radius[self.owner])
        points = self.scales.moved(self.centre, moves)
        points[:, columns[len(self.numbers) :], self._choices] = self.options
        return points.reshape(2 * count, -1)

    def greatest(self, values: Array) -> Array:
        """Return for each coordinate the greatest of the values at its `probes`, or else zero."""
        greatest = np.zeros(len(self.centre))
        np.maximum.at(greatest, np.tile(self.owner, 2), values)
        return greatest


def nearness(offsets: Array, relevance: Array, plenty: int | None = None) -> Array:
    """Return weights that fall with distance, measured along the relevant columns.

    The bandwidth narrows, as far as the size of the cloud, while `plenty` of rows lie within it.
    """
    distance = np.square(offsets) @ (relevance / relevance.sum()) / settings.BANDWIDTH
    # Where few rows are near, the bandwidth widens to reach as many as there are columns.
    enough = min(len(distance), offsets.shape[1] + 3) - 1
    distance /= max(1.0, np.partition(distance, enough)[enough])
    if plenty is not None and plenty < len(distance):
        distance /= np.clip(np.partition(distance, plenty)[plenty], 0.6 / settings.BANDWIDTH, 1)
    return (distance < FURTHEST) / (1 + np.square(np.minimum(distance, FURTHEST)))


def effective_rows(near: Array) -> float:
    """Return about how many rows the weights leave, for degrees of freedom."""
    return float(np.minimum(1, 3 * near).sum())
