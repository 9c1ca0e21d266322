"""Newton's method for the root of a sample mean: safeguarded, and as the paper has it.

On common random numbers the estimate of J is a fixed function of v, so a trust region can tell
a good step from a bad one however noisy the slope is. SciPy's solvers take the slope as exact, and
cannot stop by the sampling error.
"""

import math

import numpy as np
from scipy import optimize

from simlib._methods.score.inputs import Array
from simlib._methods.score.iterates import NEGLIGIBLE, ROUGH, Iterate, NoRoot, OutOfRuns, RootSearch
from simlib._methods.score.restarts import Restarts

# A step is fast if it leaves less than this share of the gap, and slow if it leaves more than that.
_FAST, _SLOW = 0.4, 0.8
# A descent has stalled after so many slow or failed steps in a row.
_PATIENCE = 5
# No step multiplies or divides a positive parameter by more than this.
_STRIDE = 3000


def seek_as_published(search: RootSearch, point: Iterate) -> tuple[Iterate, Array]:
    """Take Newton steps damped by the gains 9 / (9 + j), held within the bounds (section 5).

    Return the last run, and the value that its step leads to.
    """
    while np.isfinite(step := point.step(search.order)).all():
        change = 9 / (9 + search.runs) * step
        x = search.family.clip(point.v + change)
        small = (np.abs(change) < search.tolerance).all()
        if small if search.tolerance.any() else point.misfit <= NEGLIGIBLE:
            return point, x
        if search.runs >= search.max_runs:
            raise NoRoot(f"the steps had not settled in max_runs={search.max_runs} runs")
        if search.has_tried(x) or (following := search.visit(x)) is None:
            raise NoRoot("the steps lead out of the bounds, or of the inputs' range")
        point = following
    raise NoRoot("the derivative is zero, or lost in noise")


def seek(search: RootSearch, start: Iterate) -> Iterate:
    """Return a run whose Newton step reaches the root. Restart wherever a descent stalls."""
    restarts = Restarts(search)
    try:
        root = _descend(search, _full_steps(search, start), [])
        while root is None:
            point = restarts.visit_next()
            root = _descend(search, point, [seen for seen in search.points if seen is not point])
    except OutOfRuns:
        raise NoRoot(f"{restarts.verdict()} in max_runs={search.max_runs} runs") from None
    return root


def _settled(search: RootSearch, point: Iterate) -> bool:
    """Say whether the next step needs no run to confirm it, or is within the tolerance."""
    if search.tolerance.any():
        small = point.noise < ROUGH and (np.abs(point.step()) < search.tolerance).all()
        return bool(small or not point.gap.any())
    return point.misfit <= NEGLIGIBLE or (
        point.misfit <= 1 and point.misfit * point.noise <= NEGLIGIBLE
    )


def _full_steps(search: RootSearch, point: Iterate) -> Iterate:
    """Take plain steps for as long as they stay within the bounds and close the gap fast."""
    while not _settled(search, point) and point.noise <= ROUGH:
        v = point.v + point.step(search.order)
        if not np.array_equal(v, search.family.clip(v)) or (trial := search.visit(v)) is None:
            break
        units = np.maximum(point.error, 1e-150)
        left = math.hypot(*trial.gap / units) / math.hypot(*point.gap / units)
        if left > _FAST:
            return trial if left < 1 else point
        point = trial
    return point


def _descend(search: RootSearch, point: Iterate, earlier: list[Iterate]) -> Iterate | None:
    """Step within a trust region until the point settles.

    Return None if progress stalls, or leads back to where `earlier` runs found no root.
    """
    radius, slow, misled = np.inf, 0, False
    while not _settled(search, point):
        if slow == _PATIENCE or not point.error.any():
            return None
        if point.noise > ROUGH or misled or search.experiment.window is not None:
            point = search.differenced(point)
        model = _LogLinear(search, point)
        before = model.distance(point)
        for _ in range(_PATIENCE):
            v, length, promised = model.step(radius)
            if any(seen.rules_out(v) for seen in earlier):
                return None
            trial = search.visit(v) if promised < 0.99 * before else None
            if trial and (after := model.distance(trial)) < before:
                break
            radius = length / 4
        else:
            # A discrete output moves in jumps, and may come no closer.
            return point if point.misfit <= 1 else None
        point, radius = trial, max(radius, 4 * length)
        slow = slow + 1 if after > _SLOW * before else 0
        misled = before - after < (1 - _SLOW) * (before - promised)
    return point


class _LogLinear:
    """J about a point, as linear in the logarithms of positive parameters and one-signed outputs.

    Rates, scales and moments multiply. Their logarithms add, which turns the curved valleys where
    Newton's method crawls into straight ones.
    """

    def __init__(self, search: RootSearch, point: Iterate) -> None:
        self.search, self.v = search, point.v
        signed = point.outputs * np.sign(search.target)
        self.log_outputs = (signed.min(axis=0) >= 0) & (signed.max(axis=0) > 0)
        self.log_v = search.positive & (point.v > 0)
        per_output = np.where(self.log_outputs, point.outputs.mean(axis=0), 1)
        gap = self._gap(point)
        # Each gap counts in its own standard errors, but none so much that it blocks the others.
        errors = point.error / np.abs(per_output)
        self.units = np.maximum(errors, np.maximum(np.abs(gap) / 1e3, 1e-150))
        self.scale = point.scale / np.where(self.log_v, point.v, 1)
        self.matrix = point.slope * point.scale / (per_output * self.units)[:, None]
        self.gap = gap / self.units

    @np.errstate(all="ignore")
    def _gap(self, point: Iterate) -> Array:
        mean = point.outputs.mean(axis=0)
        return np.where(self.log_outputs, np.log(self.search.target / mean), point.gap)

    def distance(self, point: Iterate) -> float:
        """Return how far a point is from the targets; NaN if a logarithm does not exist there."""
        return math.hypot(*self._gap(point) / self.units)

    @np.errstate(all="ignore")
    def step(self, radius: float) -> tuple[Array, float, float]:
        """Return the best v within `radius`, the step's length, and the distance it promises."""
        if not (radius and np.isfinite(self.matrix).all()):
            return self.v, 0.0, np.inf
        box = np.array([self.search.family.low, self.search.family.high])
        factors = np.clip(box / self.v, 1 / _STRIDE, _STRIDE)
        room = np.where(self.log_v, np.log(factors), box - self.v)
        # Stop short of a bound, where inputs are often extreme.
        region = np.clip(0.9 * room / self.scale, -radius, radius)
        best = optimize.lsq_linear(self.matrix, self.gap, tuple(region), method="bvls")
        change = best.x * self.scale
        v = np.where(self.log_v, self.v * np.exp(change), self.v + change)
        return v, np.abs(best.x).max(), math.sqrt(2 * best.cost)
