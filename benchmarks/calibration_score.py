"""Calibration of the steady-state, score-function and retrospective methods.

Each cell repeats one call over many seeds and compares its statement with a closed form.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import signal, stats

import simlib
from benchmarks.calibration_cells import Cell, Outcome, misses
from simlib.models import mg1, reliability

SYSTEM = reliability.lifetime, reliability.inputs
MM1 = mg1.times_in_system, partial(mg1.inputs, shape=1)


def first(y: Any) -> Any:
    """Return the first input as the output."""
    return y[:, 0]


def exponential(rate: float) -> Any:
    """Return an exponential law by its rate."""
    return stats.expon(scale=1 / rate)


def waits(load: float, n: int, seed: int) -> Any:
    """Return the waits of `n` customers of an M/M/1 queue that starts empty."""
    y = np.random.default_rng(seed).exponential([1, load], (n, 2))
    return mg1.times_in_system(y) - y[:, 1]


def steady(series: Any, truth: float, **options: Any) -> Outcome:
    """Judge `steady_state` on one series."""
    result = simlib.steady_state(series, **options)
    return Outcome(misses(result.estimate, truth), bool(result.doubts), len(series))


def mean_wait(load: float, n: int, seed: int, *, cycles: bool = False) -> Outcome:
    """Judge the mean wait, by batch means or by regeneration."""
    series = waits(load, n, seed)
    return steady(series, load**2 / (1 - load), regenerations=series == 0 if cycles else None)


def long_waits(load: float, n: int, seed: int) -> Outcome:
    """Judge the share of waits that are among the longest 1%."""
    return steady(waits(load, n, seed) > math.log(load / 0.01) / (1 / load - 1), 0.01)


def autoregression(start: float, n: int, seed: int) -> Outcome:
    """Judge the mean of a normal series with a correlation of 0.9, which starts at `start`."""
    noise = np.random.default_rng(seed).normal(size=n)
    noise[0] += start
    return steady(signal.lfilter([1], [1, -0.9], noise), 0)


def lognormal_service(n: int, seed: int) -> Outcome:
    """Judge the mean wait at a load of 0.6, when service is lognormal with sigma 1.2."""
    rng = np.random.default_rng(seed)
    services = 0.6 * rng.lognormal(-0.72, 1.2, n)
    times = mg1.times_in_system(np.column_stack([rng.exponential(1, n), services]))
    return steady(times - services, 0.6**2 * math.exp(1.44) / 0.8)


def pareto(n: int, seed: int) -> Outcome:
    """Judge the mean of independent values with no variance."""
    return steady(np.random.default_rng(seed).pareto(1.5, n), 2)


def derivative(
    name: str, system: Any, at: float, truth: float, n: int, seed: int, **options: Any
) -> Outcome:
    """Judge the gradient or the Hessian. A doubt about the other alone does not excuse it."""
    result = simlib.sensitivity(*system, at=at, n=n, rng=seed, **options)
    other = "hessian:" if name == "gradient" else "gradient:"
    flagged = any(not doubt.startswith(other) for doubt in result.doubts)
    return Outcome(misses(getattr(result, name), truth), flagged, n)


def reweighted(system: Any, at: float, value: float, truth: float, n: int, seed: int) -> Outcome:
    """Judge one value of `what_if`."""
    curve = simlib.what_if(*system, at=at, values=[value], n=n, rng=seed)
    return Outcome(not curve.low[0] <= truth <= curve.high[0], not curve.trusted[0], n)


def root(system: Any, truth: Any, n: int, seed: int, **options: Any) -> Outcome:
    """Judge the region of `goal_seek`. A search that does not converge states nothing."""
    goal = simlib.goal_seek(*system, n=n, rng=seed, **options)
    return Outcome(
        not goal.covers(truth), bool(goal.doubts or not goal.converged), goal.replications
    )


def mean_optimum(draw: Any, truth: float, n: int, seed: int) -> Outcome:
    """Judge the interval for the mean optimum of `retrospect`."""
    optima = simlib.retrospect(draw, float, n=n, rng=seed, progress=False)
    return Outcome(misses(optima.marginals.iloc[0], truth), bool(optima.doubts), n)


def mode(shares: list[float], budget: int, seed: int) -> Outcome:
    """Judge `select_mode`, whose first optimum is the mode. No decision counts as flagged."""
    edges = np.cumsum(shares)
    chosen = simlib.select_mode(
        np.random.Generator.random, edges.searchsorted, budget=budget, rng=seed, progress=False
    )
    if chosen.status == "selected":
        false = chosen.x != 0 or shares[1] == shares[0]
    else:
        false = any(shares[0] >= 1.2 * shares[x] for x in chosen.tied)
    return Outcome(false, chosen.status == "undecided", chosen.replications)


def steady_cells() -> Iterator[Cell]:
    """Yield the cells of `steady_state`."""

    def cell(output: str, n: int, trial: Callable[[int, int], Outcome], weakness: str = "") -> Cell:
        return Cell("steady_state", output, n, trial, 4 if n <= 20_000 else 1, weakness)

    for load, n in (0.5, 2000), (0.5, 20_000), (0.9, 20_000), (0.9, 50_000), (0.95, 20_000):
        yield cell(f"M/M/1 waits at load {load}", n, partial(mean_wait, load))
        yield cell(
            f"M/M/1 waits at load {load}, by cycles", n, partial(mean_wait, load, cycles=True)
        )
    yield cell("M/M/1 waits at load 0.9", 300_000, partial(mean_wait, 0.9))
    for load in 0.5, 0.9:
        yield cell(f"longest 1% of waits at load {load}", 50_000, partial(long_waits, load))
    unseen = "a heavy tail that the run never drew"
    yield cell("waits with lognormal service", 20_000, lognormal_service, unseen)
    yield cell("waits with lognormal service", 100_000, lognormal_service)
    yield cell("Pareto, shape 1.5", 2000, pareto, unseen)
    for n in 500, 20_000:
        yield cell("normal autoregression", n, partial(autoregression, 0))
    yield cell("normal autoregression, far start", 20_000, partial(autoregression, 200))


def sensitivity_cells() -> Iterator[Cell]:
    """Yield the cells of `sensitivity`."""
    cell = partial(Cell, "sensitivity")
    for n in 30, 100, 1000, 10_000:
        for name, truth in ("gradient", -3), ("hessian", 12):
            yield cell(f"reliability, {name}", n, partial(derivative, name, SYSTEM, 0.5, truth))
    tail = lambda y: y[:, 0] > 2.326, stats.norm
    flag_slope = stats.norm.pdf(2.326)
    # Each has its system, the value of v, and the true gradient and Hessian there.
    cases = {
        "normal": ((first, stats.norm), 0, 1, 0),
        "flag of 1%": (tail, 0, flag_slope, 2.326 * flag_slope),
        "lognormal, sigma 1": ((first, stats.lognorm), 1, math.exp(0.5), 2 * math.exp(0.5)),
        "lognormal, sigma 2": ((first, stats.lognorm), 2, 2 * math.exp(2), 5 * math.exp(2)),
        "Pareto, index 2.5": ((first, stats.pareto), 2.5, -1 / 1.5**2, 2 / 1.5**3),
    }
    for n in 100, 5000:
        for output, (system, at, *truths) in cases.items():
            for name, truth in zip(("gradient", "hessian"), truths, strict=True):
                yield cell(f"{output}, {name}", n, partial(derivative, name, system, at, truth))
    flag = partial(derivative, "gradient", (first, stats.bernoulli), 0.3, 1)
    yield cell("Bernoulli, chance 0.3, gradient", 500, flag)
    for rate, window in (2, 5), (2, 40), (1.25, 40):
        slope = mg1.exact_derivative(rate, shape=1)
        queue = partial(derivative, "gradient", MM1, rate, slope, window=window)
        yield cell(f"M/M/1 at load {1 / rate}, window {window}, gradient", 20_000, queue, 0.5)


def what_if_cells() -> Iterator[Cell]:
    """Yield the cells of `what_if`."""
    cell = partial(Cell, "what_if")
    for n in 200, 10_000:
        for rate in 0.3, 0.4, 0.8:
            trial = partial(reweighted, SYSTEM, 0.5, rate, 0.75 / rate)
            yield cell(f"reliability, rate 0.5 to {rate}", n, trial)
        for rate in 0.3, 0.7:
            trial = partial(reweighted, (first, exponential), 1, rate, 1 / rate)
            yield cell(f"exponential, rate 1 to {rate}", n, trial)
        yield cell("normal, mean 0 to 1", n, partial(reweighted, (first, stats.norm), 0, 1, 1))
        stockout = lambda y: y[:, 0] > 9, stats.poisson
        trial = partial(reweighted, stockout, 4, 5, stats.poisson.sf(9, 5))
        yield cell("rare flag, Poisson mean 4 to 5", n, trial)


def goal_cells() -> Iterator[Cell]:
    """Yield the cells of `goal_seek`."""
    cell = partial(Cell, "goal_seek")
    life = partial(root, SYSTEM, 0.375, target=2, start=0.5, bounds=(0.05, 5))
    for n in 100, 2000:
        yield cell("reliability", n, life)
    yield cell("reliability, tolerance 0.1", 10_000, partial(life, tolerance=0.1), 0.5)
    yield cell(
        "reliability, tolerance 0.1, the paper's method",
        10_000,
        partial(life, tolerance=0.1, method="arsham"),
        0.5,
    )
    tail = lambda y: y[:, 0] > 2.326, stats.norm
    flag = partial(root, tail, 0, target=stats.norm.sf(2.326), start=1, bounds=(-5, 5))
    yield cell("flag of 1%", 2000, flag, 0.5)
    heavy = lambda y: np.exp(2 * y[:, 0]), stats.norm
    skewed = partial(root, heavy, 0, target=math.exp(2), start=1, bounds=(-5, 5))
    yield cell("lognormal, sigma 2", 500, skewed, 0.5)
    noisy = lambda y: y.sum(axis=1), lambda v: [stats.norm(v), stats.norm(0, 9)]
    yield cell(
        "a noisy slope", 1000, partial(root, noisy, 3, target=3, start=2, bounds=(-9, 9)), 0.5
    )
    both = lambda y: np.column_stack([y, y**2]), lambda v: stats.norm(*v)
    moments = partial(root, both, [1, 2], target=[1, 5], start=[1.5, 1.5], bounds=(0.1, 9))
    yield cell("two moments of a normal", 1000, moments, 0.5)
    for time, share in (1, 1), (9, 0.25):
        options = {"target": time, "start": 1.2 + 1 / time, "bounds": (1.01, 5), "window": 20}
        queue = partial(root, MM1, 1 + 1 / time, **options)
        yield cell(f"M/M/1, time in system {time}, window 20", 20_000, queue, share)


def retrospective_cells() -> Iterator[Cell]:
    """Yield the cells of `retrospect` and `select_mode`."""
    laws = {
        "normal": (lambda rng: rng.normal(), 0),
        "exponential": (lambda rng: rng.exponential(), 1),
        "lognormal, sigma 2": (lambda rng: rng.lognormal(0, 2), math.exp(2)),
        "flag of 1%": (lambda rng: rng.random() < 0.01, 0.01),
    }
    for name, (draw, truth) in laws.items():
        for n in 30, 300:
            yield Cell("retrospect", f"mean optimum, {name}", n, partial(mean_optimum, draw, truth))
    for shares in [0.5, 0.5], [0.6, 0.3, 0.1]:
        yield Cell("select_mode", f"optima with shares {shares}", 500, partial(mode, shares))


def cells() -> Iterator[Cell]:
    """Yield every cell."""
    for group in steady_cells, sensitivity_cells, what_if_cells, goal_cells, retrospective_cells:
        yield from group()
