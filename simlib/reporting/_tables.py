"""Tables as CSV, LaTeX, HTML and Markdown, in which text stays text."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from string import Template
from typing import Any

import pandas as pd

from simlib._files.numbers import PLAIN

Decimals = int | Mapping[Any, int] | None

# Pandoc's rule for inline formulas, under which two prices in a sentence are not one.
_FORMULA = re.compile(r"((?<!\\)\$[^\s$`](?:[^$`]*[^\s$`\\])?\$(?!\d))")
# pandas escapes too little for pdfLaTeX (no [, no Greek), and pylatexenc writes commands that need
# further packages, so that a name in Cyrillic would stop the user's document.
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_SYMBOLS = {
    **{
        chr(0x3B1 + i): "o" if name == "o" else f"\\{name}" for i, name in enumerate(_GREEK.split())
    },
    **{"Γ": r"\Gamma", "Δ": r"\Delta", "Σ": r"\Sigma", "Φ": r"\Phi", "Ω": r"\Omega"},
    **{"≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx", "±": r"\pm", "×": r"\times"},
    **{"−": "-", "∞": r"\infty", "√": r"\surd", "→": r"\to", "′": "'", "″": "''", "·": r"\cdot"},
    **{"<": "<", ">": ">", "|": "|", "²": "^2", "³": "^3", "µ": r"\mu"},
    **{chr(0x2080 + digit): f"_{digit}" for digit in range(10)},
}
_LATEX = {
    **{symbol: f"${formula}$" for symbol, formula in _SYMBOLS.items()},
    **{special: f"\\{special}" for special in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    # After the \\ that ends a row, a bare [ or * would be read as its argument.
    **{"[": "{[}", "]": "{]}", "*": "{*}", '"': "''", "`": r"\`{}"},
    **{"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "…": r"\dots{}"},
    **{sign: sign for sign in "ßæÆøØåÅłŁœŒçÇ°£€§"},
}
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c"
# pandas' own float cannot shrink a table that is wider than the page.
_FLOAT = Template(r"""% Needs \usepackage{booktabs,graphicx}
\begin{table}[htbp]
\centering
$title
\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%
$tabular}
\end{table}
""")


def rounded(frame: pd.DataFrame, decimals: Decimals) -> pd.DataFrame:
    """Return `frame` with its floats rounded, in columns of mixed types too."""
    if isinstance(decimals, Mapping) and (unknown := set(decimals) - set(frame.columns)):
        raise ValueError(f"decimals names {unknown}, but the columns are {list(frame.columns)}")
    result = frame.copy()
    for position, name in enumerate(frame.columns):
        places, column = _places(decimals, name), frame.iloc[:, position]
        if places is not None and (column.dtype.kind == "f" or column.dtype == object):
            values = [_round(v, places) if isinstance(v, float) else v for v in column]
            result.isetitem(position, pd.Series(values, frame.index, dtype=column.dtype))
    return result


def _places(decimals: Decimals, column: Any) -> int | None:
    return decimals.get(column, 3) if isinstance(decimals, Mapping) else decimals


def _round(value: float, places: int) -> float:
    # Dropping the last bits first settles ties alike on every processor; adding 0 removes -0.
    return round(float(f"{value:.12g}"), places) + 0.0


def write_cell(value: Any, places: int | None = None) -> str:
    """Write one value: floats to `places` decimals or in full, and nothing for a missing one."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, Real) and not isinstance(value, Integral):
        number = float(value)
        return (
            f"{number:.12g}" if places is None else f"{_round(number, places):.{max(places, 0)}f}"
        )
    if isinstance(value, tuple):
        return "(" + ",".join(write_cell(part) for part in value) + ")"
    return str(value)


def _as_text(frame: pd.DataFrame, decimals: Decimals) -> pd.DataFrame:
    """Return a table of strings, whose first columns are the index unless it only counts rows."""
    index = frame.index
    columns = [(name, frame.iloc[:, i], _places(decimals, name)) for i, name in enumerate(frame)]
    if index.names != [None] or index.dtype.kind not in "iu":
        levels = [(name, index.get_level_values(i), None) for i, name in enumerate(index.names)]
        columns = levels + columns
    names = [name if isinstance(name, tuple) else (name,) for name, _, _ in columns]
    header = [" ".join(map(write_cell, parts)).strip() for parts in names]
    cells = [[write_cell(value, places) for value in values] for _, values, places in columns]
    return pd.DataFrame(cells, index=header, dtype=object).T


def _escaped(table: pd.DataFrame, escape: Callable[[str], str]) -> pd.DataFrame:
    return table.map(escape).rename(columns=escape)


def _numeric(table: pd.DataFrame) -> list[bool]:
    return list(table.map(lambda cell: not cell or bool(PLAIN.fullmatch(cell))).all())


def _on_one_line(text: str, escape: Callable[[str], str], formulas: bool) -> str:
    """Join the lines of `text` and escape it, but for its formulas if it may have `formulas`."""
    text = " ".join(text.split())
    parts = _FORMULA.split(text) if formulas else [text]
    parts[::2] = map(escape, parts[::2])
    return "".join(parts)


def _spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    # A bare carriage return is not quoted by every Python, and would start a row.
    text = re.sub(r"\r\n?", "\n", text)
    runs = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith("\t")
    return "'" + text if runs and not PLAIN.fullmatch(text) else text


def to_csv(frame: pd.DataFrame, *, decimals: Decimals = None) -> str:
    """Write a table as CSV that is safe to open in a spreadsheet."""
    table = _escaped(_as_text(frame, decimals), _spreadsheet_text)
    return table.to_csv(index=False, lineterminator="\n")


def latex_text(text: str, *, formulas: bool = False) -> str:
    """Escape `text` for pdfLaTeX, but for what stands between dollar signs if `formulas`."""
    text = unicodedata.normalize("NFC", text)
    return _on_one_line(text, lambda part: "".join(map(_latex_character, part)), formulas)


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    base, *marks = list(unicodedata.normalize("NFD", character))
    plain = character.isascii() and character.isprintable()
    if plain or (base.isascii() and ord(character) < 0x180 and marks and marks[0] in _ACCENTS):
        return character
    return f"{{[}}U+{ord(character):04X}{{]}}"  # pdfLaTeX would stop at it


def to_latex(
    frame: pd.DataFrame,
    *,
    decimals: Decimals = None,
    caption: str = "",
    label: str = "",
    formulas: bool = False,
) -> str:
    """Write a table for LaTeX with booktabs: a float if it has a caption, else a bare tabular."""

    def escape(cell: str) -> str:
        return f"${cell}$" if PLAIN.fullmatch(cell) else latex_text(cell, formulas=formulas)

    table = _as_text(frame, decimals)
    align = "".join("r" if numeric else "l" for numeric in _numeric(table))
    tabular = _escaped(table, escape).to_latex(index=False, escape=False, column_format=align)
    if not caption:
        return "% Needs \\usepackage{booktabs}\n" + tabular
    title = rf"\caption{{{latex_text(caption, formulas=formulas)}}}"
    title += rf"\label{{tab:{label}}}" if label else ""
    return _FLOAT.substitute(title=title, tabular=tabular.rstrip())


def to_html(frame: pd.DataFrame, *, decimals: Decimals = None) -> str:
    """Write a table as an HTML element."""
    return _as_text(frame, decimals).to_html(index=False, border=0, justify="left") + "\n"


def markdown_text(text: str, *, formulas: bool = False) -> str:
    """Escape `text` for Markdown, but for what stands between dollar signs if `formulas`."""
    special = r"([\\`*\[\]<|$~]|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_]))"
    return _on_one_line(text, lambda part: re.sub(special, r"\\\1", part), formulas)


def to_markdown(frame: pd.DataFrame, *, decimals: Decimals = None) -> str:
    """Write a table in the Markdown of code hosts."""
    # pandas needs tabulate for this, which pads every cell: one change would alter every line.
    table = _as_text(frame, decimals)
    rule = ["---:" if numeric else "---" for numeric in _numeric(table)]
    table = _escaped(table, markdown_text)
    return "".join(f"| {' | '.join(row)} |\n" for row in [table.columns, rule, *table.to_numpy()])
