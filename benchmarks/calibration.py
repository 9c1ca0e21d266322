"""How often each function that states a risk is wrong without saying that it is in doubt."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks import calibration_cases, calibration_effort, calibration_score
from benchmarks import calibration_cells as cells
from benchmarks.calibration_cells import Outcome
from benchmarks.calibration_outputs import Output, flag, outputs
from benchmarks.records import Row

# The cells of `analyze` call no model, and can afford more.
RUNS, ANALYZE_RUNS, QUICK_RUNS = 200, 600, 3
Study = Callable[[Output, int, int], Outcome]

STUDIES: dict[str, tuple[Study, tuple[int, ...]]] = {
    "certify: certified": (cells.false_certificate, (30, 300)),
    "certify: infeasible": (cells.false_infeasible, (30, 300)),
    "certify: Ratio": (cells.false_certificate_of_ratio, (30, 300)),
    "certify: objective": (cells.objective_interval, (30, 300)),
    "compare": (cells.compare, (10, 30, 300)),
    "select_best: race": (cells.race, (10, 30)),
    "select_best: screen": (cells.screen, (320,)),
    "replicate_until": (cells.precision, (100, 600)),
    "analyze: interval": (cells.analyze_interval, (10, 30, 300)),
    "analyze: limit": (cells.analyze_limit, (10, 30, 300)),
    "analyze: difference": (cells.analyze_difference, (10, 30, 300)),
}
# The guard is warier of values near zero, so the cells that cost least also try them far from it.
SHIFTED = {
    "100 + lognormal, sigma 1": Output(lambda rng: 100 + rng.lognormal(), 100 + np.exp(0.5), 0.5),
    "100 + Pareto": Output(lambda rng: 101 + rng.pareto(1.5), 103.0, 1.0),
}
EXACT_STUDIES: dict[str, tuple[Study, tuple[int, ...]]] = {
    "within: certify": (cells.false_certificate_within, (10, 30, 300)),
    "within: race": (cells.race_within, (10,)),
    "within: replicate_until": (cells.precision_within, (600,)),
}
BOUNDED = {
    "uniform": Output(lambda rng: rng.random(), 0.5, 0.1),
    "flag, chance 0.02": flag(0.02),
    "small share with a rare 1": Output(
        lambda rng: 1.0 if rng.random() < 0.01 else 0.02 * rng.random(), 0.0199, 0.015
    ),
}


def rates(cell: Study, output: Output, size: int, runs: int) -> Row:
    """Run one cell on the seeds from 0, and count."""
    return cells.tally(partial(cell, output), size, runs)


def measure(quick: bool) -> Iterator[Row]:
    studies = [(name, *study, outputs()) for name, study in STUDIES.items()]
    studies += [(name, *study, SHIFTED) for name, study in STUDIES.items() if "analyze" in name]
    studies += [(name, *study, BOUNDED) for name, study in EXACT_STUDIES.items()]
    for function, cell, sizes, chosen in studies:
        runs = QUICK_RUNS if quick else ANALYZE_RUNS if function.startswith("analyze") else RUNS
        for name, output in chosen.items():
            for size in sizes[:1] if quick else sizes:
                about = {"function": function, "output": name, "size": size}
                yield about | rates(cell, output, size, runs)
    for case in calibration_cases.cells():
        yield case.measure(QUICK_RUNS if quick else RUNS) | {"case": True}


def measure_effort(quick: bool) -> Iterator[Row]:
    yield from calibration_effort.rows(QUICK_RUNS) if quick else calibration_effort.rows()


def measure_score(quick: bool) -> Iterator[Row]:
    return (cell.measure(QUICK_RUNS if quick else RUNS) for cell in calibration_score.cells())
