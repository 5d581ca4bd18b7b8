"""Install the prebuilt JupyterLab extension, with the course that its Launcher card copies."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

TARGET = "share/jupyter/labextensions/nbglm"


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
        for name, content in made.items():
            path = Path(self.scratch.name, Path(name).name)
            path.write_text(json.dumps(content), "utf-8")
            files[str(path)] = f"{TARGET}/{name}"
        files[str(built / "static")] = f"{TARGET}/static"
        files.update({str(path): f"{TARGET}/course/{path.name}" for path in notebooks})

    def finalize(self, version, build_data, artifact_path):
        self.scratch.cleanup()
