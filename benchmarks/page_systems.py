"""The page's parts on the benchmark systems: gaps, beside their targets and the peers."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks import plots
from benchmarks.parts import RISK, Part, table
from benchmarks.records import Row
from benchmarks.systems import HELD_OUT, SYSTEMS
from benchmarks.systems.system import BUDGETS

# By budget: the most for the median gap, and for the gap that four runs in five keep within.
TARGETS = {200: (0.25, 0.5), 500: (0.1, 0.2), 1_500: (0.05, 0.1)}
# Medians closer than this are level.
LEVEL = 0.01


def gap(row: Row) -> float:
    """Return a run's gap. An infeasible answer is the worst, and so is simlib's if uncertified."""
    counts = row["feasible"] and row.get("status", "certified") == "certified"
    return SYSTEMS[row["system"]].gap(row["value"]) if counts else math.inf


def gaps_by(rows: Iterable[Row], *keys: str) -> dict[tuple, list[float]]:
    found = defaultdict(list)
    for row in rows:
        found[tuple(row.get(key) for key in keys)].append(gap(row))
    return found


def within(gaps: list[float], share: float) -> float:
    """Return the least gap that this share of the runs keep within."""
    return sorted(gaps)[math.ceil(share * len(gaps)) - 1]


def percent(share: float) -> str:
    if share == math.inf:
        return "–"
    return f"{100 * abs(share):.1f}" if share < 0.1095 else f"{100 * share:.0f}"


def _marked(share: float, most: float) -> str:
    return percent(share) if share <= most else f"**{percent(share)}**"


def _names(rows: list[Row]) -> list[str]:
    present = {row["system"] for row in rows}
    return [name for name in SYSTEMS if name in present]


def described(rows: list[Row]) -> Part:
    lines = []
    for name in _names(rows):
        system, problem = SYSTEMS[name], SYSTEMS[name].problem
        lines.append(
            {
                "System": name + ", held out" * (name in HELD_OUT),
                "What it is": system.summary,
                "Variables": len(system.flat.coordinates),
                "Objective": problem.objective_label,
                "Simulated limits": "; ".join(c.label for c in problem.stochastic) or "none",
                "Best known": f"{system.best_value:.4g}",
            }
        )
    return Part(table(lines))


def _seeds(rows: Iterable[Row]) -> str:
    """Say how many seeds each cell has, if it has any."""
    cells = defaultdict(set)
    for row in rows:
        cells[row["system"], row["budget"]].add(row["seed"])
    counts = sorted({len(seeds) for seeds in cells.values()}) or [0]
    return f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else str(counts[0])


def _by_kind(rows: list[Row]) -> dict[str, list[Row]]:
    return {
        "held-out": [row for row in rows if row["system"] in HELD_OUT],
        "tuning": [row for row in rows if row["system"] not in HELD_OUT],
    }


def _endings(rows: list[Row]) -> str:
    certified = [row for row in rows if row["status"] == "certified"]
    return (
        f"Of {len(rows):,} runs, {len(rows) - len(certified)} ended without a certificate and "
        f"{sum(not row['feasible'] for row in certified)} with a false one."
    )


def headline(rows: list[Row]) -> Part:
    """Summarize the held-out systems and the tuning systems. The README repeats this."""
    aims = {f"{budget:,}": f"*{median:.0%}*" for budget, (median, _) in TARGETS.items()}
    lines = []
    for kind, own in _by_kind(rows).items():
        if not own:
            continue
        title = f"{len(_names(own))} {kind} systems, {_seeds(own)} seeds"
        middle = {"Replications": f"{title}: the middle one"}
        worst, met = {"Replications": "… the worst one"}, {"Replications": "… within the target"}
        cells = medians(own)["simlib"]
        for budget, (target, _) in TARGETS.items():
            found = [gap for (_, at), gap in cells.items() if at == budget] or [math.inf]
            middle[f"{budget:,}"] = _in_words(float(np.median(found)))
            worst[f"{budget:,}"] = _in_words(max(found))
            met[f"{budget:,}"] = f"{sum(gap <= target for gap in found)} of {len(found)}"
        lines += [middle, worst, met]
    return Part(f"{table([{'Replications': '*Target*'} | aims, *lines])}\n\n{_endings(rows)}")


def _in_words(share: float) -> str:
    return "half or more uncertified" if share == math.inf else f"{percent(share)}%"


def quality(rows: list[Row], title: str) -> Part:
    gaps = gaps_by(rows, "system", "budget")
    figures = {cell: (float(np.median(found)), within(found, 0.8)) for cell, found in gaps.items()}
    aims, lines = {"System": "*target*"}, {name: {"System": name} for name in _names(rows)}
    for (name, budget), pair in figures.items():
        aims[f"{budget:,}"] = " / ".join(f"*{100 * most:g}*" for most in TARGETS[budget])
        lines[name][f"{budget:,}"] = " / ".join(map(_marked, pair, TARGETS[budget]))
    aims["Margin alone"] = ""
    for name, line in lines.items():
        line["Margin alone"] = ", ".join(percent(SYSTEMS[name].margin(b)) for b in BUDGETS)
    certified = [row for row in rows if row["status"] == "certified"]
    note = (
        f"{_seeds(rows)} seeds in each cell. {_endings(rows)} "
        f"{sum(row.get('doubted', False) for row in certified)} certified runs warned of a doubt, "
        "and count like the others."
    )
    part = Part(f"{table([aims, *lines.values()])}\n\n{note}")

    for i, what in enumerate(("median gap within target", "four runs in five within target")):
        met = [pair[i] <= TARGETS[budget][i] for (_, budget), pair in figures.items()]
        part.targets.append((f"{title}: {what}", f"{sum(met)} of {len(met)} cells", all(met)))
    limited = [row["system"] for row in rows if SYSTEMS[row["system"]].problem.stochastic]
    false = [row["system"] for row in certified if not row["feasible"]]
    kept = all(false.count(name) <= RISK * limited.count(name) for name in lines)
    what = f"{title}: false certificates within the risk, on each"
    part.targets.append((what, f"{len(false)} in {len(limited):,} runs with limits", kept))
    return part


def medians(rows: list[Row]) -> dict[str, dict[tuple[str, int], float]]:
    """Return each method's median gap by system and budget.

    A peer has few runs. It gets the better of the two middle ones, and the best of its rules.
    """
    found: dict[str, dict] = defaultdict(dict)
    for (method, *cell, _), gaps in gaps_by(rows, "method", "system", "budget", "rule").items():
        median = float(np.median(gaps)) if method == "simlib" else within(gaps, 0.5)
        found[method][tuple(cell)] = min(median, found[method].get(tuple(cell), math.inf))
    return found


def _against(ours: dict, theirs: dict) -> tuple[int, int, list[str]]:
    """Count the cells where simlib is ahead and level, and name those where it is behind."""
    cells = [cell for cell in ours if cell in theirs]
    ahead = sum(ours[cell] < theirs[cell] - LEVEL for cell in cells)
    behind = [f"{s} at {b:,}" for s, b in cells if theirs[s, b] < ours[s, b] - LEVEL]
    return ahead, len(cells) - ahead - len(behind), behind


def peers(rows: list[Row], folder: Path) -> Part:
    # A held-out system stays off the page until simlib has run on it.
    names = _names([row for row in rows if row["method"] == "simlib"] or rows)
    rows = [row for row in rows if row["system"] in names]
    found = medians(rows)
    lines = [
        {"System": name + ", held out" * (name in HELD_OUT)}
        | {
            method: ", ".join(
                percent(cells[name, b]) if (name, b) in cells else "?" for b in BUDGETS
            )
            for method, cells in found.items()
        }
        for name in names
    ]
    part, tally = Part(), []
    for method, cells in found.items():
        own = [row for row in rows if row["method"] == method]
        line = {"Method": method}
        line |= {f"Seeds, {kind}": _seeds(some) for kind, some in _by_kind(own).items()}
        line["Infeasible answers"] = f"{sum(not row['feasible'] for row in own)} of {len(own)}"
        line["simlib is behind it on"] = ""
        if method != "simlib" and "simlib" in found:
            ahead, level, behind = _against(found["simlib"], cells)
            line["simlib is behind it on"] = ", ".join(behind) or "none"
            measured = f"ahead in {ahead} cells, level in {level}, behind in {len(behind)}"
            unseen = {cell: gap for cell, gap in cells.items() if cell[0] in HELD_OUT}
            ahead, level, lost = _against(found["simlib"], unseen)
            if unseen:
                measured += f"; of those held out, {ahead}, {level} and {len(lost)}"
            part.targets.append((f"Small budgets: nowhere behind {method}", measured, not behind))
        tally.append(line)
    picture = plots.save(plots.gaps(found, names, TARGETS), folder, "systems")
    part.text = (
        f"![Median gap of each method, by system and budget]({picture})\n\n"
        f"{table(lines)}\n\n{table(tally)}"
    )
    return part
