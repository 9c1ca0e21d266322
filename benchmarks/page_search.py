"""The page's parts on the search itself: its ingredients, its own report, and its time."""

import numpy as np
import pandas as pd

from benchmarks.page_systems import gap, medians, percent
from benchmarks.parts import Part, table
from benchmarks.records import Row
from benchmarks.systems import HELD_OUT, SYSTEMS
from benchmarks.systems.system import BUDGETS

# Where ratios of gaps are averaged, each gap counts as within this range.
COUNTED = 0.01, 1.0
MOST_SECONDS = 0.003


def ablation(rows: list[Row]) -> Part:
    """Compare each search that lacks an ingredient with the whole one, run for run."""
    runs = pd.DataFrame(rows).assign(log=np.log(np.clip([gap(row) for row in rows], *COUNTED)))
    if "without" not in runs:
        return Part()
    lacking, keys = runs["without"].notna(), ["system", "budget", "seed"]
    pairs = runs[lacking].merge(runs[~lacking], on=keys, suffixes=("", " with"))
    if pairs.empty:
        return Part()
    pairs["loss"] = pairs["log"] - pairs["log with"]
    lines = []
    for (ingredient, budget), own in pairs.groupby(["without", "budget"], sort=False):
        by_system = own.groupby("system")["loss"].agg(["mean", "sem"])
        # The systems are given, so only the seeds add to the error.
        mean, error = by_system["mean"].mean(), np.linalg.norm(by_system["sem"]) / len(by_system)
        low, high = np.exp([mean - 1.96 * error, mean + 1.96 * error])
        clear = by_system["mean"][by_system["mean"] > 3 * by_system["sem"]].nlargest(3)
        lines.append(
            {
                "Without": ingredient,
                "Budget": f"{budget:,}",
                "Factor": f"{np.exp(mean):.2f}",
                "95% interval": f"{low:.2f} to {high:.2f}",
                "Most on": ", ".join(f"{name} {np.exp(v):.1f}" for name, v in clear.items()),
            }
        )
    lines.sort(key=lambda line: -float(line["Factor"]))
    return Part(f"{table(lines)}\n\n{pairs['seed'].nunique()} seeds of each system.")


def foresight(rows: list[Row]) -> Part:
    """Compare the gain that runs on the least budget foresee with what four times as much gains."""
    cells, least, kinds = medians(rows)["simlib"], min(BUDGETS), {}
    for name, system in SYSTEMS.items():
        gaps = [cells.get((name, budget), np.inf) for budget in BUDGETS]
        if not np.isfinite(gaps).all():
            continue
        own = [row for row in rows if (row["system"], row["budget"]) == (name, least)]
        said = np.median([row["gain"] for row in own]) / abs(system.best_value)
        real = gaps[0] - np.interp(np.log(4 * least), np.log(BUDGETS), gaps)
        kind = f"{'Held out' if name in HELD_OUT else 'Tuning'}, with simulated limits"
        kind = kind if system.problem.stochastic else "Without simulated limits"
        kinds.setdefault(kind, []).append((said, real, np.mean([row["settled"] for row in own])))
    lines = []
    for kind, found in sorted(kinds.items()):
        said, real, settled = np.transpose(found)
        near = (real / 2 <= said) & (said <= 2 * real)
        lines.append(
            {
                "Systems": kind,
                "Foreseen": percent(np.median(said)),
                "Gained": percent(np.median(real)),
                "Within a factor of two": f"{near.sum()} of {len(near)}",
                "Runs that said settled": f"{settled.mean():.0%}",
            }
        )
    return Part(table(lines)) if lines else Part()


def search_time(rows: list[Row]) -> Part:
    lines = (
        {
            "Variables": row["variables"],
            "Limits": row["limits"],
            "Budget": f"{row['budget']:,}",
            "Seeds": row["runs"],
            "Milliseconds a replication": f"{1e3 * row['seconds']:.2f}",
        }
        for row in rows
    )
    part = Part(table(lines))
    if ten := [row["seconds"] for row in rows if row["variables"] == 10]:
        what = f"The search's own time: under {1e3 * MOST_SECONDS:g} ms at ten variables"
        part.targets.append((what, f"at most {1e3 * max(ten):.2f} ms", max(ten) < MOST_SECONDS))
        what = "The search's own time grows no faster than the budget"
        measured = f"{1e3 * ten[-1]:.2f} ms at the largest, {1e3 * ten[0]:.2f} at the least"
        part.targets.append((what, measured, ten[-1] <= ten[0]))
    return part
