"""What the user wants to know, and how it is typed on the command line."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from simlib._files.names import find_column, match_column
from simlib._files.numbers import PLAIN
from simlib._files.reduction import REDUCTIONS
from simlib._files.replications import NONE
from simlib._problem import Constraint, Mean, Probability, Ratio
from simlib._statistics.intervals import Method

Range = tuple[float, float]

_NUMBER = rf"\s*({PLAIN.pattern}\s*%?)\s*"
_CONSTRAINT = re.compile(rf"\s*(.+?)\s*(<=|>=){_NUMBER}")
_EVENT = re.compile(rf"[Pp]\s*\(\s*(.+?)\s*([<>]){_NUMBER}\)")
_RANGE = re.compile(rf"\s*(.+?)\s*=\s*\(?{_NUMBER}[,:]{_NUMBER}\)?\s*")
_KEYWORD = re.compile(
    r"(?<= )(sheet|encoding|separator|decimal|date_order|header|skip|missing|text|by|replication)"
    r"=(?=['\"0-9])"
)


class WrittenConstraint(NamedTuple):
    """A constraint as typed: on a mean or a ratio, or on the chance of an event if it has one."""

    output: str
    event: dict[str, float]
    sense: str
    limit: float

    @property
    def readings(self) -> list[list[str]]:
        """The names that it may read: all of `output`, or what stands on each side of a slash."""
        slashes = [] if self.event else [i for i, mark in enumerate(self.output) if mark == "/"]
        return [[self.output], *([self.output[:i], self.output[i + 1 :]] for i in slashes)]

    def columns(self, known: Collection[str]) -> list[str]:
        """Return the columns that it reads. A column whose name holds a slash is no ratio."""
        for reading in self.readings:
            if all(match_column(name, known) for name in reading):
                break
        return [find_column(name.strip(), known) for name in reading]

    def on(self, columns: Sequence[str], within: Range | None = None) -> Constraint:
        """Return the constraint on these columns."""
        quantity: Mean | Probability | Ratio
        if self.event:
            quantity = Probability(columns[0], **self.event)
        elif len(columns) == 2:
            quantity = Ratio(*columns)
        else:
            quantity = Mean(columns[0], within=within)
        return quantity <= self.limit if self.sense == "<=" else quantity >= self.limit


class Width(NamedTuple):
    """A wanted half-width: in the output's units, or as a share of its mean."""

    value: float
    relative: bool


@dataclass(frozen=True)
class Request:
    """What the user wants to know. The mappings are keyed by output; a ratio, by its numerator."""

    confidence: float = 0.95
    joint: bool = False
    method: Method | None = None
    constraints: Mapping[str, Sequence[Constraint]] = field(default_factory=dict)
    widths: Mapping[str, Width] = field(default_factory=dict)
    ranges: Mapping[str, Range] = field(default_factory=dict)
    baseline: str | None = None


def as_flags(message: object) -> str:
    """Respell the keywords that a message from the library suggests as the command's options."""
    text = _KEYWORD.sub(lambda found: f"--{found[1].replace('_', '-')}=", str(message))
    text = re.sub(r"--by='(\w+)'", r"--by \1", text)
    return text.replace("as in Mean(..., within=)", "by --within")


def _number(text: str) -> float:
    """Read ``85%`` to the same bits as a cell that holds it."""
    return float(Decimal(text.removesuffix("%")).scaleb(-2 * text.endswith("%")))


def parse_constraint(text: str) -> WrittenConstraint:
    """Read ``wait<=5``, ``late/calls<=0.2`` or ``P(wait>10)<=0.1``."""
    if not (found := _CONSTRAINT.fullmatch(text)):
        raise ValueError(
            "--limit must look like 'wait<=5', 'late/calls<=0.2' or 'P(wait>10)<=0.1', "
            f"got {text!r}"
        )
    output, level = found[1], {}
    if event := _EVENT.fullmatch(output):
        output, level = event[1], {"above" if event[2] == ">" else "below": _number(event[3])}
    return WrittenConstraint(output, level, found[2], _number(found[3]))


def parse_width(text: str) -> tuple[str, Width]:
    """Read ``wait=0.5`` or ``wait=5%``. The name is empty for all outputs, as in ``5%``."""
    name, _, width = text.strip().rpartition("=")
    number = width.removesuffix("%").strip()
    if not PLAIN.fullmatch(number) or not 0 < float(number) < math.inf:
        raise ValueError(f"--half-width must be positive, like 0.5, 5% or wait=0.5, got {text!r}")
    relative = width.endswith("%")
    return name, Width(float(number) / (100 if relative else 1), relative)


def parse_range(text: str) -> tuple[str, Range]:
    """Read ``lost=0,1``."""
    found = _RANGE.fullmatch(text)
    if not found or not -math.inf < _number(found[2]) < _number(found[3]) < math.inf:
        raise ValueError(f"--within must give the least value first, like lost=0,1, got {text!r}")
    return found[1], (_number(found[2]), _number(found[3]))


def parse_reduction(text: str) -> tuple[str, str]:
    """Read ``served=last``. The name is empty for all outputs, as in ``last``."""
    name, _, way = (part.strip() for part in text.rpartition("="))
    if way not in REDUCTIONS and (name or way != NONE):
        raise ValueError(
            f"--reduce must be {', '.join(REDUCTIONS)} or {NONE}, or like served=last, got {text!r}"
        )
    return name, way
