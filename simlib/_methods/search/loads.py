"""A constraint's output as a load: 0 where a design is at its richest, and 1 at the limit.

One scale for every kind of constraint lets one metamodel serve them all.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simlib._methods.evidence import allowed_share
from simlib._methods.search.regression import Array
from simlib._problem import Constraint, Outputs, Probability, Ratio

# Larger outputs, such as a penalty of 1e300, are cut so that their squares stay finite.
LARGEST = 1e100
# A denominator counts as at least this share of its mean.
LEAST_DENOMINATOR = 0.05
# The load of a replication whose ratio is 0 / 0. It must not look like a safe one.
UNDEFINED = 10.0
# An output with more distinct values than this on the safe side of a level says how near it came.
FEW_VALUES = 5


class Loads(NamedTuple):
    """One constraint in each replication.

    Attributes
    ----------
    values : ndarray
        What the metamodel is fitted to.
    outcomes : ndarray
        What a test would count. It differs from `values` only where those say more.
    weights : ndarray
        The denominators of a ratio, and otherwise ones.
    graded : bool
        Whether the limit is on the chance that a load exceeds 1, and not on the mean load.
    within : pair of float or None
        The range of the loads, if the user stated that of the output.
    """

    values: Array
    outcomes: Array
    weights: Array
    graded: bool = False
    within: tuple[float, float] | None = None

    def at(self, rows: NDArray[np.intp], near: Array) -> "Loads":
        """Return some rows, within a range that a fit can follow, and with weights of mean 1."""
        weights = self.weights[rows] / np.average(self.weights[rows], weights=near)
        values, outcomes = self.values[rows].clip(-0.3, 1e6), self.outcomes[rows].clip(max=1e6)
        return self._replace(values=values, outcomes=outcomes, weights=weights)


def loads_of(constraint: Constraint, outputs: Outputs) -> Loads:
    """Return the loads of a simulated constraint."""
    quantity, sign = constraint.quantity, 1 if constraint.sense == "<=" else -1
    if isinstance(quantity, Ratio):
        excess, weights = ratio_excess(quantity, outputs, constraint.limit)
        outcomes = _relative(sign * excess)
        undefined = (outputs[quantity.denominator] <= 0) & (sign * excess >= 0)
        return Loads(
            np.where(undefined, np.maximum(outcomes, UNDEFINED), outcomes), outcomes, weights
        )
    samples = constraint.samples(outputs)
    ones = np.ones(len(samples))
    if not isinstance(quantity, Probability):
        excess = constraint.excess(samples)
        values, within = _relative(excess), getattr(quantity, "within", None)
        if within:
            within = tuple(np.sort(1 + constraint.excess(np.array(within)) / _room(excess)))
        return Loads(values, values, ones, within=within)

    level = quantity.below if quantity.above is None else quantity.above
    assert level is not None
    if (outputs[quantity.output] % 1 == 0).all():
        # A count often equals its level, which would leave no room either way.
        level = math.ceil(level) - 0.5 if quantity.above is None else math.floor(level) + 0.5
    excess = sign * (-1 if quantity.above is None else 1) * (outputs[quantity.output] - level)
    wrong = samples == (sign > 0)
    if np.unique(excess[~wrong]).size > FEW_VALUES and np.mean(excess == 0) < 0.02:
        # The chance depends on the upper tail, which squares stress. Beyond 1 they go on straight.
        plain = _relative(excess)
        values = np.where(plain < 1, plain.clip(min=0) ** 2, 2 * plain - 1)
        return Loads(values, values, ones, graded=True)
    outcomes = wrong / max(allowed_share(constraint), 1e-9)
    # Where every replication goes wrong, by how much it does still tells the way.
    size = np.abs(excess).clip(max=LARGEST)
    typical = np.median(size[wrong]) if wrong.any() else 0.0
    severity = (1 + np.log2(1 + size / typical)) / 2 if typical > 0 else ones
    return Loads(outcomes * severity, outcomes, ones)


def ratio_excess(ratio: Ratio, outputs: Outputs, reference: float) -> tuple[Array, Array]:
    """Return each replication's ratio less `reference`, and its weight.

    The weighted mean is the ratio of the totals less `reference`, so a weighted fit follows the
    ratio itself, however the denominator changes with the design.
    """
    numerator, denominator = outputs[ratio.numerator], outputs[ratio.denominator]
    typical = float(np.abs(denominator).mean()) or 1.0
    floored = np.maximum(denominator, LEAST_DENOMINATOR * typical)
    return (numerator - reference * denominator) / floored, floored / typical


def _relative(excess: Array) -> Array:
    """Return one plus the excess over a limit, in units of the most room that is often seen."""
    excess = excess.clip(-LARGEST, LARGEST)
    return (1 + excess / _room(excess)).clip(max=LARGEST)


def _room(excess: Array) -> float:
    inside = excess[excess < 0]
    if not inside.size:
        return excess[excess > 0].min(initial=LARGEST) / 2
    rank, worst = inside.size // 20, excess.max()
    most = -np.partition(inside, rank)[rank]
    # A time between failures has no ceiling. Beside its greatest values, none would look short.
    return min(most, 2 * max(worst, -np.median(inside))) if worst > 0 else most
