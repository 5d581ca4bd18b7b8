"""A small site, built as `make site` builds ours, and read from file:// with no network."""

import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell

from tests.browser.lab import expect, write_notebook
from website.__main__ import build

ROOT = Path(__file__).parents[2]
LONG = "a_name_that_never_ends_" * 5
SUM = "+".join(rf"\beta_{k} x_{k}" for k in range(1, 10)) * 2
WIDE = f"""
`{LONG}` and ${SUM}$.

- ${SUM}$

$${SUM}$$

| {LONG} | b |
|---|---|
| 1 | `x \\| y` |

    {LONG}
"""
FILES = {
    "README.md": "# Home\n\n[Manual](docs/README.md), [course](notebooks), [licence](LICENSE)\n\n"
    '<img src="docs/dot.png" width="640">',
    "LICENSE": LONG,
    "tools/code.py": "answer = 42",
    "docs/README.md": "# Manual\n\n## All\n\n| Page |\n|---|\n| [Teach](teaching.md) |\n"
    "| [Wide](wide.md) |",
    "docs/teaching.md": "# Teach\n\n[There](wide.md#a-power-box_cox), [code](../tools/code.py), "
    "[tools](../tools), [one](../notebooks/1.ipynb)\n\n![](dot.png)\n\n```python\n6 * 7\n```",
    "docs/wide.md": f"# Wide\n\n{WIDE}\n## A power: `box_cox`",
}


@pytest.fixture(scope="module")
def site(chromium, tmp_path_factory):
    root = tmp_path_factory.mktemp("checkout")
    for name, text in FILES.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_text(text, "utf-8")
    shutil.copy(ROOT / "docs/images/magic.png", root / "docs/dot.png")
    (root / "notebooks").mkdir()
    first = [
        new_markdown_cell("# One\n\nWhy? See [two](2%20b.ipynb#Last-é).\n\n## Sliders"),
        "import nbglm\nnbglm.ns(range(20), df=3).explore()",
        "nbglm.datasets.load('mtcars')",
        "fit = nbglm.lm('dist ~ speed', nbglm.datasets.load('cars'))\nfit.plot_effect()",
        "fit.plot()",
        "from matplotlib import pyplot\n_ = pyplot.subplots(1, 2, figsize=(9, 3))",
        new_code_cell(f"{LONG} = 'folded'", metadata={"tags": ["solution"]}),
    ]
    write_notebook(root / "notebooks/1.ipynb", first)
    write_notebook(root / "notebooks/2 b.ipynb", [new_markdown_cell(f"# Two\n{WIDE}\n## Last é")])
    return {page.relative_to(root / "site").as_posix(): page for page in build(root, root / "site")}


@pytest.fixture
def reader(page):
    """A page for which a request beyond the disk, a console error or an exception is a failure."""
    faults = []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.route(
        lambda url: not url.startswith("file:"),
        lambda route: (faults.append(route.request.url), route.abort()),
    )
    yield page
    assert faults == []


def test_every_link_and_picture_works(site, reader):
    anchors, links = {}, set()
    for path in site.values():
        reader.goto(path.as_uri())
        ids = reader.locator("[id]").evaluate_all("all => all.map(each => each.id)")
        assert len(ids) == len(set(ids))
        anchors[path] = {"", *map(unquote, ids)}
        links |= set(reader.locator("a:not([download])").evaluate_all("a => a.map(a => a.href)"))
        assert reader.evaluate("[...document.images].every(image => image.naturalWidth)")
    targets = {(Path(url2pathname(u.path)), unquote(u.fragment)) for u in map(urlsplit, links)}
    assert [(path, name) for path, name in targets if name not in anchors.get(path, ())] == []
    assert {path for path, _ in targets} == set(site.values())


def test_no_page_scrolls_sideways_on_a_phone(site, reader):
    reader.set_viewport_size({"width": 390, "height": 800})
    widths = {}
    for name, path in site.items():
        reader.goto(path.as_uri())
        reader.locator("details").evaluate_all("all => all.forEach(each => each.open = true)")
        widths[name] = reader.evaluate("document.documentElement.scrollWidth")
    assert {name: width for name, width in widths.items() if width > 390} == {}


def test_on_a_phone_one_panel_fits_and_several_stay_legible(site, reader):
    reader.set_viewport_size({"width": 390, "height": 800})
    reader.goto(site["1.html"].as_uri())
    one, four, own = reader.locator(".output > img").evaluate_all("a => a.map(a => a.width)")
    assert one < 390
    assert min(four, own) > 600


def test_a_student_goes_from_the_title_page_through_a_chapter(site, reader):
    reader.goto(site["index.html"].as_uri())
    card = reader.locator(".site-cards li").first
    expect(card.locator("img")).to_be_visible()
    expect(card.locator("p")).to_have_text("Why?")
    card.click()
    expect(reader.get_by_role("link", name="Sliders")).to_be_visible()
    reader.get_by_role("slider").press("ArrowRight")
    expect(reader.locator(".nbglm-readout b").first).to_have_text("4")
    expect(reader.get_by_text("'folded'")).to_be_hidden()
    reader.get_by_text("Solution", exact=True).click()
    expect(reader.get_by_text("'folded'")).to_be_visible()
    with reader.expect_download() as saved:
        reader.get_by_role("link", name="Download the notebook").click()
    assert saved.value.suggested_filename == "1.ipynb"
    assert nbformat.read(saved.value.path(), 4).cells[-1].source == "# Your answer\n"
    reader.get_by_role("link", name="Next").click()
    expect(reader.locator("h1")).to_have_text("Two")


def test_the_manual_shows_its_results_in_light_and_dark(site, reader):
    reader.goto(site["manual/teaching.html"].as_uri())
    expect(reader.locator(".output")).to_have_text("42")
    expect(reader.locator("body")).to_have_css("background-color", "rgb(255, 255, 255)")
    reader.emulate_media(color_scheme="dark")
    expect(reader.locator("body")).to_have_css("background-color", "rgb(21, 24, 28)")
