"""Decision variables."""

import math
from collections.abc import Iterable, KeysView, Mapping, Sequence, Set
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

import numpy as np

from simlib._checks import check_count, check_finite, check_positive

Bound = float | Sequence[float] | None

# A value this many steps from the grid is on it, since 0.1 * 3 is not 0.3 in floats.
GRID_TOLERANCE = 1e-6


def _whole(name: str, value: Any) -> int:
    if not check_finite(name, value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    return int(value)


def _is_sequence(value: Any) -> bool:
    unordered = isinstance(value, str | bytes | Mapping | Set)
    return isinstance(value, Iterable) and not unordered and getattr(value, "ndim", 1) == 1


@dataclass(frozen=True, init=False, repr=False)
class _Range:
    low: Any
    high: Any
    size: int | None = None
    step: float | None = None
    log: bool = False

    _number = staticmethod(check_finite)

    def __init__(
        self,
        low: Bound,
        high: Bound,
        *,
        size: int | None = None,
        step: float | None = None,
        log: bool = False,
    ) -> None:
        fields = {"low": self._bound("low", low, -math.inf)}
        fields["high"] = self._bound("high", high, math.inf)
        sizes = {len(bound) for bound in fields.values() if isinstance(bound, tuple)}
        sizes |= set() if size is None else {check_count("size", size)}
        if len(sizes) > 1 or 0 in sizes:
            raise ValueError(
                f"low, high and size must agree on one or more elements, got {sorted(sizes)}"
            )
        if not isinstance(log, bool | np.bool_):
            raise TypeError(f"log must be True or False, got {log!r}")
        # Only the options in use are set, so that a journal describes other variables as ever.
        if sizes:
            fields["size"] = sizes.pop()
        if step is not None:
            check_positive("step", step)
            fields["step"] = self._number("step", step)
        if log:
            fields["log"] = True
        vars(self).update(fields)
        for least, most in self._bounds():
            if least > most:
                raise ValueError(f"low must not exceed high, got low={least!r} and high={most!r}")
            if log and least <= 0:
                raise ValueError(f"log=True needs a positive low, got low={least!r}")

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({fields})"

    def _bound(self, name: str, bound: Any, open_end: float) -> Any:
        def one(value: Any) -> float:
            is_open = value is None or (np.isscalar(value) and value == open_end)
            return open_end if is_open else self._number(name, value)

        return tuple(map(one, bound)) if _is_sequence(bound) else one(bound)

    def _bounds(self) -> list[tuple[float, float]]:
        lows, highs = (
            bound if isinstance(bound, tuple) else [bound] * (self.size or 1)
            for bound in (self.low, self.high)
        )
        return list(zip(lows, highs, strict=True))

    def _elements(self) -> list[Self]:
        """Return one variable without a size for each element."""
        return [type(self)(*bounds, step=self.step, log=self.log) for bounds in self._bounds()]

    def plain(self, name: str, value: Any) -> Any:
        """Return `value` as a plain number, or a tuple of them, if the variable can take it."""
        if self.size is not None:
            values = tuple(value) if _is_sequence(value) else ()
            if len(values) != self.size:
                raise ValueError(f"{name} must be a sequence of {self.size} numbers, got {value!r}")
            pairs = enumerate(zip(self._elements(), values, strict=True))
            return tuple(element.plain(f"{name}[{i}]", v) for i, (element, v) in pairs)
        number = self._number(name, value)
        if self.step is not None:
            nearest = self._after(round((number - self._origin) / self.step))
            if abs(number - nearest) > GRID_TOLERANCE * self.step * isinstance(number, float):
                raise ValueError(
                    f"{name} must be {self._origin} plus a multiple of {self.step}, got {value!r}"
                )
            number = nearest
        if not self.low <= number <= self.high:
            raise ValueError(f"{name} must lie in [{self.low}, {self.high}], got {value!r}")
        return number

    @property
    def _origin(self) -> float:
        """The value from which steps are counted."""
        return next((bound for bound in (self.low, self.high) if math.isfinite(bound)), 0)

    def _after(self, steps: int) -> float:
        """Return the value so many steps from the origin, without the rounding error of floats."""
        exact = Decimal(repr(self._origin)) + steps * Decimal(repr(self.step))
        return int(exact) if isinstance(self.step, int) else float(exact)


class Real(_Range):
    """A real variable. The model receives a plain float.

    Parameters
    ----------
    low, high : float, sequence of float, or None
        The bounds, both included. None or infinity leaves that side open; a search then
        needs a `start`. A sequence gives each element its own bound.
    size : int, optional
        The model receives a tuple of this many floats.
    step : float, optional
        Allow only `low` plus whole multiples of this. If `low` is open, steps are counted from
        `high`, or else from zero.
    log : bool
        Search on a logarithmic scale, for a positive value whose order of magnitude is unknown.
    """


class Integer(_Range):
    """A whole-numbered variable. The model receives a plain int.

    Parameters
    ----------
    low, high : int, sequence of int, or None
        The bounds, both included. None or infinity leaves that side open; a search then
        needs a `start`. A sequence gives each element its own bound.
    size : int, optional
        The model receives a tuple of this many ints.
    step : int, optional
        Allow only `low` plus whole multiples of this. If `low` is open, steps are counted from
        `high`, or else from zero.
    log : bool
        Search on a logarithmic scale, for a positive value whose order of magnitude is unknown.
    """

    _number = staticmethod(_whole)


@dataclass(frozen=True, init=False)
class Choice:
    """A variable that takes one of several options.

    Parameters
    ----------
    options : sequence
        Distinct values. The model receives one of them as it is. A search takes six or more
        rising numbers for sizes, and steps through them in order, unless they count up by one.
    """

    options: tuple[Any, ...]

    def __init__(self, options: Iterable[Any]) -> None:
        # A set's order changes from process to process, and with it the result of a seed.
        unordered = isinstance(options, Set) and not isinstance(options, KeysView)
        if unordered or isinstance(options, str) or not isinstance(options, Iterable):
            raise TypeError(f"options must be a list of values, got {options!r}")
        values = tuple(v.item() if isinstance(v, np.generic) else v for v in options)
        if any(getattr(v, "shape", ()) for v in values if not isinstance(v, type)):
            raise TypeError(
                "options cannot be arrays or tables, which have no plain equality: give tuples, "
                f"or names that the model looks up; got {values!r:.80}"
            )
        if not values or any(v in values[:i] for i, v in enumerate(values)):
            raise ValueError(f"options must be one or more distinct values, got {values!r}")
        object.__setattr__(self, "options", values)

    def plain(self, name: str, value: Any) -> Any:
        """Return the option that equals `value`."""
        if value not in self.options:
            raise ValueError(f"{name} must be one of {list(self.options)}, got {value!r}")
        return self.options[self.options.index(value)]


Variable = Integer | Real | Choice
