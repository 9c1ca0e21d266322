"""Locating bases: a month of a county's ambulances, two at each of four bases.

Calls come from three towns and the country between. The nearest free ambulance goes, or else the
first to be free. It takes most patients to the hospital, and returns to its base. Distances are
kilometres, and times are minutes.
"""

import math

import numpy as np
from numba import njit

from benchmarks.systems.laws import gamma, lognormal, place
from simlib import Problem, Ratio, Real

SIDE, HOSPITAL, SPEED, CREWS = 40.0, (13.0, 14.0), 0.9, 2
# Each town's centre and spread, and its share of the calls. The rest come from anywhere.
TOWNS = np.array([[11.0, 12, 3], [30, 27, 2.5], [12, 33, 1.5]])
SHARES = np.array([0.45, 0.25, 0.12])
BETWEEN_CALLS, ON_SCENE, CARRIED, HANDOVER, MONTH = 60.0, 25.0, 0.7, 25.0, 30 * 1440.0


@njit(cache=True)
def month(rng, east, north):
    """Return the number of calls, and the total time until an ambulance reached them."""
    free = np.zeros(CREWS * len(east))
    now, calls, response = BETWEEN_CALLS * rng.standard_exponential(), 0, 0.0
    while now < MONTH:
        x, y = place(rng, TOWNS, SHARES, SIDE)
        best, chosen = (np.inf, np.inf), 0
        for crew in range(len(free)):
            base = crew // CREWS
            offer = max(now, free[crew]), math.sqrt((x - east[base]) ** 2 + (y - north[base]) ** 2)
            if offer < best:
                best, chosen = offer, crew
        leaves, distance = best
        arrives = leaves + lognormal(rng, distance / SPEED, 0.3)
        free[chosen] = arrives + gamma(rng, ON_SCENE, 0.5)
        if rng.random() < CARRIED:
            free[chosen] += math.hypot(x - HOSPITAL[0], y - HOSPITAL[1]) / SPEED
            free[chosen] += lognormal(rng, HANDOVER, 0.8)
            x, y = HOSPITAL
        free[chosen] += math.hypot(x - east[chosen // CREWS], y - north[chosen // CREWS]) / SPEED
        calls += 1
        response += arrives - now
        now += BETWEEN_CALLS * rng.standard_exponential()
    return calls, response


def model(x, rng):
    calls, response = month(rng, np.array(x["east"]), np.array(x["north"]))
    return {"calls": calls, "response": response}


PROBLEM = Problem(
    model,
    variables={"east": Real(0, SIDE, size=4), "north": Real(0, SIDE, size=4)},
    minimize=Ratio("response", "calls"),
)
# A base in each town, and the fourth in the largest or in the empty corner.
GUESSES = [
    {"east": (10.0, 30.0, 12.0, 13.0), "north": (13.0, 27.0, 32.0, 11.0)},
    {"east": (11.0, 30.0, 12.0, 28.0), "north": (12.0, 27.0, 32.0, 10.0)},
]
