"""Real JupyterLab on a loopback port, driven through Chromium."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import nbformat

# A test needs nothing beyond this machine, so Chromium and JupyterLab look nothing up.
CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
SERVER_FLAGS = [
    "--no-browser",
    "--allow-root",
    "--ServerApp.ip=127.0.0.1",
    "--ServerApp.port=0",
    "--LabApp.expose_app_in_browser=True",
    "--LabApp.extension_manager=readonly",
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--ServerApp.jpserver_extensions=jupyter_lsp=False",
]
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "extensionmanager-extension/plugin": {"enabled": False},
    "notebook-extension/tracker": {"windowingMode": "none"},
}
PATIENCE_MS = 120_000


def find_chromium():
    """The browser named by $CHROMIUM, or one on the PATH, or None."""
    names = [os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome"]
    return next(filter(None, (shutil.which(name) for name in names if name)), None)


def expect(locator):
    """Playwright's assertions, which are imported late so that tests can skip without it."""
    from playwright import sync_api

    sync_api.expect.set_options(timeout=PATIENCE_MS / 2)
    return sync_api.expect(locator)


@contextmanager
def open_chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=CHROMIUM_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


def evaluate(page, function, argument=None):
    """Run a JavaScript function and await it. Playwright alone would wait for ever."""
    script = f"""(argument) => Promise.race([
        ({function})(argument),
        new Promise((_, fail) => setTimeout(fail, {PATIENCE_MS}, "Timeout in JupyterLab")),
    ])"""
    return page.evaluate(script, argument)


def write_notebook(path, cells):
    """Write a notebook. A cell is code, or a ready nbformat cell."""
    cells = [nbformat.v4.new_code_cell(c.strip()) if isinstance(c, str) else c for c in cells]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)
    return path


def install_wheel(folder):
    """Build the wheel and install it alone under `folder`, with no network."""
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=Path(__file__).parents[2], check=True)
    (wheel,) = folder.glob("*.whl")
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-index"]
    subprocess.run([*install, "--no-compile", "--target", folder / "site", wheel], check=True)
    return folder / "site"


@contextmanager
def start_lab(folder, installed=None, *, extension=True):
    """Serve `folder`, with no settings but our own, until the block ends.

    `installed` is a folder from `install_wheel`, whose package and extension then come first.
    """
    home = Path(folder) / ".jupyter"
    (home / "labconfig").mkdir(parents=True, exist_ok=True)
    page_config = {"disabledExtensions": {"nbglm": not extension}}
    (home / "labconfig/page_config.json").write_text(json.dumps(page_config))
    for plugin, settings in SETTINGS.items():
        path = home / "lab/user-settings/@jupyterlab" / f"{plugin}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(settings))
    places = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    token = secrets.token_hex(16)
    environment = os.environ | dict.fromkeys(places, str(home)) | {"JUPYTER_TOKEN": token}
    if installed:
        data = installed / "share/jupyter"
        environment |= {"PYTHONPATH": str(installed), "JUPYTER_PATH": str(data)}
    environment.pop("MPLBACKEND", None)
    with (home / "server.log").open("w") as log:
        command = [sys.executable, "-m", "jupyterlab", *SERVER_FLAGS]
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        try:
            yield Lab(Path(folder), _wait_for_port(server, home), token)
        finally:
            server.terminate()
            try:
                server.wait(30)
            except subprocess.TimeoutExpired:
                server.kill()
                server.wait()


def _wait_for_port(server, home):
    record = home / f"jpserver-{server.pid}.json"
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while server.poll() is None and time.monotonic() < deadline:
        # The record is missing at first, and then for a moment empty.
        with suppress(FileNotFoundError, json.JSONDecodeError):
            if "is running at" in (home / "server.log").read_text():
                return json.loads(record.read_text())["port"]
        time.sleep(0.1)
    raise RuntimeError("JupyterLab did not start:\n" + (home / "server.log").read_text())


class Lab:
    """A running JupyterLab server."""

    def __init__(self, folder, port, token):
        self.folder, self.port, self.token = folder, port, token

    def open(self, page, cells):
        """Open a new notebook of these cells, not yet run."""
        name = f"notebook-{secrets.token_hex(4)}.ipynb"
        write_notebook(self.folder / name, cells)
        return self.open_file(page, name)

    def visit(self, page, path=""):
        """Load JupyterLab in a new workspace, which with no path shows the Launcher."""
        page.set_default_timeout(PATIENCE_MS)
        workspace = f"http://127.0.0.1:{self.port}/lab/workspaces/{secrets.token_hex(4)}"
        page.goto(f"{workspace}{path}?token={self.token}")

    def open_file(self, page, name):
        self.visit(page, f"/tree/{name}")
        page.wait_for_function(
            """() => window.jupyterapp?.shell.currentWidget?.sessionContext?.session
                ?.kernel?.status === "idle" """
        )
        evaluate(page, "() => jupyterapp.restored.then(() => jupyterapp.shell.collapseLeft())")
        return Notebook(page, name)


class Notebook:
    """A notebook that is open in JupyterLab."""

    def __init__(self, page, name):
        self.page, self.name = page, name

    def command(self, name, **arguments):
        script = "async ([name, args]) => { await jupyterapp.commands.execute(name, args) }"
        evaluate(self.page, script, [name, arguments])

    def run_all(self):
        self.command("notebook:run-all-cells")

    def run(self, number, wait=True):
        """Run one cell, counting from 0, and return its output."""
        evaluate(
            self.page,
            """async ([number, wait]) => {
                jupyterapp.shell.currentWidget.content.activeCellIndex = number;
                const running = jupyterapp.commands.execute("notebook:run-cell");
                if (wait) await running;
            }""",
            [number, wait],
        )
        return self.output(number)

    def wait_for_widgets(self):
        """Wait until the kernel has heard the controls, which hold changes while it is busy."""
        evaluate(
            self.page,
            """async () => {
                const { kernel } = jupyterapp.shell.currentWidget.sessionContext.session;
                for (let trip = 0; trip < 3; trip++) {
                    await kernel.requestExecute({ code: "", silent: true }).done;
                    await new Promise((resume) => setTimeout(resume, 100));
                }
            }""",
        )

    def reopen(self, name=None):
        """Stop the kernel and close the notebook. Open it, or another, with no kernel."""
        evaluate(
            self.page,
            """async (path) => {
                const panel = jupyterapp.shell.currentWidget;
                await panel.sessionContext.shutdown();
                panel.context.model.dirty = false;
                panel.dispose();
                const kernelPreference = { shouldStart: false, canStart: false };
                const options = { path, kernelPreference };
                await (await jupyterapp.commands.execute("docmanager:open", options)).revealed;
            }""",
            name or self.name,
        )
        return Notebook(self.page, name or self.name)

    def output(self, number):
        return self.page.locator(".jp-Notebook .jp-Cell").nth(number).locator(".jp-Cell-outputArea")

    def set_theme(self, theme):
        """Change to "Light" or "Dark"."""
        name = f"JupyterLab {theme}"
        self.command("apputils:change-theme", theme=name)
        self.page.wait_for_selector(f'body[data-jp-theme-name="{name}"]', state="attached")
        self.page.wait_for_selector("#jupyterlab-splash", state="detached")
