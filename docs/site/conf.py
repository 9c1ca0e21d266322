"""The site that `make docs` builds.

Its source folder is the whole repository, so that a relative link works here as on a code host.
"""

import gc
from importlib.metadata import version as version_of
from pathlib import Path

from docutils import nodes

import simlib.models
from simlib.reporting import _html, _markup, _pages, _records

# The collector would take a third of the build's time. Without it, the build stays under 1 GB.
gc.disable()

project = "simlib"
release = version_of("simlib-replications")
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]

root_doc = "docs/site/index"
include_patterns = ["README.md", "docs/**", "figures/*.md", "notebooks/*", "reports/*.md"]
exclude_patterns = [".*", "runs", "docs/_build", "docs/site/templates", "notebooks/*[- ]*"]
templates_path = [str(Path(__file__).with_name("templates"))]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
myst_dmath_double_inline = True
myst_dmath_allow_labels = False
myst_dmath_allow_space = False  # so that two prices are not a formula
nb_execution_mode = "off"  # `make notebooks` checks the committed outputs
nb_render_markdown_format = "myst"
nb_render_image_options = {"alt": "A figure, which the caption below describes"}
nb_code_prompt_show = "Show the code"
nb_code_prompt_hide = "Hide the code"
nb_custom_formats = {".ipynb": "simlib.reporting._markup.read_folded"}

default_role = "literal"
autodoc_typehints = "none"  # the docstrings give the types, in words
autodoc_member_order = "bysource"
autosummary_imported_members = True
autosummary_context = {"exported_models": simlib.models.__all__}
# Where the case of a file's name does not count, Sensitivity's page would replace sensitivity's.
autosummary_filename_map = {
    f"{package.__name__}.{name}": f"{package.__name__}.{name}-class"
    for package in (simlib, simlib.models)
    for name in package.__all__
    if name[0].isupper()
}
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_title = "simlib"
html_math_renderer = "mathml"
html_static_path = ["static", "../../simlib/reporting/templates/shared.css"]
html_css_files = ["shared.css", "site.css"]
html_additional_pages = {"index": "redirect.html"}
html_copy_source = False
html_show_search_summary = False  # a page opened from disk may not fetch the others
html_show_copyright = False


def write_formula(translator, node):
    """Write MathML, which browsers draw without a script or the network."""
    formula = _markup.mathml(node.astext(), block=isinstance(node, nodes.math_block))
    translator.body.append(formula)
    raise nodes.SkipNode


def add_ledger(app, docname, source):
    """Give the ledger a page with a filter, and send the report's readers there."""
    if docname == "docs/site/ledger":
        table = _html.ledger_table(_records.read_records(Path(app.srcdir)), "../../notebooks/")
        introduction = _pages.render("ledger.md").replace("../", "../../")
        source[0] = f"{introduction}\n````{{raw}} html\n{table}````\n"
    elif docname == "reports/README":
        source[0] = source[0].replace("(claims.csv)", "(../docs/site/ledger.md)")


def number_lesson(app, docname, source):
    """Put a notebook's number before its title, since the lessons cite each other by number."""
    if docname.startswith("notebooks/") and "_" in docname:
        number = Path(docname).name.partition("_")[0]
        source[0] = source[0].replace('"# ', f'"# {number} · ', 1)


def setup(app):
    """Register the functions above."""
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", add_ledger)
    app.connect("source-read", number_lesson)
