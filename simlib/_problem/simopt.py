"""Problems from the SimOpt testbed, which is needed only by those who bring one."""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from simlib._problem.constraints import Constraint, Known, Mean, Probability
from simlib._problem.problem import Design, Problem
from simlib._problem.variables import Integer, Real

# Each of the six parts of an MRG32k3a seed must lie below the smaller of its two moduli.
SMALLER_MODULUS = 4_294_944_443
# How far inside a bound a variable stays when SimOpt excludes the bound itself.
INSET = 1e-9


def from_simopt(
    problem: Any, *, integer: Iterable[int] | None = None, chance: bool = True
) -> tuple[Problem, Design]:
    """Turn a problem of the SimOpt testbed (Eckman, Henderson and Shashaani, 2023) into ours.

    The variables are named ``x0``, ``x1``, ..., and the outputs ``objective`` and
    ``constraint0``, ``constraint1``, ... SimOpt's generators are seeded from the replication's
    stream, so designs share common random numbers. Gradients are not used. SimOpt runs several
    times as fast with ``MRG32K3A_BACKEND=rust`` in the environment before it is imported.

    Parameters
    ----------
    problem : simopt.problem.Problem
        An instance with one objective. It is copied, and not changed.
    integer : sequence of int, optional
        The positions, from 0, of the whole-numbered variables. A mixed problem needs this,
        because SimOpt does not record them.
    chance : bool
        SimOpt writes a chance constraint as an indicator minus its risk. By default one
        replication at the start finds those, and they become `Probability` constraints, with
        exact bounds. With False, every stochastic constraint is a `Mean`.

    Returns
    -------
    problem : Problem
    start : dict
        SimOpt's initial solution. Pass it to `optimize`: bounds are often infinite.
    """
    if isinstance(problem, type) or not hasattr(problem, "check_deterministic_constraints"):
        raise TypeError(f"problem must be an instance of a SimOpt problem, got {problem!r}")
    if problem.n_objectives != 1:
        raise ValueError(f"problem must have one objective, got {problem.n_objectives}")
    problem = copy.deepcopy(problem)
    variables = _variables(problem, _whole_positions(problem, integer))
    start = {
        name: variable.plain(name, min(max(value, variable.low), variable.high))
        for (name, variable), value in zip(
            variables.items(), problem.factors["initial_solution"], strict=True
        )
    }

    risks: list[float | None] = [None] * problem.n_stochastic_constraints
    if chance and risks:
        probe = _replicate(problem, start, np.random.default_rng(0))
        risks = [_risk(constraint) for constraint in probe.stochastic_constraints]
    model = _Model(problem, tuple(risks))
    constraints = [_constraint(f"constraint{i}", risk) for i, risk in enumerate(risks)]
    if problem.constraint_type.name not in ("UNCONSTRAINED", "BOX"):
        constraints.append(Known(model.breaks_deterministic_constraints) <= 0)
    sense = {"maximize" if problem.minmax[0] > 0 else "minimize": "objective"}
    return Problem(model, variables=variables, subject_to=constraints, **sense), start


@dataclass(frozen=True, eq=False)
class _Model:
    problem: Any
    risks: tuple[float | None, ...]

    def __call__(self, x: Design, rng: np.random.Generator) -> dict[str, float]:
        result = _replicate(self.problem, x, rng)
        outputs = {"objective": float(result.objectives[0].value())}
        for i, risk in enumerate(self.risks):
            value = outputs[f"constraint{i}"] = float(result.stochastic_constraints[i].value())
            if risk is not None and min(abs(value + risk), abs(value + risk - 1)) > 1e-9:
                raise ValueError(
                    f"constraint{i} looked like an indicator minus the risk {risk}, but is now "
                    f"{value}: call from_simopt with chance=False"
                )
        return outputs

    def breaks_deterministic_constraints(self, x: Design) -> float:
        return float(not self.problem.check_deterministic_constraints(_vector(x)))


def _vector(x: Design) -> tuple[float, ...]:
    return tuple(x[f"x{i}"] for i in range(len(x)))


def _replicate(problem: Any, x: Design, rng: np.random.Generator) -> Any:
    from mrg32k3a.mrg32k3a import MRG32k3a

    seeds = rng.integers(1, SMALLER_MODULUS, size=(problem.model.n_rngs, 6)).tolist()
    generators = [MRG32k3a(tuple(seed)) for seed in seeds]
    vector = _vector(x)
    problem.model.factors.update(problem.vector_to_factor_dict(vector))
    problem.model.before_replicate(generators)
    problem.before_replicate(generators)
    if problem.before_replicate_override is not None:
        problem.before_replicate_override(problem.model, generators)
    return problem.replicate(vector)


def _whole_positions(problem: Any, integer: Iterable[int] | None) -> list[int]:
    positions = range(problem.dim)
    if integer is None:
        if problem.variable_type.name == "MIXED":
            raise ValueError(
                f"{problem.name} mixes whole and real variables, and SimOpt does not say which "
                "are which: give the positions of the whole ones, as in integer=[1]"
            )
        return list(positions) if problem.variable_type.name == "DISCRETE" else []
    whole = list(integer) if isinstance(integer, Iterable) else [None]
    if any(isinstance(i, bool) or i not in positions for i in whole):
        raise ValueError(f"integer must list positions from 0 to {positions[-1]}, got {integer!r}")
    return whole


def _variables(problem: Any, whole: list[int]) -> dict[str, Integer | Real]:
    """Take the bounds, less any that the deterministic check excludes, as ``x > 0`` does."""
    lows, highs = np.array([problem.lower_bounds, problem.upper_bounds], dtype=float)
    insets = np.array([0 if i in whole else INSET for i in range(problem.dim)])
    inside = np.clip(problem.factors["initial_solution"], lows + insets, highs - insets)

    def allowed(i: int, value: float) -> bool:
        return problem.check_deterministic_constraints((*inside[:i], value, *inside[i + 1 :]))

    def edge(i: int, bound: float, inward: int) -> float:
        if math.isinf(bound):
            return bound
        if i in whole:
            return inward * math.ceil(inward * bound)
        inset = bound + inward * INSET * max(1.0, abs(bound))
        return inset if allowed(i, inset) and not allowed(i, bound) else bound

    return {
        f"x{i}": (Integer if i in whole else Real)(edge(i, low, 1), edge(i, high, -1))
        for i, (low, high) in enumerate(zip(lows, highs, strict=True))
    }


def _constraint(output: str, risk: float | None) -> Constraint:
    return Mean(output) <= 0 if risk is None else Probability(output, above=0) <= risk


def _risk(constraint: Any) -> float | None:
    """Return the risk of ``indicator - risk`` or ``1 - risk - indicator``; None for others."""
    count, offset = constraint.stochastic, constraint.deterministic
    if not isinstance(count, Integral | np.bool_) or not 0 < abs(offset) < 1:
        return None
    if offset < 0:
        return -float(offset) if count in (0, 1) else None
    return round(1 - float(offset), 12) if count in (0, -1) else None
