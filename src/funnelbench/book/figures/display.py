"""Sentences and tables for notebooks. Whatever they hold is shown as text, never as markup."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from html import escape
from typing import Any

import pandas as pd
from IPython.core.formatters import format_display_data
from IPython.display import display
from matplotlib.pyplot import close

from ipwmfs.build import UndefinedGapError
from ipwmfs.checks import DataWarning
from ipwmfs.rules import NoSolutionError

from .. import parameters, results
from ..checkout import chapters, project_root
from .transcript import transcript

_NO_MATHS = "tex2jax_ignore mathjax_ignore"
_captions: dict[str, list[str]] = {"Table": [], "Figure": []}
_chapter: list[int] = []  # this notebook's place in the book, once it has named itself


def chapter(name: str, namespace: dict[str, Any]) -> None:
    """Start a chapter: check its parameters, number its captions, and show warnings as notes."""
    names, defaults = [path.name for path in chapters()], {}
    if name in names:
        _chapter[:] = [names.index(name) + 1]
        notebook = project_root() / "notebooks" / f"{name}.ipynb"
        parameters.refuse_unknown(notebook, namespace.get("In", ()))
        defaults = parameters.defaults_of(notebook)
        namespace |= parameters.read(namespace, defaults)
    results.start(name, defaults, namespace)
    warnings.showwarning = _show_warning


def numbered(kind: str, caption: str) -> str:
    """The caption behind its number, which stays the same if its cell is run again."""
    if caption not in _captions[kind]:
        _captions[kind].append(caption)
    number = ".".join(map(str, [*_chapter, _captions[kind].index(caption) + 1]))
    return f"{kind} {number}. {caption}"


def text(value: object) -> str:
    """HTML for plain text. MathJax cannot see a delimiter that is split across elements."""
    return escape(str(value)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _attribute(value: object) -> str:
    return escape(str(value)).replace("$", "&#36;").replace("\\", "&#92;")


def show(html: str, plain: str, metadata: Mapping[str, Any] | None = None) -> None:
    bundle = {"text/html": f'<div class="result {_NO_MATHS}">{html}</div>', "text/plain": plain}
    display(bundle, raw=True, metadata=dict(metadata or {}))


def say(*sentences: str) -> None:
    """A paragraph whose numbers come from the computation, so that they cannot go stale."""
    show(f"<p>{text(' '.join(sentences))}</p>", " ".join(sentences))


def verbatim(value: object) -> None:
    show(f"<pre>{text(value)}</pre>", str(value))


def table_html(
    cells: pd.DataFrame,
    caption: str,
    sections: pd.Series | None = None,
    remarks: Iterable[str] = (),
) -> str:
    """`cells` already hold HTML. A column of figures is set flush right."""
    is_figure = r"[-–+≥]?\s?\d[\d\s.,%±()a-z+-]{0,22}$|–?$"
    kinds = ["figure" if cells[name].str.match(is_figure).all() else "words" for name in cells]

    def row(tag: str, values: Any) -> str:
        # On a phone each cell stands under its own label, since the headings would not fit.
        html = [
            f'<{tag} class="{kind}" data-label="{_attribute(name)}">{value}</{tag}>'
            for kind, name, value in zip(kinds, cells, values, strict=True)
        ]
        return f"<tr>{''.join(html)}</tr>\n"

    body = [row("td", values) for values in cells.to_numpy()]
    for place, remark in enumerate(remarks):
        body[place] += f'<tr class="remark"><td colspan="{len(kinds)}">{text(remark)}</td></tr>\n'
    for place, name in enumerate(
        [] if sections is None else sections.where(~sections.duplicated())
    ):
        if pd.notna(name):
            heading = f'<th class="words section" colspan="{len(kinds)}">{text(name)}</th>'
            body[place] = f"<tr>{heading}</tr>\n{body[place]}"
    return (
        f'{_caption_html(caption)}<div class="scrolls" tabindex="0">'
        f'<table class="paper">\n<thead>{row("th", map(text, cells))}</thead>'
        f"<tbody>\n{''.join(body)}</tbody></table></div>"
    )


def _caption_html(caption: str) -> str:
    number, _, words = caption.partition(". ")
    return f'<p class="result-caption"><b>{text(number)}.</b> {text(words)}</p>'


def table(frame: pd.DataFrame, *caption: str, digits: int = 3) -> None:
    """Show a table as a paper would. A label that repeats down the first column stands once."""
    cells, title = (
        frame.astype(object).map(_cell, digits=digits),
        numbered("Table", " ".join(caption)),
    )
    first = cells.iloc[:, 0]
    cells.isetitem(0, first.where(first != first.shift(), ""))
    show(table_html(cells.map(text), title), f"{title}\n{cells.to_string(index=False)}")


def figure(picture: Any, *caption: str) -> None:
    """Show a figure above its caption, with a text form for nbval, and save it if asked."""
    title = numbered("Figure", " ".join(caption))
    forms, _ = format_display_data(picture)
    width = {"image/png": {"width": round(110 * picture.get_figwidth())}}
    display(forms | {"text/plain": transcript(picture)}, raw=True, metadata=width)
    results.save_figure(f"figure-{_captions['Figure'].index(' '.join(caption)) + 1}", picture)
    close(picture)  # or a notebook would show it a second time
    show(_caption_html(title), title)


def decimal(value: float, digits: int = 3) -> str:
    return "–" if pd.isna(value) else f"{round(value, digits) + 0.0:.{digits}f}"


def _cell(value: object, digits: int) -> str:
    if isinstance(value, float) or value is pd.NA:
        return decimal(value, digits)
    return f"{value:,}" if isinstance(value, int) else str(value)


def plus_minus(mean: float, deviation: float, digits: int = 2) -> str:
    if pd.isna(mean):
        return "–"
    return f"{mean:z.{digits}f}" + ("" if pd.isna(deviation) else f" ± {deviation:.{digits}f}")


def percent(share: float) -> str:
    return "–" if pd.isna(share) else f"{round(share, 2) + 0.0:.0%}"


_said: set[str] = set()
_pythons_showwarning = warnings.showwarning


@contextmanager
def notes() -> Iterator[None]:
    """Show each new warning about the data as a note, without Python's file names."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for warning in caught:
        _note(str(warning.message))


def _show_warning(
    message: Warning | str, category: type[Warning], *where: Any, **more: Any
) -> None:
    if issubclass(category, DataWarning):
        _note(str(message))
    else:
        _pythons_showwarning(message, category, *where, **more)


def _note(message: str) -> None:
    if message not in _said:
        _said.add(message)
        show(f'<p class="note">Note: {text(message)}</p>', f"Note: {message}")


@contextmanager
def unless_no_policy() -> Iterator[None]:
    """Say why a log has no policy, and let the notebook go on."""
    try:
        yield
    except (NoSolutionError, UndefinedGapError) as error:
        say(str(error))


def headline(**figures: str) -> None:
    """Name figures, so that other pages can quote them with MyST's glue role."""
    from myst_nb import glue

    for name, figure in figures.items():
        glue(name, figure, display=False)
