"""The one plot style, and figure files whose bytes depend on the figure alone."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib import rcsetup, style
from matplotlib.figure import Figure

# Okabe and Ito's palette for colour-blind readers, ordered so that neighbours differ in grey.
_PALETTE = {
    "blue": "#0072B2",
    "orange": "#E69F00",
    "green": "#009E73",
    "vermillion": "#D55E00",
    "sky": "#56B4E9",
    "purple": "#CC79A7",
}

COLORS = {
    **_PALETTE,
    "black": "#000000",
    "grey": "#767676",
    "light": "#D9D9D9",
    "ours": _PALETTE["blue"],
    "published": _PALETTE["vermillion"],
    "exact": "#000000",
}
"""Colours by name, and by role: ``"ours"``, ``"published"`` and ``"exact"``."""

_NO_DATE_OR_VERSION: dict[str, dict[str, Any]] = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
    "svg": {"Date": None, "Creator": None},
}


def apply_style() -> None:
    """Set the plot style in place of the user's own, and have pandas show tables whole."""
    mpl.rcdefaults()
    style.use("simlib.reporting.figures")
    mpl.rcParams["axes.prop_cycle"] = rcsetup.cycler(color=list(_PALETTE.values()))
    pd.set_option("display.max_colwidth", None, "display.max_rows", 200)


@contextmanager
def fixed_layout(figure: Figure, dpi: float) -> Iterator[None]:
    """Work out a figure's layout once, for all the formats that are rendered within."""
    if layout := figure.get_layout_engine():
        figure.set_dpi(dpi)
        layout.execute(figure)
    # "none" alone leaves a stand-in for the engine, for which `savefig` draws everything twice.
    with mpl.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
        figure.set_layout_engine(None)
        yield


def render(figure: Figure, suffix: str, dpi: float) -> bytes:
    """Return the contents of a figure's file."""
    file = io.BytesIO()
    with mpl.rc_context({"svg.hashsalt": "simlib"}):  # or the ids in an SVG file would be random
        figure.savefig(file, format=suffix, dpi=dpi, metadata=_NO_DATE_OR_VERSION[suffix])
    return file.getvalue()
