"""The student's copy of a notebook, made from the lecturer's by its cells' tags.

The wheel's build runs this for the Launcher's copy, so it needs only the standard library.
"""

from __future__ import annotations

import ast
import json
import re
from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from nbglm.errors import ArgumentError, DataError, DataWarning, NbglmError, warn
from nbglm.notebook.keys import Key

SOLUTION, SELF_CHECK = "solution", "self-check"
_SPELLINGS = {"solution": SOLUTION, "selfcheck": SELF_CHECK}
# What a run leaves behind, and the course's own tests of its prose, which quote answers.
_PRIVATE = ("claims", "execution", "figures", "widgets")
_FORM = 'nbglm.check_answer(odds_ratio, 2.05, hint="...")'

Cell = Mapping[str, Any]


def tags_of(cell: Cell) -> list[str]:
    return list(cell.get("metadata", {}).get("tags") or [])


def role_of(cell: Cell) -> str | None:
    """`SELF_CHECK`, `SOLUTION`, or None for a cell that a student sees as it is."""
    return next((role for role in (SELF_CHECK, SOLUTION) if role in tags_of(cell)), None)


def read_handout(path: Path) -> bytes:
    """The student's copy of the notebook in this file."""
    try:
        return handout(json.loads(path.read_text("utf-8-sig")), path)
    except NbglmError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError):
        raise DataError(f"{path} is not a Jupyter notebook of version 4.") from None


def handout(notebook: Mapping[str, Any], path: Path) -> bytes:
    """A notebook's file with no outputs, blanks for its solutions, and its self-checks sealed."""
    cells = list(_student_cells(notebook["cells"], path))
    copy = {**notebook, "cells": cells, "metadata": _public(notebook["metadata"])}
    text = json.dumps(copy, indent=1, sort_keys=True, ensure_ascii=False)
    return f"{text}\n".encode(errors="backslashreplace")


def _student_cells(cells: list[Cell], path: Path) -> Iterator[Cell]:
    for role, group in groupby(enumerate(cells, 1), lambda pair: role_of(pair[1])):
        run = dict(group)
        if role == SOLUTION:
            yield _blank(run)
            continue
        for number, cell in run.items():
            try:
                _check_spelling(cell)
                if not role and _gives_answer(cell):
                    text = f'cell {number} of {path} shows its answer. Tag it "{SELF_CHECK}".'
                    warn(DataWarning(text))
                yield _cleared(_sealed(cell) if role else cell)
            except NbglmError as error:
                raise DataError(f"cell {number} of {path} cannot be handed out: {error}") from None


def _check_spelling(cell: Cell) -> None:
    """A tag that is nearly right would hand out the answer."""
    for tag in tags_of(cell):
        meant = _SPELLINGS.get(re.sub(r"[\W_]|s$", "", str(tag).casefold()), tag)
        if meant != tag:
            raise ArgumentError(f'its tag is "{tag}". Write "{meant}".')


def _gives_answer(cell: Cell) -> bool:
    source = "".join(cell["source"])
    is_sealed = re.search(r"nbglm\d+:", source)
    return cell["cell_type"] == "code" and "check_answer(" in source and not is_sealed


def _blank(run: Mapping[int, Cell]) -> Cell:
    """One cell to answer in. It takes code if the solution has any."""
    first = min(run)
    blank: dict[str, Any] = {"cell_type": "markdown", "source": "*Your answer*", "metadata": {}}
    if any(cell["cell_type"] == "code" for cell in run.values()):
        blank.update(cell_type="code", source="# Your answer\n")
    if "id" in run[first]:  # which the format has from version 4.5
        blank["id"] = f"your-answer-{first}"
    return _cleared(blank)


def _cleared(cell: Cell) -> Cell:
    if cell["cell_type"] == "code":
        cell = {**cell, "outputs": [], "execution_count": None}
    elif pictures := cell.get("attachments"):
        # A picture stays attached to a cell after its text has been moved to a solution.
        text = "".join(cell["source"])
        text += unquote(text)
        used = {name: each for name, each in pictures.items() if f"attachment:{name}" in text}
        cell = {**cell, "attachments": used}
    return {**cell, "metadata": _public(cell.get("metadata", {}))}


def _public(metadata: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in metadata.items() if name not in _PRIVATE}


def _sealed(cell: Cell) -> Cell:
    call = _only_call(cell)
    given = dict(zip(("answer", "expected"), call.args, strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    complete = len(given) == len(call.args) + len(call.keywords)
    if not complete or given.keys() - {"hint", "tolerance"} != {"answer", "expected"}:
        raise ArgumentError(
            f"a self-check takes an answer, what is expected, hint= and tolerance=, as in {_FORM}"
        )
    key = Key.of(**{name: _literal(name, node) for name, node in given.items() if name != "answer"})
    blanks = ", ".join(["..."] * len(key.values))
    blanks = f"[{blanks}]" if key.values[1:] else blanks
    source = f'{ast.unparse(call.func)}(\n    {blanks},  # your answer\n    "{key.sealed()}",\n)'
    # Without its tags, the cell shows in a page that a student hands in.
    return {**cell, "source": source, "metadata": {}}


def _only_call(cell: Cell) -> ast.Call:
    try:
        body = ast.parse("".join(cell["source"]).strip()).body
    except SyntaxError:
        body = []
    match body:
        case [ast.Expr(ast.Call() as call)] if cell["cell_type"] == "code":
            if ast.unparse(call.func).rpartition(".")[2] == "check_answer":
                return call
    raise ArgumentError(f"a self-check is a code cell with one call and no more, as in {_FORM}")


def _literal(name: str, node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise ArgumentError(
            f"{name} is {ast.unparse(node)}, but a self-check is sealed without being run. "
            "Write out its value."
        ) from None
