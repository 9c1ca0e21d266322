"""The share of a fleet run's time that is spent outside the model."""

import dataclasses
import statistics
import time
from collections.abc import Callable
from unittest import mock

import simlib
from benchmarks.records import Row
from simlib._running.runner import Runner
from simlib.models import fleet

TARGET = 0.1


class _Clock:
    def __init__(self) -> None:
        self.seconds = 0.0

    def timed(self, function: Callable) -> Callable:
        def call(*arguments, **options):
            started = time.process_time()
            returned = function(*arguments, **options)
            self.seconds += time.process_time() - started
            return returned

        return call


def _share(black_box: bool, budget: int, seed: int) -> tuple[float, float]:
    """Return the share of a run outside the model, and the share outside the runner."""
    problem, clock, running = fleet.problem(), _Clock(), _Clock()
    if black_box:
        model = clock.timed(problem.model)
    else:

        class Timed(simlib.PathModel):
            __call__ = staticmethod(clock.timed(problem.model))

        model = Timed(clock.timed(problem.model.draw), clock.timed(problem.model.run))
    started = time.process_time()
    problem = dataclasses.replace(problem, model=model)
    with mock.patch.object(Runner, "_complete", running.timed(Runner._complete)):
        simlib.optimize(problem, budget=budget, rng=seed, progress=False)
    whole = time.process_time() - started
    return 1 - clock.seconds / whole, 1 - running.seconds / whole


def measure(quick: bool = False) -> list[Row]:
    budget, runs = (600, 1) if quick else (20_000, 5)
    rows = []
    for black_box, kind in ((True, "as a black box"), (False, "with paths reused")):
        shares = [_share(black_box, budget, seed) for seed in range(runs)]
        share, deciding = map(statistics.median, zip(*shares, strict=True))
        rows.append(
            {
                "what": f"share of `optimize` outside the model, fleet {kind}",
                "ratio": share,
                "target": f"at most {TARGET}",
                "met": share <= TARGET,
                "detail": f"deciding what to run takes {deciding:.3f}; the rest is making each "
                f"replication's stream and keeping its result. Median of {runs} runs of {budget:,}",
            }
        )
    return rows
