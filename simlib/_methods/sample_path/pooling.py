"""The last stretch under noisy limits: probes on fresh streams, pooled in one response surface.

A growing sample pays for the same streams again at each new centre, and fits the design to the
few rare events that they hold. Here every round takes new streams and none is forgotten, so moves
need no confirming: they shrink as the evidence grows, as in Robbins and Monro (1951).
"""

import numpy as np

from simlib._methods.gauge import Array
from simlib._methods.sample_path.descent import Descent
from simlib._methods.sample_path.probing import stencil
from simlib._methods.sample_path.proposals import Proposer
from simlib._methods.sample_path.surface import Round, Surface, fit_surface
from simlib._methods.sample_path.surrogate import Surrogate
from simlib._methods.space import Mask, Point

# There are as many rounds as give a probe about so many replications, each larger than the last.
FEWEST_ROUNDS, MOST_ROUNDS, PROBE_SIZE, GROWTH = 4, 10, 4, 1.15
# The centre's share of a round, since a limit's level needs more streams than a difference.
CENTRE_SHARE = 0.2
# Steps adapt so that one round's evidence alone would move a variable this share of its step.
USUAL_MOVE = 0.7
# A step is too long once a limit's bend is this share of its slope.
MOST_CURVATURE = 0.4
# A step does not shrink while its effect is below this many standard errors.
CLEAR = 4


def movable(descent: Descent) -> Mask:
    """Mark the variables that a smooth surface can steer."""
    return descent.free & ~descent.space.choice & ~descent.weighty


def pooled(descent: Descent, budget: int, first: int) -> Descent:
    """Spend `budget` on rounds of probes, on streams from `first` on, and return where they end."""
    responses, space, z, free = descent.responses, descent.space, descent.z, movable(descent)
    # Steps that shrank on one sample's kinks would pin their variables.
    steps = descent.steps.evened(free)
    count = np.clip(budget // (2 * int(free.sum()) * PROBE_SIZE), FEWEST_ROUNDS, MOST_ROUNDS)
    shares = GROWTH ** np.arange(count)
    rounds: list[Round] = []
    for cost in (budget * shares / shares.sum()).astype(int).tolist():
        probes, _ = stencil(space, z, steps, free, responses.search.rng)
        if not probes:
            break
        rounds.append(_round(descent, z, probes, cost, first, recency=len(rounds) + 1))
        first += rounds[-1].rows.shape[1]
        surface = fit_surface(space, rounds, z, steps)
        level = _level(descent, rounds, surface.surrogate)
        proposal = Proposer(responses, surface.surrogate, free).propose(level)
        proposal = proposal if space.allows(proposal) else z
        influence = rounds[-1].weight / sum(r.weight for r in rounds)
        factor = _step_factors(surface, np.abs(proposal - z) / steps, influence)
        longer = np.minimum(steps * factor, (space.high - space.low) / 3)
        longer = np.where(space.real, longer, np.maximum(longer.round(), 1))
        z, steps = proposal, np.where(free, longer, steps)
    if not rounds:
        return descent
    end = Descent(responses, z, ~free)
    end.trail, end.surrogate, end.steps.lengths = [*descent.trail, z], surface.surrogate, steps
    return end


def _round(
    descent: Descent, z: Point, probes: list[Point], cost: int, first: int, recency: int
) -> Round:
    """Run the centre and the probes. Later rounds weigh more, being nearer the end."""
    search, gauge = descent.responses.search, descent.responses.gauge
    n = max(1, int(min(cost * (1 - CENTRE_SHARE) / len(probes), cost / (len(probes) + 1))))
    designs = [descent.space.design(point) for point in (z, *probes)]
    results = search.sample_aside(designs[:1], max(n, cost - n * len(probes)), first)
    results += search.sample_aside(designs[1:], n, first)
    rows = list(map(gauge.rows, designs, results))
    table = np.array([row[:, :n] for row in rows])
    levels, values = gauge.levels(table), gauge.values(table)
    noise = (values[1:] - values[0]).var(axis=2) / max(1, n - 1) * descent.grainy
    return Round(z, np.array(probes), levels[1:] - levels[0], noise, n * recency, rows[0])


def _level(descent: Descent, rounds: list[Round], surrogate: Surrogate) -> Array:
    """Return the responses at the centre, from the later centres and the way here from each."""
    responses, recent = descent.responses, rounds[len(rounds) // 3 :]
    level = responses.gauge.levels(np.hstack([r.rows for r in recent])[None], responses.margin)[0]
    offsets = [surrogate.change(r.centre) for r in recent]
    return level - np.average(offsets, axis=0, weights=[r.rows.shape[1] for r in recent])


def _step_factors(surface: Surface, used: Point, influence: float) -> Point:
    """Return how much each step should grow, given the share of it that the last move `used`."""
    factor = np.clip((used / influence / USUAL_MOVE) ** 0.4, 0.8, 1.5)
    factor[used > 0.9] = 2
    slope, bend = np.abs(surface.surrogate.slope), np.abs(surface.surrogate.bend)
    drowned = (slope + bend < CLEAR * (surface.slope_error + surface.bend_error)).any(axis=0)
    factor[drowned] = np.maximum(factor[drowned], 1)
    felt = slope > 0.2 * surface.surrogate.unit[:, None]
    curvature = np.maximum(bend - surface.bend_error, 0) / np.where(felt, slope, np.inf)
    return np.minimum(factor, MOST_CURVATURE / curvature[1:].max(axis=0).clip(0.1, 2 / 3))
