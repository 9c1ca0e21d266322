"""Constraints: on a mean, a probability or a ratio, and on a known function of the design."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NoReturn

import numpy as np
from numpy.typing import NDArray

from simlib._checks import check_finite
from simlib._statistics.intervals import (
    Estimate,
    Method,
    Side,
    binomial_interval,
    interval,
    linearized,
)

Outputs = Mapping[str, NDArray[np.float64]]
Sense = Literal["<=", ">=", "=="]

# Sums of floats rarely hit a limit, or the end of a range, to the bit.
EQUALITY_TOLERANCE = 1e-9


class _Quantity:
    """Something that a comparison with a number turns into a constraint."""

    # Without this, a number of NumPy 2.0 on the left would ask whether the constraint is true.
    __array_ufunc__ = None

    def _limited(self, sense: Sense, limit: float) -> "Constraint":
        if sense == "==" and not isinstance(self, Known):
            raise TypeError(
                f"simulation cannot confirm that {self!r} equals {limit!r}: give a <= and a >= "
                "constraint, or use simlib.goal_seek"
            )
        return Constraint(self, sense, check_finite(f"the limit on {self!r}", limit))  # type: ignore[arg-type]

    def __le__(self, limit: float) -> "Constraint":
        return self._limited("<=", limit)

    def __ge__(self, limit: float) -> "Constraint":
        return self._limited(">=", limit)

    def __eq__(self, limit: Any) -> Any:
        if isinstance(limit, _Quantity):
            return type(self) is type(limit) and vars(self) == vars(limit)
        return self._limited("==", limit) if np.isscalar(limit) else False  # type: ignore[arg-type]

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    def __lt__(self, limit: float) -> NoReturn:
        raise TypeError(f"write the limit on {self!r} with <= or >=, not < or >")

    __gt__ = __lt__


def _check_output(output: Any, name: str = "output") -> None:
    if not isinstance(output, str):
        raise TypeError(f"{name} must be the name of one of the model's outputs, got {output!r}")


def _check_range(within: Any) -> tuple[float, float]:
    try:
        low, high = within
    except (TypeError, ValueError):
        raise TypeError(f"within must be a pair (low, high), got {within!r}") from None
    low, high = (check_finite("each end of within", end) for end in (low, high))
    if low >= high:
        raise ValueError(f"within must have low below high, got {within!r}")
    return low, high


def is_outside(values: NDArray[np.float64], low: Any, high: Any) -> NDArray[np.bool_]:
    """Tell which values leave their range by more than rounding."""
    slack = EQUALITY_TOLERANCE * (high - low)
    return np.asarray((values < low - slack) | (values > high + slack))


@dataclass(frozen=True, eq=False, repr=False)
class Mean(_Quantity):
    """The expected value of an output, as in ``Mean("wait") <= 5``.

    Parameters
    ----------
    output : str
        The name of one of the model's outputs. A limit on an array holds for each element.
    within : (float, float), optional
        The least and the greatest value that the output can take. The confidence bounds are then
        exact at every sample size [1]_, however rare the bad replications are. An output outside
        the range is an error.

    References
    ----------
    .. [1] Waudby-Smith and Ramdas (2024), Estimating means of bounded random variables by
       betting, JRSS B 86.
    """

    output: str
    _: KW_ONLY
    within: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        _check_output(self.output)
        if self.within is not None:
            object.__setattr__(self, "within", _check_range(self.within))

    def __repr__(self) -> str:
        return f"mean {self.output}"

    def _limited(self, sense: Sense, limit: float) -> "Constraint":
        constraint = super()._limited(sense, limit)
        if self.within is not None and not self.within[0] <= limit <= self.within[1]:
            raise ValueError(f"the limit on {self!r} must lie within={self.within}, got {limit!r}")
        return constraint

    @property
    def names(self) -> dict[str, str]:
        """The outputs that it reads, by field."""
        return {"output": self.output}

    def samples(self, outputs: Outputs) -> NDArray[np.float64]:
        """Return the values, one a replication, whose expectation this is."""
        values = outputs[self.output]
        if self.within is None:
            return values
        low, high = self.within
        if (outside := is_outside(values, low, high)).any():
            raise ValueError(
                f"the output {self.output!r} took the value {values[outside][0]:.10g}, outside "
                f"within=({low:.10g}, {high:.10g}): widen the range, or leave it out"
            )
        return values.clip(low, high)


@dataclass(frozen=True, eq=False, repr=False)
class Ratio(_Quantity):
    """The ratio of two expected totals, as in ``Ratio("late", "calls") <= 0.2``.

    This is the share of all calls that are late, over many replications. The mean of each
    replication's own share is another number, which counts a quiet day as much as a busy one.
    The confidence interval is Fieller's [1]_, and has no bounds until the expected denominator is
    shown to be positive.

    Parameters
    ----------
    numerator, denominator : str
        The names of two of the model's outputs. Arrays are divided element by element, and a
        limit holds for each.

    References
    ----------
    .. [1] Fieller (1954), Some problems in interval estimation, JRSS B 16.
    """

    numerator: str
    denominator: str

    def __post_init__(self) -> None:
        for field, name in self.names.items():
            _check_output(name, field)
        if self.numerator == self.denominator:
            raise ValueError(f"Ratio needs two different outputs, got {self.numerator!r} twice")

    def __repr__(self) -> str:
        return f"{self.numerator} / {self.denominator}"

    @property
    def names(self) -> dict[str, str]:
        """The outputs that it reads, by field."""
        return {"numerator": self.numerator, "denominator": self.denominator}

    def samples(self, outputs: Outputs) -> NDArray[np.float64]:
        """Return the delta method's values, one a replication.

        Their mean is the ratio of the totals, and their standard error is the ratio's. They are
        NaN if the total of the denominator is not positive.
        """
        return linearized(outputs[self.numerator], outputs[self.denominator])


@dataclass(frozen=True, eq=False, repr=False)
class Probability(_Quantity):
    """The chance that an output passes a level, as in ``Probability("wait", above=10) <= 0.1``.

    This is the chance constraint of Charnes and Cooper (1959). It limits single replications,
    where `Mean` limits their average.

    Parameters
    ----------
    output : str
        The name of one of the model's outputs.
    above, below : float
        The level; give exactly one. Both comparisons are strict.
    """

    output: str
    _: KW_ONLY
    above: float | None = None
    below: float | None = None

    def __post_init__(self) -> None:
        _check_output(self.output)
        if (self.above is None) == (self.below is None):
            raise TypeError("Probability needs exactly one of above= and below=")
        name = "above" if self.below is None else "below"
        check_finite(name, getattr(self, name))

    def __repr__(self) -> str:
        event = f"> {self.above:.10g}" if self.below is None else f"< {self.below:.10g}"
        return f"P({self.output} {event})"

    def _limited(self, sense: Sense, limit: float) -> "Constraint":
        constraint = super()._limited(sense, limit)
        if not 0 <= limit <= 1:
            raise ValueError(f"the limit on {self!r} must lie between 0 and 1, got {limit!r}")
        return constraint

    @property
    def names(self) -> dict[str, str]:
        """The outputs that it reads, by field."""
        return {"output": self.output}

    def samples(self, outputs: Outputs) -> NDArray[np.float64]:
        """Return 1 for each replication in which the event happened, and 0 for the others."""
        values = outputs[self.output]
        if self.above is not None:
            return (values > self.above).astype(float)
        return (values < self.below).astype(float)  # type: ignore[operator]


@dataclass(frozen=True, eq=False, repr=False)
class Known(_Quantity):
    """A function of the design that needs no simulation, as in ``Known(cost) <= 60_000``.

    It takes ``<=``, ``>=`` or ``==`` (to a relative 1e-9). The model is never called with a
    design that breaks such a constraint. The function may be undefined, as by a division by
    zero, at designs that another one rules out.

    Parameters
    ----------
    function : callable
        Takes a design and returns a number. True and False count as 1 and 0.
    """

    function: Callable[[dict[str, Any]], float]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"Known needs a function of the design, got {self.function!r}")

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "<lambda>")
        return "known" if name == "<lambda>" else name

    def _limited(self, sense: Sense, limit: float) -> "Constraint":
        # `Known(is_allowed) == True` is how a rule is most readily written.
        return super()._limited(sense, int(limit) if isinstance(limit, bool) else limit)

    def value(self, x: Mapping[str, Any]) -> float:
        """Return the function's value at the design `x`."""
        try:
            value = self.function(dict(x))
        except Exception as error:
            error.add_note(
                f"A Known function failed at the design {x}. It may be called anywhere within "
                "the bounds: narrow them, or rule the design out with another Known constraint."
            )
            raise
        try:
            if not math.isnan(value):
                return float(value)
        except TypeError:
            pass
        raise ValueError(f"the function {self!r} must return a number, got {value!r} at {x}")


Simulated = Mean | Probability | Ratio


@dataclass(frozen=True, repr=False)
class Constraint:
    """A limit on a quantity. Made by comparing the quantity with a number."""

    quantity: Simulated | Known
    sense: Sense
    limit: float

    @property
    def label(self) -> str:
        """The constraint in words."""
        return f"{self.quantity!r} {self.sense} {self.limit:.10g}"

    def __repr__(self) -> str:
        return self.label

    def __bool__(self) -> NoReturn:
        # Python would silently keep only one half of `a <= Mean(...) <= b`.
        raise TypeError(f"{self.label} is not true or false: list each limit as its own constraint")

    def excess(self, value: Any) -> Any:
        """Return by how much `value` breaks the limit: zero or less where it keeps it."""
        if self.sense == "==":
            return abs(value - self.limit) - EQUALITY_TOLERANCE * max(1.0, abs(self.limit))
        return value - self.limit if self.sense == "<=" else self.limit - value

    @property
    def simulated(self) -> Simulated:
        """The quantity, of a constraint that needs simulation."""
        assert not isinstance(self.quantity, Known)
        return self.quantity

    def samples(self, outputs: Outputs) -> NDArray[np.float64]:
        """Return the values, one a replication, whose mean estimates the quantity."""
        return self.simulated.samples(outputs)

    def value(self, x: Mapping[str, Any]) -> float:
        """Return the value of a known quantity at the design `x`."""
        assert isinstance(self.quantity, Known)
        return self.quantity.value(x)

    def estimate(
        self, outputs: Outputs, *, confidence: float = 0.95, method: Method = "t"
    ) -> Estimate:
        """Estimate the quantity, with the textbook confidence bound on the side that matters.

        A probability gets the exact binomial bound, whatever the `method`.
        """
        samples = self.samples(outputs)
        side: Side = "upper" if self.sense == "<=" else "lower"
        if isinstance(self.quantity, Probability):
            hits = int(samples.sum())
            return binomial_interval(hits, samples.size, confidence=confidence, side=side)
        if np.isnan(samples).any():
            return Estimate(math.nan, math.nan, -math.inf, math.inf, samples.size)
        return interval(samples, confidence=confidence, side=side, method=method)

    def violation(
        self, outputs: Outputs, *, confidence: float = 0.95, method: Method = "t"
    ) -> float:
        """Return how far the confidence bound breaks the limit (Joshi and others, 1996)."""
        estimate = self.estimate(outputs, confidence=confidence, method=method)
        return max(0.0, self.excess(estimate.high if self.sense == "<=" else estimate.low))
