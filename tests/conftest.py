import os
import shutil

import pytest
from hypothesis import settings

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
def browser():
    from playwright.sync_api import sync_playwright

    names = "chromium", "google-chrome", "chromium-browser"
    path = next(filter(None, map(shutil.which, names)), None)
    if not path:
        stop = pytest.fail if os.environ.get("FAIRFUNNEL_NEEDS_BROWSER") else pytest.skip
        stop("no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)
