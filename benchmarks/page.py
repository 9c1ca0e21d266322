"""The one page: tables, plots and verdicts on the targets, all computed from the results."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from string import Template
from typing import Any

import pandas as pd

from benchmarks import page_search, page_systems, plots, standings
from benchmarks.parts import RISK, Part, table
from benchmarks.problems import CASES
from benchmarks.records import EARLIER, RESULTS, Record, Row, load
from simlib._display import to_precision

TEMPLATE = Path(__file__).with_name("page.md")
FLEET_GOAL, FLEET_GOAL_BUDGET = 260, 20_000
OUR_SYSTEMS = "systems-held-out systems-tuning"
README_BLOCK = re.compile(r"(?<=<!-- measured -->).*?(?=<!-- /measured -->)", re.DOTALL)


def _earlier(section: str) -> list[Row]:
    """Return what a section gave with the search that the present one replaced."""
    return load(RESULTS / EARLIER, section).rows


def _met(met: bool) -> str:
    return "met" if met else "**missed**"


def _plus_minus(mean: float, error: float) -> str:
    if pd.isna(mean):
        return "none feasible"
    if not error > 1e-9 * abs(mean):
        return f"{mean:.4g}"
    return f"{to_precision(mean, error)} ± {to_precision(error, error)}"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def fleet(rows: list[Row], folder: Path) -> Part:
    standing = standings.fleet(rows)
    picture = plots.save(plots.fleet(rows, standing), folder, "fleet")
    lines: dict[tuple[str, str], dict[str, str]] = {}
    for row in standing.sort_values(["budget", "median"], ascending=[False, True]).itertuples():
        line = {"Method": row.method, "Rule": row.rule}
        line |= {f"{budget:,}": "" for budget in standing["budget"].unique()}
        cell = f"{row.median:g} ({row.infeasible}/{row.runs})"
        lines.setdefault((row.method, row.rule), line)[f"{row.budget:,}"] = (
            cell if row.reliable else f"~~{cell}~~"
        )
    text = (
        f"![Each run's cost, by method and budget]({picture})\n\nMedian cost at each budget, with "
        "the runs that are truly infeasible. A figure is struck out if over 5% are.\n\n"
        + table(lines.values())
    )
    part = Part(text)
    ours = standing[standing["method"] == "simlib"]
    if len(ours):
        counts = (f"{r.certified} of {r.runs} at {r.budget:,}" for r in ours.itertuples())
        before = standings.fleet(_earlier("fleet-simlib"))
        medians = (f"{r.median:g} at {r.budget:,}" for r in before.itertuples())
        part.text += (
            f"\n\nsimlib certified {', '.join(counts)}. "
            f"At {EARLIER} its medians were {', '.join(medians)}."
        )
    for row in ours.itertuples():
        peers = standing[(standing["budget"] == row.budget) & (standing["method"] != "simlib")]
        measured = f"{row.median:g}, {row.infeasible} of {row.runs} infeasible"
        if len(peers):
            rivals = peers[peers["reliable"]]
            against = "no other method qualifies"
            if len(rivals):
                best = rivals.iloc[0]
                against = f"best other {best['median']:g} ({best['method']}, {best['rule']})"
            what = f"Fleet, {row.budget:,}: lowest median cost of methods at most 5% infeasible"
            met = row.reliable and not (rivals["median"] < row.median).any()
            part.targets.append((what, f"{measured}; {against}", met))
        if row.budget == FLEET_GOAL_BUDGET:
            what = f"Fleet, {row.budget:,}: median cost at most {FLEET_GOAL}"
            part.targets.append((what, f"{row.median:g}", row.median <= FLEET_GOAL))
    return part


def simopt(rows: list[Row], folder: Path, name: str, title: str) -> Part:
    standing = standings.solvers(rows)
    earlier = _earlier("simopt-simlib") + _earlier("held-out")
    before = standings.solvers(earlier).set_index("problem")
    picture = plots.save(plots.solvers(rows, standing), folder, name)
    verdicts = {ours["problem"]: verdict for ours, _, verdict in standings.duels(rows)}

    def score(row: pd.Series) -> str:
        share = f" ({row['feasible']}/{row['runs']} feasible)" * int(row["feasible"] < row["runs"])
        return _plus_minus(row["mean"], row["error"]) + share

    lines = []
    for (problem, sense, budget), group in standing.groupby(
        ["problem", "sense", "budget"], sort=False
    ):
        ours, peers = group[group["method"] == "simlib"], group[group["method"] != "simlib"]
        best = standings.best_peer(group) if len(peers) else None
        lines.append(
            {
                "Problem": f"{problem} ({sense})",
                "Budget": f"{budget:,}",
                "simlib": score(ours.iloc[0]) if len(ours) else "not measured yet",
                f"At {EARLIER}": score(before.loc[problem]),
                "SimOpt's best": "" if best is None else f"{score(best)}, {best['method']}",
                "simlib is": verdicts.get(problem, "").replace("worse", "**worse**"),
            }
        )
    runs = standing.groupby(standing["method"] == "simlib")["runs"].max()
    note = f"simlib has {runs.get(True, 0)} seeds, and each solver {runs.get(False, 0)}."
    part = Part(f"{table(lines)}\n\n{note}\n\n![Each run's final objective, by method]({picture})")
    if failed := [f"{r['method']} on {r['problem']} ({r['error']})" for r in rows if "error" in r]:
        part.text += f"\n\nStopped with an error: {', '.join(failed)}."
    if verdicts:
        worse = [problem for problem, verdict in verdicts.items() if verdict == "worse"]
        better, n = list(verdicts.values()).count("better"), len(verdicts)
        measured = f"worse on {', '.join(worse) or 'none'}"
        part.targets = [
            (f"{title}: no worse than the best solver on each", measured, not worse),
            (f"{title}: better on at least half", f"better on {better} of {n}", 2 * better >= n),
        ]
        searches = [row for row in rows if row["method"] == "simlib"]
        searches += [row | {"method": EARLIER} for row in earlier if row["problem"] in verdicts]
        lost = [ours["problem"] for ours, _, v in standings.duels(searches) if v == "worse"]
        what = f"{title}: no worse than at {EARLIER} on each"
        part.targets.append((what, f"worse on {', '.join(lost) or 'none'}", not lost))
    return part


def selection(rows: list[Row]) -> Part:
    lines: dict[tuple[str, int], dict[str, Any]] = {}
    for row in rows:
        key = row["configuration"], row["pilot"]
        line = lines.setdefault(key, {"Configuration": key[0], "First stage": key[1]})
        used = f"{row['replications']:.0f} ± {row['error']:.0f}"
        line[row["method"]] = f"{used}, {row['correct'] / row['runs']:.1%}"
    runs = rows[0]["runs"]
    error = (RISK * (1 - RISK) / runs) ** 0.5
    note = f"From {runs:,} runs each, so a share near 95% has a standard error of {error:.1%}."
    return Part(f"{table(lines.values())}\n\n{note}")


def promise(rows: list[Row]) -> Part:
    def cell(value: Any) -> str:
        if value is None or value != value:
            return "n/a"
        return f"{value:.1%}" if isinstance(value, float) else str(value)

    fooled = {(r["problem"], r["budget"]): r["fooled"] / r["runs"] for r in rows if "fooled" in r}
    rows = [row for row in rows if "fooled" not in row]
    before, lines, lost = {(r["problem"], r["budget"]): r for r in _earlier("promise")}, [], []
    for row in rows:
        line = {key.replace("_", " ").capitalize(): cell(value) for key, value in row.items()}
        line.pop("Median at least", None)
        if earlier := before.get((row["problem"], row["budget"])):
            line["Median gap"] += f" ({cell(earlier['median_gap'])})"
            line["Gap at 90%"] += f" ({cell(earlier['gap_at_90%'])})"
            if (row.get("median_at_least") or 0) > (
                earlier["median_gap"] or 0
            ) + page_systems.LEVEL:
                lost.append(f"{row['problem']} at {row['budget']:,}, {line['Median gap']}")
        line["False under the papers' rule"] = cell(fooled.get((row["problem"], row["budget"])))
        lines.append(line)
    false, runs = (sum(row[key] for row in rows) for key in ("false_certificates", "runs"))
    kept = all(row["false_certificates"] <= RISK * row["runs"] for row in rows)
    targets = [
        ("False certificates within the risk, on each problem", f"{false} in {runs:,} runs", kept)
    ]
    if any(row.get("median_at_least") is not None for row in rows):
        what = f"Known truth: no median gap clearly worse than at {EARLIER}"
        targets.append((what, f"worse on {'; '.join(lost) or 'none'}", not lost))
    for budget in sorted({row["budget"] for row in rows}):
        solvable = [
            row for row in rows if row["budget"] == budget and CASES[row["problem"]]().optimum
        ]
        short = [
            f"{row['problem']} ({cell(row['median_gap'])}, {row['certified']:.0%} certified)"
            for row in solvable
            if row["certified"] < 0.9 or row["median_gap"] is None or row["median_gap"] > 0.05
        ]
        measured = f"{len(solvable) - len(short)} of {len(solvable)} problems"
        measured += f"; not {', '.join(short)}" if short else ""
        what = f"At least 90% certified and a median gap of at most 5%, at {budget:,}"
        targets.append((what, measured, not short))
    return Part(table(lines), targets)


def engines(rows: list[Row], folder: Path) -> Part:
    rows = sorted(rows, key=lambda row: (row["model"], row["seconds"]))
    seconds = {(row["model"], row["engine"]): row["seconds"] for row in rows}
    lines = (
        {
            "Model": row["model"],
            "Engine": row["engine"],
            "Milliseconds": _figure(1e3 * row["seconds"]),
            "Times simlib's": _figure(row["seconds"] / seconds[row["model"], "simlib"]),
            "Mean output": _plus_minus(row["mean"], row["error"]) if "mean" in row else "",
        }
        for row in rows
    )
    picture = plots.save(plots.engines(rows), folder, "engines")
    part = Part(f"![Time of a replication on each engine]({picture})\n\n{table(lines)}")
    for (model, engine), time in seconds.items():
        ratio = time / seconds[model, "simlib"]
        if engine == "Cimba":
            part.targets.append(
                (f"{model}: ahead of Cimba", f"{ratio:.1f} times as fast", ratio > 1)
            )
        elif engine == "draws alone":
            what = f"{model}: within twice the time of its draws"
            part.targets.append((what, f"{1 / ratio:.2f} times", 1 / ratio <= 2))
    return part


def ratios(rows: list[Row]) -> Part:
    lines = (
        {
            "What": row["what"],
            "Ratio": _figure(row["ratio"]),
            "Target": row["target"] or "",
            "Verdict": "" if row["met"] is None else _met(row["met"]),
            "Method": row["detail"],
        }
        for row in rows
    )
    judged = [row for row in rows if row["met"] is not None]
    missed = [row for row in judged if not row["met"]]
    targets = [(f"{r['what']}: {r['target']}", _figure(r["ratio"]), False) for r in missed]
    if kept := len(judged) - len(missed):
        what = f"The {'other ' * bool(missed)}[speed ratios](#ratios)"
        targets.append((what, f"all {kept} within target", True))
    return Part(table(lines), targets)


def provenance(records: Mapping[str, Record]) -> str:
    setups: dict[tuple[str, str], list[str]] = {}
    for name, record in records.items():
        versions = ", ".join(f"{package} {number}" for package, number in record.versions.items())
        setups.setdefault((record.machine, versions), []).append(f"{name} ({record.cpu_seconds} s)")
    return table(
        {
            "Sections (CPU time of the main process)": ", ".join(names),
            "Hardware": machine,
            "Versions": versions,
        }
        for (machine, versions), names in setups.items()
    )


def _part(records: Mapping[str, Record | None], make, sections: str, *arguments) -> Part:
    rows = [row for name in sections.split() if records.get(name) for row in records[name].rows]
    return make(rows, *arguments) if rows else Part()


def readme(records: Mapping[str, Record | None], text: str) -> str:
    """Return the README's text with the headline figures between its two markers."""
    headline = _part(records, page_systems.headline, OUR_SYSTEMS).text
    return README_BLOCK.sub(lambda _: f"\n\n{headline}\n\n", text)


def _parts(records: Mapping[str, Record], folder: Path) -> Iterator[tuple[str, Part]]:
    part = partial(_part, records)
    yield "headline", part(page_systems.headline, OUR_SYSTEMS)
    yield "systems_held_out", part(page_systems.quality, "systems-held-out", "Held-out systems")
    yield "systems_tuning", part(page_systems.quality, "systems-tuning", "Tuning systems")
    peers = f"{OUR_SYSTEMS} systems-released systems-nomad systems-optuna"
    yield "systems_peers", part(page_systems.peers, peers, folder)
    yield "ablation", part(page_search.ablation, "systems-tuning ablation")
    yield "foresight", part(page_search.foresight, OUR_SYSTEMS)
    yield "systems", part(page_systems.described, OUR_SYSTEMS)
    yield "search_time", part(page_search.search_time, "speed-search")
    yield "fleet", part(fleet, "fleet-simlib fleet-peers fleet-papers", folder)
    yield "simopt", part(simopt, "simopt-simlib simopt-peers", folder, "simopt", "SimOpt's six")
    five = "held-out held-out-peers"
    yield "held_out", part(simopt, five, folder, "held-out", "SimOpt's other five")
    yield "selection", part(selection, "selection-simlib selection-peers")
    yield "promise", part(promise, "promise promise-papers")
    yield "engines", part(engines, "speed-engines", folder)
    speed = "speed-fleet speed-scaling speed-workers speed-running speed-reading"
    yield "ratios", part(ratios, speed)


def write(records: Mapping[str, Record | None], folder: Path) -> Path:
    """Write the page and its plots into `folder`. A section that has not been run is None."""
    waiting = [name for name, record in records.items() if record is None]
    records = {name: record for name, record in records.items() if record}
    folder.mkdir(parents=True, exist_ok=True)
    parts = dict(_parts(records, folder))
    targets = [
        {"Target": what, "Measured": measured, "Verdict": _met(met)}
        for part in parts.values()
        for what, measured, met in part.targets
    ]
    text = Template(TEMPLATE.read_text(encoding="utf-8")).substitute(
        {name: part.text for name, part in parts.items()},
        targets=table(targets) if targets else Part.text,
        waiting=f"\n\nSections not yet run: {', '.join(waiting)}." if waiting else "",
        provenance=provenance(records) if records else "",
    )
    page = folder / "benchmarks.md"
    page.write_text(text, encoding="utf-8", newline="\n")
    return page
