"""Measure the explorers, and print the table of docs/explorers.md: python -m benchmarks.explorers

Opening is the processor time of `explore()` in Python, after the imports. A redraw is the browser's
script, style and layout for one step of the slider, at the slowest twentieth of the steps.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import nbglm
from benchmarks.__main__ import heading, row
from tests.browser.lab import open_chromium

SWEEP = """async () => {
    const slider = document.querySelector("input"), times = [];
    for (let position = 0; position <= slider.max; position++) {
        await new Promise(requestAnimationFrame);
        const start = performance.now();
        slider.value = position;
        slider.dispatchEvent(new Event("input"));
        document.body.getBoundingClientRect();
        times.push(performance.now() - start);
    }
    return times;
}"""


def results() -> Iterator[tuple[str, Callable[[], Any]]]:
    cycle, sim, wells = map(nbglm.datasets.load, ["mcycle", "sim_logistic", "wells"])
    arsenic = nbglm.glm("switch ~ arsenic + distance", wells, "binomial")
    yield "`smooth_spline`, mcycle", nbglm.smooth_spline(cycle["times"], cycle["accel"]).explore
    yield "`loess`, mcycle", nbglm.loess("accel ~ times", cycle).explore
    yield "`gam`, sim_logistic", nbglm.gam("y ~ s(x1) + s(x2)", sim, "binomial").explore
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


def main() -> None:
    nbglm.ns(range(9)).explore()
    heading("Explorer", "Opening", "Payload", "Redraw")
    with open_chromium() as browser:
        for title, explore in results():
            start = time.process_time()
            explorer = explore()
            seconds = time.process_time() - start
            html = explorer.to_html()
            content = html[html.index("<nbglm-explorer ") : html.index("</nbglm-explorer>")]
            page = browser.new_page()
            # Only the first explorer of a fit's tabs is measured.
            head = html[: html.index("<body>")]
            page.set_content(f"{head}<body><main>{content}</nbglm-explorer></main>")
            page.wait_for_selector(".nbglm-stage svg svg path", state="attached")
            redraw = np.quantile(page.evaluate(SWEEP), 0.95)
            row(title, f"{seconds:.2f} s", f"{len(content) / 1000:,.0f} KB", f"{redraw:.1f} ms")
            page.close()


if __name__ == "__main__":
    main()
