"""What the rendered book does beyond its sources, which must also read well in JupyterLab."""

import json
import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

# Sphinx's search ignores numbers, unless they are entries of the index.
SEARCH_TERMS = {
    "notebooks/ipw_vs_no_ipw": ["Table 1"],
    "notebooks/pareto_frontier": ["Figure 3", "11.6%", "38%", "76.51%"],
    "notebooks/real_data": ["Table 2"],
}
# A notebook is JSON, in which a quotation mark has a backslash.
REWRITES = {
    # JupyterLab can follow a link to a section, and the book one to the equation in its title.
    r'\[\(1\.\d+\)\]\(\S+ \\?"([\w-]+)\\?"\)': r"{eq}`\1`",
    # Sphinx does not look at the links in a cell's output.
    r'(href=\\"\w+)\.ipynb#': r"\1.html#",
    # JupyterLab shows the paragraph after the comment, in place of a directive that it lacks.
    r"(?s)<!-- rendered\n(.*?)-->\n\n.*?(\n\n|\Z)": r"\1\n",
}


def rewrite(app: Sphinx, page: str, source: list[str]) -> None:
    for pattern, replacement in REWRITES.items():
        source[0] = re.sub(pattern, replacement, source[0])


def lead_with_the_answer(app: Sphinx, page: str, source: list[str]) -> None:
    """Show a cell tagged "answer" below the opening, although it runs after its experiment."""
    if page.startswith("notebooks/"):
        notebook = json.loads(source[0])
        opening, *cells = notebook["cells"]
        cells.sort(key=lambda cell: "answer" not in cell["metadata"].get("tags", []))
        source[0] = json.dumps(notebook | {"cells": [opening, *cells]})


def add_search_terms(app: Sphinx, doctree: nodes.document) -> None:
    if terms := SEARCH_TERMS.get(app.env.docname):
        section = doctree.next_node(nodes.section)
        entries = [("single", term, section["ids"][0], "main", None) for term in terms]
        section.append(addnodes.index(entries=entries))


def setup(app: Sphinx) -> None:
    app.connect("source-read", rewrite)
    app.connect("source-read", lead_with_the_answer)
    app.connect("doctree-read", add_search_terms)
