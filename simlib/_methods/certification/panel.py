"""The rungs' replications on common streams, spent where they tell the rungs apart.

Where rare events drive a limit, most streams say nothing about how two designs differ. So one
bold rung scouts many streams, and the others run only on those that troubled it. The rest are
filled in from the scout, plus the mean difference on like streams that every rung has run. This is
double sampling for stratification (Neyman, 1938). It only steers: no test sees these streams.
"""

import math
from collections.abc import Sequence

import numpy as np

from simlib._methods.gauge import Array
from simlib._methods.search import Search
from simlib._methods.space import Mask
from simlib._problem import Design

# A stream troubles the scout if it is among this share of the worst for a limit within reach.
WORST = 0.2
# A rung may scout unless it breaks a limit by this many standard errors.
HOPELESS = 2.5
# Scouting is tried if so many streams show that it cuts the variance to this share.
FEWEST_TO_JUDGE, WORTHWHILE = 15, 0.8


class Panel:
    """A table of replications for the rungs, as in `gauge`. Making one spends the search's budget.

    Attributes
    ----------
    n : int
        The streams in the table.
    cost : int
        The replications that one more rung would take.
    """

    def __init__(self, search: Search, rungs: Sequence[Design]) -> None:
        self._search, self._gauge = search, search.gauge
        self.designs = list(rungs)
        # Every rung runs on this many streams.
        self._shared = min(map(search.size, rungs))
        self._scouted: tuple[Array, Mask] | None = None
        if not search.noise_free:
            self._scouted = self._scout()
            if self._scouted is None:
                self._shared = search.affordable(rungs, search.remaining)
        self.table = self._table(rungs)
        self.n, self.cost = self.table.shape[2], self._shared
        if self._scouted is not None:
            self.cost += int(self._scouted[1][self._shared :].sum())

    def add(self, designs: Sequence[Design]) -> None:
        """Sample further rungs."""
        if designs:
            self.table = np.r_[self.table, self._table(designs)]
            self.designs += designs

    def _first(self, designs: Sequence[Design], n: int) -> Array:
        return np.array(list(map(self._gauge.rows, designs, self._search.sample(designs, n))))

    def _scout(self) -> tuple[Array, Mask] | None:
        """Send a rung ahead if that pays, and return its rows and the streams that troubled it."""
        gauge, search, shared = self._gauge, self._search, self._shared
        followers = len(self.designs) - 1
        if followers < 2 or shared < FEWEST_TO_JUDGE:
            return None
        table = self._first(self.designs, shared)
        levels, errors = gauge.levels(table), gauge.deviations(table) / math.sqrt(shared)
        possible = (levels <= HOPELESS * errors)[:, 1:].all(axis=1)
        tightness = (levels / gauge.scale)[:, 1:].max(axis=1)
        scout = int(np.argmax(np.where(possible, tightness, -np.inf)))
        near = np.r_[False, (levels + 3 * errors)[scout, 1:] > 0]
        if not (possible.any() and near.any()):
            return None

        troubled, values = _troubled(table[scout, near]), gauge.values(table)[:, near]
        if troubled.mean() > 2 / 3:
            return None
        unexplained = _unexplained(values[possible] - values[scout], troubled)
        x = self.designs[scout]
        ahead = search.size(x) - shared
        n = shared + int((search.remaining + ahead) / (1 + followers * max(troubled.mean(), 0.1)))
        plain = search.affordable(self.designs, search.remaining)
        if 1 / n + unexplained / shared > WORTHWHILE / plain:
            return None

        [rows] = self._first([x], min(n, search.affordable([x], search.remaining)))
        troubled = _troubled(rows[near])
        # Stop at the last stream that the budget lets the others follow up.
        n = shared + int((followers * troubled[shared:].cumsum() <= search.remaining).sum())
        return None if troubled[:shared].all() else (rows[:, :n], troubled[:n])

    def _table(self, designs: Sequence[Design]) -> Array:
        shared = self._shared
        known = self._first(designs, shared)
        if self._scouted is None:
            return known
        rows, troubled = self._scouted
        shift = (known - rows[:, :shared])[..., ~troubled[:shared]].mean(axis=2)
        # A counted event stays as the scout saw it.
        table = rows + (shift * ~self._gauge.counted)[..., None]
        table[..., :shared] = known
        if (streams := shared + np.flatnonzero(troubled[shared:])).size:
            results = self._search.sample_at(designs, streams)
            table[..., streams] = list(map(self._gauge.rows, designs, results))
        return table


def _troubled(rows: Array) -> Mask:
    usual = np.quantile(rows, 1 - WORST, axis=1, method="lower", keepdims=True)
    return (rows > usual).sum(axis=0) > 0


def _unexplained(differences: Array, troubled: Mask) -> float:
    """Return the typical share of a difference's variance that lies in the untroubled streams."""
    whole = differences.var(axis=2)
    calm = differences[..., ~troubled].var(axis=2) * (1 - troubled.mean())
    return float(np.median(calm[whole > 0] / whole[whole > 0])) if whole.any() else 0.0
