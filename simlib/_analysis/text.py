"""An analysis in words and tables."""

import math
import textwrap
from collections.abc import Mapping

import pandas as pd

from simlib._analysis.outputs import Outputs
from simlib._analysis.request import Request
from simlib._analysis.statements import Summary
from simlib._analysis.summary import all_advice, all_doubts, as_totals, by_scenario
from simlib._display import to_precision
from simlib._files.grid import name_lines
from simlib._files.reduction import REDUCTIONS
from simlib._problem import Probability

_WORDS = ("output", "scenario", "per replication", "limit", "verdict")


def _percent(confidence: float) -> str:
    return f"{math.floor(confidence * 1e6 + 1e-6) / 1e4:g}%"


def _key(name: str, label: str) -> dict[str, str]:
    return {"output": name, "scenario": label} if label else {"output": name}


def _digits(part: Summary, keys: tuple[str, ...], error: float) -> dict[str, str]:
    return {key: to_precision(part[key], error) for key in keys}


def means_table(outputs: Outputs, summaries: Mapping[str, Summary]) -> pd.DataFrame:
    """Return a row for each output and scenario, rounded to the digits that mean something."""
    rows = []
    for name, label, part in by_scenario(summaries):
        row = _key(name, label)
        if any(summary["reduction"] for summary in summaries.values()):
            way = summaries[name]["reduction"]
            row["per replication"] = f"{REDUCTIONS[way]} of rows" if way else "one row"
        row["n"] = str(part["n"])
        row |= _digits(part, ("mean", "low", "high", "sd"), part["standard_error"])
        row["skewness"] = "" if part["skewness"] is None else f"{part['skewness']:z.2f}"
        if part.get("half_width"):
            row["half-width wanted"] = f"{part['half_width']:.4g}"
            row["n needed"] = str(part["replications_needed"])
        if outputs.doubts or part["doubts"]:
            row["in doubt"] = "yes"
        rows.append(row)
    return pd.DataFrame(rows).fillna("")


def _printed(heading: str, table: pd.DataFrame) -> str:
    """Lay out a table with its words to the left and its numbers to the right."""
    # `DataFrame.to_string` aligns every column one way, and lets control characters through.
    columns = []
    for name in table:
        cells = [name, *(c if c.isprintable() else repr(c) for c in map(str, table[name]))]
        pad = str.ljust if name in _WORDS else str.rjust
        width = max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    lines = ["  " + "  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    return "\n".join([textwrap.fill(heading, 100), *lines])


def _means(outputs: Outputs, summaries: Mapping[str, Summary]) -> str:
    first, parts = next(iter(summaries.values())), by_scenario(summaries)
    methods = " or ".join(dict.fromkeys(part["method"] for _, _, part in parts))
    heading = f"Means, each with a {_percent(first['confidence'])} confidence interval ({methods})."
    if len(parts) > 1:
        overall = _percent(first["overall_confidence"])
        heading += f" Overall confidence that all {len(parts)} hold: at least {overall}."
    return _printed(heading, means_table(outputs, summaries))


def _verdict(statement: Summary, outputs: Outputs) -> str:
    in_doubt = statement["verdict"] != "undecided" and (statement["doubts"] or outputs.doubts)
    return statement["verdict"] + (", in doubt" if in_doubt else "")


def _differences(outputs: Outputs, summaries: Mapping[str, Summary], request: Request) -> str:
    paired = outputs.pairs is not None
    rows = [
        _key(name, label)
        | ({"pairs": str(gap["n"])} if paired else {})
        | _digits(gap, ("mean", "low", "high"), gap["standard_error"])
        | {"verdict": _verdict(gap, outputs)}
        for name, summary in summaries.items()
        for label, gap in summary.get("differences", {}).items()
    ]
    if not rows:
        return ""
    heading = (
        f"Differences from {next(iter(summaries.values()))['baseline']!r} "
        f"({'paired t' if paired else 'Welch'}). The intervals of one output hold together "
        f"with {_percent(request.confidence)} confidence."
    )
    return _printed(heading, pd.DataFrame(rows).rename(columns={"mean": "difference"}))


def _verdicts(outputs: Outputs, summaries: Mapping[str, Summary], request: Request) -> str:
    rows = [
        {"limit": check["limit"]}
        | ({"scenario": label} if label else {})
        | _digits(check, ("estimate", "low", "high"), (check["high"] - check["low"]) / 4)
        | {"verdict": _verdict(check, outputs)}
        for _, label, part in by_scenario(summaries)
        for check in part.get("limits", ())
    ]
    heading = f"Limits. All verdicts hold together with {_percent(request.confidence)} confidence."
    return _printed(heading, pd.DataFrame(rows)) if rows else ""


def _reduction_notes(outputs: Outputs, request: Request) -> list[str]:
    """Say what constraints mean where a replication has many rows."""
    ways, lines = outputs.found.ways, []
    if any(name in ways for name in outputs.names):
        lines.append("--reduce chooses a replication's mean, last, sum or max")
    for name, constraints in request.constraints.items():
        for constraint in constraints:
            if as_totals(constraint, outputs):
                lines.append(f"{constraint.quantity!r} divides the sums of each replication's rows")
            elif isinstance(constraint.quantity, Probability) and name in ways:
                lines.append(
                    f"{constraint.quantity!r} is the share of replications, by the "
                    f"{REDUCTIONS[ways[name]]} of each, and not the share of rows"
                )
    return lines


def notes(outputs: Outputs, summaries: Mapping[str, Summary], request: Request) -> list[str]:
    """List all that was left out, empty or assumed."""
    lines = []
    if outputs.left_out:
        columns = ", ".join(f"{name!r} ({why})" for name, why in outputs.left_out.items())
        lines.append(f"columns left out: {columns}")
    for name, summary in summaries.items():
        if empty := summary["empty_lines"]:
            cells = f"{len(empty):,} empty cell{'s' * (len(empty) > 1)}"
            lines.append(f"{name!r} has {cells}, left out of its mean: {name_lines(empty)}")
        for label, gap in summary.get("differences", {}).items():
            if gap.get("unpaired"):
                lines.append(f"{name!r} in {label!r}: left out {gap['unpaired']} without a partner")
    return lines + outputs.notes + _reduction_notes(outputs, request)


def _section(heading: str, items: list[str]) -> str:
    wrapper = textwrap.TextWrapper(100, "  ", "    ", break_on_hyphens=False)
    lines = [wrapper.fill(item) for item in items]
    return "\n".join([heading, *lines]) if items else ""


def report(outputs: Outputs, summaries: Mapping[str, Summary], request: Request) -> str:
    """Return the analysis as it is printed."""
    sections = [
        _means(outputs, summaries),
        _differences(outputs, summaries, request),
        _verdicts(outputs, summaries, request),
        _section("In doubt", all_doubts(outputs, summaries)),
        _section("Advice", all_advice(summaries)),
        _section("Notes", notes(outputs, summaries, request)),
    ]
    return "\n\n".join(filter(None, sections))
