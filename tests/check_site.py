"""Check that each lesson of a built site folds its solutions, and loads nothing from the network.

python -m tests.check_site FOLDER
"""

import itertools
import json
import re
import sys
from pathlib import Path

from bs4 import BeautifulSoup

from simlib.reporting._notebooks import available, has_tag


def count_solutions(notebook):
    cells = json.loads(notebook.read_bytes())["cells"]
    runs = itertools.groupby(cells, lambda cell: has_tag(cell, "solution"))
    return sum(is_solution for is_solution, _ in runs)


def faults(html, solutions):
    """Describe what is wrong with the page of a lesson that has so many `solutions`."""
    # Most elements only colour code, and would take most of the time to parse.
    page = BeautifulSoup(re.sub(r"</?span\b[^>]*>", "", html), "html.parser")
    folds = page.select("details.solution:not([open])")
    if len(folds) != solutions:
        yield f"has {len(folds)} folded solutions, not {solutions}"
    if page.select(".tag_solution") != page.select("details.solution .tag_solution"):
        yield "shows the code of a solution"
    # A solution ends with a sentence on its result, which a fold that closed early would lack.
    if any(fold.find_all(recursive=False)[-1].name not in ("p", "ul", "ol") for fold in folds):
        yield "shows the text of a solution"
    for element in page.select("script[src], img[src], link[rel=stylesheet]"):
        if (address := element.get("src") or element["href"]).startswith(("http", "//")):
            yield f"loads {address}"


def problems(site):
    for name, notebook in available().items():
        html = (site / "notebooks" / f"{name}.html").read_text("utf-8")
        for fault in faults(html, count_solutions(notebook)):
            yield f"{name} {fault}"


if __name__ == "__main__":
    if found := list(problems(Path(sys.argv[1]))):
        sys.exit("\n".join(found))
