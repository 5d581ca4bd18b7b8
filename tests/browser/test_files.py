"""Fitting straight from a course's files, in real JupyterLab."""

import json
import shutil
from pathlib import Path

from tests.browser.lab import expect

FILES = Path(__file__).parents[1] / "fixtures/files"
CELLS = [
    "%load_ext nbglm",
    "%%glm --data warpbreaks.dta\nbreaks ~ wool + tension",
    "%%glm --data several.rda\nbreaks ~ wool + tension",
    "%%glm --data several.rda --sheet first\ndist ~ speed",
]


def test_the_magic_fits_from_stata_and_r_files(lab, page):
    for name in ("warpbreaks.dta", "several.rda"):
        shutil.copy(FILES / name, lab.folder)
    notebook = lab.open(page, CELLS)
    notebook.run_all()
    # The baseline is L, as in R, only if the levels have kept their order.
    estimate = json.loads(FILES.with_suffix(".json").read_text())["warpbreaks"]["tensionH"]
    for number in (1, 2):
        level = page.get_by_role("rowheader", name="H", exact=True)
        row = notebook.output(number).get_by_role("row").filter(has=level)
        expect(row).to_contain_text(f"{abs(estimate):.2f}")
    expect(notebook.output(2)).to_contain_text('"several" was read')
    expect(notebook.output(3).get_by_role("row").filter(has_text="speed").last).to_be_visible()
