"""A plot for each output: its replications, its mean with an interval, and its limits."""

import math
import textwrap
from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simlib._analysis.outputs import Outputs
from simlib._analysis.request import Request
from simlib._analysis.statements import Summary
from simlib._analysis.summary import by_scenario
from simlib._display import plain_label
from simlib._files.reduction import REDUCTIONS
from simlib._problem import Mean
from simlib.reporting._style import COLORS, apply_style

MAX_OUTPUTS = 36
MAX_POINTS = 2_000


def _label(text: str, width: int) -> str:
    return plain_label(textwrap.fill(text, width, max_lines=2))


def _draw_output(ax: Axes, name: str, summary: Summary, outputs: Outputs, request: Request) -> None:
    for row, (_, label, part) in enumerate(by_scenario({name: summary})):
        values = np.sort(outputs.scenarios[label][name].dropna().to_numpy(dtype=float))
        # Evenly spaced ranks keep the shape and both extremes of a long column.
        shown = values[np.linspace(0, len(values) - 1, min(len(values), MAX_POINTS)).astype(int)]
        spread = np.random.default_rng(0).uniform(-0.3, 0.0, len(shown))
        ax.plot(
            shown, row + spread, ".", color=COLORS["grey"], alpha=0.5, mew=0, label="replication"
        )
        ax.errorbar(
            part["mean"],
            row + 0.18,
            xerr=np.abs([[part["mean"] - part["low"]], [part["high"] - part["mean"]]]),
            fmt="D",
            markersize=3,
            color=COLORS["ours"],
            label=f"mean and {100 * summary['confidence']:.4g}% interval",
        )
    on_mean = [c for c in request.constraints.get(name, ()) if isinstance(c.quantity, Mean)]
    for constraint in on_mean:
        ax.axvline(constraint.limit, color=COLORS["vermillion"], ls="--", label="limit on the mean")
    labels = [_label(label, 20) for label in outputs.scenarios if label]
    ax.set_yticks(range(len(labels)), labels)
    way = summary["reduction"]
    title = f"{name} ({REDUCTIONS[way]} of a replication's rows)" if way else name
    if summary["doubts"]:
        ax.set_title("in doubt: see the printout", loc="right", fontsize="small")
    ax.set(xlabel=_label(title, 45), ylim=(len(outputs.scenarios) - 0.5, -0.5))
    ax.set_ylabel(_label(", ".join(outputs.by), 20))
    ax.spines["left"].set_visible(bool(labels))


def draw(outputs: Outputs, summaries: Mapping[str, Summary], request: Request) -> Figure:
    """Return the figure of an analysis."""
    if len(summaries) > MAX_OUTPUTS:
        raise ValueError(f"a plot has room for {MAX_OUTPUTS} outputs; choose some with --columns")
    apply_style()
    columns = min(2, len(summaries))
    rows = math.ceil(len(summaries) / columns)
    height = min(60, 0.3 + rows * (0.9 + 0.45 * len(outputs.scenarios)))
    figure = Figure(figsize=(7 if columns > 1 else 4.5, height))
    entries: dict[str, Artist] = {}
    for i, (name, summary) in enumerate(summaries.items(), 1):
        ax = figure.add_subplot(rows, columns, i)
        _draw_output(ax, name, summary, outputs, request)
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=3)
    return figure
