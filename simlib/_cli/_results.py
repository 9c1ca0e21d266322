"""What `analyze` and `optimize` share in handing over a result: statuses, JSON and files."""

from __future__ import annotations

import json
import math
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# 1 and 2 are errors, so a script can tell a verdict from a failure to reach one.
UNDECIDED = 3
VIOLATED = 4
FIGURES = (".png", ".pdf", ".svg")


def _finite(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _finite(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def strict_json(value: Any) -> str:
    """Write JSON that every parser takes: null stands for an infinite bound or a NaN."""
    return json.dumps(_finite(value), indent=2, allow_nan=False, default=repr)


def write_figure(figure: Figure, path: Path) -> None:
    """Write a figure in the format of the file's suffix, with the same bytes each time."""
    from simlib.reporting._style import render

    path.write_bytes(render(figure, path.suffix[1:].lower(), dpi=200))


def check_target(option: str, path: Path | None, suffixes: Collection[str], source: Path) -> None:
    """Refuse, before any work is done, a file that could not or must not be written."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{option} must end in {', '.join(suffixes)}, got {path}")
    if not path.parent.is_dir():
        raise ValueError(f"{option} {path}: the folder {path.parent} does not exist")
    if path.exists() and source.exists() and path.samefile(source):
        raise ValueError(f"{option} {path} would overwrite the input")
