"""The default search from start to end: explore, refine as the sample grows, name finalists."""

import math
from contextlib import suppress

import numpy as np

from simlib._methods.sample_path.averaging import averaged
from simlib._methods.sample_path.descent import Descent, Progress, Sizes
from simlib._methods.sample_path.exploration import SAME_OPTIMUM, Exploration
from simlib._methods.sample_path.finalists import finalists
from simlib._methods.sample_path.pooling import movable, pooled
from simlib._methods.search import Search
from simlib._methods.space import Space
from simlib._running.runner import BudgetSpent

# Under noisy constraints an iteration costs at least this part of all that went before.
PACE = 4.5
# Pooling takes over once this share of the budget is spent, if so many replications are left for
# each variable. This share of what it gets goes to the level of the limits where it ends.
POOL_AFTER, FEWEST_TO_POOL, LEVEL_SHARE = 0.45, 30, 0.2
# The most that it gets, in multiples of the balance that `_pool_size` strikes.
POOL_SIZE = 2.6
# Along an open side an objective may improve for ever.
MOST_ITERATIONS = 2000


class SamplePathSearch:
    """The default method of `optimize`. One of the search's starts must be allowed."""

    def search(self, search: Search) -> None:
        """Search until the budget is spent or nothing is left to learn."""
        space = Space(search.problem, search.starts)
        unordered = (space.choice | (space.width == 0)).all()
        if space.size <= (search.remaining / 4 if unordered else min(12, search.remaining / 8)):
            # Racing them all beats any walk.
            search.finalists = [space.design(z) for z in space.everything()]
            return
        run = Exploration(search, space)
        with suppress(BudgetSpent):
            run.explore()
            # A search that settles early spends what is left on other valleys.
            while _refine(run):
                best = run.optima[0]
                run.restart(0.8 * run.budget, 8 * run.cost(run.sizes.probe))
                if run.optima[0] is best:
                    break
        search.finalists = [space.design(z) for z in finalists(run) if space.allows(z)]


def _refine(run: Exploration) -> bool:
    """Follow the best local optimum as the sample grows. Tell whether it settled."""
    first, escaped = run.sizes, False
    for _ in range(MOST_ITERATIONS):
        progress = run.optima[0].iterate(run.sizes)
        run.search.report(run.space.design(run.optima[0].z))
        before, sizes = run.sizes, _next_sizes(run, progress)
        if sizes is None:
            return True
        run.sizes = sizes
        if sizes.probe > before.probe:
            _reconsider(run)
            if before.probe >= 4 and _worth_averaging(run):
                z = averaged(run.optima[0], first=sizes.decide)
                run.optima.insert(0, Descent(run.responses, z))
                run.search.report(run.space.design(z))
                break
        if progress.noisy and _worth_pooling(run):
            _pool(run)
            break
        if not escaped and sizes.decide > 6 * first.decide and run.spent < run.budget / 2:
            # A small sample can hide a way out of a trap.
            escaped, run.sizes = True, Sizes(min(sizes.probe, 8), sizes.decide)
            run.escape(run.spent + 0.05 * run.budget)
            run.sizes = sizes
    return False


def _next_sizes(run: Exploration, progress: Progress) -> Sizes | None:
    """Grow the samples when noise is what holds the search back. None means nothing does."""
    best, n, decide, left = run.optima[0], run.sizes.probe, run.sizes.decide, run.search.remaining
    finest = 0 < best.steps.fineness < 1e-8 and best.steps.unit_integers
    settled = not progress.gained and (progress.resolved or finest)
    if run.responses.summary(best.z, decide)[1][1:].any() and not run.search.noise_free:
        decide = max(decide, int(run.spent / 30))
        if progress.noisy:
            n = max(n, min(2 * n, int(run.spent / PACE / (run.probes + 2 * run.ratio))))
    if progress.noisy and not progress.gained:
        if settled or n == 1 or left > 8 * run.cost(2 * n):
            # The last iteration can afford more than it seems: it reuses the present samples.
            affordable = (
                2 * n if left > 1.2 * run.cost(2 * n) else int(1.2 * n * left / run.cost(n))
            )
            n = max(affordable, run.sizes.probe + 1)
    elif settled:
        if not run.constrained or run.search.noise_free:
            return None
        # The differences are exact, but where the limits lie is not.
        decide, n = 2 * decide, n + 1
        best.steps.widen(0.01)
    return Sizes(n, max(decide, round(run.ratio * n)))


def _worth_averaging(run: Exploration) -> bool:
    """Tell whether noise in several reals is what is left, with few doublings to go."""
    reals = np.count_nonzero(run.space.real & (run.space.width > 0))
    short = run.search.remaining < 12 * run.cost(run.sizes.probe)
    return bool(not run.constrained and reals >= 3 and 4 * reals > run.probes and short)


def _pool_size(run: Exploration) -> float:
    """Return the replications beyond which pooling gains less than a larger test would.

    Poor proportions cost about variables / pooled, and the test's margin 1 / sqrt(tested).
    """
    return POOL_SIZE * math.sqrt(movable(run.optima[0]).sum()) * run.search.test_size**0.75


def _worth_pooling(run: Exploration) -> bool:
    """Tell whether limits are simulated, and the growing sample has had its share."""
    variables = int(movable(run.optima[0]).sum())
    if not (run.constrained and variables) or run.search.noise_free:
        return False
    late = run.spent + run.cost(run.sizes.probe) > min(POOL_AFTER * run.budget, 2 * _pool_size(run))
    return late and run.search.remaining > FEWEST_TO_POOL * variables


def _pool(run: Exploration) -> None:
    """Finish the best local optimum on fresh streams, and measure where that leaves it."""
    _reconsider(run)
    if not movable(run.optima[0]).any():
        return
    budget = min(run.search.remaining, _pool_size(run))
    best = pooled(run.optima[0], int((1 - LEVEL_SHARE) * budget), first=run.sizes.decide)
    run.responses.table([best.z], max(1, int(LEVEL_SHARE * budget)))
    run.optima[0] = run.pooled = best
    run.search.report(run.space.design(best.z))


def _reconsider(run: Exploration) -> None:
    """Let the other local optima challenge the best on the larger sample."""
    responses, (best, *others) = run.responses, run.optima
    level = responses.summary(best.z, run.sizes.decide)[0]
    score, close = responses.score(level), [best]
    for rival in others[:3]:
        if run.together(rival.z, best.z, SAME_OPTIMUM):
            continue
        found, noise = best.assess(rival.z, level, run.sizes)
        # A centre that is only just infeasible is nearer the answer than a dear, safe rival.
        if found[0] < level[0] and responses.score(found) < score:
            close.insert(0, rival)
            score = responses.score(found)
        elif found[0] - 2 * noise < level[0]:
            close.append(rival)
    run.optima = close
