"""Rewrite the tables of docs/calibration.md from the results of the calibration."""

import json
import re
from pathlib import Path

from scipy import stats

from benchmarks import parts, records
from benchmarks.records import Row

PAGE = records.ROOT / "docs" / "calibration.md"
RELEASE_EFFORT = records.RESULTS / "calibration-effort-release.jsonl"
# A cell is marked if so many wrong statements would happen less often than this at the risk.
CHANCE = 0.02


def over_risk(row: Row) -> bool:
    wrong = round(row["wrong"] * row["runs"])
    return stats.binom.sf(wrong - 1, row["runs"], row["risk"]) < CHANCE


def _wrong(row: Row) -> str:
    return f"**{row['wrong']:.1%}**" if over_risk(row) else f"{row['wrong']:.1%}"


def _by_output(rows: list[Row], function: str) -> str:
    """Table one function: a row for each output, and a column for each study and size."""
    cells: dict[str, dict[str, str]] = {}
    for row in rows:
        name, _, study = row["function"].partition(": ")
        if function == name:
            text = f"{_wrong(row)} / {row['flagged']:.0%} / {row['replications']:,.0f}"
            column = f"{study}, {row['size']:,}" if study else f"{row['size']:,}"
            cells.setdefault(row["output"], {})[column] = text
    return parts.table({"output": output, **columns} for output, columns in cells.items())


def _listed(rows: list[Row]) -> str:
    table = [
        {
            "function": f"`{row['function']}`",
            "output": row["output"],
            "size": f"{row['size']:,}",
            "wrong": _wrong(row),
            "flagged": f"{row['flagged']:.0%}",
            "replications": f"{row['replications']:,.0f}",
            "known weakness": row["weakness"],
        }
        for row in rows
    ]
    return parts.table(table)


def _effort(rows: list[Row]) -> str:
    lines = RELEASE_EFFORT.read_text(encoding="utf-8").splitlines()
    before = {row["task"]: row["needed"] for row in map(json.loads, lines)}
    table = [
        {
            "task": row["task"],
            "release e37bd2f": f"{before[row['task']]:.1f}",
            "with the guard": f"{row['needed']:.1f}",
            "change": f"{row['needed'] / before[row['task']] - 1:+.0%}",
        }
        for row in rows
    ]
    return parts.table(table)


def _tables(results: Path) -> dict[str, str]:
    tables = {}
    if record := records.load(results, "calibration"):
        grid = [row for row in record.rows if "case" not in row]
        functions = dict.fromkeys(row["function"].split(":")[0] for row in grid)
        tables = {name: _by_output(grid, name) for name in functions}
        tables["cases"] = _listed([row for row in record.rows if "case" in row])
        over = sum(map(over_risk, record.rows))
        tables["tally"] = (
            f"{over} of the {len(record.rows)} cells of the next seven tables are over the risk. "
            f"They take about {record.cpu_seconds:,} CPU seconds on {record.machine}."
        )
    if record := records.load(results, "calibration-score"):
        tables["score"] = _listed(record.rows)
    if record := records.load(results, "calibration-effort"):
        tables["effort"] = _effort(record.rows)
    return tables


def write(results: Path, folder: Path) -> Path:
    """Write the page into `folder`, with fresh text between each pair of its marks."""
    text = PAGE.read_text(encoding="utf-8")
    for name, table in _tables(results).items():
        marks = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        text = marks.sub(lambda found, table=table: f"{found[1]}\n{table}\n\n{found[2]}", text)
    path = folder / PAGE.name
    path.write_text(text, encoding="utf-8", newline="\n")
    return path
