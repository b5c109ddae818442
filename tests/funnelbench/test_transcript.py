import numpy as np
import pytest

from funnelbench._style import panels, styled
from funnelbench.book.figures.transcript import transcript

X = np.array([1.0, 2.0, 3.0])
MARKS = {
    "line": lambda ax, y: ax.plot(X, y),
    "error bars": lambda ax, y: ax.errorbar(X, X, y, capsize=0),
    "points": lambda ax, y: ax.scatter(X, y),
    "sizes": lambda ax, y: ax.scatter(X, X, y),
    "bars": lambda ax, y: ax.bar(X, y),
    "histogram": lambda ax, y: ax.hist(X, weights=y, histtype="step"),
    "band": lambda ax, y: ax.fill_between(X, y),
    "span": lambda ax, y: ax.axvspan(0, y[0]),
    "endless line": lambda ax, y: ax.axline((0, 0), slope=y[0]),
    "contour": lambda ax, y: ax.contour(X, X, np.outer(X, y), [0.5]),
    "image": lambda ax, y: ax.imshow([y]),
    "text": lambda ax, y: ax.text(1, y[0], "here"),
    "ticks": lambda ax, y: ax.set_yticks(X, y.round(3)),
}


@styled
def drawn(mark, y):
    figure, ax = panels(1, 1, 2)
    MARKS[mark](ax, y)
    return figure


@pytest.mark.parametrize("mark", MARKS)
def test_the_text_changes_with_the_data_but_not_with_its_last_bits(mark):
    y = np.array([0.12345, 0.3, 0.7])
    text = transcript(drawn(mark, y))
    assert text == transcript(drawn(mark, y + 1e-13)) == transcript(drawn(mark, y - 1e-13))
    assert text != transcript(drawn(mark, y * 1.01))
