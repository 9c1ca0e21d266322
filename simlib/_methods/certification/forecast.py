"""Forecasting which designs would pass a test. It steers the tests and proves nothing.

Arrays run over rung and response, as in `gauge`. The constants are judgements, not derived: a bad
one wastes replications or ends at a dearer design, but cannot make a certificate false.
"""

import math
import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from simlib._methods.certification.panel import Panel
from simlib._methods.certification.updating import Samples, ratio, update
from simlib._methods.evidence import MEAN_SHARE, Trial, fewest_replications
from simlib._methods.gauge import Array
from simlib._methods.search import Search
from simlib._problem import Choice, Design, Problem, Real
from simlib._running.runner import design_key
from simlib._statistics.intervals import moments, upper_reach

# Designs are tried at so many places between two rungs, crowded by this power towards the better.
STEPS_BETWEEN_RUNGS, CROWDING = 12, 1.6
# Skewness up to this is not put down to rare events.
MILD_SKEWNESS = 0.5
# A sample of this many times the squared skewness holds about as many rare events.
RARE = 8
# Each sample is taken to have missed one rare event, of this share of the size of those seen.
UNSEEN_EVENT = 0.6
# A test's sample may well look more skewed than those so far. Hall's limit is wild past the cap.
SKEW_ALLOWANCE, SKEW_CAP = 1.3, 0.45
# Student's heavy tails allow for errors in the spread itself, less so once there is a large sample.
FREEDOM_BEFORE, FREEDOM_AFTER = 4, 8
# Below this chance of passing, rungs are told apart by how far they break the limits.
HOPELESS = 0.02
TINY = 1e-300


class _Rung(NamedTuple):
    """A design, a `share` of the way from one sampled design to another, give or take `blur`."""

    x: Design
    start: int
    stop: int
    share: float = 0.0
    blur: float = 0.0


class _Belief(NamedTuple):
    """Each rung's responses, their variance, and the standard deviation of one replication."""

    level: Array
    variance: Array
    deviation: Array


class Forecast:
    """Beliefs about each constraint at each rung, best objective first.

    They start from the panel, and each test corrects them. Designs between neighbouring rungs
    are rungs too, with interpolated samples.
    """

    def __init__(self, search: Search, panel: Panel) -> None:
        self._search, self._gauge = search, search.gauge
        self._constraints = search.problem.stochastic
        self.panel, self.n, self.sampled = panel, panel.n, panel.designs
        self._rungs: list[_Rung] = []
        self._large_samples: list[tuple[Design, Array]] = []
        # How many replications of a test that is still running have been taken in.
        self._taken = 0
        # The search often leaves one rung with far more replications than the others.
        longest = max(panel.designs, key=search.size)
        if search.size(longest) > 2 * self.n:
            rows = self._gauge.rows(*search.visited[design_key(longest)])
            self._large_samples.append((longest, rows[:, self.n :]))
        self.add([])

    def add(self, designs: Sequence[Design]) -> None:
        """Sample further designs, and add them and the designs between neighbours."""
        self.panel.add(designs)
        self._table = self.panel.table
        self._list_rungs()
        self._interpolate()
        self._update()

    def _list_rungs(self) -> None:
        problem, sampled = self._search.problem, self.sampled
        means = self._table[:, 0].mean(axis=1)
        tested = [x for x, _ in self._large_samples]
        rungs = [_Rung(x, k, k) for k, x in enumerate(sampled)]
        rungs += [rung for rung in self._rungs if rung.x in tested]
        for a, b in pairwise(np.argsort(means, kind="stable").tolist()):
            between = _between(problem, sampled[a], sampled[b])
            rungs += [_Rung(x, a, b, share, blur) for x, share, blur in between]
        # Of two accounts of one design, the first is the more direct.
        rungs = list({design_key(rung.x): rung for rung in reversed(rungs)}.values())
        objective = [
            means[rung.start] + rung.share * (means[rung.stop] - means[rung.start])
            if isinstance(problem.objective, str)
            else problem.sign * problem.known_objective(rung.x)
            for rung in rungs
        ]
        order = np.argsort(np.round(np.divide(objective, self._gauge.scale[0]), 12), kind="stable")
        self._rungs = [rungs[k] for k in order]
        self.objective, self.designs = np.array(objective)[order], [r.x for r in self._rungs]

    def _interpolate(self) -> None:
        """Write each rung's replications as a mixture of those of two sampled designs."""
        gauge, table = self._gauge, self._table
        starts, stops, shares, blurs = map(
            np.array, zip(*(r[1:] for r in self._rungs), strict=True)
        )
        corners = np.eye(len(table))
        steps = corners[stops] - corners[starts]
        levels, deviations = gauge.levels(table), gauge.deviations(table)
        # Where the spread falls steeply, as in a tail, the level falls like it: geometrically.
        tight = 1 + (np.maximum(levels[starts], levels[stops]) / gauge.scale)[:, 1:].argmax(axis=1)
        first, last = deviations[starts, tight], deviations[stops, tight]
        floor = 0.05 * np.maximum(first, last) + TINY
        rate = np.log((last + floor) / (first + floor))
        shares = shares * special.exprel(rate * shares) / special.exprel(rate)
        self._mixtures = corners[starts] + shares[:, None] * steps
        self._blur = (blurs[:, None] * steps @ levels) ** 2
        self._deviations = self._mixtures @ deviations
        # Skewed output near the limits warns of events at other rungs that have not shown.
        nearest = np.abs(levels / gauge.scale)[:, 1:].min(axis=1).argsort()[:3]
        self._first_events = np.median([_event_sizes(rows) for rows in table[nearest]], axis=0)
        # At a calmer rung they are smaller, though by less than its spread is.
        usual = np.median(deviations[nearest], axis=0)
        self._calm = ratio(self._deviations, usual).clip(0.1, 1) ** 0.5

    @property
    def _events(self) -> Array:
        """The size of the rare events behind each rung's means, from the largest seen."""
        seen = [self._first_events, *(_event_sizes(rows) for _, rows in self._large_samples)]
        return np.max(seen, axis=0) * self._gauge.means * self._calm

    def learn(self, trial: Trial, ended: bool) -> None:
        """Take in the fresh replications of a test, so far or at its end."""
        earlier = [rows for x, rows in self._large_samples if x == trial.x]
        others = [(x, rows) for x, rows in self._large_samples if x != trial.x]
        fresh = self._gauge.rows(trial.x, trial.outputs)[:, self._taken :]
        self._taken = 0 if ended else trial.n
        self._large_samples = [*others, (trial.x, np.hstack([*earlier, fresh]))]
        self._update()

    def _update(self) -> None:
        """Work out how far each large sample bears on each rung."""
        gauge, n, mixtures = self._gauge, self.n, self._mixtures
        self._at = [self.designs.index(x) for x, _ in self._large_samples]
        sizes = np.array([rows.shape[1] for _, rows in self._large_samples])
        spreads = [gauge.deviations(rows[None])[0] for _, rows in self._large_samples]
        values, overlap = gauge.values(self._table), mixtures @ mixtures.T
        unseen = UNSEEN_EVENT * self._events / math.sqrt(n)
        self._updates = []
        for j, deviation in enumerate(self._deviations.T):
            covariance = _correlation(values[:, j], mixtures) * np.outer(deviation, deviation)
            # Half of an unseen event is taken to be common to the rungs.
            covariance += np.outer(unseen[:, j], unseen[:, j]) * (1 + overlap) / 2
            # A count of events rests on the few that differ, and none may have been seen.
            covariance += gauge.counted[j] * 0.5 / n * overlap
            samples = Samples(self._at, sizes, np.array([spread[j] for spread in spreads]))
            found = update(covariance, n, self._blur[:, j], overlap, samples, gauge.counted[j])
            self._updates.append(found)

    def belief(self, x: Design, margin: float = 0.0) -> tuple[Array, Array]:
        """Return a rung's responses, with a `margin` as in `Gauge.levels`, and their errors."""
        belief, rung = self._pooled(margin), self.designs.index(x)
        return belief.level[rung], np.sqrt(belief.variance[rung])

    def _pooled(self, margin: float) -> _Belief:
        """Weigh together what the panel and each large sample say of every rung."""
        level = self._mixtures @ self._gauge.levels(self._table, margin)
        gains, variances, deviations = map(np.array, zip(*self._updates, strict=True))
        if self._at:
            seen = [self._gauge.levels(rows[None], margin)[0] for _, rows in self._large_samples]
            level += np.einsum("jrs,sj->rj", gains, seen - level[self._at])
        return _Belief(level, variances.T, deviations.T)

    def chance(self, n: int, stake: float, caution: float = 1.0, done: float = 0.0) -> Array:
        """Return each rung's chance of passing a test of `n` replications.

        `caution` multiplies every spread. `done` is the share of the test that has been run.
        """
        if n < max(fewest_replications(c, stake) for c in self._constraints):
            return np.zeros(len(self.designs))
        normal = -special.ndtri(stake)
        # From here on these are the limits that the test is expected to reach.
        limits, variance, deviation = self._pooled(normal / math.sqrt(n))
        # The half replication is the continuity correction of an exact binomial limit.
        limits += self._gauge.counted * 0.5 / n
        # A mean is held to Hall's limit at part of the stake, in place of the normal one.
        quantile = -float(special.ndtri(stake * MEAN_SHARE))
        for j in np.flatnonzero(self._gauge.means):
            error = deviation[:, j] / math.sqrt(n)
            skews = ratio(SKEW_ALLOWANCE * self._events[:, j] / n, error)
            reach = np.array([upper_reach(quantile, min(SKEW_CAP, s), "hall") for s in skews])
            limits[:, j] += (caution * reach - normal) * error
        error = caution * np.sqrt((1 - done) * ((1 - done) * variance + deviation**2 / n))[:, 1:]
        room = -limits[:, 1:]
        z = np.where(error > 0, ratio(room, error), np.where(room < 0, -99, 99))
        freedom = FREEDOM_AFTER if self._large_samples else FREEDOM_BEFORE
        return special.stdtr(freedom, z).prod(axis=1)

    def suits(self, rung: int, n: int) -> bool:
        """Tell whether `n` replications would show enough of a rung's rare events."""
        deviations = self._deviations[:, self._gauge.means]
        # An output that is constant here and varies at other rungs has events yet to show.
        if ((deviations[rung] == 0) & deviations.any(axis=0)).any():
            return False
        deviation = self._pooled(0).deviation[rung]
        return bool((n * deviation**2 >= RARE * self._events[rung] ** 2).all())

    def nearest(self, n: int, stake: float, caution: float) -> int:
        """Return the rung most likely to pass, or else the one that breaks the limits least."""
        chance = self.chance(n, stake, caution)
        if chance.max() > HOPELESS:
            # The best objective among those that fail hardly more often than the safest.
            return int(np.argmax(1 - chance <= 1.1 * (1 - chance.max())))
        excess = (self._pooled(2 / math.sqrt(n)).level / self._gauge.scale)[:, 1:]
        return int(np.lexsort((excess.max(axis=1), np.maximum(excess, 0).sum(axis=1)))[0])


def _correlation(values: Array, mixtures: Array) -> Array:
    """Return the correlations of mixtures of the rows. One that does not vary goes with all."""
    centred = values - values[:, :1]
    centred -= centred.mean(axis=1, keepdims=True)
    centred /= np.abs(centred).max() or 1
    products = mixtures @ (centred @ centred.T) @ mixtures.T
    norms = np.sqrt(products.diagonal().clip(0))
    varied = np.outer(norms > 1e-9, norms > 1e-9)
    return np.where(varied, ratio(products, np.outer(norms, norms)), 1.0)


def _event_sizes(rows: Array) -> Array:
    """Return the size of the events that would explain each row's skewness."""
    shapes = [moments(row) if row.size > 2 else (0, 0, 0) for row in rows]
    return np.array([sd * max(0, skewness - MILD_SKEWNESS) for _, sd, skewness in shapes])


def _between(problem: Problem, a: Design, b: Design) -> Iterator[tuple[Design, float, float]]:
    """Yield allowed designs on the way from `a` to `b`, each with its share and blur."""
    differing = {name: v for name, v in problem.variables.items() if a[name] != b[name]}
    if any(isinstance(variable, Choice) for variable in differing.values()):
        return
    seen = [a, b]
    for step in range(1, STEPS_BETWEEN_RUNGS):
        t, x, positions = (step / STEPS_BETWEEN_RUNGS) ** CROWDING, dict(a), []
        for name, variable in differing.items():
            value = a[name] + t * (b[name] - a[name])
            x[name] = value if isinstance(variable, Real) else round(value)
            positions.append((x[name] - a[name]) / (b[name] - a[name]))
        if x in seen or not problem.allows(x):
            continue
        seen.append(x)
        share, scatter = statistics.fmean(positions), max(positions) - min(positions)
        # Rounding takes a design off the line. A known objective tells whether that matters.
        if not isinstance(problem.objective, str) and scatter:
            start, here, stop = map(problem.known_objective, (a, x, b))
            share = (here - start) / (stop - start) if stop != start else -1
            scatter = min(scatter, 3 * abs(share - t) + 0.1)
        if 0 < share < 1 and scatter < 0.5:
            # Interpolation errs most halfway.
            yield x, share, (scatter + share * (1 - share)) / 4
