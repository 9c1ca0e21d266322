"""A single server, first come first served, with Poisson arrivals and gamma service times.

`shape` is the gamma shape: 1 gives M/M/1, and 2 the queue of Arsham and Kljajić. The mean service
time is ``1 / service_rate`` whatever the shape.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from simlib._checks import check_count, check_generator, check_positive
from simlib.models._compile import compiled

__all__ = ["exact_derivative", "exact_mean", "exact_rate", "inputs", "model", "times_in_system"]

# Arrivals are drawn in blocks of this many, so memory does not grow with the customers.
_BLOCK = 16_384


@compiled()
def _lindley(gaps: NDArray[np.float64], services: NDArray[np.float64]) -> NDArray[np.float64]:
    times, last = np.empty(gaps.size), 0.0
    for i in range(gaps.size):
        times[i] = last = max(last - gaps[i], 0.0) + services[i]
    return times


@compiled()
def _serve(
    rng: np.random.Generator, customers: int, mean_gap: float, shape: float, scale: float
) -> tuple[float, float]:
    """Return the mean time in system and the mean wait."""
    last = total = waited = 0.0
    for done in range(0, customers, _BLOCK):
        for gap in rng.standard_exponential(min(_BLOCK, customers - done)):
            wait = max(last - gap * mean_gap, 0.0)
            last = wait + rng.standard_gamma(shape) * scale
            total += last
            waited += wait
    return total / customers, waited / customers


def times_in_system(y: ArrayLike) -> NDArray[np.float64]:
    """Return each customer's wait plus service, from an empty start, by Lindley's recursion.

    Parameters
    ----------
    y : array_like, shape (customers, 2)
        For each customer, the time since the last arrival and the service time.
    """
    rows = np.asarray(y, dtype=float)
    if rows.ndim != 2 or rows.shape[1] != 2:
        raise ValueError(f"y must have shape (customers, 2), got {rows.shape}")
    return _lindley(np.ascontiguousarray(rows[:, 0]), np.ascontiguousarray(rows[:, 1]))


def inputs(service_rate: float, *, shape: float = 2, arrival_rate: float = 1) -> list[Any]:
    """Return the distributions of the two columns that `times_in_system` reads."""
    _check(service_rate, shape, arrival_rate)
    return [
        stats.expon(scale=1 / arrival_rate),
        stats.gamma(shape, scale=1 / (shape * service_rate)),
    ]


def model(x: Mapping[str, Any], rng: np.random.Generator) -> dict[str, float]:
    """Run one replication from an empty start, in constant memory.

    Parameters
    ----------
    x : mapping
        ``service_rate``; optionally ``arrival_rate`` (1), ``shape`` (2) and ``customers`` (10,000).
    rng : numpy.random.Generator

    Returns
    -------
    dict
        The customers' mean ``time_in_system``, and their mean ``wait`` before service.
    """
    defaults = {"arrival_rate": 1, "shape": 2, "customers": 10_000}
    given = {**defaults, **x}
    if set(given) != {"service_rate", *defaults}:
        raise ValueError(f"x needs service_rate and may have {', '.join(defaults)}; got {list(x)}")
    rate, shape, arrival_rate = given["service_rate"], given["shape"], given["arrival_rate"]
    _check(rate, shape, arrival_rate)
    customers = check_count("customers", given["customers"])
    laws = float(1 / arrival_rate), float(shape), float(1 / (shape * rate))
    time_in_system, wait = _serve(check_generator(rng), customers, *laws)
    return {"time_in_system": time_in_system, "wait": wait}


def exact_mean(service_rate: float, *, shape: float = 2, arrival_rate: float = 1) -> float:
    """Return the steady-state mean time in system (Pollaczek-Khinchine); infinite if unstable."""
    weight = _check(service_rate, shape, arrival_rate)
    if service_rate <= arrival_rate:
        return math.inf
    return (1 - weight) / service_rate + weight / (service_rate - arrival_rate)


def exact_derivative(service_rate: float, *, shape: float = 2, arrival_rate: float = 1) -> float:
    """Return the derivative of `exact_mean` in the service rate; NaN if unstable."""
    weight = _check(service_rate, shape, arrival_rate)
    if service_rate <= arrival_rate:
        return math.nan
    return -(1 - weight) / service_rate**2 - weight / (service_rate - arrival_rate) ** 2


def exact_rate(target: float, *, shape: float = 2, arrival_rate: float = 1) -> float:
    """Return the service rate at which `exact_mean` equals `target`."""
    weight = _check(1 / check_positive("target", target), shape, arrival_rate)
    b = 1 + target * arrival_rate
    return (b + math.sqrt(b * b - 4 * target * (1 - weight) * arrival_rate)) / (2 * target)


def _check(service_rate: float, shape: float, arrival_rate: float) -> float:
    """Check the parameters, and return the ratio of the queue's mean wait to that of M/M/1."""
    check_positive("service_rate", service_rate)
    check_positive("arrival_rate", arrival_rate)
    return (1 + 1 / check_positive("shape", shape)) / 2
