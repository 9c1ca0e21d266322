"""Testing candidates one after another, with one risk for all the tests.

Each test runs on streams of its own and spends part of the alpha that is left. A pass returns
its alpha and a failure forfeits it. Up to the first wrong pass, every test of an infeasible design
has forfeited its alpha, so those sum to at most the risk, whichever designs are chosen and however
they are chosen. This is the fallback procedure of Wiens (2003), with the order chosen on the way.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from simlib._methods.certification import choosing
from simlib._methods.evidence import (
    FEWEST_FOR_A_MEAN,
    MEAN_SHARE,
    Trial,
    fewest_replications,
    run_trial,
)
from simlib._methods.search import settings
from simlib._methods.search.session import Adviser, Search
from simlib._problem import Design, Mean, Outputs, Problem

MOST_TESTS = 8


def smallest_test(problem: Problem, alpha: float, room: float = 1.0) -> float:
    """Return the fewest replications that are worth a test at level `alpha`.

    `room` is how far a count can be inside its limit at best. Even a sample without events must
    be large enough to rule out one event that often.
    """
    if alpha <= 0:
        return math.inf
    unseen = math.ceil(math.log(MEAN_SHARE * alpha) / math.log1p(-room)) if room < 1 else 0
    each = (fewest_replications(c, alpha) for c in problem.stochastic)
    return max(FEWEST_FOR_A_MEAN, unseen, *each)


def _room_of_counts(problem: Problem, finished: Sequence[Outputs]) -> float:
    """Return the least `room` among the limits on means of whole-numbered outputs."""
    rooms = [1.0]
    for c in problem.stochastic:
        if isinstance(c.quantity, Mean) and finished:
            values = np.concatenate([c.samples(outputs) for outputs in finished])
            if (values % 1 == 0).all() and (room := -c.excess(values).min()) > 0:
                rooms.append(room)
    return min(rooms)


def certify_in_turn(search: Search, adviser: Adviser, risk: float) -> tuple[Design, Trial | None]:
    """Test a safe candidate, then bolder ones, within the search's budget.

    Returns the best certified design, or else the nearest to a certificate, and its test.
    """
    problem, runner, alpha_left = search.problem, search.runner, risk
    if not problem.stochastic:
        return min(adviser.candidates(2, risk), key=lambda c: c.objective).x, None
    trials: list[Trial] = []
    best: Trial | None = None
    smallest = partial(smallest_test, problem, room=_room_of_counts(problem, runner.finished()))
    for count in range(1, MOST_TESTS + 1):
        left = int(search.remaining)
        if left < (smallest(alpha_left) if trials else 1):
            break
        looks = _looks(smallest, left, alpha_left, len(trials), best is not None)
        if best is None:
            chosen = choosing.safe(adviser, looks, search.starts, trials)
        else:
            chosen = choosing.bold(adviser, left, looks[left], best.x, trials)
        if chosen is None:
            break
        alpha_after = alpha_left - sum(looks.values())
        # Giving up is of no use if too little is left for another test, or none was better.
        again = any(trial.x == chosen.x for trial in trials)
        latest = 0 if again else left - smallest(alpha_after)
        # A safe candidate is easily replaced by a safer one, but a start by nothing as good.
        is_replaceable = best is None and chosen.x not in search.starts
        least = settings.FIRST_HOPELESS if is_replaceable else settings.HOPELESS
        trial = run_trial(
            runner,
            problem,
            chosen.x,
            n=left,
            alpha=looks[left],
            earlier={n: alpha for n, alpha in looks.items() if n < left},
            # The claims that a design is infeasible share the risk too: 1/2, 1/6, 1/12, ...
            risk=risk / (count * (count + 1)),
            first=sum(trial.n for trial in trials),
            give_up=partial(choosing.hopeless, problem, left, latest, least),
        )
        trials.append(trial)
        adviser.learn(trial.x, trial.outputs, trial.status == "certified")
        if trial.status == "certified":
            best = trial
        else:
            alpha_left = alpha_after
    return (best.x, best) if best else choosing.nearest(problem, adviser, trials, risk)


def _looks(
    smallest: Callable[[float], float], left: int, alpha_left: float, tests: int, certified: bool
) -> dict[int, float]:
    """Plan a test: the sample sizes at which it may pass, each with its alpha.

    The last look takes all the replications `left`. So a test that narrowly fails an early look
    can go on, and loses nothing.
    """
    alpha = settings.ALPHA_SHARE * alpha_left
    # The first certificate should come soon. A bolder design needs the power of the last look.
    early = alpha / 4 if certified else alpha / 2
    size = settings.FIRST_LOOK * math.sqrt(left) * 2**tests
    first = max(smallest(early), settings.LATER_LOOK * left if certified else size)
    latest = left - smallest(alpha_left - alpha)
    if first > latest or tests == MOST_TESTS - 1:
        return {left: alpha_left}
    middle = round(math.sqrt(first * left))
    later = [left] if certified or middle > latest else [middle, left]
    return {int(first): early} | dict.fromkeys(later, (alpha - early) / len(later))
