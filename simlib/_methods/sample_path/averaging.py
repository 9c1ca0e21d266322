"""The last stretch on a noisy objective of several reals: fresh streams, and an average.

A growing sample pays for the same streams again at each new centre. Near the optimum it is
cheaper to take new streams at every step and average the steps (Polyak and Juditsky, 1992).
"""

from dataclasses import replace

import numpy as np

from simlib._methods.sample_path.descent import Descent
from simlib._methods.sample_path.probing import stencil
from simlib._methods.sample_path.proposals import Proposer
from simlib._methods.sample_path.surrogate import fit
from simlib._methods.space import Point

MOST_ITERATIONS = 20


def averaged(descent: Descent, first: int) -> Point:
    """Spend the rest of the budget on damped Newton steps, on streams from `first` onwards."""
    responses, space, z = descent.responses, descent.space, descent.z
    search, free = responses.search, descent.free & space.real
    # Steps that shrank on one sample's kinks would pin their variables.
    steps = descent.steps.evened(free)
    width = 2 * int(free.sum()) + 1
    n = max(1, int(search.remaining / MOST_ITERATIONS / width))
    bends, visited = [], [z]
    while search.remaining > n * (width + 1):
        probes, _ = stencil(space, z, steps, free, search.rng)
        if not probes:
            break
        designs = [space.design(point) for point in (z, *probes)]
        results = search.sample_aside(designs, n, first)
        first += n
        levels = search.gauge.levels(np.array(list(map(search.gauge.rows, designs, results))))
        changes = levels[1:] - levels[0]
        surrogate = fit(space, z, steps, np.array(probes), changes, 0 * changes, len(probes))
        bends.append(surrogate.bend)
        bend = np.mean(bends, axis=0)
        bend = np.maximum(bend, np.median(np.abs(bend[:, free])) / 2)
        damping = 0.6 / (1 + len(bends) / 10)
        surrogate = replace(
            surrogate,
            slope=damping * surrogate.slope,
            bend=bend,
            interaction=0 * surrogate.interaction,
        )
        proposal = Proposer(responses, surrogate, free).propose(levels[0], 0.7)
        z = proposal if space.allows(proposal) else z
        visited.append(z)
    mean = np.mean(visited[len(visited) // 5 :], axis=0)
    mean = space.repair(space.legal(np.where(free, mean, z)), search.rng, ~free)
    return mean if space.allows(mean) else z
