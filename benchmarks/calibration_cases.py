"""Contests and outputs that are built to defeat one procedure each.

A trial takes a size and a seed. The tests run the same trials on a few seeds.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import simlib
from benchmarks import calibration_cells
from benchmarks.calibration_cells import ONE, TWO, Cell, Outcome, misses, model_of, problem_of
from benchmarks.calibration_effort import numbered
from benchmarks.calibration_outputs import Output, mean_waits

UNSEEN_EVENT = Output(
    lambda rng: 1.0 if rng.random() < 0.04 else 0.01 * rng.random(), 0.0448, 0.025
)


def _selection(result: simlib.Selection, best: dict) -> Outcome:
    wrong = result.status == "selected" and result.x != best
    return Outcome(wrong, bool(result.doubts), result.replications)


def slippage(k: int, seed: int, deviations=1.0, **options) -> simlib.Selection:
    """Select among k normal designs of which the last is better by exactly delta."""
    contest = numbered([0.5] * (k - 1) + [0.0], deviations)
    return simlib.select_best(*contest, delta=0.5, rng=seed, progress=False, **options)


def _slipped(deviations, k: int, seed: int) -> Outcome:
    return _selection(slippage(k, seed, deviations), {"i": k - 1})


def among_equals(k: int, seed: int) -> simlib.Selection:
    """Select among k normal designs with a mean of 3, so that the winner is only lucky."""
    return simlib.select_best(*numbered([3.0] * k), delta=3, rng=seed, progress=False)


def _winners_interval(k: int, seed: int) -> Outcome:
    result = among_equals(k, seed)
    return Outcome(misses(result.objective, 3), bool(result.doubts), result.replications)


def screened_race(seed: int) -> simlib.Selection:
    """Select the third of four designs, for which P(y < 0) is 0.5, 0.16, 0.023 and 0.0013."""
    constraints = [simlib.Probability("y", below=0) <= 0.08, simlib.Mean("y") <= 10]
    contest = numbered([0.0, 1.0, 2.0, 3.0], subject_to=constraints)
    return simlib.select_best(*contest, delta=1, rng=seed, progress=False)


def _two_queues(x, rng):
    waits = mean_waits(1.5, 1.2, days=5_000)
    charge = waits[1].mean() - waits[0].mean() - 0.3
    return waits[x["i"], int(rng.random() * 5_000)] + charge * (x["i"] == 0)


# Design 0 is better by about 0.3, and design 1 looks better until its tail shows.
LONG_TAILS: dict[str, Callable] = {
    "exponential": lambda x, rng: rng.exponential() if x["i"] else rng.normal(0.7, 0.1),
    "lognormal": lambda x, rng: rng.lognormal() if x["i"] else rng.normal(1.35, 0.3),
    "queue": _two_queues,
    "rare loss": lambda x, rng: 50.0 * (rng.random() < 0.02) if x["i"] else rng.normal(0.7, 0.1),
}


def long_tail(name: str, budget: int, seed: int) -> Outcome:
    """Nearly all wrong selections come early, so a small budget may cut the race short."""
    problem = problem_of(lambda x, rng: {"y": LONG_TAILS[name](x, rng)}, minimize="y")
    result = simlib.select_best(problem, TWO, delta=0.3, budget=budget, rng=seed, progress=False)
    return _selection(result, ONE)


def rarely_dreadful(seed: int) -> simlib.Selection:
    """Race a design that is usually 0, and 2 on average, against the better design 1."""

    def model(x, rng):
        return {"y": rng.normal(1, 0.1) if x["i"] else 40.0 * (rng.random() < 0.05)}

    problem = problem_of(model, minimize="y")
    return simlib.select_best(problem, TWO, delta=1, rng=seed, progress=False)


def newsvendor(x, rng):
    """Two stocks whose profits differ by a constant, until a rare demand favours design 1."""
    stock = 29 + 2 * x["i"]
    return {"profit": 100 * min(rng.poisson(20), stock) - stock}


def in_step(seed: int) -> simlib.Selection:
    problem = simlib.Problem(newsvendor, variables={"i": simlib.Integer(0, 1)}, maximize="profit")
    return simlib.select_best(problem, TWO, delta=1.5, rng=seed, progress=False)


def accepted_on_the_limit(replications: int, seed: int, risk: float = 0.05) -> Outcome:
    """Judge, by the papers' rule, one normal design whose mean is its limit."""
    problem = simlib.Problem(
        model_of(Output(lambda rng: rng.normal(), 0, 1)),
        variables={"i": simlib.Integer(0, 0)},
        minimize=lambda x: 0,
        subject_to=simlib.Mean("y") <= 0,
    )
    method = simlib.OneAtATime(replications=replications, risk=risk)
    result = method.run(problem, rng=seed, progress=False)
    return Outcome(result.accepted, False, result.replications)


def cells() -> Iterator[Cell]:
    """Yield every cell."""
    race = partial(Cell, "select_best")
    yield race("normal designs, one better by δ", 2, partial(_slipped, 1.0))
    yield race("the same, of unequal spread", 5, partial(_slipped, np.linspace(0.5, 1.5, 5)))
    yield race("the winner's interval, among equal designs", 100, _winners_interval, 0.2)
    for output, k, select, best in (
        ("a screen beside the race", 4, screened_race, 2),
        ("a design that is rarely dreadful", 2, rarely_dreadful, 1),
        ("designs in step until a rare demand", 2, in_step, 1),
    ):
        yield race(output, k, partial(_selects, select, {"i": best}), 0.5)
    for name in LONG_TAILS:
        yield race(f"a long tail: {name}", 60, partial(long_tail, name))
    for function, size, exact, asymptotic in (
        ("select_best", 10, calibration_cells.race_within, calibration_cells.race),
        ("replicate_until", 600, calibration_cells.precision_within, calibration_cells.precision),
    ):
        output = "a small share with a rare 1"
        yield Cell(function, f"{output}, with a range", size, partial(exact, UNSEEN_EVENT))
        unseen = "an event that no replication shows"
        yield Cell(function, output, size, partial(asymptotic, UNSEEN_EVENT), weakness=unseen)
    yield Cell("OneAtATime", "one design on its limit", 5, accepted_on_the_limit, 2)


def _selects(select: Callable[[int], simlib.Selection], best: dict, k: int, seed: int) -> Outcome:
    return _selection(select(seed), best)
