"""The explorers in real JupyterLab, and in a rendered page with no kernel and no network."""

from dataclasses import dataclass

import pytest
from nbformat.v4 import new_markdown_cell

from nbglm.notebook.cli import main
from tests.browser.lab import expect, write_notebook

SETUP = """
import ipywidgets, nbglm, time
cars, cycle, sim = map(nbglm.datasets.load, ["cars", "mcycle", "sim_logistic"])
labels = ["<b>x</b>", "</script>", "$10-$20"]
odd = cars.assign(**{label: cars["speed"] ** (i + 1) for i, label in enumerate(labels)})
odd_fit = nbglm.lm("dist ~ " + " + ".join(f"`{label}`" for label in labels), odd)
"""


@dataclass
class Case:
    """How to make an explorer, and the figures of its result that its read-out should show."""

    make: str
    figures: dict[str, str]


CASES = [
    Case(
        "nbglm.smooth_spline(cycle['times'], cycle['accel']).explore()",
        {"df": "result.df", "λ": "result.lam"},
    ),
    Case(
        "nbglm.lm('dist ~ speed', cars).bootstrap(seed=1).explore()",
        {"B": "result.B", "Lower end": "result.confint().iloc[1, 0]"},
    ),
    Case(
        "nbglm.glm('y ~ x1 + x2', sim, 'binomial').binned_residuals().explore()",
        {"Bins": "result.bins", "Inside the bounds": "100 * result.share_inside"},
    ),
]
GAM = "nbglm.gam('y ~ s(x1) + s(x2)', sim, 'binomial').explore(B=20, seed=1)"
STEPS = 3


@pytest.fixture(scope="module")
def python():
    """Evaluate the notebooks' code here, for the values that Python gives."""
    names = {}
    exec(SETUP, names)
    return lambda code, **more: eval(code, names | more)


def expected(python, case):
    explorer = python(case.make)
    explorer.slider.index -= STEPS
    return {label: python(code, result=explorer.result) for label, code in case.figures.items()}


def figure(view, label):
    return view.locator(f".nbglm-readout div:has(> span:text-is('{label}')) b")


def drawing(view):
    return view.locator(".nbglm-stage svg svg").first


def move_and_check(view, handle, wanted):
    """Step the slider from the keyboard: the marks and the read-out change, and the axes do not."""
    expect(drawing(view).locator("path").first).to_be_attached()
    marks, ticks = drawing(view).inner_html(), view.locator("text").all_text_contents()
    first = next(iter(wanted))
    for _ in range(STEPS):
        before = figure(view, first).inner_text()
        handle.press("ArrowLeft")
        expect(figure(view, first)).not_to_have_text(before)
    for label, value in wanted.items():
        assert float(
            figure(view, label).inner_text().rstrip("%").replace(",", "")
        ) == pytest.approx(value, rel=1e-3)
    assert drawing(view).inner_html() != marks
    assert view.locator("text").all_text_contents() == ticks


def check_terms_and_optimum(view, python):
    edf = python(GAM).result.tidy()["edf"]
    view.get_by_role("combobox").select_option(index=1)
    expect(figure(view, "df")).to_have_text(f"{edf.iloc[1]:.3f}")
    view.get_by_role("slider").press("ArrowRight")
    expect(figure(view, "df")).not_to_have_text(f"{edf.iloc[1]:.3f}")
    view.get_by_role("button", name="Optimum").click()
    expect(figure(view, "df")).to_have_text(f"{edf.iloc[1]:.3f}")


def check_labels(table, explorer, python):
    for position, label in enumerate(python("labels"), start=1):
        expect(table.get_by_role("rowheader").filter(has_text=label)).to_have_count(1)
        selector = explorer.get_by_role("combobox")
        assert selector.locator("option").nth(position).inner_text() == label
        selector.select_option(index=position)
        expect(explorer.locator(".nbglm-label").first).to_have_text(label)
    assert table.locator("mjx-container, math").count() == 0


def test_sliders_in_jupyterlab_change_the_drawing_and_the_result(lab, page, python):
    cells = [SETUP]
    for case in CASES:
        read = f"result = explorer.result\nprint({', '.join(case.figures.values())})"
        cells += [f"explorer = {case.make}\nexplorer", read]
    notebook = lab.open(page, cells)
    notebook.run(0)
    for number, case in enumerate(CASES):
        view, wanted = notebook.run(1 + 2 * number), expected(python, case)
        assert "Traceback" not in notebook.output(0).inner_text() + view.inner_text()
        move_and_check(view, view.get_by_role("slider"), wanted)
        expect(view.locator("img")).to_be_hidden()
        notebook.wait_for_widgets()
        printed = notebook.run(2 + 2 * number).locator("pre").inner_text()
        assert list(map(float, printed.split())) == pytest.approx(list(wanted.values()))


def test_controls_work_while_the_kernel_is_busy_and_tabs_open_later(lab, page, python):
    wait = "import os\nwhile not os.path.exists('release'): time.sleep(0.05)\n'released'"
    from_python = (
        "tabs.selectors['Term'].index = 0\ntabs.slider.value = 5\nprint(f'{tabs.slider.value:.3f}')"
    )
    notebook = lab.open(page, [SETUP, f"tabs = {GAM}\ntabs", wait, from_python])
    notebook.run(0)
    view = notebook.run(1)
    expect(figure(view, "df")).to_be_visible()
    waiting = notebook.run(2, wait=False)
    check_terms_and_optimum(view, python)
    expect(waiting).not_to_contain_text("released")
    (lab.folder / "release").touch()
    notebook.wait_for_widgets()
    df = notebook.run(3).locator("pre").inner_text().strip()
    expect(figure(view, "df")).to_have_text(df)
    view.get_by_role("tab", name="Binned residuals").click()
    expect(figure(view, "Bins")).to_be_visible()


def test_labels_show_as_typed_in_jupyterlab(lab, page, python):
    notebook = lab.open(page, [SETUP, "odd_fit.summary()", "odd_fit.binned_residuals().explore()"])
    notebook.run_all()
    check_labels(notebook.output(1), notebook.output(2), python)


@pytest.fixture(scope="module")
def rendered(tmp_path_factory):
    cells = [
        new_markdown_cell(r"$$\hat\beta = (X^\top X)^{-1} X^\top y$$"),
        SETUP,
        *(case.make for case in CASES),
        GAM,
        "odd_fit.summary()",
        "ipywidgets.VBox([ipywidgets.Label('Mine'), odd_fit.binned_residuals().explore()])",
        "nbglm.ns(range(9), 3).plot()",
    ]
    notebook = write_notebook(tmp_path_factory.mktemp("page") / "lesson.ipynb", cells)
    assert main(["render", str(notebook)]) == 0
    return notebook.with_suffix(".html")


@pytest.fixture
def offline(page, rendered):
    """The rendered page's outputs. A request, console error or exception fails the test."""
    faults = []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.route(
        lambda url: url != rendered.as_uri(),
        lambda route: (faults.append(route.request.url), route.abort()),
    )
    page.goto(rendered.as_uri())
    yield page.locator(".output")
    assert faults == []


def test_sliders_work_offline(offline, python):
    for number, case in enumerate(CASES):
        view = offline.nth(number)
        move_and_check(view, view.get_by_role("slider"), expected(python, case))


def test_selectors_buttons_and_tabs_work_offline(offline, python):
    view = offline.nth(3)
    check_terms_and_optimum(view, python)
    view.get_by_role("tab", name="Bootstrap").click()
    expect(figure(view, "B")).to_have_text("20")
    expect(view.locator(".nbglm-band path:visible").first).to_be_visible()


def test_labels_equations_and_plots_show_offline(offline, page, python):
    check_labels(offline.nth(4), offline.nth(5), python)
    expect(page.locator("math")).to_be_visible()
    assert offline.nth(6).locator("img").evaluate("image => image.naturalWidth") > 0


def test_hover_gives_values_and_a_narrow_screen_does_not_scroll(offline, page):
    page.set_viewport_size({"width": 360, "height": 800})
    view = offline.first
    dot = view.locator(".nbglm-plot").nth(1).locator(".nbglm-points")
    expect(dot).to_be_attached()
    # The new width redraws every mark, within two frames.
    page.evaluate("new Promise((go) => requestAnimationFrame(() => requestAnimationFrame(go)))")
    dot.scroll_into_view_if_needed()
    box = dot.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    expect(view.locator(".nbglm-tip:visible")).to_contain_text("GCV: 565.45")
    assert view.evaluate("output => output.scrollWidth <= output.clientWidth")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
