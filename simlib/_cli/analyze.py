"""``simlib analyze``: means, verdicts and comparisons from any simulator's replications."""

from __future__ import annotations

import argparse
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlib._cli._results import (
    FIGURES,
    UNDECIDED,
    VIOLATED,
    check_target,
    strict_json,
    write_figure,
)

if TYPE_CHECKING:
    import pandas as pd

    from simlib._analysis.outputs import Outputs
    from simlib._analysis.request import Request

_TABLES = {".csv": "to_csv", ".tex": "to_latex", ".html": "to_html", ".md": "to_markdown"}
_READING = ("sheet", "encoding", "separator", "decimal", "date_order", "header", "skip", "missing")


def line_numbers(text: str) -> list[int]:
    """Read ``12`` or ``12,25``."""
    return [int(line) for line in text.split(",")]


def add_parser(subparsers: Any) -> None:
    """Add the command and its options."""
    parser = subparsers.add_parser(
        "analyze",
        help="estimate means and judge constraints from a file of replications",
        description="Analyze the replications in a file from any simulator.",
        epilog="Exit status: 0; 3 if a --limit is undecided; 4 if one is violated; 2 on a mistake.",
    )
    many = {"action": "append", "default": []}
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a CSV, TSV or XLSX file")
    add("--columns", nargs="+", default=[], metavar="NAME", help="the outputs (default: all)")
    add("--confidence", type=float, default=0.95, metavar="P", help="of each interval (0.95)")
    add("--joint", action="store_true", help="widen the intervals until all hold together")
    add("--method", choices=("t", "johnson", "hall"), help="keep to this textbook interval")
    add("--half-width", **many, metavar="W", help="replications needed for 0.5, 5%% or wait=0.5")
    add("--limit", **many, help="judge 'wait<=5', 'late/calls<=0.2' or 'P(wait>10)<=0.1'")
    add("--within", **many, metavar="NAME=LOW,HIGH", help="an output's range, for exact bounds")
    add = parser.add_argument_group("where a replication has many rows").add_argument
    add("--reduce", **many, metavar="HOW", help="mean (default), last, sum, max, none; served=last")
    add("--replication", metavar="NAME", help="the column that numbers the replications")
    add("--names-from", metavar="NAME", help="the column that names the metrics in long format")
    add = parser.add_argument_group("scenarios").add_argument
    add(
        "--by", **many, metavar="NAME", help="compare the scenarios of this column; may be repeated"
    )
    add("--baseline", metavar="LABEL", help="the scenario to compare with (default: the first)")
    add(
        "--paired",
        nargs="?",
        const=True,
        default=False,
        metavar="NAME",
        help="pair replications by this column (default: their number, or else their order)",
    )
    add = parser.add_argument_group("results").add_argument
    add("--json", action="store_true", help="print JSON; the notes go to standard error")
    add("--plot", type=Path, metavar="FILE", help="draw the outputs to a .png, .pdf or .svg")
    add("--table", type=Path, metavar="FILE", help="write the means to a .csv, .tex, .html or .md")
    add = parser.add_argument_group("reading the file, where it is ambiguous").add_argument
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--separator", metavar="CHARACTER", help="between cells; tab for a tab")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="of day, month and year")
    add("--header", type=int, metavar="LINE", help="the line of the names, or 0 for none")
    add("--skip", type=line_numbers, action="extend", default=[], metavar="LINES", help="as 12,25")
    add("--missing", **many, metavar="WORD", help="count this as an empty cell")
    add("--text", **many, metavar="NAME", help="this column holds labels")


def _read(args: argparse.Namespace) -> pd.DataFrame:
    from simlib._files.table import read_table

    options = {name: getattr(args, name) for name in _READING}
    if args.separator in ("tab", r"\t"):
        options["separator"] = "\t"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        table = read_table(args.file, text=args.text, by=args.by, durations=True, **options)
    table.attrs["notes"] += [str(w.message) for w in caught if w.category is UserWarning]
    return table


def _plan(args: argparse.Namespace) -> tuple[Outputs, Request]:
    from simlib._analysis import request
    from simlib._analysis.outputs import find_outputs
    from simlib._checks import check_probability
    from simlib._files.names import find_column, tidy
    from simlib._files.replications import find_replications

    check_probability("--confidence", args.confidence)
    if not args.by and (args.paired or args.baseline):
        raise ValueError("--paired and --baseline need --by, the column that names the scenarios")
    written = [request.parse_constraint(text) for text in args.limit]
    widths = dict(map(request.parse_width, args.half_width))
    ranges = dict(map(request.parse_range, args.within))
    reduce = dict(map(request.parse_reduction, args.reduce))
    width_for_all = widths.pop("", None)

    mentioned = [name for each in written for reading in each.readings for name in reading]
    asked = [*args.columns, *mentioned, *widths, *ranges]
    found = find_replications(
        _read(args), reduce, args.by, args.replication, args.names_from, asked
    )

    constrained = [each.columns(found.columns) for each in written]
    widths = {find_column(name, found.columns): width for name, width in widths.items()}
    ranges = {find_column(name, found.columns): ends for name, ends in ranges.items()}
    wanted = [*(name for columns in constrained for name in columns), *widths, *ranges]
    outputs = find_outputs(found, only=args.columns, wanted=wanted, by=args.by, paired=args.paired)

    baseline = args.baseline and tidy(args.baseline)
    if baseline is not None and baseline not in outputs.scenarios:
        raise ValueError(f"--baseline must be in {list(outputs.scenarios)}, got {baseline!r}")
    constraints: dict[str, list[Any]] = {}
    for each, columns in zip(written, constrained, strict=True):
        constraints.setdefault(columns[0], []).append(each.on(columns, ranges.get(columns[0])))
    return outputs, request.Request(
        confidence=args.confidence,
        joint=args.joint,
        method=args.method,
        constraints=constraints,
        widths=(dict.fromkeys(outputs.names, width_for_all) if width_for_all else {}) | widths,
        ranges=ranges,
        baseline=baseline,
    )


def run(args: argparse.Namespace) -> int:
    """Analyze the file, and return the exit status."""
    check_target("--plot", args.plot, FIGURES, args.file)
    check_target("--table", args.table, _TABLES, args.file)
    from simlib._analysis import text
    from simlib._analysis.request import as_flags
    from simlib._analysis.summary import by_scenario, summarize
    from simlib._checks import EstimateWarning
    from simlib._files.grid import TableError

    try:
        outputs, request = _plan(args)
    except TableError as error:
        raise TableError(as_flags(error)) from None
    with warnings.catch_warnings(record=True, action="always", category=EstimateWarning) as caught:
        summaries = summarize(outputs, request)
    if args.plot:
        from simlib._analysis.plot import draw

        write_figure(draw(outputs, summaries, request), args.plot)
    if args.table:
        from simlib.reporting import _tables

        write = getattr(_tables, _TABLES[args.table.suffix.lower()])
        means = text.means_table(outputs, summaries)
        args.table.write_text(write(means), encoding="utf-8", newline="\n")
    if args.json:
        for note in text.notes(outputs, summaries, request):
            print(f"note: {note}", file=sys.stderr)
    print(strict_json(summaries) if args.json else text.report(outputs, summaries, request))
    # The printout has the doubts, so a terminal need not show them twice.
    for warning in caught if args.json or not sys.stdout.isatty() else ():
        print(f"{warning.category.__name__}: {warning.message}", file=sys.stderr)
    verdicts = {c["verdict"] for *_, part in by_scenario(summaries) for c in part.get("limits", ())}
    return VIOLATED if "violated" in verdicts else UNDECIDED if "undecided" in verdicts else 0
