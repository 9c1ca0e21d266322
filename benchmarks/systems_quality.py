"""`optimize` on the benchmark systems, at budgets that the owner of a slow model can pay."""

from collections.abc import Iterable, Iterator
from itertools import product

import simlib
from benchmarks import records
from benchmarks.records import Row
from benchmarks.systems import HELD_OUT, SYSTEMS, TUNING
from benchmarks.systems.flat import Design
from benchmarks.systems.system import BUDGETS, System

# A quick run must not look at the held-out systems.
QUICK_JOBS = [(0, 200, "platelets")]


def jobs(names: Iterable[str], seeds: Iterable[int], quick: bool) -> list[tuple[int, int, str]]:
    """Return each run's seed, budget and system, with one whole seed after another."""
    return QUICK_JOBS if quick else list(product(seeds, BUDGETS, names))


def judged(system: System, x: Design, budget: int, seed: int) -> Row:
    value, feasible = system.judge(x)
    return {
        "system": system.name,
        "budget": budget,
        "seed": seed,
        "value": float(f"{value:.6g}"),
        "feasible": feasible,
        "point": [float(f"{v:.6g}") if isinstance(v, float) else v for v in system.flat.point(x)],
    }


def optimized(system: System, budget: int, seed: int) -> Row:
    result = simlib.optimize(system.problem, budget=budget, rng=seed, progress=False)
    row = {"method": "simlib", "status": result.status, "doubted": bool(result.doubts)}
    row |= {"settled": result.search.settled, "gain": result.search.gain}
    return row | judged(system, result.x, budget, seed)


def _run(seed: int, budget: int, name: str) -> list[Row]:
    return [optimized(SYSTEMS[name], budget, seed)]


def tuning(quick: bool, seeds: range) -> Iterator[Row]:
    return records.resumed("systems-tuning", _run, jobs(TUNING, seeds, quick))


def held_out(quick: bool, seeds: range) -> Iterator[Row]:
    return records.resumed("systems-held-out", _run, jobs(HELD_OUT, seeds, quick))
