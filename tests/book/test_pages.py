"""Render the stored notebooks with warnings as errors, and open every page in Chromium."""

import os
import shutil
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pytest
import yaml
from playwright.sync_api import sync_playwright
from support import ROOT

from scripts.notebooks import render, stage

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "google-chrome", "chromium-browser"))), None
)
pytestmark = pytest.mark.skipif(
    not BROWSER and not os.environ.get("FAIRFUNNEL_NEEDS_BROWSER"), reason="no Chromium on the PATH"
)

INSPECT = r"""async () => {
    await window.MathJax?.startup?.promise;
    const all = selector => [...document.querySelectorAll(selector)];
    const prose = (document.querySelector("article") ?? document.body).cloneNode(true);
    prose.querySelectorAll("pre, code, mjx-container, .result").forEach(node => node.remove());
    const found = {
        "unrendered maths": all(".math").some(node => !node.querySelector("mjx-container"))
            || all("mjx-merror").length > 0 || /\$|\\[a-z(]/.test(prose.textContent),
        "broken image": all("img").some(image => !image.naturalWidth),
        "image without alt text": all("img").some(image => !image.alt || /\.png$/.test(image.alt)),
        "scrolls sideways": document.documentElement.scrollWidth > window.innerWidth,
    };
    return [Object.keys(found).filter(key => found[key]), all("a[href]").map(link => link.href)];
}"""


@pytest.fixture
def browser():
    assert BROWSER, "no Chromium on the PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


def faults(browser, path):
    page, found = browser.new_page(viewport={"width": 375, "height": 700}), set()
    page.on(
        "console", lambda message: message.type == "error" and found.add(f"console: {message.text}")
    )
    page.on("pageerror", lambda error: found.add(f"console: {error.message}"))
    page.route(
        lambda url: url.startswith("http"),
        lambda route: (found.add(f"network: {route.request.url}"), route.abort()),
    )
    page.goto(path.as_uri())
    problems, links = page.evaluate(INSPECT)
    page.close()
    for link in (urlsplit(link) for link in links if link.startswith("file:")):
        target = Path(url2pathname(link.path))
        if not target.exists() or (
            link.fragment and f'id="{link.fragment}"' not in target.read_text(encoding="utf-8")
        ):
            problems.append(f"broken link: {target.name}#{link.fragment}")
    return sorted(found.union(problems))


def test_every_page_renders(browser, tmp_path):
    stage(tmp_path / "source")
    render(tmp_path / "source", tmp_path)
    contents = yaml.safe_load((ROOT / "_toc.yml").read_text())
    names = [
        contents["root"],
        *(chapter["file"] for part in contents["parts"] for chapter in part["chapters"]),
    ]
    found = {name: faults(browser, tmp_path / "_build" / "html" / f"{name}.html") for name in names}
    assert {name: problems for name, problems in found.items() if problems} == {}


def test_the_inspection_notices_each_kind_of_fault(browser, tmp_path):
    (tmp_path / "bad.html").write_text(
        '<span class="math">\\(x\\)</span><img src="gone.png"><a href="#nowhere">link</a>'
        '<div style="width: 900px">wide</div><script>console.error("oops")</script>'
    )
    expected = {
        "unrendered maths",
        "broken image",
        "image without alt text",
        "scrolls sideways",
        "console: oops",
        "broken link: bad.html#nowhere",
    }
    assert set(faults(browser, tmp_path / "bad.html")) >= expected
