"""The experimental design of a round: a cloud of points around the incumbent."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import linalg

from simlib._methods.search import settings
from simlib._methods.search.metamodel import Metamodel
from simlib._methods.search.regression import Array
from simlib._methods.space import Mask, Point

# A point that would swamp a limit is drawn in at most so many times.
MOST_DRAWS = 8


class Cloud:
    """Moves every variable at once, by a two-level design with its foldover."""

    def __init__(self, rng: np.random.Generator, coordinates: int) -> None:
        self._rng, self._signs = rng, _orthogonal_signs(rng, coordinates)

    def around(
        self, centre: Point, radius: Point, held: Mask, model: Metamodel, count: int
    ) -> Point:
        """Return `count` legal points, which may still break a known constraint."""
        scales, space, rng = model.frame.scales, model.frame.scales.space, self._rng
        shape = count, len(centre)
        radius = np.maximum(radius, 0.3 * scales.unit(centre))
        # Opposite moves on one stream measure slopes best. A move of all together shows the level.
        signs = np.repeat(list(islice(self._signs, (count + 1) // 2)), 2, axis=0)[:count]
        signs[1::2] *= -1
        steps = signs * rng.uniform(*settings.MOVES, shape)
        steps += settings.TOGETHER * rng.standard_normal((count, 1))
        moves = radius * _along_the_limits(steps, model.slopes * radius * ~held)
        others = (centre + 1 + np.floor(rng.random(shape) * space.width)) % (space.width + 1)
        luck, shares = rng.random(shape), np.ones(shape)
        for _ in range(MOST_DRAWS):
            options = np.where(luck < settings.FLIP * shares, others, centre)
            points = np.where(space.choice, options, scales.moved(centre, shares * moves))
            points = np.where(held, centre, points)
            points = np.where(held, centre, model.frame.exchanged(points, centre, points))
            # Rounding at random lets a whole variable move now and then, however small its radius.
            points = space.legal(np.where(space.real, points, np.floor(points + luck)))
            if not (blame := _blame(model, centre, points)).any():
                break
            shares *= settings.DRAW_IN**blame
        return points


def _orthogonal_signs(rng: np.random.Generator, columns: int) -> Iterator[Array]:
    """Yield the rows of one shuffled Hadamard design after another (Plackett and Burman, 1946)."""
    design = linalg.hadamard(1 << (columns - 1).bit_length(), dtype=float)
    while True:
        chosen = rng.permutation(len(design))[:columns]
        yield from rng.permutation(design)[:, chosen] * rng.choice([-1, 1], columns)


def _along_the_limits(steps: Array, slopes: Array) -> Array:
    """Shorten steps in the directions in which limits are steep, and keep them along a ridge."""
    squares, directions = np.linalg.eigh(slopes.T @ slopes)
    factors = settings.STEEPEST / np.sqrt(np.maximum(squares, settings.STEEPEST**2))
    # Rounding keeps the last bits of a fit from changing the cloud.
    return steps @ ((directions * factors) @ directions.T).round(2)


def _blame(model: Metamodel, centre: Point, points: Point) -> Array:
    """Return how far each coordinate, from 0 to 1, drives a limit that its point would swamp.

    Such a point tells little of where the limit lies, and bends the fit.
    """
    swamped = model.swamps(points, centre)
    return (swamped[:, :, None] * model.drivers[:, None]).max(axis=0, initial=0).round(1)
