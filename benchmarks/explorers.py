"""Measure the explorers, and print the table of docs/explorers.md: python -m benchmarks.explorers

Both times are processor time. Opening is `explore()` in Python, after the imports. A redraw is the
browser's script, style, layout and paint commands for one step of the slider.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import nbglm
from benchmarks.__main__ import heading, row
from nbglm.widgets.tabs import Tabs
from tests.browser.lab import open_chromium

STEP = """async (position) => {
    const slider = document.querySelector("input");
    slider.value = position;
    slider.dispatchEvent(new Event("input"));
    await new Promise((painted) => requestAnimationFrame(() => setTimeout(painted)));
}"""


def results() -> Iterator[tuple[str, Callable[[], Any]]]:
    cycle, sim, wells = map(nbglm.datasets.load, ["mcycle", "sim_logistic", "wells"])
    arsenic = nbglm.glm("switch ~ arsenic + distance", wells, "binomial")
    yield "`smooth_spline`, mcycle", nbglm.smooth_spline(cycle["times"], cycle["accel"]).explore
    yield "`loess`, mcycle", nbglm.loess("accel ~ times", cycle).explore
    yield "`gam`, sim_logistic", nbglm.gam("y ~ s(x1) + s(x2)", sim, "binomial").explore
    yield "`gam`, wells", nbglm.gam("switch ~ s(arsenic) + s(distance)", wells, "binomial").explore
    yield "`backfit`, sim_logistic", nbglm.backfit("y ~ s(x1) + s(x2)", sim, "binomial").explore
    yield "`ns`, mcycle", nbglm.ns(cycle["times"], df=4).explore
    yield (
        "Bootstrap, cars",
        nbglm.lm("dist ~ speed", nbglm.datasets.load("cars")).bootstrap(seed=1).explore,
    )
    yield "Binned residuals, wells", arsenic.binned_residuals().explore

    rng = np.random.default_rng(1)
    x = rng.normal(size=(8, 1_000_000))
    data = {f"x{j}": column for j, column in enumerate(x)}
    data["y"] = np.sin(2 * x[0]) + rng.normal(size=x.shape[1])
    yield "`smooth_spline`, a million rows", nbglm.smooth_spline(x[0], data["y"]).explore
    yield "`ns`, a million rows", nbglm.ns(x[0], df=4).explore
    yield "Binned residuals, a million rows", nbglm.lm("y ~ .", data).binned_residuals().explore


def slowest_redraw(page: Any, positions: int) -> float:
    """The most milliseconds that one step of the slider takes on the page's main thread."""
    tools = page.context.new_cdp_session(page)
    tools.send("Performance.enable", {"timeDomain": "threadTicks"})
    clock = []
    for position in range(positions):
        page.evaluate(STEP, position)
        metrics = tools.send("Performance.getMetrics")["metrics"]
        clock.append(next(item["value"] for item in metrics if item["name"] == "TaskDuration"))
    return 1000 * float(np.diff(clock).max())


def main() -> None:
    nbglm.ns(range(9)).explore()
    heading("Explorer", "Opening", "Payload", "Slowest redraw")
    with open_chromium() as browser:
        for title, explore in results():
            start = time.process_time()
            opened = explore()
            seconds = time.process_time() - start
            explorer = opened["Smoothness"] if isinstance(opened, Tabs) else opened
            page = browser.new_page()
            page.set_content(explorer.to_html())
            page.wait_for_selector(".nbglm-stage svg svg path", state="attached")
            size = len(page.get_attribute("nbglm-explorer", "scene"))
            redraw = slowest_redraw(page, len(explorer.slider.options))
            row(title, f"{seconds:.2f} s", f"{size / 1000:,.0f} KB", f"{redraw:.1f} ms")
            page.close()


if __name__ == "__main__":
    main()
