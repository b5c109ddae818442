import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

from fairfunnel.paper import DATA

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture
def selector():
    from fairfunnel import FairSelector
    from fairfunnel.paper.synthetic import Synthetic

    return FairSelector(Synthetic().funnel(tolerance=0.05))


@pytest.fixture
def log():
    from fairfunnel.paper.synthetic import Synthetic

    return Synthetic().sample(600, seed=1).log


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    """Run a subcommand on a table. Gives its exit status, its JSON and its standard error."""
    monkeypatch.chdir(tmp_path)

    from fairfunnel.cli import main

    def run(name, table, funnel=None, *flags):
        Path("in.csv").write_text(table if isinstance(table, str) else table.to_csv(index=False))
        if name == "apply":
            words = ["policy.json", "in.csv", "--out", "out.csv"]
        else:
            Path("funnel.toml").write_text(funnel)
            out = {"fit": ["--out", "policy.json"], "report": ["--out", "report.html"]}
            words = ["in.csv", "--spec", "funnel.toml", *out.get(name, [])]
        status = main([name, *words, *flags, "--json"])
        out, err = capsys.readouterr()
        return status, json.loads(out) if status == 0 else None, err

    return run


@pytest.fixture
def hiring():
    """The sample log, as text."""
    return pd.read_csv(DATA / "hiring.csv", dtype=str, keep_default_na=False)


@pytest.fixture
def hiring_funnel():
    return (DATA / "hiring.toml").read_text()


@pytest.fixture
def two_stages():
    """Marks a and b both predict the outcome. `truth` is the outcome, known for everyone."""
    rng, n = np.random.default_rng(0), 800
    a, b = rng.normal(size=(2, n)).round(2)
    first = rng.random(n) < 0.6
    second = first & (rng.random(n) < 0.5)
    good = rng.random(n) < 1 / (1 + np.exp(-a - b))
    table = pd.DataFrame({"sex": rng.choice(["F", "M"], n), "a": a, "b": b, "first": first * 1})
    return table.assign(second=second * 1, good=np.where(second, good, np.nan), truth=good * 1)


@pytest.fixture
def two_stage_funnel():
    """Write a funnel file for `two_stages`, from each stage's features and any further keys."""

    def funnel(first=("a",), second=("b",), keys=""):
        return (
            f'group = "sex"\noutcome = "good"\n{keys}\n'
            f'[[stage]]\nfeatures = {json.dumps(first)}\npassed = "first"\n'
            f'[[stage]]\nfeatures = {json.dumps(second)}\npassed = "second"\n'
            "min_rate = 0.1\nmax_rate = 0.2\n"
        )

    return funnel


@pytest.fixture(scope="module")
def chromium():
    from playwright.sync_api import sync_playwright

    names = "chromium", "google-chrome", "chromium-browser"
    path = next(filter(None, map(shutil.which, names)), None)
    if not path:
        stop = pytest.fail if os.environ.get("FAIRFUNNEL_NEEDS_BROWSER") else pytest.skip
        stop("no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def browser(chromium):
    """Each page that a test opens has its own storage, and is closed after it."""
    yield chromium
    for context in chromium.contexts:
        context.close()
