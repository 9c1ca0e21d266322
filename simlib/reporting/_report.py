"""A notebook's figures, tables and verdicts."""

import base64
import json
import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython import get_ipython
from IPython.display import display
from matplotlib.figure import Figure

from . import _tables
from ._claims import Ledger
from ._options import from_environment
from ._records import record_path
from ._statements import statements_path
from ._style import apply_style, fixed_layout, render

_SCREEN_DPI = 160


class Report(Ledger):
    """Collects a notebook's figures, tables and verdicts, and applies the plot style.

    It writes files only under ``simlib reproduce``. In JupyterLab it only shows them.

    Parameters
    ----------
    name : str
        The notebook's file name, without its suffix.
    as_published : bool
        Whether the model's inputs are the paper's. If not, no verdict is passed.
    """

    def __init__(self, name: str, *, as_published: bool = True) -> None:
        super().__init__(as_published=as_published)
        self.name = _file_name(name)
        self._folder, self._options = from_environment()
        self._figures: dict[str, dict[str, Any]] = {}
        self._tables: dict[str, str] = {}
        self._obstacles: list[str] = []
        self._stated: dict[str, bool] = {}
        apply_style()
        self._changed()

    def subplots(
        self,
        nrows: int = 1,
        ncols: int = 1,
        *,
        wide: bool = False,
        aspect: float | None = None,
        **options: Any,
    ) -> tuple[Figure, Any]:
        """Start a figure as wide as a column, or as a page if `wide`.

        `aspect` is the whole figure's height over its width. Other options go to Matplotlib.
        """
        if aspect is None:
            aspect = nrows * (0.8 / max(ncols, 1.8) if wide else 0.75 if nrows == 1 else 0.55)
        width = self._options.width * (2 if wide else 1)
        return plt.subplots(nrows, ncols, figsize=(width, width * aspect), **options)

    def figure(self, figure: Figure, name: str, *, caption: str) -> None:
        """Show a finished figure with its caption, which may hold ``$formulas$``."""
        stem = f"{self.name}_{_file_name(name)}"
        caption = " ".join(caption.split())
        with fixed_layout(figure, _SCREEN_DPI):
            for suffix in self._options.formats if self._folder else ():
                self._write(f"figures/{stem}.{suffix}", render(figure, suffix, self._options.dpi))
            if get_ipython():
                _show(figure, stem, caption)
        plt.close(figure)
        self._figures[stem] = {"caption": caption, "inches": round(figure.get_figwidth(), 2)}
        self._changed()

    def table(
        self, frame: pd.DataFrame, name: str, *, caption: str, decimals: _tables.Decimals = 3
    ) -> pd.DataFrame:
        """Record a table, and return it rounded for display.

        `decimals` is one number, or one for each column that should not have three. The index is
        written too, unless it is unnamed and of integers.
        """
        stem, frame = f"{self.name}_{_file_name(name)}", pd.DataFrame(frame)
        shown = _tables.rounded(frame, decimals)
        if self._folder:
            latex = _tables.to_latex(
                frame, decimals=decimals, caption=caption, label=stem, formulas=True
            )
            text = _tables.to_csv(frame, decimals=decimals)
            self._write(f"reports/tables/{stem}.csv", text.encode())
            self._write(f"reports/tables/{stem}.tex", latex.encode())
        self._tables[stem] = " ".join(caption.split())
        self._changed()
        return shown

    def obstacle(self, text: str) -> None:
        """Add a sentence or two to the report's list of obstacles to replication."""
        if (text := " ".join(text.split())) not in self._obstacles:
            self._obstacles.append(text)
            self._changed()

    def stated(self, text: str, holds: bool = True) -> None:
        """Tie a result that the notebook's prose states to this run. It shows nothing.

        The check of the notebooks fails if `text` is not in the prose, or if `holds` is false.
        Write computed values into `text`, as in ``f"misses {share:.0%} of the time"``.
        """
        self._stated[text] = bool(holds)
        self._changed()

    def _changed(self) -> None:
        if self._folder:
            record = {
                "as_published": self.as_published,
                "figures": self._figures,
                "tables": self._tables,
                "obstacles": self._obstacles,
                "claims": list(self._rows.values()),
            }
            self._write(record_path(self.name), json.dumps(record).encode())
            self._write(statements_path(self.name), json.dumps(self._stated).encode())

    def _write(self, path: str, contents: bytes) -> None:
        file = Path(self._folder or "", path)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(contents)


def _show(figure: Figure, stem: str, caption: str) -> None:
    picture = render(figure, "png", _SCREEN_DPI)
    image = {"image/png": base64.b64encode(picture).decode(), "text/plain": f"<{stem}>"}
    display(image, metadata={"image/png": {"alt": caption}}, raw=True)
    text = _tables.markdown_text(caption, formulas=True)
    display({"text/markdown": f"**Figure.** {text}", "text/plain": caption}, raw=True)


def _file_name(name: str) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]*", name):
        raise ValueError(f"name must be made of letters, digits, _ and -, got {name!r}")
    return name
