"""One coordinate of a search: how a number along it becomes a variable's value, and back."""

import math
import sys
from itertools import pairwise
from typing import Any

from simlib._problem import Choice, Design, Problem, Real, Variable

LARGEST_LOG = math.log(sys.float_info.max)
# A search can try each option of a shorter list.
FEWEST_SIZES = 6


class Axis:
    """A variable, or one element of a variable with a size, as a coordinate.

    Attributes
    ----------
    label : str
        The variable's name, followed by the element's position if it has a size.
    ordered : bool
        Whether neighbouring coordinates are alike. Those of a choice are only in a list of sizes.
    real : bool
        Whether the coordinate is continuous. Otherwise it is whole.
    bounds : pair of float
        The least and the greatest coordinate.
    log : bool
        Whether the coordinate is the logarithm of the value. Whole coordinates never are.
    zero : float
        The coordinate at which the value would be zero.
    """

    def __init__(self, name: str, variable: Variable, position: int | None = None) -> None:
        self.variable, self.name, self._position = variable, name, position
        self.label = name if position is None else f"{name}[{position}]"
        self.real, self.log, self.zero = False, False, 0.0
        self.ordered = not isinstance(variable, Choice) or _are_sizes(variable.options)
        if isinstance(variable, Choice):
            self.bounds: tuple[float, float] = 0, len(variable.options) - 1
            return
        self.bounds = variable.low, variable.high
        if variable.step is None:
            self.real = isinstance(variable, Real)
            if self.real and variable.log:
                self.log, self.bounds = True, (math.log(variable.low), math.log(variable.high))
            return
        self.zero = -variable._origin / variable.step
        low, high = (bound / variable.step + self.zero for bound in self.bounds)
        if math.isfinite(high):
            high = round(high) - (variable._after(round(high)) > variable.high)
        self.bounds = 0 if math.isfinite(low) else low, high

    def value(self, coordinate: float) -> Any:
        """Return the plain value at a coordinate."""
        variable = self.variable
        if isinstance(variable, Choice):
            return variable.options[int(coordinate)]
        if self.log:
            return min(max(math.exp(min(coordinate, LARGEST_LOG)), variable.low), variable.high)
        if self.real:
            return coordinate
        # Beyond 2**53 the float nearest to a bound may lie outside it.
        whole = int(min(max(coordinate, self.bounds[0]), self.bounds[1]))
        return whole if variable.step is None else variable._after(whole)

    def coordinate(self, x: Design) -> float:
        """Return the coordinate of a design."""
        variable = self.variable
        value = x[self.name] if self._position is None else x[self.name][self._position]
        if isinstance(variable, Choice):
            return variable.options.index(value)
        if self.log:
            return math.log(value)
        return value if variable.step is None else round(value / variable.step + self.zero)


def _are_sizes(options: tuple[Any, ...]) -> bool:
    """Tell whether options are many rising numbers. Those that count up by one may be labels."""
    if len(options) < FEWEST_SIZES or not all(type(v) in (int, float) for v in options):
        return False
    steps = {high - low for low, high in pairwise(options)}
    return all(step > 0 for step in steps) and steps != {1}


def axes_of(problem: Problem) -> list[Axis]:
    """Return the coordinates of a problem, in the order of its variables."""
    axes = []
    for name, variable in problem.variables.items():
        if isinstance(variable, Choice) or variable.size is None:
            axes.append(Axis(name, variable))
        else:
            elements: list[Any] = variable._elements()
            axes += [Axis(name, element, i) for i, element in enumerate(elements)]
    return axes
