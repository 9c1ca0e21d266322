"""Locating bases under a limit: a day of a city's couriers, who ride out from three depots.

Orders come from three districts and the streets between, and each goes to the rider who can be
there first. No number of riders makes up for a district without a depot. Distances are kilometres,
and times are minutes.
"""

import numpy as np
from numba import njit

from benchmarks.systems.laws import gamma, lognormal, place, poisson_arrivals
from simlib import Integer, Problem, Ratio, Real

SIDE, SPEED, AT_THE_DOOR, PROMISE, DEPOTS = 16.0, 0.3, 5.0, 15.0, 3
# Each district's centre and spread, and its share of the orders. The rest come from anywhere.
DISTRICTS = np.array([[4.0, 5, 1.3], [12.5, 4, 1.0], [9, 13, 1.1]])
SHARES = np.array([0.45, 0.2, 0.3])
ORDERS_AN_HOUR = np.array([20.0, 35, 60, 50, 25, 25, 40, 65, 55, 25])


@njit(cache=True)
def day(rng, east, north, riders):
    """Return the number of orders, and of those that came later than promised."""
    depots = np.repeat(np.arange(DEPOTS), riders)
    free, orders, late = np.zeros(len(depots)), poisson_arrivals(rng, ORDERS_AN_HOUR / 60, 60.0), 0
    for now in orders:
        x, y = place(rng, DISTRICTS, SHARES, SIDE)
        first, chosen, planned = np.inf, 0, 0.0
        for rider, depot in enumerate(depots):
            ride = (abs(x - east[depot]) + abs(y - north[depot])) / SPEED
            there = max(now, free[rider]) + ride
            if there < first:
                first, chosen, planned = there, rider, ride
        arrives = first + planned * (lognormal(rng, 1.0, 0.2) - 1)
        free[chosen] = arrives + gamma(rng, AT_THE_DOOR, 0.5) + planned
        late += arrives - now > PROMISE
    return len(orders), late


def model(x, rng):
    orders, late = day(rng, np.array(x["east"]), np.array(x["north"]), np.array(x["riders"]))
    return {"orders": orders, "late": late}


def riders(x):
    return sum(x["riders"])


PROBLEM = Problem(
    model,
    variables={
        "east": Real(0, SIDE, size=DEPOTS),
        "north": Real(0, SIDE, size=DEPOTS),
        "riders": Integer(1, 40, size=DEPOTS),
    },
    minimize=riders,
    subject_to=[Ratio("late", "orders") <= 0.15],
)
GUESSES = [{"east": (4.0, 12.5, 9.0), "north": (5.0, 4.0, 13.0), "riders": (10, 5, 7)}]
