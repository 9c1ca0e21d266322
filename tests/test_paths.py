"""Reusing sample paths. The oracle is `run(x, draw(rng))`, called by hand."""

import tracemalloc
from collections import deque, namedtuple
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import simlib
from simlib._running.runner import Runner

DESIGNS = [{"k": k} for k in (1, 2, 3)]
Day = namedtuple("Day", "jobs")


@dataclass(slots=True)
class Slotted:
    values: np.ndarray


class Plain:
    def __init__(self, values):
        self.values = values


def sample(model, n, designs=DESIGNS):
    """Run the first design alone and then the others, as a search does."""
    problem = simlib.Problem(model, variables={"k": simlib.Integer(1, 3)}, minimize="y")
    with Runner(problem, rng=0) as runner:
        outputs = runner.sample(designs[:1], n) + runner.sample(designs[1:], n)
    return [each["y"].tolist() for each in outputs]


def by_hand(model, n):
    return [[model.run(x, model.draw(simlib.stream(0, i)))["y"] for i in range(n)] for x in DESIGNS]


@pytest.mark.parametrize(("cap", "draws_expected"), [(10**6, 20), (8_800 * 5, 35), (0, 40)])
def test_paths_beyond_the_cap_are_drawn_again_with_the_same_result(
    monkeypatch, cap, draws_expected
):
    monkeypatch.setattr("simlib._running.runner.CACHE_BYTES", cap)
    draws = []
    model = simlib.PathModel(
        lambda rng: draws.append(1) or rng.random(1_000), lambda x, path: {"y": path[x["k"]]}
    )
    found = sample(model, 20)
    assert len(draws) == draws_expected
    assert found == by_hand(model, 20)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda a: a,
        lambda a: a[:10],
        lambda a: {"day": (a,)},
        lambda a: deque(a[:600].tolist()),
        lambda a: np.array([a, None], dtype=object),
        pd.DataFrame,
        Slotted,
        Plain,
    ],
)
def test_memory_stays_under_the_cap_by_tracemalloc(monkeypatch, wrap):
    cap = 200_000
    monkeypatch.setattr("simlib._running.runner.CACHE_BYTES", cap)
    model = simlib.PathModel(lambda rng: wrap(rng.random(2_500)), lambda x, path: {"y": 0})
    sample(model, 1)
    tracemalloc.start()
    try:
        sample(model, 50, DESIGNS[:2])  # five times the cap in all
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.7 * cap


@pytest.mark.parametrize(
    ("draw", "take"),
    [
        (lambda rng: rng.random(5).tolist(), lambda path: path.pop()),
        (lambda rng: Day(deque(rng.random(5))), lambda path: path.jobs.popleft()),
        (lambda rng: {"a": [rng.random(5).tolist()]}, lambda path: path.pop("a")[0].pop()),
        (lambda rng: iter(rng.random(5)), next),
        (lambda rng: Plain(rng.spawn(1)[0]), lambda path: path.values.random()),
    ],
)
def test_a_run_that_uses_up_its_path_does_not_spoil_the_next(draw, take):
    model = simlib.PathModel(draw, lambda x, path: {"y": take(path) * x["k"]})
    assert sample(model, 4) == by_hand(model, 4)


def test_a_run_that_writes_into_an_array_is_stopped():
    model = simlib.PathModel(lambda rng: [rng.random(5)], lambda x, path: {"y": path[0].sort()})
    with pytest.raises(simlib.ModelError, match="read-only"):
        sample(model, 2)
