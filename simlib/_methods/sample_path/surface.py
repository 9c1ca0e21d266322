"""One response surface from many rounds of probes, each on streams of its own."""

from typing import NamedTuple

import numpy as np

from simlib._methods.gauge import Array
from simlib._methods.sample_path.surrogate import Surrogate
from simlib._methods.space import Point, Space

# How fast a probe's weight falls with its distance beyond one step.
LOCALITY = 1.5
# The bend that is assumed, as a share of the slope, where noise hides the true one.
USUAL_BEND = 0.2
# A bend is believed once its square is this many times its variance.
CLEAR_BEND = 1.5
# An integer's step up to this long may cross a cliff.
SHORT_STEP = 2


class Round(NamedTuple):
    """The probes around one centre.

    Attributes
    ----------
    changes, noise : ndarray
        Each probe's responses less the centre's, and the part of their variance that a shorter
        step would not remove.
    rows : ndarray
        The centre's own replications, as in `gauge`.
    """

    centre: Point
    points: Array
    changes: Array
    noise: Array
    weight: float
    rows: Array


class Surface(NamedTuple):
    """A surrogate without interactions, and the standard errors of its terms."""

    surrogate: Surrogate
    slope_error: Array
    bend_error: Array


def fit_surface(space: Space, rounds: list[Round], z: Point, steps: Point) -> Surface:
    """Fit a slope and a bend for each variable at `z`, by local regression on all the changes."""
    d = len(z)
    counts = [len(r.points) for r in rounds]
    starts = (np.repeat([r.centre for r in rounds], counts, axis=0) - z) / steps
    ends = (np.vstack([r.points for r in rounds]) - z) / steps
    # Only the variables that a probe moved say how far away it was.
    distance = (np.maximum(np.abs(starts), np.abs(ends)) * (starts != ends)).max(axis=1)
    weights = np.repeat([r.weight for r in rounds], counts)
    weights = weights * np.exp(-LOCALITY * np.maximum(distance - max(1, distance.min()), 0) ** 2)
    terms = np.c_[ends - starts, ends**2 - starts**2]
    weighted = terms.T * weights / weights.max()
    # The ridge settles what known constraints leave open, in favour of a slope.
    ridge = np.diag(np.repeat([1e-9, 1e-6], d))
    influence = np.linalg.solve(weighted @ terms + ridge, weighted)

    sizes = np.abs(rounds[-1].changes).T
    unit = np.array([np.median(size[size > 0]) if size.any() else 1.0 for size in sizes])
    # Rounding keeps the fit the same when an output's unit changes.
    changes = (np.vstack([r.changes for r in rounds]) / unit).round(9)
    noise = (np.vstack([r.noise for r in rounds]) / unit / unit).round(9)
    if not isinstance(space.problem.objective, str):
        changes[:, 0] = noise[:, 0] = 0
    slope, bend = np.hsplit((influence @ changes).T, 2)
    slope_error, bend_error = np.hsplit(np.sqrt(influence**2 @ noise).T, 2)
    surprise = bend - USUAL_BEND * np.abs(slope)
    doubt = CLEAR_BEND * bend_error**2
    bend = bend - surprise * doubt / np.maximum(np.maximum(surprise**2, doubt), 1e-300)

    count, size = len(unit), unit[:, None]
    kinked = np.outer(np.arange(count) > 0, ~space.real & (steps <= SHORT_STEP))
    flat = np.zeros((count, d, d))
    fitted = Surrogate(z, steps, ~space.choice, kinked, slope * size, bend * size, flat, {}, unit)
    return Surface(fitted, slope_error * size, bend_error * size)
