"""A model, its decision variables, an objective and constraints."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simlib._checks import check_finite
from simlib._problem.constraints import (
    Constraint,
    Known,
    Mean,
    Outputs,
    Probability,
    Ratio,
    Simulated,
)
from simlib._problem.variables import Variable

Design = dict[str, Any]
Model = Callable[[Design, np.random.Generator], Any]
Objective = str | Mean | Ratio | Callable[[Design], float]

# What a formula raises outside its domain, as 1 / 0 and math.log(0) do.
_UNDEFINED = (ArithmeticError, ValueError)


@dataclass(frozen=True, repr=False)
class Problem:
    """A simulation optimization problem, as framed by Joshi and others (1996).

    Parameters
    ----------
    model : callable
        ``model(x, rng)`` runs one replication of the design `x`, takes all its randomness from
        the Generator `rng`, and returns a dict of numbers.
    variables : mapping
        An `Integer`, `Real` or `Choice` for each name in `x`.
    minimize, maximize : str, Mean, Ratio or callable
        Give exactly one: the name of an output, whose mean is the objective; a `Mean` or a
        `Ratio`; or a function of `x`. The function may be undefined at designs that a `Known`
        constraint rules out.
    subject_to : sequence, optional
        Constraints on `Mean`, `Ratio`, `Probability` and `Known` quantities.
    """

    model: Model
    _: KW_ONLY
    variables: Mapping[str, Variable]
    minimize: Objective | None = None
    maximize: Objective | None = None
    subject_to: Sequence[Constraint] = ()

    def __post_init__(self) -> None:
        if not callable(self.model):
            raise TypeError(f"model must be a function model(x, rng), got {self.model!r}")
        if not isinstance(self.variables, Mapping) or not self.variables:
            raise ValueError(f"variables must be a dict of one or more, got {self.variables!r}")
        for name, variable in self.variables.items():
            if not isinstance(name, str) or not isinstance(variable, Variable):
                raise TypeError(
                    "variables must map names to Integer, Real or Choice, "
                    f"got {name!r}: {variable!r}"
                )
        if (self.minimize is None) == (self.maximize is None):
            raise ValueError("give exactly one of minimize= and maximize=")
        if isinstance(self.objective, Probability):
            raise TypeError(
                f"give the objective as an output's name, such as {self.objective.output!r}: its "
                "mean is optimized. For a probability, have the model return True or False."
            )
        if self.simulated_objective is None and not callable(self.objective):
            raise TypeError(
                "the objective must be an output's name, a Mean, a Ratio or a function of x, "
                f"got {self.objective!r}"
            )
        given: Any = () if self.subject_to is None else self.subject_to
        constraints = tuple(given) if isinstance(given, Iterable) else (given,)
        for constraint in constraints:
            if not isinstance(constraint, Constraint):
                raise TypeError(
                    f'subject_to needs constraints such as Mean("wait") <= 5, got {constraint!r}'
                )
        object.__setattr__(self, "variables", dict(self.variables))
        object.__setattr__(self, "subject_to", constraints)

    def __repr__(self) -> str:
        lines = [f"{'minimize' if self.sign > 0 else 'maximize'} {self.objective_label}"]
        lines += [f"  over {name}: {variable!r}" for name, variable in self.variables.items()]
        lines += [f"  subject to {constraint.label}" for constraint in self.subject_to]
        return "\n".join(lines)

    @property
    def objective(self) -> Objective:
        """The objective as it was given."""
        return self.maximize if self.minimize is None else self.minimize  # type: ignore[return-value]

    @cached_property
    def simulated_objective(self) -> Mean | Ratio | None:
        """The quantity to optimize, or None if the objective is a function of the design."""
        if isinstance(self.objective, str):
            return Mean(self.objective)
        return self.objective if isinstance(self.objective, Mean | Ratio) else None

    @property
    def objective_label(self) -> str:
        """The objective in words."""
        if self.simulated_objective is not None:
            return repr(self.simulated_objective)
        name = getattr(self.objective, "__name__", "<lambda>")
        return "objective" if name == "<lambda>" else name

    @property
    def sign(self) -> int:
        """The factor that turns the objective into one to minimize: 1 or -1."""
        return -1 if self.minimize is None else 1

    @cached_property
    def known(self) -> tuple[Constraint, ...]:
        """The constraints that need no simulation."""
        return tuple(c for c in self.subject_to if isinstance(c.quantity, Known))

    @cached_property
    def stochastic(self) -> tuple[Constraint, ...]:
        """The constraints on means, ratios and probabilities."""
        return tuple(c for c in self.subject_to if not isinstance(c.quantity, Known))

    @property
    def outputs(self) -> list[str]:
        """The outputs that the model must return."""
        return [name for quantity in self.quantities for name in quantity.names.values()]

    @property
    def quantities(self) -> list[Simulated]:
        """All that must be simulated: the objective if it is, then each constraint's quantity."""
        given = [self.simulated_objective, *(c.quantity for c in self.subject_to)]
        return [quantity for quantity in given if isinstance(quantity, Simulated)]

    def expanded(self, names: Sequence[str]) -> "Problem":
        """Return the problem with each constraint on an array replaced by one on each element.

        `names` are the model's outputs, flattened as in ``late[0]``. An output that the problem
        needs and the model lacks is an error.
        """
        objective = self.simulated_objective
        if objective is not None and (parts := by_element(objective, names)) != [objective]:
            raise ValueError(
                f"the objective must be one number, but {objective!r} is an array of "
                f"{len(parts)}: have the model return a total, or optimize one, as {parts[0]!r}"
            )
        constraints = []
        for c in self.subject_to:
            if isinstance(c.quantity, Known):
                constraints.append(c)
            else:
                constraints += [replace(c, quantity=part) for part in by_element(c.quantity, names)]
        if tuple(constraints) == self.subject_to:
            return self
        return replace(self, subject_to=constraints)

    def design(self, x: Mapping[str, Any]) -> Design:
        """Check `x` against the variables, and return it as plain values in their order."""
        if not isinstance(x, Mapping):
            raise TypeError(f"a design must be a dict of {list(self.variables)}, got {x!r}")
        if x.keys() != self.variables.keys():
            faults = [f"lacks {name!r}" for name in self.variables if name not in x]
            faults += [f"has an unknown {name!r}" for name in x if name not in self.variables]
            raise ValueError(
                f"the design {' and '.join(faults)}; the variables are {list(self.variables)}"
            )
        return {name: variable.plain(name, x[name]) for name, variable in self.variables.items()}

    def known_values(self, x: Design) -> list[float]:
        """Return the value of each known quantity at `x`.

        One that is undefined at a design that another rules out counts as infinitely broken.
        """
        values, undefined, ruled_out = [], None, False
        for c in self.known:
            try:
                values.append(c.value(x))
                ruled_out = ruled_out or c.excess(values[-1]) > 0
            except _UNDEFINED as error:
                values.append(-math.inf if c.sense == ">=" else math.inf)
                undefined = undefined or error
        if undefined is not None and not ruled_out:
            raise undefined
        return values

    def known_violation(self, x: Design) -> float:
        """Return the sum of the amounts by which `x` breaks the known constraints."""
        pairs = zip(self.known, self.known_values(x), strict=True)
        return sum(max(0.0, c.excess(value)) for c, value in pairs)

    def allows(self, x: Design) -> bool:
        """Tell whether `x` keeps every known constraint."""
        try:
            return all(c.excess(c.value(x)) <= 0 for c in self.known)
        except _UNDEFINED:
            return self.known_violation(x) == 0

    def known_objective(self, x: Design) -> float:
        """Return the objective at `x`, where it is a function of the design.

        It is NaN if the function is undefined at a design that a known constraint rules out.
        """
        assert callable(self.objective)
        try:
            return check_finite("the objective", self.objective(dict(x)))
        except Exception as error:
            if isinstance(error, _UNDEFINED) and not self.allows(x):
                return math.nan
            cure = "Narrow the bounds, or rule the design out with a Known constraint."
            if not isinstance(error, _UNDEFINED):
                cure = "It gets the design alone; to optimize an output, give that output's name."
            error.add_note(f"The objective failed at the design {x}. {cure}")
            raise

    def objective_samples(self, x: Design, outputs: Outputs) -> NDArray[np.float64]:
        """Return values, one a replication of `x`, whose mean estimates the objective.

        A ratio without a positive denominator counts as the worst objective there is.
        """
        if self.simulated_objective is None:
            return np.full(len(next(iter(outputs.values()))), self.known_objective(x))
        samples = self.simulated_objective.samples(outputs)
        return np.where(np.isnan(samples), self.sign * math.inf, samples)


def elements(output: str, names: Sequence[str]) -> list[str]:
    """Return `output` if it is one of `names`, and otherwise its elements among them."""
    if output in names:
        return [output]
    return [name for name in names if name.startswith(f"{output}[") and name.endswith("]")]


def by_element(quantity: Simulated, names: Sequence[str]) -> list[Simulated]:
    """Return a quantity for each element of the arrays that `quantity` reads, or else itself."""
    subscripts = {}
    for field, output in quantity.names.items():
        if not (found := elements(output, names)):
            raise ValueError(
                f"the problem names the output {output!r}, but the model returns {list(names)}"
            )
        if found != [output]:
            subscripts[field] = [name.removeprefix(output) for name in found]
    if not subscripts:
        return [quantity]
    first, *others = subscripts.values()
    if any(other != first for other in others):
        raise ValueError(
            f"{quantity!r} needs arrays of one shape, but they have {len(first)} and "
            f"{len(others[0])} elements"
        )
    parts = []
    for subscript in first:
        renamed: dict[str, Any] = {field: quantity.names[field] + subscript for field in subscripts}
        parts.append(replace(quantity, **renamed))
    return parts
