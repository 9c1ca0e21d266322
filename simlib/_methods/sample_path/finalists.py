"""What a finished search hands to the shortlist."""

import math

import numpy as np

from simlib._methods.sample_path.exploration import SAME_VALLEY, Exploration
from simlib._methods.sample_path.rungs import SurrogateLadder
from simlib._methods.space import Point

# The rungs' margins beyond the search's own, in standard errors.
RUNGS = (-1.8, -0.8, 0.6, 1.4, 2.5, 4.0, 7.0)
# Further rungs lie these shares of the way to the safest point seen, in case the fit is wrong.
RETREATS = (0.06, 0.15, 0.35, 1.0)
# Where this share of the variables moves by fine steps, the designs between rungs can be inferred.
# Then a few rungs on many streams tell more than many on few.
FINE_SHARE, FEW_RUNGS, ONE_RETREAT = 0.6, (-1.2, 2.0, 6.0), (0.35,)


def finalists(run: Exploration) -> list[Point]:
    """Return the points to shortlist among: the best, its rivals, and a ladder of margins."""
    responses, space, search = run.responses, run.space, run.search
    starts = [z for z in space.starts[:3] if responses.size(z)]
    if not run.optima:
        return run.surveyed[:8] + starts
    best = run.optima[0]
    points = [*best.trail[:-4:-1], *(descent.z for descent in run.optima[1:3]), *starts]
    if best.surrogate is None:
        return points
    level, error = responses.summary(best.z, n := responses.size(best.z))
    error = error * math.sqrt(1 + n / search.test_size)
    search.ladder = SurrogateLadder(best)
    if not run.constrained:
        return points + list(map(space.point, search.ladder.rungs(level, error, [0])))
    margins: tuple[float, ...] = RUNGS
    retreats: tuple[float, ...] = RETREATS
    if (
        best is run.pooled
        and (space.real | (best.steps.lengths > 1))[best.free].mean() > FINE_SHARE
    ):
        margins, retreats = FEW_RUNGS, ONE_RETREAT
        rivals = [descent.z for descent in run.optima[1:3]]
        points = [best.z, *(z for z in rivals if not run.together(z, best.z, SAME_VALLEY))]
        points += [z for z in (*best.trail[-2:-1], *starts) if _outdoes(run, z, best.z)]
    points += map(space.point, search.ladder.rungs(level, error, margins))
    safest = run.safest([*best.trail, *run.surveyed])
    for share in retreats:
        z = best.z + np.where(space.choice & (share < 1), 0, share) * (safest - best.z)
        points.append(space.repair(space.legal(z), search.rng))
    return points


def _outdoes(run: Exploration, a: Point, b: Point) -> bool:
    """Tell whether `a` has the better objective and breaks the limits no more."""
    responses = run.responses
    levels = responses.levels([a, b], min(responses.size(a), responses.size(b)))
    first, second = map(responses.score, levels)
    return first.objective < second.objective and first.violation <= second.violation
