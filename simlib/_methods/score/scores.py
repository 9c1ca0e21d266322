"""Scores of any SciPy inputs, by differencing the density in v with the draws held fixed.

No simulation is repeated. The step is set by how much the density changes, not by the size of v,
so it suits a rate of 1e-9, a mean of zero and a probability of 0.9999 alike.
scipy.differentiate must be told its first step, and to which side the inputs are valid.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from simlib._methods.score.inputs import Array, Family, Laws, Unusable, show, support_moves

# The largest change of a log-density over one step. Below this range rounding spoils the second
# derivative; above it, truncation does.
_LEAST, _MOST = 1e-4, 1e-2


@dataclass(frozen=True)
class _Stencil:
    """Two more values of one parameter, as offsets, and the distributions there."""

    offsets: Array
    laws: list[Laws]

    @property
    def first(self) -> Array:
        a, b = self.offsets
        return np.array([b / a, -a / b]) / (b - a)

    @property
    def second(self) -> Array:
        a, b = self.offsets
        return np.array([-2 / a, 2 / b]) / (b - a)


@np.errstate(all="ignore")
def scores(family: Family, v: Array, laws: Laws, y: Array, order: int) -> tuple[Array, Array]:
    """Return S = f'/f, of shape (n, d), and H = f''/f, of shape (n, d, d) (Eq. 13 and 14).

    Both are differences of likelihood ratios, so their mean is zero whatever the step. The mixed
    second derivatives cost most, and are left at zero unless `order` is 2.
    """
    unit = np.eye(v.size)
    centre = laws.log_density(y)

    def rise(near: Laws) -> Array:
        return np.expm1(near.log_density(y) - centre)

    stencils = [_stencil(family, v, laws, j) for j in range(v.size)]
    rises = [np.array([rise(near) for near in stencil.laws]) for stencil in stencils]
    first, second = np.empty((len(y), v.size)), np.zeros((len(y), v.size, v.size))
    for j, (stencil, pair) in enumerate(zip(stencils, rises, strict=True)):
        first[:, j] = (stencil.first[:, None] * pair).sum(axis=0)
        bend = (stencil.second[:, None] * pair).sum(axis=0)
        # A probability that is linear in v, as a Bernoulli's is, leaves only rounding here.
        rounding = 1e-15 * (1 + np.abs(centre)) * np.abs(stencil.second).sum()
        second[:, j, j] = np.where(np.abs(bend) < rounding, 0, bend)
    for i, j in combinations(range(v.size), 2) if order == 2 else ():
        for a, b in product(range(2), repeat=2):
            corner = v + unit[i] * stencils[i].offsets[a] + unit[j] * stencils[j].offsets[b]
            joint = rise(family(corner)) - rises[i][a] - rises[j][b]
            second[:, i, j] += stencils[i].first[a] * stencils[j].first[b] * joint
        second[:, j, i] = second[:, i, j]
    if not (np.isfinite(first).all() and np.isfinite(second).all()):
        raise Unusable(f"the density of the inputs has no finite derivative {laws.where}")
    return first, second


def _stencil(family: Family, v: Array, laws: Laws, j: int) -> _Stencil:
    """Search for a step in parameter `j` that changes the densities a little, but measurably."""
    size = abs(v[j])
    ceiling = (family.high[j] - family.low[j]) / 4
    step = min(1e-4 * (size or 1), ceiling)
    floor = max(8 * np.spacing(size), 1e-150)
    found = None
    for _ in range(30):
        step = max(step, floor)
        stencil = _nodes(family, v, j, step)
        change = np.inf if stencil is None else _change(laws, stencil)
        if change <= _MOST or (step == floor and np.isfinite(change)):
            found = stencil
            # An input that has not moved by now does not depend on this parameter.
            unmoved = change == 0 and step >= 1e-3 * max(size, 1)
            if change >= _LEAST or unmoved or step >= ceiling:
                break
            growth = min(10 * _LEAST / max(change, 1e-300), 1e3 if change or step > 1e-9 else 1e30)
            step = min(step * growth, ceiling, np.inf if change else 1e-3 * max(size, 1))
        elif step == floor:
            break
        else:
            ceiling = step / 2
            step *= max(_MOST / 10 / change, 1e-3)
    if found is None:
        raise Unusable(
            f"the inputs cannot be differentiated {laws.where}: they are invalid or jump at every "
            "value nearby. v must be continuous; where it is a count, such as a number of "
            "trials, the support moves with v"
        )
    return found


def _nodes(family: Family, v: Array, j: int, step: float) -> _Stencil | None:
    """Place two values about v, or to one side where a bound or the inputs' domain is near."""
    for multiples in ((-1, 1), (1, 2), (-1, -2)):
        values = v[j] + step * np.array(multiples)
        if values.min() < family.low[j] or values.max() > family.high[j]:
            continue
        try:
            laws = [family(np.where(np.arange(v.size) == j, value, v)) for value in values]
        except Unusable:
            continue
        return _Stencil(values - v[j], laws)
    return None


def _change(laws: Laws, stencil: _Stencil) -> float:
    """Return the largest change of a log-density, and refuse a support that moves."""
    largest = 0.0
    for near in stencil.laws:
        laws.check_support(near)
        for ours, theirs, columns in laws.groups(near):
            before, after = ours.log_density(ours.probes), theirs.log_density(ours.probes)
            held = np.isfinite(before)
            if ours.discrete and np.isfinite(after[~held]).any():
                raise Unusable(
                    f"the support of input {columns[0]} moves with v: some outcomes are impossible "
                    f"{laws.where} and possible beside it. Move v off the edge of its range"
                )
            if ours.discrete and hasattr(ours.distribution, "xk") and (after[held] < -1e300).any():
                raise support_moves(columns[0], f"its values {show(ours.distribution.xk)} change")
            gaps = np.nan_to_num(np.abs(after - before)[held], nan=np.inf, posinf=np.inf)
            largest = max(largest, gaps.max(initial=0.0))
    return largest
