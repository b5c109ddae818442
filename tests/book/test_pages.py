"""Render the stored notebooks with warnings as errors, open every page in Chromium, and use it."""

import ast
import re
import runpy
import subprocess
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from types import SimpleNamespace
from urllib.parse import urlencode, urlsplit
from urllib.request import url2pathname

import pytest
import yaml
from playwright.sync_api import expect
from support import ROOT

from funnelbench.book import ledger
from funnelbench.book.checkout import chapters
from scripts.model_page import explorer
from scripts.notebooks import render, stage

pytestmark = pytest.mark.xdist_group("pages")  # so that the book is rendered once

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

CUT_OFF = """async () => {
    document.querySelectorAll("article details").forEach(fold => fold.open = true);
    await window.MathJax?.startup?.promise;
    await document.fonts.ready;
    const article = document.querySelector("article") ?? document.body;
    const edge = article.getBoundingClientRect().right + 1;
    const scrolls = node => getComputedStyle(node).overflowX != "visible"
        && node.clientWidth > 1 && node.scrollWidth > node.clientWidth + 1;
    const sticksOut = node => node.matches("mjx-math, table, img, pre")
        && node.getBoundingClientRect().right > edge;
    return [...document.querySelectorAll("article *:not(mjx-math *, mjx-assistive-mml)")]
        .filter(node => node.checkVisibility() && (scrolls(node) || sticksOut(node)))
        .map(node => `${node.tagName}: ${node.textContent.trim().slice(0, 60)}`);
}"""

COPY_ALL = """() => {
    document.querySelectorAll("article details").forEach(fold => fold.open = true);
    let text;
    document.addEventListener("copy", event => text = event.target.value);
    return [...document.querySelectorAll("article button.copybtn")].map(button => {
        text = null;
        button.click();
        return [button.closest("[class*=highlight-]").className.match(/highlight-(\\S+)/)[1], text];
    });
}"""

PHONE, DESK = {"width": 390, "height": 700}, {"width": 1280, "height": 800}
at_both_widths = pytest.mark.parametrize(
    "page", [PHONE, DESK], ids=["phone", "desk"], indirect=True
)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    stage(folder / "source")
    render(folder / "source", folder)
    return folder / "_build" / "html"


@pytest.fixture(scope="module")
def address(site):
    """The book as it is published: search fetches its excerpts, which `file:` forbids."""
    handler = partial(SimpleHTTPRequestHandler, directory=site)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def page(request, browser, address):
    """A chapter in a window of the given size. No script may fail while it is used."""
    page, errors = browser.new_page(viewport=request.param), []
    page.on("pageerror", lambda error: errors.append(error.message))
    page.goto(f"{address}/notebooks/beyond_the_paper.html")
    yield page
    assert errors == []


def shown(page, selector):
    return page.locator(selector).filter(visible=True)


def faults(browser, path):
    page, found = browser.new_page(viewport=PHONE), set()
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
    problems += [f"cut off: {each}" for each in page.evaluate(CUT_OFF)]
    page.close()
    for link in (urlsplit(link) for link in links if link.startswith("file:")):
        target = Path(url2pathname(link.path))
        if not target.exists() or (
            link.fragment and f'id="{link.fragment}"' not in target.read_text(encoding="utf-8")
        ):
            problems.append(f"broken link: {target.name}#{link.fragment}")
    return sorted(found.union(problems))


def test_every_page_renders_on_a_phone_with_nothing_cut_off(browser, site):
    contents = yaml.safe_load((ROOT / "_toc.yml").read_text())
    names = [
        contents["root"],
        *(chapter["file"] for part in contents["parts"] for chapter in part["chapters"]),
    ]
    found = {name: faults(browser, site / f"{name}.html") for name in names}
    assert {name: problems for name, problems in found.items() if problems} == {}


@at_both_widths
def test_the_ledgers_verdicts_are_visible_without_scrolling_sideways(page, address):
    page.goto(f"{address}/notebooks/ledger.html")
    edges = page.locator(".claims td b").evaluate_all(
        "all => all.map(verdict => verdict.getBoundingClientRect().right)"
    )
    assert len(edges) > 20 and max(edges) < page.viewport_size["width"]


@pytest.mark.parametrize("page", [DESK], ids=["desk"], indirect=True)
def test_nothing_is_cut_off_on_a_desk_and_every_copied_text_can_be_pasted(page, address):
    copied = {}
    for name in ["book/index", *(chapter.as_posix() for chapter in chapters())]:
        page.goto(f"{address}/{name}.html")
        assert page.evaluate(CUT_OFF) == [], name
        page.wait_for_function("window.ClipboardJS !== undefined")
        copied[name] = page.evaluate(COPY_ALL)
    blocks = [block for blocks in copied.values() for block in blocks]
    assert {"python", "default", "console"} <= {language for language, _ in blocks}
    assert len(copied["notebooks/from_scratch"]) > 10
    for language, text in blocks:
        assert text.strip()
        if language in ("python", "pycon", "default"):
            ast.parse(text)
        elif language in ("sh", "console", "doscon"):
            assert not re.search(r"^\s*[$>]", text, re.MULTILINE), text
            subprocess.run(["bash", "-n"], input=text, text=True, check=True)
    names = {}
    exec("\n".join(text for language, text in copied["book/ipwmfs"] if language == "python"), names)
    assert names["rules"].proven


def test_the_check_for_cuts_notices_a_wide_table(browser):
    page = browser.new_page(viewport=PHONE)
    table = "<table><tr><td style='min-width: 900px'>wide</table>"
    page.set_content(f"<article><div style='overflow-x: auto'>{table}</div></article>")
    assert page.evaluate(CUT_OFF)


@at_both_widths
def test_the_explorer_gives_the_numbers_of_ipwmfs_by_keyboard(page, address):
    page.goto(f"{address}/book/model.html")
    turn, slide = page.get_by_label("Turn"), page.get_by_label("Slide")
    seen = set()
    for keys in ["", "PageUp", "PageUp ArrowRight", "PageDown PageDown PageDown", "End", "Home"]:
        for key in keys.split():
            turn.press(key)
            slide.press(key)
        expected = explorer.figures(float(turn.input_value()), float(slide.input_value()))
        cells = page.locator(".explorer td").all_inner_texts()
        shown = [float(cell.replace("–", "nan")) for cell in cells]
        assert shown == pytest.approx(expected.to_numpy().ravel(), abs=0.00501, nan_ok=True)
        seen.add(tuple(cells))
    assert len(seen) >= 5


@at_both_widths
def test_the_explorer_shows_a_rule_that_misleads_and_has_a_still_for_print(page, site):
    page.goto((site / "book" / "model.html").as_uri())  # with no server
    page.get_by_role("button", name="misleads").click()
    figures = list(map(float, page.locator(".explorer td").all_inner_texts()))
    (precision, rate, gap), (_, true_rate, true_gap) = figures[:3], figures[-3:]
    assert precision == 1 and true_rate < 0.2 <= rate and gap <= 0.05 < true_gap
    crosses = page.locator(".explorer svg path").count()
    page.get_by_label("Show the outcomes").check()
    assert page.locator(".explorer svg path").count() > 2 * crosses
    still = page.locator("img[src*=explorer]")
    expect(still).to_be_hidden()
    page.emulate_media(media="print")
    expect(still).to_be_visible()
    expect(page.locator(".explorer")).to_be_hidden()


@at_both_widths
def test_the_explorer_says_when_its_challenge_is_met_and_survives_going_back(page, address):
    page.goto(f"{address}/book/model.html")
    status, rule = page.locator(".explorer [role=status]"), page.locator(".explorer output")
    expect(status).to_be_empty()
    page.get_by_label("Turn").fill("20")
    page.get_by_label("Slide").fill("3.2")
    expect(page.locator(".explorer tbody tr").first.locator(".met")).to_have_count(3)
    expect(page.locator(".explorer tbody tr").last.locator(".missed")).to_have_count(2)
    expect(status).to_contain_text("misleads. In truth, its rate is 0.10 and its gap is 0.14.")
    moved = rule.inner_text()
    page.goto(f"{address}/book/index.html")
    page.go_back()
    expect(page.get_by_label("Turn")).to_have_value("20")
    expect(rule).to_have_text(moved)


@pytest.mark.parametrize("page", [DESK], ids=["desk"], indirect=True)
def test_the_explorer_judges_a_figure_as_it_is_shown(page, address):
    page.goto(f"{address}/book/model.html")
    page.get_by_label("Turn").fill("40")
    page.get_by_label("Slide").fill("3")
    assert explorer.figures(40, 3).gap.iloc[0] > 0.1
    expect(page.locator(".explorer td").nth(2)).to_have_text("0.10")
    expect(page.locator(".explorer td").nth(2)).to_have_class("met")


@pytest.mark.parametrize("page", [DESK], ids=["desk"], indirect=True)
def test_the_search_finds_any_figure_of_the_prose_and_shows_no_tex(page, address):
    for query in "39%", "29%":
        page.goto(f"{address}/search.html?{urlencode({'q': query})}")
        expect(page.locator("#search-results a[href*=pareto_frontier]").first).to_be_visible()
    page.goto(f"{address}/search.html?q=tolerance")
    expect(
        page.locator("#search-results li", has_text="The model").locator("p").first
    ).to_be_visible()
    assert "\\" not in "".join(page.locator("#search-results p").all_inner_texts())


@pytest.mark.parametrize("page", [DESK], ids=["desk"], indirect=True)
def test_a_chapter_of_the_replication_shows_its_result_within_two_screens(page, address):
    for name in {
        *ledger.collect(ROOT / "notebooks").claims.chapter,
        "baselines",
        "ledger",
        "solvers",
    }:
        page.goto(f"{address}/notebooks/{name}.html")
        top = shown(page, ".cell_output :is(img, table)").first.bounding_box()["y"]
        code = [each.bounding_box()["y"] for each in shown(page, ".cell_input pre").all()]
        assert top < min([2 * DESK["height"], *code]), name


@pytest.mark.parametrize("page", [DESK], ids=["desk"], indirect=True)
def test_links_lead_to_the_equation_and_to_a_claims_working(page, address):
    page.goto(f"{address}/notebooks/from_scratch.html")
    page.get_by_role("link", name="(1.14)").click()
    expect(page.locator("#equation-conic")).to_be_in_viewport()
    page.goto(f"{address}/notebooks/ledger.html")
    page.get_by_role("link", name="38% reduction").click()
    expect(
        shown(page, ".result").filter(has_text="Our reduction in the gap is")
    ).to_be_in_viewport()


@pytest.mark.parametrize("page", [DESK], ids=["desk"], indirect=True)
def test_the_search_puts_first_the_chapter_that_answers(page, address):
    answers = dict.fromkeys(["38%", "11.6%", "Figure 3"], "pareto_frontier")
    for query, name in (answers | {"Table 1": "ipw_vs_no_ipw", "Table 2": "real_data"}).items():
        page.goto(f"{address}/search.html?{urlencode({'q': query})}")
        expect(page.locator("#search-results a").first).to_have_attribute("href", re.compile(name))


@at_both_widths
def test_the_menu_opens_and_leads_to_a_chapter(page):
    button = shown(page, ".primary-toggle")
    # A wide window scrolls the menu to the open chapter, and a phone's starts at the top.
    name = "trusting_an_audit" if page.viewport_size == DESK else "pareto_frontier"
    link = page.locator(f".bd-sidebar-primary a[href='{name}.html']")
    if page.viewport_size == DESK:
        expect(link).to_be_in_viewport()
        button.click()
    expect(link).not_to_be_in_viewport()
    button.click()
    expect(link).to_be_in_viewport()
    link.click()
    expect(page).to_have_url(re.compile(rf"/{name}\.html$"))


@at_both_widths
def test_the_one_search_box_finds_a_chapter(page):
    button = shown(page, ".search-button__button")
    expect(button).to_have_count(1)
    expect(button).to_be_in_viewport()
    button.click()
    box = shown(page, "input[type=search]")
    box.fill("COMPAS")
    box.press("Enter")
    page.locator("#search-results a[href*='real_data.html']").first.click()
    expect(page).to_have_url(re.compile(r"/real_data\.html"))


@at_both_widths
def test_a_cell_unfolds(page):
    cell = page.locator(".cell details").first
    expect(cell.locator("pre")).to_be_hidden()
    cell.locator("summary").click()
    expect(cell.locator("pre")).to_be_visible()


@at_both_widths
def test_the_contents_list_is_whole_and_leads_to_a_section(page):
    if page.viewport_size == PHONE:
        shown(page, ".secondary-toggle").click()
    links, sections = page.locator(".bd-toc .toc-h2 > a"), page.locator(".bd-article h2")
    expect(links).to_have_count(sections.count())
    for link in links.all():
        expect(link).to_be_in_viewport(ratio=0.99)
    links.last.click()
    expect(sections.last).to_be_in_viewport()
    expect(page.locator("dialog[open]")).to_have_count(0)


@pytest.mark.parametrize("page", [DESK | {"height": 150}], ids=["low"], indirect=True)
def test_the_contents_list_is_whole_as_soon_as_the_window_has_room(page):
    # With animations held still, a list that grows slowly stays cut off on any machine.
    page.context.new_cdp_session(page).send("Animation.setPlaybackRate", {"playbackRate": 0})
    page.set_viewport_size(DESK)
    expect(page.locator(".bd-toc .toc-h2 > a").last).to_be_in_viewport(ratio=0.99)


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


@pytest.mark.parametrize("repository", ["", "someone/their-fork"])
def test_the_opening_page_has_the_readmes_text_and_invents_no_address(repository, monkeypatch):
    monkeypatch.setenv("GITHUB_REPOSITORY", repository)
    monkeypatch.setenv("GITHUB_SERVER_URL", "https://example.org")
    include = runpy.run_path(ROOT / "book" / "_ext" / "rendered_book.py")["include_the_readme"]
    source = [(ROOT / "book" / "index.md").read_text("utf-8")]
    include(SimpleNamespace(srcdir=ROOT, config=SimpleNamespace(root_doc="index")), "index", source)
    assert "no MOSEK solve has been run" in source[0] and "](../notebooks/ledger" in source[0]
    assert "](log, problem" in source[0]  # which only looks like a link
    clones = re.findall(r"git clone (\S+)\ncd (\S+)", source[0])
    assert clones == [(f"https://example.org/{repository}", "their-fork")] * bool(repository)
