"""The confidence interval for a root: by the delta method, or else by inverting the test of J."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize

from simlib._methods.score.experiment import quantile
from simlib._methods.score.inputs import Array, show
from simlib._methods.score.iterates import NEGLIGIBLE, PRECISE, ROUGH, Iterate, NoRoot, RootSearch
from simlib._statistics import guard

_LOST = (
    "the derivative is lost in noise, or the targets do not determine every parameter. "
    "Raise n, or choose outputs that respond differently to each"
)


@dataclass(frozen=True)
class Root:
    """A root and its uncertainty, which rests on `units` independent terms."""

    x: Array
    low: Array
    high: Array
    covariance: Array
    units: int
    doubts: tuple[str, ...]


def enclose(search: RootSearch, point: Iterate, confidence: float) -> Root:
    """Take the last step from `point`, and return the root with an interval for each parameter."""
    point = _with_usable_slope(search, point)
    x, covariance = search.family.clip(point.v + point.step()), point.root_covariance
    if _is_linear(search, point, confidence):
        low, high = _delta_method(point, confidence)
    else:
        low, high = _inverted_test(search, point, x, confidence)
        stretch = (high - low) / (2 * quantile(point.units, confidence) * point.root_error)
        covariance = covariance * np.outer(stretch, stretch)
    doubts = search.experiment.doubts(point.outputs, point.units, confidence)
    return Root(
        x, search.family.clip(low), search.family.clip(high), covariance, point.units, doubts
    )


def as_published(search: RootSearch, point: Iterate, x: Array, confidence: float) -> Root:
    """Return `x` with the paper's interval (Eq. 26), and the reasons why that may not hold."""
    if point.noise > ROUGH:
        raise NoRoot(_LOST)
    q = quantile(point.units, confidence)
    if (np.abs(point.gap) > q * point.error).any():
        raise NoRoot("the steps fell below tolerance short of the target")
    errors = point.root_error
    # A damped step stops short of the sample's root.
    left = point.v + point.step() - x
    left[np.abs(left) <= NEGLIGIBLE * errors] = 0
    reach = q * errors + _stopping_error(point)
    low, high = x + np.minimum(left, 0) - reach, x + np.maximum(left, 0) + reach
    doubts = search.experiment.doubts(point.outputs, point.units, confidence)
    if not _is_linear(search, point, confidence):
        doubts += (
            "The paper's interval needs a straight J and a precise slope, and here J is curved, or "
            'the slope is noisy or comes from a window. method="safeguarded" needs neither.',
        )
    clip = search.family.clip
    return Root(x, clip(low), clip(high), point.root_covariance, point.units, doubts)


def _remainder(point: Iterate, span: Array) -> Array:
    """Return about the most that the curvature of J adds to a change of v as long as `span`."""
    curvature = np.abs(point.curvature) + point.curvature_error
    return np.abs(point.inverse) @ (curvature @ span @ span) / 2


def _is_linear(search: RootSearch, point: Iterate, confidence: float) -> bool:
    """Say whether the slope is precise, and holds over the interval and the last step."""
    # A window biases the score's slope and curvature.
    if search.experiment.window is not None or point.noise > PRECISE:
        return False
    errors, step = point.root_error, np.abs(point.step())
    over_interval = _remainder(point, quantile(point.units, confidence) * errors) < errors / 4
    over_step = _remainder(point, step) < (step + errors) / 4
    return bool(over_interval.all() and over_step.all())


def _stopping_error(point: Iterate) -> Array:
    """Return how far the last step may have missed the sample's root, unless that is negligible."""
    # Twice the second-order term leaves room for the higher ones.
    error = 2 * _remainder(point, np.abs(point.step()))
    return np.where(error > NEGLIGIBLE * point.root_error, error, 0)


def _delta_method(point: Iterate, confidence: float) -> tuple[Array, Array]:
    """Return the intervals of the root as a mean, widened by the error of stopping."""
    steps = [guard.interval_bounds(terms, confidence).estimate for terms in point.step_terms.T]
    low, high = point.v + np.array([(step.low, step.high) for step in steps]).T
    return low - _stopping_error(point), high + _stopping_error(point)


def _with_usable_slope(search: RootSearch, point: Iterate) -> Iterate:
    """Return `point` with a slope by differences, which are widened if J moves in rare jumps."""
    if point.noise <= PRECISE and search.experiment.window is None:
        return point
    for width in (0.25, 1):
        if (differenced := search.differenced(point, width=width)).noise <= ROUGH:
            return differenced
    raise NoRoot(_LOST)


def _inverted_test(
    search: RootSearch, point: Iterate, x: Array, confidence: float
) -> tuple[Array, Array]:
    """Return, for each parameter, the values at which J cannot be told from the target."""
    if not point.error.all():
        raise NoRoot(_LOST)
    low, high = (
        np.array([_end(search, point, x, j, side, confidence) for j in range(x.size)])
        for side in (-1, 1)
    )
    # An interval that a nearby bound cuts short is no sign of a flat J.
    open_below = (low == search.family.low) & (x - low > 2 * (high - x))
    open_above = (high == search.family.high) & (high - x > 2 * (x - low))
    everything = (low == search.family.low) & (high == search.family.high)
    if (open_below | open_above | everything).any():
        raise NoRoot(
            f"the derivative is lost in noise: J cannot be told from the target between "
            f"v = {show(low, 6)} and {show(high, 6)}, and is not seen to cross it. Raise n"
        )
    return low, high


def _end(
    search: RootSearch, point: Iterate, x: Array, j: int, side: int, confidence: float
) -> float:
    """Return the end of parameter j's interval on one `side` of `x`, or the bound if it has none.

    The search follows the line on which the other parameters best make up for parameter j. It
    tests the mix of the outputs that responds to j alone.
    """
    error = point.root_error[j]
    direction = side * point.root_covariance[j] / error
    bound = (search.family.high if side > 0 else search.family.low)[j]
    q, farthest = quantile(point.units, confidence), abs(bound - x[j]) / error

    @cache
    def excess(distance: float) -> float:
        """Return by how much J has surely passed the target, `distance` standard errors away."""
        if distance == 0 or (outputs := search.outputs(x + distance * direction)) is None:
            return -q * error
        passed = side * (outputs - search.target) @ point.inverse[j]
        return search.experiment.estimate(passed, point.units, confidence).low

    inner = 0.0
    for outer in np.minimum(1.3 * q * 3.0 ** np.arange(12), farthest):
        if excess(outer) > 0:
            return x[j] + side * error * optimize.brentq(excess, inner, outer, xtol=0.05, rtol=0.02)
        inner = outer
    return float(bound)
