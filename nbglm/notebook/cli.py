"""The `nbglm` command."""

from __future__ import annotations

import argparse
import importlib.util
import io
import os
import signal
import subprocess
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import nbglm
from nbglm.errors import NbglmError
from nbglm.notebook.course import by_name, copy_course


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    ours = arguments.index("--") if arguments[:1] == ["course"] and "--" in arguments else None
    options = _parser().parse_args(arguments[:ours])
    options.lab_options = [] if ours is None else arguments[ours + 1 :]
    if isinstance(sys.stdout, io.TextIOWrapper):  # A file's name may not suit the console.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"nbglm: {message}", file=sys.stderr)
            return options.run(options)
    except (NbglmError, OSError) as error:
        print(f"nbglm: {error}", file=sys.stderr)
        return 1
    except Exception as error:
        print(f"nbglm: the command failed with {type(error).__name__}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("nbglm: interrupted.", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="nbglm", description="R's regression toolbox for Jupyter."
    )
    parser.add_argument("--version", action="version", version=f"nbglm {nbglm.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    summary = "run a notebook and write it as one HTML file that works offline"
    render = commands.add_parser("render", help=summary, description=summary)
    render.add_argument(
        "notebook", type=Path, help="a notebook, or a folder of them to render with a title page"
    )
    render.add_argument(
        "-o",
        "--output",
        metavar="PAGE",
        help="the page, or the folder of pages, to write (default: beside the notebook)",
    )
    render.add_argument("--no-input", action="store_true", help="leave out the code")
    render.add_argument(
        "--no-solutions", action="store_true", help="leave out the solutions, in place of folding"
    )
    render.add_argument("--title", help="the title of a folder's pages (default: its name)")
    render.add_argument(
        "--timeout", type=_seconds, metavar="SECONDS", help="fail if a cell takes longer than this"
    )
    render.add_argument(
        "--force", action="store_true", help="replace files that nbglm did not write"
    )
    render.set_defaults(run=_render)

    summary = "copy the course notebooks to a folder and open JupyterLab there"
    course = commands.add_parser(
        "course",
        help=summary,
        description=summary,
        epilog="Options after -- go to JupyterLab, as in: nbglm course -- --port 9000",
    )
    course.add_argument(
        "folder",
        nargs="?",
        type=Path,
        metavar="DIR",
        help="notebooks that are already here are kept (default: nbglm-course, or "
        "nbglm-solutions with --solutions)",
    )
    course.add_argument(
        "--solutions", action="store_true", help="give the lecturer's copy, with its solutions"
    )
    course.add_argument(
        "--from",
        dest="source",
        type=Path,
        metavar="NOTEBOOKS",
        help="hand out your own notebook, or folder of them, in place of the course",
    )
    course.add_argument("--no-open", action="store_true", help="do not start JupyterLab")
    course.set_defaults(run=_course)
    return parser


def _seconds(text: str) -> int:
    if not text.isdigit() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"needs a whole number of seconds above 0, not {text!r}")
    return int(text)


def _render(options: argparse.Namespace) -> int:
    _require("nbconvert", "latex2mathml", "ipykernel")
    from nbglm.notebook.render import page_name, render
    from nbglm.notebook.site.layout import Site

    source, target = options.notebook, None if options.output is None else Path(options.output)
    # A Path forgets the slash by which a folder that is yet to be made differs from a page.
    if target and options.output.endswith(("/", os.sep)) and not source.is_dir():
        target /= page_name(source)
    written = render(
        source,
        target,
        code=not options.no_input,
        solutions=not options.no_solutions,
        site=Site(options.title) if options.title else None,
        timeout=options.timeout,
        force=options.force,
    )
    for path in written:
        print(f"Wrote {path}")
    return 0


def _course(options: argparse.Namespace) -> int:
    folder = options.folder or Path("nbglm-solutions" if options.solutions else "nbglm-course")
    copied, kept = copy_course(folder, options.source, solutions=options.solutions)
    print(f"Notebooks in {folder}: {len(copied)} copied, {len(kept)} kept as they were.")
    if differing := sum(kept.values()):
        print(f"Of those kept, {differing} differ from a fresh copy. Delete one to get that copy.")
    if options.no_open:
        return 0
    _require("jupyterlab")
    first = min([*copied, *kept], key=by_name).name
    command = [sys.executable, "-m", "jupyterlab", first, *options.lab_options]
    lab = subprocess.Popen(command, cwd=folder)
    # Ctrl-C reaches JupyterLab too, which asks before it stops.
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        return lab.wait()
    finally:
        signal.signal(signal.SIGINT, previous)


def _require(*packages: str) -> None:
    missing = [name for name in packages if importlib.util.find_spec(name) is None]
    if missing:
        raise NbglmError(
            f'this command needs the "lab" extra. Run: python -m pip install {" ".join(missing)}'
        )
