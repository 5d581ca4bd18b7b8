"""Chromium and JupyterLab for the tests in this folder, all of which are marked `browser`."""

import importlib.util
import os
from pathlib import Path

import pytest

from tests.browser.lab import find_chromium, install_wheel, open_chromium, start_lab


def pytest_itemcollected(item):
    if Path(__file__).parent in item.path.parents:
        item.add_marker(pytest.mark.browser)
        # JupyterLab can stall. That earns a second try, and a wrong value does not.
        item.add_marker(pytest.mark.flaky(reruns=1, only_rerun=["^TimeoutError", "in JupyterLab"]))


@pytest.fixture(scope="module")
def chromium():
    if find_chromium() is None or importlib.util.find_spec("playwright") is None:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("needs Playwright, and Chromium on the PATH or named by $CHROMIUM")
    with open_chromium() as browser:
        yield browser


@pytest.fixture
def page(chromium):
    context = chromium.new_context(viewport={"width": 1200, "height": 1600})
    yield context.new_page()
    context.close()


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    return install_wheel(tmp_path_factory.mktemp("wheel"))


@pytest.fixture(scope="module")
def lab(chromium, installed, tmp_path_factory):
    """JupyterLab with the wheel installed."""
    with start_lab(tmp_path_factory.mktemp("lab"), installed) as server:
        yield server
