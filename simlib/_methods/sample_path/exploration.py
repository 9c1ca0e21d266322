"""Finding local optima on a small sample: a survey, descents, and ways out of traps."""

from collections.abc import Iterator

import numpy as np

from simlib._methods.sample_path.descent import Descent, Sizes
from simlib._methods.sample_path.probing import MOST_OPTIONS
from simlib._methods.sample_path.responses import Responses, Score
from simlib._methods.search import Search
from simlib._methods.space import Mask, Point, Space

# Shares of the search's budget: for the survey, and the points at which the first descent and all
# exploration end. Escapes get their share even after that, and the last may overrun.
SURVEY, FIRST_DESCENT, EXPLORATION = 0.06, 0.6, 0.35
ESCAPES, OVERRUN = 0.15, 0.1
# The first probes are small enough for the budget to cover so many iterations.
ITERATIONS_IF_CONSTRAINED, ITERATIONS_IF_FREE, LARGEST_FIRST_PROBE = 35, 70, 16
# Shares of each range. Points this close are one optimum, or lead into one valley.
SAME_OPTIMUM, SAME_VALLEY = 0.05, 0.2
# A coarse descent ends when its reals' steps are this share of their ranges, or after so many
# iterations that fail or add less than this share to its gain.
COARSE, MOST_STALLS, SMALL_GAIN = 0.02, 3, 0.02
MOST_ITERATIONS = 100
# An integer is weighty if one step gains this many times what a typical one changes.
WEIGHTY = 3
# Jumps that keep gaining may go on until this share of the budget is spent.
MOST_ESCAPES = 0.65


class Exploration:
    """The local optima found so far, best first, and the ways of finding more.

    Attributes
    ----------
    sizes : Sizes
        The sample sizes now in use. They start small enough for some dozens of iterations.
    probes : int
        About how many points an iteration probes.
    ratio : float
        The replications that decide a move, for each of a probe. The more probes there are, the
        less a careful decision adds to an iteration's cost.
    fewest : int
        The fewest replications that decide a move. A limit's level needs more than a difference.
    pooled : Descent or None
        Where pooling ended, if the search came to that.
    """

    def __init__(self, search: Search, space: Space) -> None:
        self.search, self.space = search, space
        self.responses = Responses(search, space)
        self.budget = search.remaining
        self.constrained = self.responses.gauge.count > 1
        probes = np.minimum(space.width, np.where(space.choice, MOST_OPTIONS, 2))
        self.probes = int(np.where(space.real, 2, probes).sum())
        self.ratio = np.clip(self.probes / 5, 2, 5) if self.constrained else 1 + self.probes / 16
        iterations = ITERATIONS_IF_CONSTRAINED if self.constrained else ITERATIONS_IF_FREE
        n = int(np.clip(self.budget / (iterations * (self.probes + 3)), 1, LARGEST_FIRST_PROBE))
        self.fewest = int(np.clip(self.budget / 70, 2, 40)) if self.constrained else 2
        self.sizes = Sizes(n, max(self.fewest, round(self.ratio * n)))
        self.optima: list[Descent] = []
        self.pooled: Descent | None = None
        self.surveyed: list[Point] = []
        self._trodden: list[Point] = []

    @property
    def spent(self) -> float:
        """The replications used so far."""
        return self.budget - self.search.remaining

    def score(self, z: Point) -> Score:
        """Score a point for comparison with other local optima."""
        return self.responses.hopeful_score(z, self.sizes.decide)

    def cost(self, n: int) -> float:
        """About what an iteration costs with probes of `n` replications."""
        return n * self.probes + 2 * max(self.fewest, self.ratio * n)

    def survey(self) -> None:
        """Sample the starts and a spread of points, and order them best first."""
        space, rng, n = self.space, self.search.rng, self.sizes.probe
        count = int(min(SURVEY * self.budget / n, 30 + 10 * len(space.low)))
        points = [space.repair(z, rng) for z in (*space.starts, space.centre)]
        if space.size <= 3 * count:
            points += space.everything()
        else:
            # One end is often the safe design, with plenty of everything.
            ends = (np.full(len(space.low), share) for share in (0.9, 0.1))
            points += [space.repair(space.at(shares), rng) for shares in ends]
            points += space.spread(max(1, count), rng)
        points = [z for z in points if space.allows(z)]
        points = list({z.tobytes(): z for z in points}.values())[: max(1, int(self.budget / 3 / n))]
        table = self.responses.table(points, n)
        self.responses.gauge.calibrate(table)
        scores = [self.responses.score(level) for level in self.responses.levels(points, n)]
        self.surveyed = [points[k] for k in sorted(range(len(points)), key=scores.__getitem__)]
        self.search.report(space.design(self.surveyed[0]))
        # Few replications flatter a risky point, so the starts get a second hearing.
        leaders = self.surveyed[:2] + points[: min(len(space.starts) or 1, 3)]
        self.surveyed.insert(0, min(leaders, key=self.score))

    def explore(self) -> None:
        """Descend coarsely on a small sample: from the best point, out of traps, and afresh."""
        self.survey()
        self.descend(Descent(self.responses, self.surveyed[0]), FIRST_DESCENT * self.budget)
        self.escape(max(EXPLORATION * self.budget, self.spent + ESCAPES * self.budget))
        self.restart(EXPLORATION * self.budget, self.spent)

    def restart(self, until: float, cost: float) -> None:
        """Descend from surveyed points far from every trail, while that finds new optima."""
        repeats = 0
        for z in self.surveyed[1:]:
            if self.spent + cost > until or repeats == 2:
                break
            if not any(self.together(z, p, SAME_VALLEY) for p in self._trodden):
                before = self.optima[0]
                repeats += not self.descend(Descent(self.responses, z), until)
                if self.optima[0] is not before:
                    self.escape(until)

    def together(self, a: Point, b: Point, share: float) -> bool:
        """Tell whether two points lie within a share of each range of each other."""
        reach = np.where(self.space.choice, 0, share * self.space.width)
        return bool((np.abs(a - b) <= reach).all())

    def descend(self, descent: Descent, until: float, pinned: bool = False) -> bool:
        """Run a coarse descent and keep its end. Tell whether that is a new local optimum."""
        rivals, stalls, total = list(self.optima), 0, 0.0
        self.optima.append(descent)
        for _ in range(MOST_ITERATIONS):
            if self.spent > until:
                break
            self._trodden.append(descent.z)
            before = self.score(descent.z)
            progress = descent.iterate(self.sizes)
            after = self.score(descent.z)
            self.rank()
            if not pinned and any(self.together(descent.z, d.z, SAME_OPTIMUM) for d in rivals):
                return False
            gain = 0.0 if before.violation else before.objective - after.objective
            total += gain
            crawling = after.violation == before.violation and gain < SMALL_GAIN * total
            stalls += not progress.gained or crawling
            lost = not progress.gained and after.violation > 0 and rivals
            coarse = descent.steps.fineness < COARSE and descent.steps.unit_integers
            if (
                lost
                or stalls >= MOST_STALLS
                or (not progress.gained and (progress.resolved or coarse))
            ):
                break
        return True

    def rank(self) -> None:
        """Put the best local optimum first, and report it."""
        if len(self.optima) > 1:
            self.optima.sort(key=lambda descent: self.score(descent.z))
        self.search.report(self.space.design(self.optima[0].z))

    def escape(self, until: float) -> None:
        """Force a weighty discrete variable to change, and let the others adapt to it."""
        tried: set[tuple[int, float]] = set()
        while self.spent + 2 * self.cost(self.sizes.probe) < until:
            best = self.optima[0]
            jump = next((jump for jump in self._jumps(best.z) if jump not in tried), None)
            if jump is None:
                return
            # Nor is the jump back worth trying.
            tried |= {jump, (jump[0], best.z[jump[0]])}
            fixed = np.arange(len(best.z)) == jump[0]
            if (z := self._landing(best, jump, fixed)) is not None:
                descent = Descent(self.responses, z, fixed)
                before = self.spent
                self.descend(descent, until + OVERRUN * self.budget, pinned=True)
                if self.optima[0] is descent:
                    # A jump that gains earns its cost back: the next may gain as well.
                    until = max(until, min(until + self.spent - before, MOST_ESCAPES * self.budget))
                # Its surrogate knows nothing of the variable that is now released.
                descent.free = best.free
                descent.surrogate = None

    def _jumps(self, z: Point) -> Iterator[tuple[int, float]]:
        """Yield the changes worth forcing, the most promising first."""
        space, responses, n = self.space, self.responses, self.sizes.probe
        found = []
        for i in np.flatnonzero(~space.real & (space.width > 0)).tolist():
            values = np.arange(space.high[i] + 1) if space.choice[i] else (z[i] - 1, z[i] + 1)
            for value in values:
                if (point := space.moved(z, i, value))[i] == z[i]:
                    continue
                change = 0.0
                if not responses.simulated:
                    change = responses.known_objective(point) - responses.known_objective(z)
                elif responses.size(point) >= n:
                    change = responses.summary(point, n)[0][0] - responses.summary(z, n)[0][0]
                change = 0.0 if np.isnan(change) else change
                found.append((round(change / responses.gauge.scale[0], 9), i, float(value)))
        if np.count_nonzero(space.width) < 2 or not found:
            return
        typical = np.median([abs(change) for change, _, _ in found])
        for change, i, value in sorted(found):
            few_levels = space.choice[i] or space.high[i] - space.low[i] < MOST_OPTIONS
            hopeful = change < 0 or space.choice[i] or (few_levels and self._can_spare())
            if change < -WEIGHTY * typical or (few_levels and hopeful):
                yield i, value

    def _can_spare(self) -> bool:
        """Tell whether the budget allows for long shots."""
        return self.spent + 8 * self.cost(self.sizes.probe) < EXPLORATION * self.budget

    def safest(self, points: list[Point]) -> Point:
        """Return the sampled point with most room under the limits, or of equals the dearest."""
        levels = self.responses.levels(points, min(map(self.responses.size, points)))
        tightness = (levels / self.responses.gauge.scale)[:, 1:].max(axis=1)
        return points[np.lexsort((-levels[:, 0], tightness))[0]]

    def _landing(self, best: Descent, jump: tuple[int, float], fixed: Mask) -> Point | None:
        """Return where to start after a jump: earlier points often have room to spare."""
        space, n = self.space, self.sizes.probe
        earlier = [best.z, best.trail[len(best.trail) // 2], best.trail[0], space.centre]
        if self.constrained:
            earlier.append(self.safest(self.surveyed))
        points = [space.repair(space.moved(z, *jump), self.search.rng, fixed) for z in earlier]
        if not (points := [z for z in points if space.allows(z)]):
            return None
        levels = self.responses.levels(points, n)
        return points[min(range(len(points)), key=lambda k: self.responses.score(levels[k]))]
