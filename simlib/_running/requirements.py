"""What a call requires of each replication's outputs. Those that it does not use may lapse."""

import math
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from simlib._problem import Mean, Problem
from simlib._problem.constraints import is_outside
from simlib._running.outputs import BadOutput, Names, listed, not_a_number


class Requirements:
    """The columns of a call, those of them that must be finite, and the ranges of some.

    A problem needs the outputs that it names, and `problem` has a constraint for each element of
    an array. Without one, the outputs in `needed` are needed.
    """

    def __init__(self, names: Names, problem: Problem | None, needed: Collection[str] = ()) -> None:
        self.names = names
        self.problem = problem.expanded(names) if problem else None
        self._asked = set(problem.outputs) if problem else None
        needed = set(self.problem.outputs if self.problem else needed)
        self._needed = np.array([name in needed for name in names], dtype=bool)
        self._low, self._high = np.full(len(names), -math.inf), np.full(len(names), math.inf)
        for quantity in self.problem.quantities if self.problem else ():
            if isinstance(quantity, Mean) and quantity.within is not None:
                at, (low, high) = names.index(quantity.output), quantity.within
                self._low[at], self._high[at] = max(low, self._low[at]), min(high, self._high[at])

    def in_columns(self, names: Names, row: list[float]) -> list[float]:
        """Return a replication's outputs in the call's columns, with NaN for any that it lacks."""
        if names == self.names:
            return row
        changed = set(names) ^ set(self.names)
        if self._asked is not None:
            arrays = tuple(f"{name}[" for name in self._asked)
            changed = {name for name in changed if name in self._asked or name.startswith(arrays)}
        if changed:
            raise BadOutput(self._change(names, changed))
        found = dict(zip(names, row, strict=True))
        return [found.get(name, math.nan) for name in self.names]

    def _change(self, names: Names, changed: set[str]) -> str:
        usual = listed(self.names)
        fault = f"returned the outputs {listed(names)} where other replications had {usual}"
        if any(name.endswith("]") for name in changed):
            fault += (
                ". An array must keep its length, whatever the design: return a value for each "
                "period, and a total or a percentile over the customers"
            )
        return fault

    def broken(self, rows: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Tell of each value in `rows` whether it is of no use."""
        return is_outside(rows, self._low, self._high) | (self._needed & ~np.isfinite(rows))

    def count_usable(self, rows: NDArray[np.float64]) -> int:
        """Return how many of `rows` come before the first that is broken."""
        broken = self.broken(rows).any(axis=1)
        return int(broken.argmax()) if broken.any() else len(rows)

    def fault(self, row: NDArray[np.float64], not_numbers: Mapping[str, str]) -> str:
        """Say what is wrong with a row that is broken."""
        at = int(self.broken(row).argmax())
        name = self.names[at]
        if math.isnan(row[at]) and name in not_numbers:
            return not_a_number(name, not_numbers[name])
        returned = f"returned {row[at]:.10g} for {name!r}"
        if not math.isfinite(row[at]):
            return f"{returned}, not a finite number"
        return (
            f"{returned}, outside within=({self._low[at]:.10g}, {self._high[at]:.10g}). Widen "
            "that range, or leave it out"
        )
