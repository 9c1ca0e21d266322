"""The replications that normal output needs, which the guard must hardly raise.

It uses released functions alone, so this file also runs as a script beside an older version.
"""

import json
from collections.abc import Iterator

import numpy as np

import simlib

QUIETLY = {"progress": False}


def numbered(means, deviations=1.0, **options):
    """Return a problem whose design i has a normal output of mean `means[i]`, and its designs."""
    model = simlib.PathModel(
        lambda rng: rng.normal(means, deviations), lambda x, path: {"y": path[x["i"]]}
    )
    options = {"minimize": "y", **options}
    problem = simlib.Problem(model, variables={"i": simlib.Integer(0, len(means) - 1)}, **options)
    return problem, [{"i": i} for i in range(len(means))]


def _race(k: int, delta: float, deviations=1.0):
    contest = numbered([delta] * (k - 1) + [0.0], deviations)
    return lambda seed: simlib.select_best(*contest, delta=delta, rng=seed, **QUIETLY).replications


def _screen():
    limit = simlib.Mean("y") <= 0
    contest = numbered([0.4, -0.4], minimize=lambda x: x["i"], subject_to=limit)
    return lambda seed: simlib.select_best(*contest, rng=seed, **QUIETLY).replications


def _precision(width: float):
    problem, [x] = numbered([0.0])
    options = {"absolute": width, **QUIETLY}
    return lambda seed: simlib.replicate_until(problem.model, x, rng=seed, **options).replications


def _certificate(budget: int):
    """Return the replications that would just pass a limit one standard deviation away."""
    problem, [x] = numbered([0.0], minimize=lambda x: 0, subject_to=simlib.Mean("y") <= 1)

    def needed(seed: int) -> float:
        [check] = simlib.certify(problem, x, budget=budget, rng=seed, **QUIETLY).constraints
        return budget * (check.estimate.high - check.estimate.mean) ** 2

    return needed


def _comparison(n: int):
    """Return the replications that would give a half-width of one standard deviation."""
    problem, designs = numbered([0.0, 0.0])

    def needed(seed: int) -> float:
        gap = simlib.compare(problem.model, designs, n=n, rng=seed, **QUIETLY).difference("y", 1, 0)
        return n * ((gap.high - gap.low) / 2) ** 2

    return needed


def rows(runs: int = 150) -> Iterator[dict]:
    tasks = {
        "certify, 30 replications": _certificate(30),
        "compare, 30 replications": _comparison(30),
        "replicate_until, to 0.3": _precision(0.3),
        "replicate_until, to 0.15": _precision(0.15),
        "select_best, the screen": _screen(),
        "select_best, 2 designs, delta 0.5": _race(2, 0.5),
        "select_best, 2 designs, delta 0.25": _race(2, 0.25),
        "select_best, 10 designs, delta 0.5": _race(10, 0.5),
        "select_best, 5 designs of unequal spread": _race(5, 0.5, np.linspace(0.5, 1.5, 5)),
    }
    for task, needed in tasks.items():
        yield {"task": task, "needed": float(np.mean([needed(seed) for seed in range(runs)]))}


if __name__ == "__main__":
    for row in rows():
        print(json.dumps(row))
