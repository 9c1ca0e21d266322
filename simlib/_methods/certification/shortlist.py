"""Narrowing a search's designs to a few, from safe to cheap, by successive halving."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from simlib._methods.search import Search
from simlib._problem import Design, Outputs
from simlib._running.runner import design_key

MOST_RUNGS = 9
# Under constraints the last round takes this share of what is left, and the `Panel` the rest.
LAST_ROUND = 0.3
# A rung is the best design that keeps one of these margins, in standard errors. The order is
# that of their worth when there is no room for all.
MARGINS = (1.5, 0.3, 4.0, -0.7, 2.5, 7.0, -2.2, 14.0)


def shortlist(search: Search, pool: Sequence[Design]) -> list[Design]:
    """Race `pool` within the search's remaining budget, and return the best few, best first.

    The method is that of Karnin, Koren and Somekh (2013), on common streams.
    """
    problem = search.problem
    designs = list({design_key(x): x for x in pool}.values())
    final = min(MOST_RUNGS, max(7, int(search.remaining) // 30)) if problem.stochastic else 2
    favourite = search.reports[-1][1] if search.reports else None
    while True:
        rounds = 1 + max(0, math.ceil(math.log2(len(designs) / final)))
        # The last round counts double: its estimates steer the certification.
        share = int(search.remaining) if rounds == 1 else int(search.remaining) // (rounds + 1)
        if rounds == 1 and problem.stochastic:
            share = int(share * LAST_ROUND)
        n = search.affordable(designs, share)
        if n == 0:
            if not search.affordable(designs, search.remaining):
                designs = [x for x in designs if search.size(x)] or designs[:1]
            n = 1
        if search.noise_free:
            n = min(n, 2)
        order = _ranking(search, designs, search.sample(designs, n), favourite)
        if len(designs) <= final:
            return [designs[k] for k in order]
        designs = [designs[k] for k in order[: max(final, math.ceil(len(designs) / 2))]]


def _ranking(
    search: Search, designs: list[Design], results: list[Outputs], favourite: Design | None
) -> NDArray[np.intp]:
    gauge = search.gauge
    table = np.array([gauge.rows(x, o) for x, o in zip(designs, results, strict=True)])
    gauge.calibrate(table)
    n = table.shape[2]
    levels = gauge.levels(table, 2 / math.sqrt(search.test_size)) / gauge.scale
    if gauge.count == 1:
        if favourite in designs and n > 1:
            # The search chose its best on more evidence than these samples: ask a clear lead.
            differences = table[:, 0] - table[designs.index(favourite), 0]
            levels[:, 0] += differences.std(axis=1) / math.sqrt(n - 1) / gauge.scale[0]
        return np.argsort(levels[:, 0].round(12), kind="stable")

    objective, excess = levels[:, 0].round(12), levels[:, 1:]
    errors = (gauge.deviations(table) / gauge.scale)[:, 1:] * math.sqrt(
        1 / n + 1 / search.test_size
    )
    priority = np.full(len(designs), np.inf)
    for worth, margin in enumerate(MARGINS):
        level = excess + margin * errors
        violation = np.maximum(level, 0).sum(axis=1).round(9)
        rank = np.argsort(np.lexsort((level.max(axis=1), objective, violation)))
        priority = np.minimum(priority, rank + worth / len(MARGINS))
    # Two designs that are dear and safe, in case the rest owe their place to unseen rare events.
    tightness = (excess + errors).max(axis=1)
    safest = np.flatnonzero(tightness <= tightness.min() + 0.15 * abs(tightness.min()))
    anchors = safest[np.argsort(objective[safest], kind="stable")[[len(safest) // 2, -1]]]
    priority[anchors] = np.minimum(priority[anchors], 0.3)
    if search.ladder and search.ladder.centre in designs:
        centre = designs.index(search.ladder.centre)
        priority[centre] = min(priority[centre], 0.35)
    return np.argsort(priority, kind="stable")
