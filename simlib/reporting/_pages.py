"""The committed pages: the replication report, the ledger, the gallery and the verdict counts."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import jinja2
import pandas as pd

from simlib._display import listed

from ._claims import COLUMNS, NO_VERDICT, PAPERS, VERDICTS, Row, ledger_frame
from ._findings import OUTCOMES, UNSETTLED, Finding, findings
from ._notebooks import is_checkout
from ._records import Record, judged, ledger
from ._tables import markdown_text, to_csv, to_latex, to_markdown

_GENERATED = "<!-- Written by `simlib reproduce`. Edits will be lost. -->\n"
FIRST_LINES = {
    "reports/README.md": _GENERATED,
    "figures/README.md": _GENERATED,
    "reports/claims.csv": ",".join(COLUMNS),
}
_README_BLOCK = re.compile(r"(?<=<!-- verdicts -->).*?(?=<!-- /verdicts -->)", re.DOTALL)


def pages(records: dict[str, Record], out: Path) -> dict[str, str]:
    """Return the text of each page, by its path under `out`."""
    rows = ledger(records)
    counts = verdict_counts(rows)
    caption = "Verdicts on the published results, by paper."
    texts = {
        "reports/README.md": _GENERATED + report(records),
        "reports/claims.csv": to_csv(ledger_frame(rows)),
        "reports/tables/verdicts.csv": to_csv(counts),
        "reports/tables/verdicts.tex": to_latex(counts, caption=caption, label="verdicts"),
        "figures/README.md": _GENERATED + gallery(records),
    }
    readme = out / "README.md"
    if is_checkout(out) and readme.is_file() and len(judged(records)) == len(rows):
        block = render("readme.md", rows=rows, outcomes=outcome_counts(findings(rows)))
        text = readme.read_text(encoding="utf-8")
        texts["README.md"] = _README_BLOCK.sub(lambda _: f"\n\n{block}\n", text)
    return texts


def report(records: dict[str, Record]) -> str:
    """Write the replication report in Markdown."""
    rows = ledger(records)
    found = findings(rows)
    ran_with: dict[str, list[str]] = {}
    for name, record in records.items():
        packages = ", ".join(map(" ".join, record["versions"].items()))
        ran_with.setdefault(packages, []).append(name)
    return render(
        "report.md",
        records=records,
        rows=rows,
        findings=found,
        outcomes=outcome_counts(found),
        verdicts=verdict_counts(rows),
        changed=sorted({name for record in records.values() for name in record["changed"]}),
        versions=ran_with,
    )


def gallery(records: dict[str, Record], folder: str = "") -> str:
    """Write the gallery in Markdown, for figures that lie in `folder`."""
    return render("gallery.md", records=records, folder=folder)


def verdict_counts(rows: list[Row]) -> pd.DataFrame:
    """Count the claims of each paper by verdict."""
    pairs = [(row["paper"], row["verdict"]) for row in rows]
    return _counts(pairs, "claims", VERDICTS).rename(columns={NO_VERDICT: "no verdict"})


def outcome_counts(found: list[Finding]) -> pd.DataFrame:
    """Count the findings of each paper by outcome."""
    pairs = [(finding.paper, finding.outcome) for finding in found]
    return _counts(pairs, "findings", OUTCOMES).rename(columns={UNSETTLED: "not settled"})


def _counts(pairs: list[tuple[str, str]], total: str, usual: Sequence[str]) -> pd.DataFrame:
    counts = Counter(pairs) + Counter(("All", kind) for _, kind in pairs)
    kinds = list(dict.fromkeys([*usual, *(kind for _, kind in pairs)]))
    papers = pd.Index([*PAPERS.values(), "All"], name="paper")
    frame = pd.DataFrame([[counts[p, kind] for kind in kinds] for p in papers], papers, kinds)
    frame.insert(0, total, frame.sum(axis=1))
    return frame


def _evidence(rows: list[Row], *parts: str) -> str:
    """Write a table of published against ours, with each distinct remark once below it.

    A remark is made of the named `parts` of a row.
    """
    remarks = [" ".join(row[part] for part in parts).strip() for row in rows]
    distinct = list(dict.fromkeys(filter(None, remarks)))
    table = pd.DataFrame(
        {
            "quantity": [f"{row['quantity']} ({row['place']})" for row in rows],
            "published": [row["published"] for row in rows],
            "ours": [row["ours"] for row in rows],
            "range": [_range(row["low"], row["high"]) for row in rows],
        }
    )
    if len(set(remarks)) > 1:
        table["note"] = [distinct.index(remark) + 1 if remark else "" for remark in remarks]
        distinct = [f"{number}. {remark}" for number, remark in enumerate(distinct, 1)]
    filled = table.loc[:, (table != "").any()]
    return "\n".join([to_markdown(filled), *map(_prose, distinct)]).strip()


def _range(low: str, high: str) -> str:
    if low and high:
        return low if low == high else f"{low} to {high}"
    return f"at least {low}" if low else f"at most {high}" if high else ""


def _prose(text: str) -> str:
    return markdown_text(text, formulas=True)


def _code(text: str) -> str:
    fence = "`" * (max(map(len, re.findall("`+", text)), default=0) + 1)
    return f"{fence} {text} {fence}" if "`" in text else f"`{text}`"


def render(template: str, **values: object) -> str:
    """Fill in one of the files in templates/."""
    return _TEMPLATES.get_template(template).render(values)


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("simlib.reporting"),
    autoescape=jinja2.select_autoescape(),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters.update(
    code=_code,
    evidence=_evidence,
    link=lambda name: f"[{name}](../notebooks/{name}.ipynb)",
    listed=lambda names: listed(names, most=len(names)),
    prose=_prose,
    table=to_markdown,
)
