"""Retake the README's pictures from its own cells: python -m tests.browser.pictures"""

import io
import tempfile
from pathlib import Path

from PIL import Image

from tests.browser.lab import expect, install_wheel, open_chromium, start_lab, write_notebook
from tests.test_docs import ROOT, code_blocks

IMAGES = ROOT / "docs" / "images"


def cell_with(text):
    return next(block for block in code_blocks(ROOT / "README.md") if text in block)


def run(lab, page, name, cells):
    notebook = lab.open_file(page, write_notebook(lab.folder / name, cells).name)
    page.add_style_tag(content=".jp-cell-toolbar { display: none }")
    for number in range(len(cells)):
        notebook.run(number)
    notebook.wait_for_widgets()
    return notebook


def photograph(target, **options):
    return Image.open(io.BytesIO(target.screenshot(**options))).convert("RGB")


def palette_of(picture):
    return picture.quantize(255, Image.Quantize.MEDIANCUT)


def magic(browser, lab):
    """The top of the window, down to the end of the first summary."""
    page = browser.new_page(viewport={"width": 860, "height": 2400}, device_scale_factor=1.5)
    notebook = run(lab, page, "contraception.ipynb", [cell_with("%load_ext"), cell_with("%%glm")])
    last = notebook.output(1).get_by_text("Fisher scoring").first.bounding_box()
    clip = {"x": 0, "y": 0, "width": 860, "height": last["y"] + last["height"] + 12}
    palette_of(photograph(page, clip=clip)).save(IMAGES / "magic.png", optimize=True)


def slider(browser, lab):
    """The slider, from one end to the other and back."""
    page = browser.new_page(viewport={"width": 1010, "height": 1000})
    cells = ["from nbglm import datasets, gam", cell_with(".explore()")]
    control = run(lab, page, "crash.ipynb", cells).output(1).get_by_role("slider")
    cell = page.locator(".jp-Notebook .jp-Cell").nth(1)
    expect(cell.locator(".nbglm-stage svg svg").first).to_be_visible()
    control.press("Home")
    frames = []
    for _ in range(14):
        page.wait_for_timeout(500)
        frames.append(photograph(cell))
        for _ in range(3):
            control.press("ArrowRight")
    # With one palette, each frame stores only what has changed.
    palette = palette_of(frames[len(frames) // 2])
    first, *rest = (f.quantize(palette=palette, dither=Image.Dither.NONE) for f in frames)
    rest += rest[-2::-1]
    first.save(IMAGES / "slider.gif", save_all=True, append_images=rest, duration=220, loop=0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as wheel, tempfile.TemporaryDirectory() as folder:
        installed = install_wheel(Path(wheel))
        with start_lab(Path(folder), installed) as lab, open_chromium() as browser:
            magic(browser, lab)
            slider(browser, lab)
