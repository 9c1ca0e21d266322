"""What large samples of a few rungs say about all of them, for one response.

The rungs share their streams, so their errors move together. Taking those errors as jointly
normal, each large sample corrects every rung by regression, as a control variate does.
"""

from typing import NamedTuple

import numpy as np

from simlib._methods.gauge import Array

# How far a rung is taken to share the rare events that a larger sample of another reveals.
SHARED_EVENTS = 0.4
# The share of their variance that belongs to each rung alone.
OWN_SHARE = 0.2
STEEPEST_SLOPE = 3


class Samples(NamedTuple):
    """Each large sample's rung, its size, and the standard deviation of a replication in it."""

    rungs: list[int]
    sizes: Array
    deviations: Array


class Update(NamedTuple):
    """The weight of each sample's surprise on each rung, and what is then known of the rungs."""

    gain: Array
    variance: Array
    deviation: Array


def ratio(top: Array, bottom: Array) -> Array:
    """Divide, with zero where `bottom` is zero."""
    return top / np.where(bottom > 0, bottom, np.inf)


def update(
    covariance: Array, n: int, blur: Array, overlap: Array, samples: Samples, counted: bool
) -> Update:
    """Combine `n` common streams with the large samples.

    `covariance` is that of one replication across the rungs, and `blur` a further variance of
    each rung's level. `overlap` tells how far two rungs are made of the same sampled designs.
    """
    own = covariance.diagonal()
    at, sizes, seen = samples.rungs, samples.sizes, samples.deviations**2
    if not at:
        return Update(np.zeros((len(own), 0)), own / n + blur, np.sqrt(own))
    # A response that has not varied is taken to move all the rungs alike.
    slope = np.where(own[at] > 0, ratio(covariance[:, at], own[at]), 1.0).clip(0, STEEPEST_SLOPE)
    unshared = np.maximum(own[:, None] - slope**2 * own[at], 0)
    # Spread that the common streams missed comes from rare events, which most rungs share.
    missed = np.maximum(seen - own[at], 0) * (not counted)
    slope += SHARED_EVENTS * ratio(missed, seen) * np.maximum(1 - slope, 0)
    implied = slope**2 * seen + unshared
    weights = sizes * ratio(slope**2 * seen, implied) ** 2
    spread = ((weights * implied).sum(axis=1) + n * own) / (weights.sum(axis=1) + n)

    events = (slope * missed * sizes / sizes.sum()) @ slope.T
    prior = (covariance + events * (1 - OWN_SHARE + OWN_SHARE * overlap)) / n + np.diag(blur)
    total = prior[np.ix_(at, at)] + np.diag(np.maximum(seen, spread[at]) / sizes)
    gain = prior[:, at] @ np.linalg.pinv(total, hermitian=True)
    variance = np.maximum(prior.diagonal() - (gain * prior[:, at]).sum(axis=1), 0)
    return Update(gain, variance, np.sqrt(spread))
