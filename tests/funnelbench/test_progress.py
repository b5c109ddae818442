import io
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from funnelbench import _progress as progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("stream", "shown"), [(Terminal, True), (io.StringIO, False)])
def test_a_bar_shows_in_a_terminal_but_not_in_a_pipe(stream, shown, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    assert list(progress.Clock().steps(range(3), "Search")) == [0, 1, 2]
    assert ("Search" in sys.stderr.getvalue()) == shown


CELL = """
from funnelbench import _progress as progress
progress._DELAY = 0
steps = list(progress.Clock().steps(range(3), "Search"))
"""


@pytest.mark.parametrize("watched", [True, False])
def test_a_bar_shows_in_jupyter_and_leaves_nothing_stored(watched):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CELL)])
    client, messages = NotebookClient(notebook), []
    process = client.process_message
    client.process_message = lambda message, *rest: (
        messages.append(message) or process(message, *rest)
    )
    # A front end with a person at it accepts input, and a batch runner does not.
    client.on_cell_start = lambda **_: setattr(client.kc, "allow_stdin", watched)
    client.execute()
    assert any("Search" in str(message["content"].get("data")) for message in messages) == watched
    assert [output.data for output in notebook.cells[0].outputs] == [{}] * watched
