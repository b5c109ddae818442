"""What the rendered book does beyond its sources, which must also read well in JupyterLab."""

import json
import os
import re
from html import unescape
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

# Sphinx's search ignores numbers, unless they are entries of the index. These come first.
SEARCH_TERMS = {
    "notebooks/ipw_vs_no_ipw": ["Table 1"],
    "notebooks/pareto_frontier": ["Figure 3", "11.6%", "38%", "76.51%"],
    "notebooks/real_data": ["Table 2"],
}
NOT_PROSE = nodes.section, nodes.container, nodes.literal_block, nodes.math_block
# A notebook is JSON, in which a quotation mark has a backslash.
REWRITES = {
    # JupyterLab can follow a link to a section, and the book one to the equation in its title.
    r'\[\(1\.\d+\)\]\(\S+ \\?"([\w-]+)\\?"\)': r"{eq}`\1`",
    # JupyterLab has no bibliography, so a citation is a link with the work's key as its title.
    r'\[[^\]]+\]\(references\.bib "(\w+)"\)': r"{cite:t}`\1`",
    # JupyterLab finds a notebook's section by its heading, with hyphens for the spaces.
    r"(?<=\.ipynb#)[\w'?-]+(?=\))": lambda link: re.sub("['?]", "", link[0].lower()),
    # Sphinx does not look at the links in a cell's output.
    r'(href=\\"\w+)\.ipynb#([^\\]+)': lambda link: (
        f"{link[1]}.html#{nodes.make_id(unescape(link[2]))}"
    ),
    # JupyterLab shows the paragraph after the comment, in place of a directive that it lacks.
    r"(?s)<!-- rendered\n(.*?)-->\n\n.*?(\n\n|\Z)": r"\1\n",
}


def include_the_readme(app: Sphinx, page: str, source: list[str]) -> None:
    """Put the README's shared part into the opening page, with a clone step if GitHub builds it."""
    if page != app.config.root_doc:
        return
    readme = (Path(app.srcdir) / "README.md").read_text(encoding="utf-8")
    shared = re.sub(r"\]\((?=book/|notebooks/)", "](../", readme.split("<!-- shared -->")[1])
    if repository := os.environ.get("GITHUB_REPOSITORY"):
        address = f"{os.environ['GITHUB_SERVER_URL']}/{repository}"
        clone = f"git clone {address}\ncd {Path(repository).name}\n"
        shared = shared.replace("```sh\n", f"```sh\n{clone}", 1)
        shared = shared.replace("In a clone of the repository, run:", "Get the code, and run it:")
    source[0] = source[0].replace("the shared part of README.md", shared)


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
    """Index each percentage and decimal of the prose under its section."""
    leading = SEARCH_TERMS.get(app.env.docname, [])
    for section in doctree.findall(nodes.section):
        prose = " ".join(each.astext() for each in section if not isinstance(each, NOT_PROSE))
        terms = dict.fromkeys(re.findall(r"\d[\d.]*%|\d+\.\d+", prose), "")
        terms |= dict.fromkeys(leading, "main")
        entries = [("single", term, section["ids"][0], main, None) for term, main in terms.items()]
        section.append(addnodes.index(entries=entries))
        leading = []


def setup(app: Sphinx) -> None:
    app.connect("source-read", include_the_readme)
    app.connect("source-read", rewrite)
    app.connect("source-read", lead_with_the_answer)
    app.connect("doctree-read", add_search_terms)
