"""Random draws that several kernels share."""

import math

import numpy as np
from numba import njit


@njit(cache=True)
def lognormal(rng, mean, cv):
    variance = math.log1p(cv * cv)
    return mean * math.exp(math.sqrt(variance) * rng.standard_normal() - variance / 2)


@njit(cache=True)
def gamma(rng, mean, cv):
    return mean * cv * cv * rng.standard_gamma(1 / (cv * cv)) if cv > 0 else mean


@njit(cache=True)
def pick(rng, chances):
    """Return an index with these chances, or their number with the chance that is left."""
    u = rng.random()
    for index, chance in enumerate(chances):
        u -= chance
        if u < 0:
            return index
    return len(chances)


@njit(cache=True)
def place(rng, towns, shares, side):
    """Return a place near a town (east, north, spread), or with the share left over, anywhere."""
    town = pick(rng, shares)
    if town == len(towns):
        return side * rng.random(), side * rng.random()
    east, north, spread = towns[town]
    return east + spread * rng.standard_normal(), north + spread * rng.standard_normal()


@njit(cache=True)
def poisson_arrivals(rng, rates, period):
    """Return the times of a Poisson process whose rate is constant within each period."""
    expected = rates.sum() * period
    times = np.empty(int(expected + 10 * math.sqrt(expected) + 20))
    count = 0
    for p, rate in enumerate(rates):
        now = p * period + rng.standard_exponential() / rate
        while now < (p + 1) * period and count < len(times):
            times[count] = now
            count += 1
            now += rng.standard_exponential() / rate
    return times[:count]
