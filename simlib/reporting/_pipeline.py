"""From notebooks to figures and reports: check, run in a staging folder, then publish."""

import hashlib
import json
import os
import sys
import tempfile
from collections import Counter
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import nbformat
from filelock import FileLock
from nbformat import NotebookNode

from simlib._display import listed

from . import _html, _pages
from ._claims import claims
from ._execution import NotebookError, execute
from ._notebooks import Notebook, available, checkout_around, is_checkout
from ._options import FigureOptions
from ._records import Record, files_of, judged, read_records, record_path
from ._statements import untrue_statements

# The packages that can move a number or a pixel. Their pins are the same for every Python, whose
# own version is left out, so that a rerun on another Python changes no committed file.
_PACKAGES = ("simlib-replications", "numpy", "scipy", "pandas", "numba", "matplotlib")
_PACKAGES_OF_EXAMPLES = ("simpy", "ciw")


def destination(notebooks: list[Notebook], figures: FigureOptions, out: Path | None) -> Path:
    """Choose the folder for the results, so that a run with changes spares the committed ones."""
    changes = {name: value for notebook in notebooks for name, value in notebook.changes.items()}
    changed = bool(changes) or figures != FigureOptions()
    if out is not None:
        out = out.expanduser().resolve()
        if changed and is_checkout(out):
            raise ValueError(
                "a run with another seed, other parameters or other figure options would "
                f"overwrite the committed results in {out}; choose another --out, or leave it out"
            )
        return out
    root = checkout_around(Path.cwd()) or Path.cwd()
    if not changed:
        return root
    if list(changes) == ["seed"] and figures == FigureOptions():
        return root / "runs" / f"seed-{changes['seed']}"
    label = "-".join(sorted(changes))[:40] or "figures"
    return root / "runs" / f"{label}-{_digest([sorted(changes.items()), figures])[:6]}"


def reproduce(
    notebooks: list[Notebook], out: Path, figures: FigureOptions, *, jobs: int, progress: bool
) -> dict[str, Record]:
    """Run `notebooks` and publish their results under `out`, beside those of the others.

    Nothing is published unless every notebook succeeds. Returns all the records now in `out`.
    """
    _check_nothing_is_lost(notebooks, out)
    (out / "reports").mkdir(parents=True, exist_ok=True)
    lock = FileLock(out / "reports" / ".lock")
    with lock:  # finds a folder that cannot be written before the long wait
        read_records(out, damaged_ok={notebook.name for notebook in notebooks})

    with tempfile.TemporaryDirectory(prefix="simlib-", ignore_cleanup_errors=True) as folder:
        stage = Path(folder).resolve()
        documents = execute(notebooks, stage, figures, jobs=jobs, progress=progress)
        fresh = {n.name: complete_record(n, stage, figures) for n in notebooks}
        files = {f: (stage / f).read_bytes() for r in fresh.values() for f in files_of(r)}
        for notebook in notebooks:
            if not notebook.changes:  # the prose speaks of the default run
                for statement in untrue_statements(notebook, stage):
                    print(statement, file=sys.stderr)
    for name, record in fresh.items():
        files[record_path(name)] = (
            json.dumps(record, indent=1, ensure_ascii=False) + "\n"
        ).encode()
        if not is_checkout(out):
            documents[name].metadata.simlib = {"cells": _cells_digest(documents[name])}
        files[f"notebooks/{name}.ipynb"] = (nbformat.writes(documents[name]) + "\n").encode()

    with lock:
        _check_nothing_is_lost(notebooks, out)
        return _publish(notebooks, out, fresh, files)


def complete_record(notebook: Notebook, stage: Path, figures: FigureOptions) -> Record:
    """Add how a notebook was run to what its `Report` recorded under `stage`."""
    path = stage / record_path(notebook.name)
    if not path.is_file():
        raise NotebookError(f"{notebook.name} must create Report({notebook.name!r}).")
    lines = notebook.prose.splitlines()
    return {
        "title": next((line[2:].strip() for line in lines if line[:2] == "# "), notebook.name),
        "parameters": {k: repr(v) for k, v in (notebook.defaults | notebook.changes).items()},
        "changed": list(notebook.changes),
        "figure_options": asdict(figures) | {"formats": list(figures.formats)},
        "versions": {name: version(name) for name in _PACKAGES + _PACKAGES_OF_EXAMPLES},
        **json.loads(path.read_bytes()),
    }


def _publish(
    notebooks: list[Notebook], out: Path, fresh: dict[str, Record], files: dict[str, bytes]
) -> dict[str, Record]:
    names = available()
    earlier = read_records(out, damaged_ok=fresh)
    records = {name: r for name, r in sorted((earlier | fresh).items()) if name in names}
    _check_ledger(records, complete=fresh.keys() == names.keys())

    files |= {path: text.encode() for path, text in _pages.pages(records, out).items()}
    sources = {name: f"notebooks/{name}.ipynb" for name in records}
    documents = {
        name: files.get(path) or (out / path).read_bytes()
        for name, path in sources.items()
        if path in files or (out / path).is_file()
    }
    files |= {path: text.encode() for path, text in _html.pages(records, documents).items()}
    data = notebooks[0].path.parent / "data"
    for file in filter(Path.is_file, data.rglob("*")):
        if not (out / (path := f"notebooks/data/{file.relative_to(data)}")).exists():
            files[path] = file.read_bytes()

    _replace_all({out / path: contents for path, contents in files.items()})
    kept = {file for record in records.values() for file in files_of(record)}
    obsolete = {file for record in earlier.values() for file in files_of(record)} - kept
    for name in earlier.keys() - records.keys():
        obsolete |= {record_path(name), f"{_html.FOLDER}/{name}.html"}
    for path in obsolete:
        (out / path).unlink(missing_ok=True)
    return records


def _check_ledger(records: dict[str, Record], *, complete: bool) -> None:
    counts = Counter(row["id"] for record in records.values() for row in record["claims"])
    if twice := [id for id, count in counts.items() if count > 1]:
        both = [n for n, r in records.items() if any(c["id"] == twice[0] for c in r["claims"])]
        raise NotebookError(f"{twice[0]} is judged by {listed(both)}; one must drop it.")
    other_inputs = any(r["changed"] and not r["as_published"] for r in records.values())
    missing = sorted(claims().keys() - judged(records))
    if complete and missing and not other_inputs:
        raise NotebookError(
            f"No verdict on {len(missing)} of {len(claims())} claims: {listed(missing, most=5)}."
        )


def _check_nothing_is_lost(notebooks: list[Notebook], out: Path) -> None:
    """Refuse to replace a file that the user wrote or edited."""
    if is_checkout(out):
        for notebook in notebooks:
            path = out / "notebooks" / notebook.path.name
            if path.is_file() and path.read_bytes() != notebook.source:
                raise ValueError(f"{path} is not the notebook that was read; run again from {out}")
        return
    starts = {**_pages.FIRST_LINES, f"{_html.FOLDER}/index.html": _html.FIRST_LINE}
    foreign = [
        out / path
        for path, start in starts.items()
        if (out / path).is_file() and not (out / path).read_bytes().startswith(start.encode())
    ]
    copies = [out / "notebooks" / notebook.path.name for notebook in notebooks]
    foreign += [path for path in copies if path.is_file() and _is_edited(path)]
    if foreign:
        raise ValueError(
            f"{foreign[0]} was written or edited by someone else; move it, or choose another --out"
        )


def _is_edited(path: Path) -> bool:
    try:
        document = nbformat.read(path, as_version=4)
        return document.metadata.simlib.cells != _cells_digest(document)
    except (ValueError, AttributeError, nbformat.ValidationError):
        return True


def _cells_digest(document: NotebookNode) -> str:
    return _digest([cell.source for cell in document.cells])


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()


def _replace_all(files: dict[Path, bytes]) -> None:
    """Write every file beside its place first, so that a full disk spoils none of them."""
    written: dict[Path, Path] = {}
    try:
        for path, contents in files.items():
            if not path.exists() or path.read_bytes() != contents:
                path.parent.mkdir(parents=True, exist_ok=True)
                written[path] = path.with_name(f".{path.name}.partial")
                written[path].write_bytes(contents)
        for path, partial in written.items():
            os.replace(partial, path)
    finally:
        for partial in written.values():
            partial.unlink(missing_ok=True)
