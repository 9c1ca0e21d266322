"""The statements on every output and scenario, as plain values ready for JSON."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from simlib._analysis import statements
from simlib._analysis.outputs import EVERY_ROW, Outputs
from simlib._analysis.request import Request, Width
from simlib._analysis.statements import Summary
from simlib._checks import warn_of
from simlib._display import listed
from simlib._problem import Constraint, Mean, Ratio
from simlib._statistics.guard import Samples
from simlib._statistics.planning import overall_confidence, replications_needed

_COPIED = (
    "replications with one seed have one value, so they look like copies, and there is no verdict. "
    "Simulate again with a seed for each."
)


def _plan(values: Samples, part: Summary, width: Width, confidence: float) -> Summary:
    if width.relative and part["low"] <= 0 <= part["high"]:
        part["advice"].append("the mean may be zero: give a half-width in its units, not %.")
        return {"half_width": None, "replications_needed": None}
    wanted = width.value * (abs(part["mean"]) if width.relative else 1)
    needed = replications_needed(values, half_width=wanted, confidence=confidence)
    return {"half_width": wanted, "replications_needed": needed}


def as_totals(constraint: Constraint, outputs: Outputs) -> bool:
    """Tell whether a constraint is on a ratio of averaged columns, which should be summed."""
    quantity, ways = constraint.quantity, outputs.found.ways
    return isinstance(quantity, Ratio) and all(
        ways.get(n) == "mean" for n in quantity.names.values()
    )


def _judge(constraint: Constraint, rows: pd.DataFrame, outputs: Outputs, risk: float) -> Summary:
    names = list(constraint.quantity.names.values())  # type: ignore[union-attr]
    rows = rows[names].dropna().astype(float)
    if len(rows) < 2:
        raise ValueError(f"fewer than two replications have both values for {constraint.label}")
    if as_totals(constraint, outputs):
        rows *= outputs.found.counts.loc[rows.index, names]
    judged = statements.verdict(constraint, {name: rows[name].to_numpy() for name in names}, risk)
    if judged["high"] == np.inf and not judged["doubts"]:
        judged["doubts"] = [f"the mean of {names[-1]!r} is not shown to be positive. Run more."]
    copied = set(names) & set(outputs.found.copied)
    return judged | {"verdict": "undecided"} if copied else judged


def _differences(
    name: str, columns: dict[str, pd.Series], outputs: Outputs, request: Request
) -> Summary:
    baseline, paired = request.baseline or next(iter(columns)), outputs.pairs is not None
    if outputs.pairs is not None:
        columns = {label: c.set_axis(outputs.pairs[c.index]) for label, c in columns.items()}
    others = [label for label in columns if label != baseline]
    confidence = 1 - (1 - request.confidence) / max(1, len(others))
    differences = {}
    for label in others:
        values, base, extra = columns[label], columns[baseline], {}
        if paired:
            values, base = values.align(base, join="inner")
            if len(base) < 2:
                raise ValueError(
                    f"the scenarios {label!r} and {baseline!r} have {len(base)} pairs of {name!r}; "
                    "--paired needs replication numbers that both share"
                )
            extra = {"unpaired": len(columns[label]) + len(columns[baseline]) - 2 * len(base)}
        within = request.ranges.get(name)
        gap = statements.difference(values.to_numpy(), base.to_numpy(), confidence, paired, within)
        if name in outputs.found.copied:
            gap["verdict"] = "undecided"
        differences[label] = gap | extra
    return {"baseline": baseline, "paired": paired, "differences": differences}


def _summarize_output(
    name: str, outputs: Outputs, request: Request, each: float, risk: float
) -> Summary:
    columns, parts, within = {}, {}, request.ranges.get(name)
    for label, rows in outputs.scenarios.items():
        columns[label] = rows[name].dropna().astype(float)
        if len(columns[label]) < 2:
            raise ValueError(
                f"the scenario {label!r} has fewer than two values of {name!r}; check its "
                "spelling, or choose other outputs with --columns"
            )
        values = Mean(name, within=within).samples({name: columns[label].to_numpy()})
        part = parts[label] = statements.level(values, each, request.method, within)
        if name in outputs.found.copied:
            part["doubts"] = [_COPIED]
        if width := request.widths.get(name):
            part |= _plan(values, part, width, each)
        if constraints := request.constraints.get(name):
            part["limits"] = [_judge(c, rows, outputs, risk) for c in constraints]
        # Programs that watch the advice for trouble find the doubts there too.
        part["advice"] += part["doubts"]
    if EVERY_ROW in parts:
        return parts[EVERY_ROW]
    # A mixture of scenarios has a mean, but its replications are no sample of one thing.
    pooled = np.concatenate(list(columns.values()))
    summary = {"n": len(pooled), "mean": float(pooled.mean()), "low": None, "high": None}
    return summary | {"scenarios": parts} | _differences(name, columns, outputs, request)


def _statements(name: str, summary: Summary) -> list[tuple[str, Summary]]:
    """List all that is said of an output, each with what it is about."""
    about: list[tuple[str, Summary]] = []
    for _, label, part in by_scenario({name: summary}):
        about.append((_subject(repr(name), label), part))
        about += [(_subject(check["limit"], label), check) for check in part.get("limits", ())]
    for label, gap in summary.get("differences", {}).items():
        about.append((_subject(f"the difference of {name!r}", label), gap))
    return about


def summarize(outputs: Outputs, request: Request) -> dict[str, Summary]:
    """Return what is known of each output, in the shape that ``--json`` prints.

    Doubts raise an `EstimateWarning` too.
    """
    intervals = len(outputs.names) * len(outputs.scenarios)
    verdicts = sum(map(len, request.constraints.values())) * len(outputs.scenarios)
    each = 1 - (1 - request.confidence) / intervals if request.joint else request.confidence
    risk = (1 - request.confidence) / max(1, verdicts)
    overall = request.confidence if request.joint else overall_confidence([each] * intervals)
    summaries = {}
    for name in outputs.names:
        summary = _summarize_output(name, outputs, request, each, risk)
        doubts = [doubt for _, part in _statements(name, summary) for doubt in part["doubts"]]
        summaries[name] = summary | {
            "confidence": each,
            "overall_confidence": overall,
            "empty_lines": outputs.found.empty.get(name, []),
            "reduction": outputs.found.ways.get(name),
            "doubts": outputs.doubts + list(dict.fromkeys(doubts)),
        }
    warn_of(all_doubts(outputs, summaries))
    return summaries


def _subject(what: str, label: str) -> str:
    return f"{what} in {label!r}" if label else what


def _remarks(summaries: Mapping[str, Summary], key: str, known: list[str]) -> list[str]:
    """Return each new sentence under `key` once, after the statements that it is about."""
    subjects: dict[str, list[str]] = {}
    for name, summary in summaries.items():
        for what, part in _statements(name, summary):
            for sentence in part.get(key, ()):
                subjects.setdefault(sentence, []).append(what)
    return [f"{listed(about)}: {text}" for text, about in subjects.items() if text not in known]


def all_doubts(outputs: Outputs, summaries: Mapping[str, Summary]) -> list[str]:
    """List the doubts of an analysis."""
    return outputs.doubts + _remarks(summaries, "doubts", outputs.doubts)


def all_advice(summaries: Mapping[str, Summary]) -> list[str]:
    """List the advice that is no doubt."""
    doubts = [doubt for summary in summaries.values() for doubt in summary["doubts"]]
    return _remarks(summaries, "advice", doubts)


def by_scenario(summaries: Mapping[str, Summary]) -> list[tuple[str, str, Summary]]:
    """List the summary of each output in each scenario."""
    return [
        (name, label, part)
        for name, summary in summaries.items()
        for label, part in summary.get("scenarios", {EVERY_ROW: summary}).items()
    ]
