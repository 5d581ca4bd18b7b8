"""Install the prebuilt JupyterLab extension, with the course that its Launcher card copies."""

import importlib
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from unittest.mock import patch

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

TARGET = "share/jupyter/labextensions/nbglm"


def student_copies(root, notebooks):
    """As `nbglm course` makes them. A build lacks NumPy, so nbglm's `__init__` is passed over."""
    package = ModuleType("nbglm")
    package.__path__ = [str(root / "nbglm")]
    with patch.dict(sys.modules, nbglm=package):
        read = importlib.import_module("nbglm.notebook.handout").read_handout
        return {f"course/{path.name}": read(path) for path in notebooks}


class ExtensionHook(BuildHookInterface):
    def initialize(self, version, build_data):
        root, files = Path(self.root), build_data["shared_data"]
        built = root / "js/labextension"
        notebooks = sorted(root.glob("notebooks/*.ipynb"))
        manifest = json.loads((built / "package.json").read_text("utf-8"))
        made = {
            "package.json": manifest | {"version": self.metadata.version},
            "install.json": {"packageManager": "python", "packageName": "nbglm"},
            "course/index.json": [path.name for path in notebooks],
        }
        self.scratch = TemporaryDirectory()
        contents = {name: json.dumps(content).encode() for name, content in made.items()}
        for name, content in (contents | student_copies(root, notebooks)).items():
            path = Path(self.scratch.name, Path(name).name)
            path.write_bytes(content)
            files[str(path)] = f"{TARGET}/{name}"
        files[str(built / "static")] = f"{TARGET}/static"

    def finalize(self, version, build_data, artifact_path):
        self.scratch.cleanup()
