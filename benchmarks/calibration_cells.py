"""One seeded call of each function that states a risk, judged against the truth.

Each function here takes an output, a size and a seed. The risk is always 0.05.
"""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import simlib
from benchmarks.calibration_outputs import Output
from benchmarks.records import Row
from simlib._analysis import statements

RISK = 0.05
# The truth lies this share beyond a limit, so that one verdict is wrong and only just.
HAIR = 1e-9
ONE = {"i": 0}
TWO = [ONE, {"i": 1}]
SHARE = simlib.Mean("y", within=(0, 1))


class Outcome(NamedTuple):
    """What one call stated: whether it was wrong, whether it was in doubt, and what it used."""

    wrong: bool
    flagged: bool
    replications: int


def tally(trial: Callable[[int, int], Outcome], size: int, runs: int) -> Row:
    """Make the call `trial(size, seed)` on the seeds from 0, and count."""
    with warnings.catch_warnings(action="ignore", category=simlib.EstimateWarning):
        wrong, flagged, used = np.transpose([trial(size, seed) for seed in range(runs)])
    return {
        "runs": runs,
        "risk": RISK,
        "wrong": float(np.mean(wrong > flagged)),
        "flagged": float(flagged.mean()),
        "replications": float(used.mean()),
    }


class Cell(NamedTuple):
    """A row of a table. It gets `share` times the usual number of seeds."""

    function: str
    output: str
    size: int
    trial: Callable[[int, int], Outcome]
    share: float = 1
    weakness: str = ""

    def measure(self, runs: int) -> Row:
        about = {"function": self.function, "output": self.output, "size": self.size}
        counts = tally(self.trial, self.size, math.ceil(runs * self.share))
        return about | counts | {"weakness": self.weakness}


def problem_of(model, constraints=(), minimize=lambda x: x["i"]):
    variables = {"i": simlib.Integer(0, 1)}
    return simlib.Problem(model, variables=variables, minimize=minimize, subject_to=constraints)


def model_of(output: Output):
    return lambda x, rng: {"y": output.draw(rng)}


def misses(estimate, truth: float) -> bool:
    return not estimate.low <= truth <= estimate.high


def _certify(model, limit, wrong_status: str, size: int, seed: int) -> Outcome:
    result = simlib.certify(problem_of(model, limit), ONE, budget=size, rng=seed, progress=False)
    return Outcome(result.status == wrong_status, bool(result.doubts), result.replications)


def false_certificate(output: Output, size: int, seed: int) -> Outcome:
    limit = simlib.Mean("y") <= output.mean * (1 - HAIR)
    return _certify(model_of(output), limit, "certified", size, seed)


def false_infeasible(output: Output, size: int, seed: int) -> Outcome:
    limit = simlib.Mean("y") >= output.mean * (1 - HAIR)
    return _certify(model_of(output), limit, "infeasible", size, seed)


def false_certificate_within(output: Output, size: int, seed: int) -> Outcome:
    limit = output.mean * (1 - HAIR) >= SHARE
    return _certify(model_of(output), limit, "certified", size, seed)


def false_certificate_of_ratio(output: Output, size: int, seed: int) -> Outcome:
    """Weigh the output by a day's customers, so that the ratio of the totals is its mean."""

    def model(x, rng):
        customers = rng.poisson(5)
        return {"total": customers * output.draw(rng), "customers": customers}

    limit = simlib.Ratio("total", "customers") <= output.mean * (1 - HAIR)
    return _certify(model, limit, "certified", size, seed)


def objective_interval(output: Output, size: int, seed: int) -> Outcome:
    problem = problem_of(model_of(output), minimize="y")
    result = simlib.certify(problem, ONE, budget=size, rng=seed, progress=False)
    return Outcome(misses(result.objective, output.mean), bool(result.doubts), size)


def rivals(output: Output):
    """Return a model whose design 1 is the output, and design 0 a steady one, better by delta."""

    def model(x, rng):
        steady = rng.normal(output.mean - output.delta, output.delta)
        return {"y": output.draw(rng) if x["i"] else steady}

    return model


def compare(output: Output, size: int, seed: int) -> Outcome:
    result = simlib.compare(rivals(output), TWO, n=size, rng=seed, progress=False)
    wrong = misses(result.difference("y", 1, 0), output.delta)
    return Outcome(wrong, bool(result.doubts), 2 * size)


def race(output: Output, size: int, seed: int) -> Outcome:
    """Race the rivals from a pilot of `size`."""
    return _race(problem_of(rivals(output), minimize="y"), output.delta, size, seed)


def race_within(output: Output, size: int, seed: int) -> Outcome:
    """Race the output against a uniform rival that is better by delta, both from 0 to 1."""

    def model(x, rng):
        steady = rng.uniform(0, 2 * (output.mean - output.delta))
        return {"y": output.draw(rng) if x["i"] else steady}

    return _race(problem_of(model, minimize=SHARE), output.delta, size, seed)


def _race(problem: simlib.Problem, delta: float, pilot: int, seed: int) -> Outcome:
    options = {"delta": delta, "pilot": pilot, "budget": 4_000, "progress": False}
    result = simlib.select_best(problem, TWO, rng=seed, **options)
    wrong = result.status == "selected" and result.x != ONE
    return Outcome(wrong, bool(result.doubts), result.replications)


def screen(output: Output, size: int, seed: int) -> Outcome:
    """Screen, up to `size`, a cheap design just over its limit and a dear one far inside."""

    def model(x, rng):
        return {"y": rng.normal(0, output.mean / 10) if x["i"] else output.draw(rng)}

    problem = problem_of(model, simlib.Mean("y") <= output.mean * (1 - HAIR))
    result = simlib.select_best(problem, TWO, screen_cap=size, rng=seed, progress=False)
    wrong = result.status == "selected" and result.x == ONE
    return Outcome(wrong, bool(result.doubts), result.replications)


def precision(output: Output, size: int, seed: int, quantity="y") -> Outcome:
    """Ask for the mean to within delta, on a budget of `size`."""
    options = {"absolute": {quantity: output.delta}, "budget": size, "progress": False}
    result = simlib.replicate_until(model_of(output), ONE, rng=seed, **options)
    estimate = result.estimates["y"]
    too_far = result.reached and abs(estimate.mean - output.mean) > output.delta
    return Outcome(too_far or misses(estimate, output.mean), bool(result.doubts), estimate.n)


def precision_within(output: Output, size: int, seed: int) -> Outcome:
    return precision(output, size, seed, SHARE)


def _column(output: Output, size: int, rng: np.random.Generator) -> np.ndarray:
    return np.array([output.draw(rng) for _ in range(size)], dtype=float)


def analyze_interval(output: Output, size: int, seed: int) -> Outcome:
    said = statements.level(
        _column(output, size, np.random.default_rng(seed)), 1 - RISK, None, None
    )
    return Outcome(not said["low"] <= output.mean <= said["high"], bool(said["doubts"]), size)


def analyze_limit(output: Output, size: int, seed: int) -> Outcome:
    column = _column(output, size, np.random.default_rng(seed))
    said = statements.verdict(simlib.Mean("y") <= output.mean * (1 - HAIR), {"y": column}, RISK)
    return Outcome(said["verdict"] == "met", bool(said["doubts"]), size)


def analyze_difference(output: Output, size: int, seed: int) -> Outcome:
    """Compare the output with an independent normal column of the same mean."""
    rng = np.random.default_rng(seed)
    columns = _column(output, size, rng), rng.normal(output.mean, output.delta, size)
    said = statements.difference(*columns, 1 - RISK, False, None)
    return Outcome(not said["low"] <= 0 <= said["high"], bool(said["doubts"]), 2 * size)
