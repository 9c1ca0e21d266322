"""What a model returns, as one row of named numbers.

pandas.json_normalize opens only dicts, and not arrays, tables or dataclasses.
"""

import dataclasses
import math
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

Names = tuple[str, ...]


class BadOutput(Exception):
    """The model returned something other than the numbers that the call needs."""


def as_row(returned: Any, usual: Names, not_numbers: dict[str, str]) -> tuple[Names, list[float]]:
    """Return a replication's flattened outputs: their names, and their values in that order.

    `usual` are the names in the replication before. A value that is no number, such as a label,
    counts as missing, and is noted in `not_numbers`.
    """
    if usual and type(returned) is dict and tuple(returned) == usual:
        # A flat dict of numbers needs no walk.
        with suppress(TypeError, ValueError, OverflowError):
            return usual, array("d", returned.values()).tolist()
    flat = _flatten(returned)
    numbers = {name: _number(value) for name, value in flat.items()}
    others = {name: f"{flat[name]!r:.80}" for name in flat if numbers[name] is None}
    if len(others) == len(flat):
        raise BadOutput(not_a_number(*next(iter(others.items()))))
    not_numbers.update(others)
    return tuple(flat), [math.nan if number is None else number for number in numbers.values()]


def _flatten(returned: Any) -> dict[str, Any]:
    if hasattr(returned, "columns") and len(returned) != 1:
        raise BadOutput(
            f"returned a table of {len(returned)} rows, not of one. Reduce it to one row, as by "
            '.mean(), or return the columns that have a row a period, as {"late": table["late"]}'
        )
    fields = _fields(returned)
    if fields is None:
        raise BadOutput(f'returned {returned!r:.80}, not a dict of outputs such as {{"wait": 3.5}}')
    parts = [(_joined(key), part) for key, part in fields.items()]
    named = all(isinstance(name, str) for name, _ in parts)
    leaves = [leaf for part in parts for leaf in _leaves(*part)] if named else []
    if not leaves:
        raise BadOutput(f"returned {returned!r:.80}, not one or more outputs with text as names")
    _check_distinct([name for name, _ in leaves])
    return dict(leaves)


def _fields(value: Any) -> Mapping[Any, Any] | None:
    """Return the named parts of a table, dict, Series, named tuple or dataclass."""
    if hasattr(value, "columns"):
        _check_distinct(list(value.columns))
        columns = {name: value[name] for name in value.columns}
        if len(value) == 1:
            return {name: next(iter(column)) for name, column in columns.items()}
        return columns
    if hasattr(value, "keys"):
        _check_distinct(list(value.keys()))
        return dict(value)
    if hasattr(value, "_asdict"):
        return value._asdict()
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return None


def _joined(key: Any) -> Any:
    """Write the ``("wait", "mean")`` of pandas' two-level names as ``wait.mean``."""
    is_levels = isinstance(key, tuple) and all(isinstance(level, str) for level in key)
    return ".".join(filter(None, key)) if is_levels else key


def _check_distinct(names: list[Any]) -> None:
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise BadOutput(f"returned two outputs under the one name {twice!r}")


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield each single value within `value`, under a name such as ``ward.wait`` or ``late[3]``."""
    if isinstance(value, float | int | str | bytes):
        yield name, value
    elif (fields := _fields(value)) is not None:
        for key, part in zip(map(_joined, fields), fields.values(), strict=True):
            yield from _leaves(f"{name}.{key}" if isinstance(key, str) else f"{name}[{key}]", part)
    elif getattr(value, "ndim", 0) or isinstance(value, Sequence):
        # The rows of an np.matrix are matrices again, without end.
        parts = np.asarray(value) if isinstance(value, np.matrix) else value
        for position, part in enumerate(parts):
            yield from _leaves(f"{name}[{position}]", part)
    else:
        yield name, value


def _number(value: Any) -> float | None:
    if value is None or type(value).__name__ == "NAType":
        return math.nan
    try:
        return array("d", [value])[0]  # Unlike float(), this refuses text.
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        return None


def not_a_number(name: str, shown: str) -> str:
    """Say that an output is no number, as the end of a sentence about the model."""
    return f"returned {shown} for {name!r}, not a number: convert it"


def listed(names: Sequence[str]) -> str:
    """Write a list of outputs, with each long array cut down to its ends."""
    arrays: dict[str, list[str]] = {}
    for name in names:
        arrays.setdefault(name.partition("[")[0], []).append(repr(name))
    parts = [f"{a[0]} ... {a[-1]}" if len(a) > 3 else ", ".join(a) for a in arrays.values()]
    return f"[{', '.join(parts)}]"
