"""What a journal records of a design, a problem and a model, to know them again.

joblib.hash knows a function by its name alone, and could not say which part has changed.
"""

import ast
import dataclasses
import enum
import hashlib
import inspect
import json
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from simlib._problem import Model, Problem
from simlib._running.paths import PathModel

MAX_DEPTH = 8


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, enum.Enum):
        return f"{type(value).__name__}.{value.name}"
    # A lambda or an inner function shares its name with others.
    if callable(value) and "<" not in getattr(value, "__qualname__", "<"):
        bound = inspect.ismethod(value) or (inspect.isbuiltin(value) and "." in value.__qualname__)
        if not bound:
            return f"{value.__module__}.{value.__qualname__}"
    raise TypeError(
        "a journal stores designs of numbers, text, enums, named functions and lists of them, "
        f"not {value!r}; use its name in the design, and look it up in the model"
    )


# Writes a design so that equal designs have equal text.
as_json = json.JSONEncoder(default=_plain, sort_keys=True).encode


def describe_call(
    model: Model, model_version: str | None, problem: Problem | None, seed: int
) -> dict[str, Any]:
    """Return the facts that a journal keeps of a call, as JSON would give them back."""
    return {
        "seed": seed,
        "model": model_name(model),
        "model_version": None if model_version is None else str(model_version),
        "digests": model_digests(model) if model_version is None else {},
        "problem": None if problem is None else _problem_facts(problem),
    }


def _problem_facts(problem: Problem) -> Any:
    variables = [[name, *_variable_facts(variable)] for name, variable in problem.variables.items()]
    constraints = [c.label for c in problem.subject_to]
    return json.loads(as_json([variables, problem.sign, problem.objective_label, constraints]))


def _variable_facts(variable: Any) -> list[Any]:
    # An option appears only if it is set, so journals from before it existed still match.
    options = dict(vars(variable))
    facts = [options.pop(name) for name in ("low", "high", "options") if name in options]
    return [type(variable).__name__, *facts, *([options] if options else [])]


def model_name(model: Any) -> str:
    """Return the names of the functions that make up a model."""
    if isinstance(model, PathModel):
        return f"{model_name(model.draw)} and {model_name(model.run)}"
    if isinstance(model, partial):
        parts = (model.func, *model.args, *model.keywords.values())
        return " and ".join(model_name(part) for part in parts if callable(part))
    return getattr(model, "__name__", type(model).__name__)


def _source(function: Any) -> Iterator[tuple[str, str]]:
    # Code typed at a prompt has no source, and that of a lambda may not parse alone.
    with suppress(OSError, TypeError):
        source = textwrap.dedent(inspect.getsource(function))
        with suppress(SyntaxError):
            source = ast.unparse(ast.parse(source))
        yield f"the code of {function.__name__}", source


def _global_names(code: CodeType) -> list[str]:
    inner = [_global_names(part) for part in code.co_consts if isinstance(part, CodeType)]
    return [*code.co_names, *(name for names in inner for name in names)]


def _used_by(function: FunctionType) -> dict[str, Any]:
    """Return the globals, enclosed variables and defaults that a function can see."""
    known = function.__globals__
    used = {name: known[name] for name in _global_names(function.__code__) if name in known}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            used[name] = cell.cell_contents
    used[f"the defaults of {function.__name__}"] = (function.__defaults__, function.__kwdefaults__)
    # Libraries are not followed, and a list that is no CONSTANT is more often a log than an input.
    return {
        name: value
        for name, value in used.items()
        if (name.isupper() or not isinstance(value, list))
        and (
            not (inspect.isroutine(value) or inspect.isclass(value))
            or name in function.__code__.co_freevars
            or getattr(value, "__module__", None) == function.__module__
        )
    }


def _ingredients(name: str, value: Any, seen: set[int], depth: int) -> Iterator[tuple[str, str]]:
    """Yield the code and the plain data that can be reached from `value`, each with a name."""
    if isinstance(value, list | dict | FunctionType | type) or dataclasses.is_dataclass(value):
        if id(value) in seen:
            return
        seen.add(id(value))
    parts: list[tuple[str, Any]] = []
    if value is None or isinstance(value, int | float | str | np.generic | enum.Enum):
        yield name, repr(value)
    elif isinstance(value, np.ndarray):
        if not value.dtype.hasobject:
            yield name, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, tuple | list | dict):
        yield name, repr([k for k in value if isinstance(k, str | int)] or len(value))
        parts = [(name, part) for part in (value.values() if isinstance(value, dict) else value)]
    elif isinstance(value, partial):
        parts = [(name, value.func), ("the arguments of partial", value.args)]
        parts += value.keywords.items()
    elif inspect.ismethod(value):
        parts = [(name, value.__func__), (name, value.__self__)]
    elif isinstance(value, FunctionType | type):
        yield from _source(value)
        methods = [part for part in vars(value).items() if isinstance(part[1], FunctionType)]
        parts = list(_used_by(value).items()) if isinstance(value, FunctionType) else methods
    elif dataclasses.is_dataclass(value):
        parts = [(f.name, getattr(value, f.name, None)) for f in dataclasses.fields(value)]
        parts += [(name, type(value))] * (callable(value) and not isinstance(value, PathModel))
    elif callable(value) and hasattr(value, "__wrapped__"):
        parts = [(name, value.__wrapped__)]
    elif callable(value) and depth == 0:
        parts = [(name, type(value)), *getattr(value, "__dict__", {}).items()]
    for part in parts if depth < MAX_DEPTH else ():
        yield from _ingredients(*part, seen, depth + 1)


def model_digests(model: Model) -> dict[str, str]:
    """Return a digest of each function and input of the model that can be seen from outside."""
    hashes: dict[str, Any] = {}
    for name, text in _ingredients("the model", model, set(), 0):
        hashes.setdefault(name, hashlib.sha256()).update(ascii(text).encode())
    digests = {name: digest.hexdigest()[:16] for name, digest in hashes.items()}
    # NumPy does not promise the same streams across its versions.
    return digests | {"NumPy's version": np.__version__}
