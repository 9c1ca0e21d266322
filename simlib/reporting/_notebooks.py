"""Finding the notebooks, and reading their parameters."""

import ast
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).resolve().parents[1]
# A part belongs to the notebook of its number, but for these, which are taught earlier.
_PART_OF = {"00b": "06"}
# 01 waits for 02, so that only one of them compiles the fleet.
_SLOWEST = ("02", "06", "07d", "01", "05", "05b", "02b", "03", "06c", "04b", "07c", "07", "07b")


@dataclass(frozen=True)
class Notebook:
    """A notebook as it was read, with its own parameters and the ones to change."""

    path: Path
    source: bytes
    defaults: dict[str, Any]
    changes: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The file's name, without its suffix."""
        return self.path.stem

    @property
    def prose(self) -> str:
        """The text of the Markdown cells."""
        cells = json.loads(self.source)["cells"]
        return "\n\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")


def is_checkout(folder: Path) -> bool:
    """Tell whether `folder` is a copy of the repository, whose results are committed."""
    return (folder / "notebooks").is_dir() and (folder / "simlib/reporting/published.csv").is_file()


def checkout_around(folder: Path) -> Path | None:
    """Return the copy of the repository that holds `folder`, if one does."""
    return next(filter(is_checkout, [folder, *folder.parents]), None)


def own_checkout() -> Path | None:
    """Return the copy of the repository that this code runs from, unless it came in a wheel."""
    return _PACKAGE.parent if is_checkout(_PACKAGE.parent) else None


def available() -> dict[str, Path]:
    """Return the notebooks of the checkout that the caller is in, or else the installed ones."""
    root = checkout_around(Path.cwd()) or own_checkout()
    folder = root / "notebooks" if root else _PACKAGE.with_name("simlib_notebooks")
    found = {path.stem: path for path in sorted(folder.glob("[0-9][0-9]*.ipynb"))}
    if not found:
        raise FileNotFoundError(f"there are no notebooks in {folder}")
    # JupyterLab's "Duplicate" and "Save As" leave copies, which would repeat the claims.
    return {name: path for name, path in found.items() if re.fullmatch(r"\d\d[b-z]?_\w+", name)}


def select(names: Sequence[str]) -> list[Notebook]:
    """Read the notebooks named in full, by number, by title or by file; all if there is no name.

    A notebook brings its parts along: 04 stands for 04, 04b and 04c. The first alone is 04a.
    """
    paths, chosen = available(), set()
    for given in names:
        wanted = Path(given).name.removesuffix(".ipynb")
        alone = re.fullmatch(r"\d\da", wanted)
        wanted = wanted[:2] if alone else wanted
        matches = [name for name in paths if wanted in (name, *name.split("_", 1))]
        if len(matches) != 1:
            raise ValueError(f"unknown notebook {given!r}; choose from {', '.join(paths)}")
        chosen.add(matches[0])
        if not alone:
            chosen.update(name for name in paths if _is_part(name, of=matches[0]))
    return [read(path) for name, path in paths.items() if name in chosen or not names]


def _is_part(name: str, *, of: str) -> bool:
    number = name.partition("_")[0]
    return of.startswith(_PART_OF.get(number, number[:2]) + "_") and len(number) > 2


def longest_first(notebooks: list[Notebook]) -> list[Notebook]:
    """Order notebooks so that no core is left with a long one at the end."""
    rank = {number: place for place, number in enumerate(_SLOWEST)}
    return sorted(notebooks, key=lambda n: rank.get(n.name.partition("_")[0], len(rank)))


def read(path: Path) -> Notebook:
    """Read a notebook and the plain literals of its one parameters cell."""
    source = path.read_bytes()
    try:
        cells = [cell for cell in json.loads(source)["cells"] if has_tag(cell, "parameters")]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path.name} is not a notebook: {error}") from None
    if len(cells) != 1:
        raise ValueError(f"{path.name} needs one cell tagged 'parameters', and has {len(cells)}")
    try:  # papermill's inspector gives the values as text, and passes over a derived one
        statements = ast.parse("".join(cells[0]["source"])).body
    except SyntaxError as error:
        raise ValueError(f"the parameters cell of {path.name} is not Python: {error}") from None
    return Notebook(path, source, dict(_literal(statement, path) for statement in statements))


def has_tag(cell: Mapping[str, Any], tag: str) -> bool:
    """Tell whether a notebook's cell carries `tag`."""
    return tag in cell["metadata"].get("tags", ())


def _literal(statement: ast.stmt, path: Path) -> tuple[str, Any]:
    match statement:
        case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value) if value:
            try:
                return name, ast.literal_eval(value)
            except ValueError:
                pass
    raise ValueError(
        f"the parameters cell of {path.name} may hold only `name = literal`, since a derived "
        f"value would go stale; it has `{ast.unparse(statement)}`"
    )
