"""Jumps: a few variables are drawn anew over their whole range, and the best design goes on.

A base that is far from every customer has no slope to follow, and two bases in one town do not
part by small steps. Moving a random few keeps what the others have gained, as in the dynamically
dimensioned search of Tolson and Shoemaker (2007), Water Resources Research 43.
"""

import numpy as np

from simlib._methods.search import settings
from simlib._methods.search.pool import Pool
from simlib._methods.search.scales import Scales
from simlib._methods.search.session import Search
from simlib._methods.search.survey import (
    beats,
    compare,
    distinct_allowed,
    latin_hypercube,
    price_signs,
)
from simlib._methods.space import Mask, Point


class Jumps:
    """Rounds of jumps, which leave the `held` coordinates alone.

    Attributes
    ----------
    unpriced : ndarray of bool
        The variables that the known objective does not depend on, such as places and times. Only
        they jump, if there are any. Under a simulated objective that is all of them.
    """

    def __init__(self, search: Search, pool: Pool, scales: Scales, held: Mask) -> None:
        self._search, self._pool, self._held = search, pool, held
        self._signs = price_signs(scales) * ~held
        self.unpriced = (self._signs == 0) & ~held
        self._rich = scales.at(0.5 + (settings.RICH - 0.5) * self._signs)

    def round(self, centre: Point, size: int, scatter: bool = False) -> Point:
        """Return the best of `centre` and `size - 1` jumps from it, all run on one stream.

        Under simulated limits the best is the least loaded, whatever it costs. A jump that
        should `scatter` draws every variable anew, and not just a few.
        """
        space, rng = self._search.space, self._search.rng
        free = np.flatnonzero(self.unpriced if self.unpriced.any() else ~self._held)
        is_poor = self._signs * (self._rich - centre) > 0
        points = [centre]
        for k, drawn in enumerate(space.at(latin_hypercube(rng, size - 1, len(centre)))):
            # A base that was of no use has lost its vehicles, and could not show what a move
            # gains. Where all have a price, a jump of a few cannot help if many are short.
            lifted = is_poor & (self.unpriced.any() or k % 2 == 1)
            count = len(free) if scatter else rng.integers(1, settings.MOST_JUMPING + 1)
            z, chosen = np.where(lifted, self._rich, centre), rng.permutation(free)[:count]
            z[chosen] = drawn[chosen]
            points.append(space.repair(z, rng, self._held))
        found = compare(self._search, self._pool, np.array(distinct_allowed(space, points)), 1)
        # Like the overload, but a limit that is only just kept counts too.
        strain = np.log(np.hypot(1, found.loads.clip(min=0))).sum(axis=1)
        return found.points[np.argmin(strain if found.loads.size else found.objectives)]

    def opening(self, centre: Point, replications: float, size: int) -> Point:
        """Scatter the variables that the survey moved in step. If that gains, go on jumping."""
        if replications < size or ((z := self.round(centre, size, True)) == centre).all():
            return centre
        return self.onward(z, replications - size, size, streams=0)

    def onward(self, centre: Point, replications: float, size: int, streams: int) -> Point:
        """Jump until a few rounds have missed. A jump must also win on `streams` more, if any."""
        search, misses = self._search, 0
        end = max(0, search.remaining - replications)
        while misses < settings.MISSES and search.remaining - size - 2 * streams >= end:
            z = self.round(centre, size)
            if (z != centre).any() and (
                not streams or beats(search, self._pool, z, centre, streams)
            ):
                centre = z
            else:
                misses += 1
        return centre
