"""The user's input distributions as a function of the parameters: checks, draws and densities."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats

Array = NDArray[np.float64]
Inputs = Callable[[Any], Any]

_PROBES = np.array([1e-6, 0.01, 0.25, 0.5, 0.75, 0.99, 1 - 1e-6])
# A quadrature over a distribution: its quantiles at these normal scores, out to about 1e-15.
_NORMAL_SCORES = np.linspace(-8, 8, 1601)


class Unusable(ValueError):
    """The system cannot be run or differentiated at this value, though it may be at others."""


class Law:
    """One SciPy distribution, of either the classic or the newer interface."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self._quantile: Any = getattr(distribution, "ppf", getattr(distribution, "icdf", None))
        try:
            self.support = np.array(distribution.support(), dtype=float)
        except (AttributeError, TypeError):
            self._quantile = None
        if self._quantile is None or self.support.shape != (2,):
            raise TypeError(
                "each input must be a frozen SciPy distribution of one number, such as "
                f"scipy.stats.expon(scale=2), got {distribution!r}"
            )

    @cached_property
    def discrete(self) -> bool:
        """Whether the distribution has atoms."""
        if not hasattr(self.distribution, "logpdf"):
            return True
        return hasattr(self.distribution, "pmf") and self.distribution.pmf(self._quantile(0.5)) > 0

    @cached_property
    def probes(self) -> Array:
        """Values from tail to tail, on which to see how the density changes."""
        values = self.draw(_PROBES)
        # A rare outcome may lie beyond every quantile and still be the one that matters.
        return np.append(values, [values[0] - 1, values[-1] + 1]) if self.discrete else values

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        """Values from tail to tail, and the logarithm of the probability that each stands for."""
        values = self.draw(special.ndtr(_NORMAL_SCORES))
        drawn = np.isfinite(values)
        if self.discrete and (atoms := np.unique(values[drawn])).size < 200:
            return atoms, special.log_softmax(self.log_density(atoms))
        return values[drawn], special.log_softmax(-(_NORMAL_SCORES[drawn] ** 2) / 2)

    def draw(self, uniforms: Array) -> Array:
        """Invert the distribution function, so that draws move smoothly with the parameters."""
        if not self.discrete:
            # A draw that rounds to the edge of the support may have an infinite density.
            low, high = np.nextafter(self.support + np.array([1e-300, -1e-300]), self.support[::-1])
            return np.clip(self._quantile(uniforms), low, high)
        family = getattr(self.distribution, "dist", None)
        if isinstance(family, stats.rv_discrete) and not hasattr(family, "xk"):
            low, high = self._quantile([uniforms.min(), uniforms.max()])
            # A table is many times faster than SciPy's search for each quantile.
            if high - low < uniforms.size:
                return low + np.searchsorted(self.distribution.cdf(np.arange(low, high)), uniforms)
        return np.asarray(self._quantile(uniforms), dtype=float)

    def log_density(self, y: Array) -> Array:
        """Return the logarithm of the density, or of the probability, of each value."""
        return (self.distribution.logpmf if self.discrete else self.distribution.logpdf)(y)


class Laws:
    """The distributions of all the columns of y. Columns that share one are handled together."""

    def __init__(self, distributions: Any, where: str) -> None:
        listed = isinstance(distributions, list | tuple | np.ndarray | Iterator)
        given = list(distributions) if listed else [distributions]
        if not given:
            raise ValueError(f"there must be at least one input distribution, got none {where}")
        distinct = {key: Law(d) for key, d in {id(d): d for d in given}.items()}
        self.columns = [distinct[id(d)] for d in given]
        self.where = where
        for column, law in enumerate(self.columns):
            if np.isnan(law.support).any():
                raise Unusable(f"input {column} has invalid parameters {where}")

    def groups(self, other: "Laws") -> Iterator[tuple[Law, Law, list[int]]]:
        """Yield each distinct pair of our law and the other's, with its columns."""
        if len(other.columns) != len(self.columns):
            raise ValueError(
                f"there are {len(self.columns)} inputs {self.where} "
                f"but {len(other.columns)} {other.where}"
            )
        pairs: dict[tuple[Law, Law], list[int]] = {}
        for column, pair in enumerate(zip(self.columns, other.columns, strict=True)):
            pairs.setdefault(pair, []).append(column)
        for (ours, theirs), columns in pairs.items():
            yield ours, theirs, columns

    @np.errstate(all="ignore")
    def draw(self, uniforms: Array) -> Array:
        """Turn uniforms of shape (n, columns) into inputs."""
        y = np.empty_like(uniforms)
        for law, _, columns in self.groups(self):
            y[:, columns] = law.draw(uniforms[:, columns])
        if not np.isfinite(y).all():
            raise Unusable(f"the inputs give draws that are not finite {self.where}")
        return y

    @np.errstate(all="ignore")
    def log_density(self, y: Array) -> Array:
        """Return the logarithm of the joint density of each row."""
        parts = (law.log_density(y[:, at]).sum(axis=1) for law, _, at in self.groups(self))
        return sum(parts, np.zeros(len(y)))

    @np.errstate(all="ignore")
    def log_ratio_moments(self, other: "Laws") -> Array:
        """Return the logarithms of the first three moments of the other's density over ours."""
        powers, moments = np.arange(1, 4)[:, None], np.zeros(3)
        for ours, theirs, columns in self.groups(other):
            values, log_shares = ours.quadrature
            log_ratio = theirs.log_density(values) - ours.log_density(values)
            terms = np.nan_to_num(log_shares + powers * log_ratio, nan=-np.inf)
            moments += len(columns) * special.logsumexp(terms, axis=1)
        return moments

    @np.errstate(all="ignore")
    def check_support(self, other: "Laws") -> None:
        """Refuse inputs whose support differs from the other's by more than rounding."""
        for ours, theirs, columns in self.groups(other):
            if np.array_equal(ours.support, theirs.support):
                continue
            middle = ours.probes[2:5]
            rounding = 1e-11 * np.ptp(middle) + 1e-14 * np.abs(middle).max()
            if not np.allclose(ours.support, theirs.support, rtol=0, atol=rounding):
                raise support_moves(
                    columns[0],
                    f"it is {show(ours.support)} {self.where} and "
                    f"{show(theirs.support)} {other.where}",
                )


def support_moves(column: int, evidence: str) -> ValueError:
    """Return the refusal to differentiate an input whose support depends on v."""
    return ValueError(
        f"the support of input {column} moves with v: {evidence}. Scores and likelihood ratios "
        "miss the probability that crosses a moving edge, so the answer would be wrong. Give the "
        "input a fixed support, or compare values of v on common streams instead."
    )


def show(values: ArrayLike, digits: int = 8) -> str:
    """Write one number, or several in brackets."""
    words = [f"{value:.{digits}g}" for value in np.ravel(values)]
    return words[0] if len(words) == 1 else f"({', '.join(words)})"


def as_numbers(name: str, value: Any) -> Array:
    """Return a number or a sequence of numbers as a finite array of no or one dimension."""
    try:
        numbers = np.asarray(value)
    except ValueError:
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "iuf" or numbers.ndim > 1 or not numbers.size:
        raise TypeError(f"{name} must be a number or a sequence of numbers, got {value!r}")
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be finite, got {value!r}")
    return numbers.astype(float)


def as_value(v: ArrayLike, like: Any) -> Array:
    """Return `v` as an array, if it has the shape of the parameters `like`."""
    value = as_numbers("v", v)
    if value.shape != np.shape(like):
        raise ValueError(f"v must be one value of the parameters, like {like}, got {v!r}")
    return value


@dataclass(frozen=True)
class Family:
    """`inputs` and the box of parameters in which it may be called."""

    inputs: Inputs
    scalar: bool
    low: Array
    high: Array

    @classmethod
    def around(cls, inputs: Inputs, name: str, value: Any, bounds: Any) -> tuple["Family", Array]:
        """Check the user's arguments. Return the family, and `value` as a vector."""
        if not callable(inputs):
            raise TypeError(
                f"inputs must be a function from v to a list of distributions, got {inputs!r}"
            )
        given = as_numbers(name, value)
        v = np.atleast_1d(given)
        try:
            box = np.asarray((-np.inf, np.inf) if bounds is None else bounds, dtype=float)
            if box.shape[-1:] != (2,):
                raise ValueError
            low, high = np.broadcast_to(box, (v.size, 2)).T
        except (TypeError, ValueError):
            raise ValueError(
                f"bounds must be (low, high), or one such pair for each of the {v.size} "
                f"parameters, got {bounds!r}"
            ) from None
        if not (low < high).all():
            raise ValueError(f"bounds must have each low below its high, got {bounds!r}")
        if ((v < low) | (v > high)).any():
            raise ValueError(f"{name} must lie within bounds={bounds!r}, got {value!r}")
        return cls(inputs, given.ndim == 0, low, high), v

    def plain(self, v: Array) -> Any:
        """Return `v` as the user gave it: a float, or an array of its own."""
        return float(v[0]) if self.scalar else v.copy()

    def clip(self, v: Array) -> Array:
        """Return the nearest point within the bounds."""
        return np.clip(v, self.low, self.high)

    @np.errstate(all="ignore")
    def __call__(self, v: Array) -> Laws:
        """Return the distributions at `v`. This is the only call of `inputs`."""
        where = f"at v = {show(v)}"
        try:
            distributions = self.inputs(self.plain(self.clip(v)))
        except (ValueError, ArithmeticError, AssertionError) as error:
            raise Unusable(f"inputs raised {error!r} {where}") from error
        return Laws(distributions, where)
