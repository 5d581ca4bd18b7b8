"""Reading a notebook, and running it in a kernel of its own."""

from __future__ import annotations

import asyncio
import atexit
import logging
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import nbformat
from jupyter_client.kernelspec import find_kernel_specs
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbconvert.filters import strip_ansi

from nbglm.errors import DataError, MissingFileError, NbglmError
from nbglm.notebook.answers import RIGHT
from nbglm.notebook.handout import SELF_CHECK, role_of
from nbglm.widgets.standalone import RENDERING


class RenderError(NbglmError, RuntimeError):
    """A notebook cannot be run to its end."""


def read_notebook(path: Path) -> Any:
    """A notebook that is sound enough to run, and whose kernel is here."""
    if not path.exists():
        raise MissingFileError(f"There is no notebook at {path}.")
    content = path.read_bytes()
    try:
        notebook = nbformat.reads(content.decode("utf-8-sig"), as_version=4)
        for number, cell in enumerate(notebook.cells, 1):
            if not all(isinstance(cell.get(key), str) for key in ("cell_type", "source")):
                raise ValueError(f"cell {number} lacks its type or its text")
        kernel = notebook.metadata.get("kernelspec") or {}
        name, language = kernel.get("name"), str(kernel.get("language") or "python")
    except Exception as error:  # nbformat raises whatever a malformed part happens to cause.
        reason = str(error).partition("\n")[0][:200]
        raise DataError(f"{path} is not a Jupyter notebook: {reason}") from None
    # A Python notebook often names a kernel that only its author's machine has.
    if name not in list(find_kernel_specs()):
        if "python" not in language.lower():
            raise RenderError(f'{path} needs the {language} kernel "{name}". Install it.')
        name = "python3"
    notebook.metadata["kernelspec"] = {"display_name": name, **kernel, "name": name}
    notebook.metadata.pop("widgets", None)
    return notebook


def execute(notebook: Any, path: Path, timeout: int | None) -> Any:
    """The notebook from `read_notebook(path)` with fresh outputs, run in its own folder."""
    print(f"Running {path.name}", flush=True)
    started: list[int] = []
    # The client logs a traceback for each error that it also raises.
    silent = logging.Logger(__name__, logging.CRITICAL + 1)
    client = NotebookClient(
        notebook,
        kernel_name=notebook.metadata["kernelspec"]["name"],
        timeout=timeout,
        resources={"metadata": {"path": str(path.parent)}},
        extra_arguments=["--log-level=ERROR"],
        on_cell_execute=lambda cell, cell_index: started.append(cell_index),
        log=silent,
    )
    with tempfile.TemporaryFile() as complaints:
        try:
            return _checked(_run(client, complaints), path)
        except RenderError:
            raise
        except CellExecutionError as error:
            cause = f"{error.ename}: {strip_ansi(error.evalue)}"
        except CellTimeoutError:
            cause = f"It ran for more than {timeout} s. Raise --timeout."
        except DeadKernelError:
            cause = "The kernel died, perhaps for want of memory."
        except Exception as error:
            cause = str(error).partition("\n")[0] or type(error).__name__
        if not started:
            complaints.seek(0)
            last_words = complaints.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise RenderError(
                f'the kernel "{client.kernel_name}" did not start for {path}: '
                f'{last_words or cause}\n"jupyter kernelspec list" shows where it is defined.'
            )
    raise _failure(notebook, started[-1], path, cause)


def _checked(notebook: Any, path: Path) -> Any:
    """The notebook, unless a self-check refuses its own solution, as it would a right answer."""
    for index, cell in enumerate(notebook.cells):
        if role_of(cell) == SELF_CHECK:
            said = [output.get("data", {}).get("text/plain") for output in cell.get("outputs", [])]
            if RIGHT not in said:
                verdict = next(filter(None, said), "nothing.")
                cause = f"This self-check must pass the solution's answer, but it says: {verdict}"
                cause += (
                    "\nRun the solution to see its answer. Then expect that, to three digits or "
                    "more, or give a tolerance."
                )
                raise _failure(notebook, index, path, cause)
    return notebook


def _failure(notebook: Any, index: int, path: Path, cause: str) -> RenderError:
    code = "\n".join(f"    {line}" for line in notebook.cells[index].source.splitlines())
    return RenderError(
        f"cell {index + 1} of {path} failed, so no page was written.\n\n{code}\n\n{cause}"
    )


def _run(client: NotebookClient, complaints: IO[bytes]) -> Any:
    """Execute on another thread: on the main one, the client takes Ctrl-C for a dead kernel."""
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(client.execute, env=environment | {RENDERING: "1"}, stderr=complaints)
        try:
            while not run.done():
                wait([run], 0.2)
        finally:
            while not run.done():
                with suppress(Exception, KeyboardInterrupt):  # There may be no kernel yet.
                    wait([run], 0.1)
                    asyncio.run(client.km.provisioner.kill())  # type: ignore[union-attr]
            # After a failed start the client leaves this behind, to fail as Python exits.
            atexit.unregister(client._cleanup_kernel)
        return run.result()
