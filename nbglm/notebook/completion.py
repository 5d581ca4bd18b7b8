"""Tab completion inside a `%%glm` cell: columns in formulas, and the choices of each flag."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from IPython.core.completer import SimpleCompletion, context_matcher

from nbglm.core.catalogue import FAMILIES
from nbglm.core.links import LINKS
from nbglm.data import datasets
from nbglm.errors import NbglmError
from nbglm.formula.syntax import quote_name
from nbglm.listening import listening
from nbglm.notebook.namespace import find_data, frame_names
from nbglm.notebook.options import FLAGS, METHODS, SHOWS, split_line

_NAME_SO_FAR = re.compile(r"[\w.]*\Z")
_LARGEST_FILE = 20_000_000  # reading more would make the key feel stuck


def matcher(shell: Any) -> Any:
    """Return the IPython matcher for a shell."""

    @context_matcher(identifier="nbglm", priority=100)
    def match(context: Any) -> dict[str, Any]:
        lines = context.full_text.split("\n")
        first = next((number for number, line in enumerate(lines) if line.strip()), 0)
        if lines[first].split()[:1] != ["%%glm"]:
            return {"completions": []}
        before = lines[context.cursor_line][: context.cursor_position]
        typed, choices = _choices(lines[first], before, context.cursor_line == first, shell.user_ns)
        found = [name for name in choices if name.lstrip("`").startswith(typed.lstrip("`"))]
        return {
            "completions": [SimpleCompletion(name, type="keyword") for name in found],
            "matched_fragment": typed,
            "suppress": bool(found),
        }

    return match


def _choices(
    flags: str, before: str, on_flags: bool, namespace: Mapping[str, Any]
) -> tuple[str, list[str]]:
    """Return the part of a word typed so far, and all the words that might stand there."""
    if on_flags:
        *earlier, word = before.split(" ")
        if word.startswith("-"):
            return word, [flag for flag in FLAGS if flag.startswith("--")]
        flag = next((flag for flag in reversed(earlier) if flag in FLAGS), "")
        for spellings, choices in [
            (("-d", "--data"), [*frame_names(namespace), *datasets.names()]),
            (("-f", "--family"), list(FAMILIES)),
            (("-l", "--link"), list(LINKS)),
            (("-m", "--method"), list(METHODS)),
            (("-s", "--show"), list(SHOWS)),
        ]:
            if flag in spellings:
                return word, choices
    if before.count("`") % 2:
        return before[before.rindex("`") :], [f"`{name}`" for name in _columns(flags, namespace)]
    typed = _NAME_SO_FAR.findall(before)[0]
    return typed, [quote_name(name) for name in _columns(flags, namespace)]


def _columns(flags: str, namespace: Mapping[str, Any]) -> tuple[str, ...]:
    try:
        words = split_line(re.sub(r"(--data|--sheet)=", r"\1 ", flags) + flags.count('"') % 2 * '"')
        name = next(b for a, b in pairwise(words) if a in ("-d", "--data"))
        sheet = next((b for a, b in pairwise(words) if a == "--sheet"), None)
        source = namespace.get(name, name)
        is_file = isinstance(source, str | os.PathLike) and source not in datasets.names()
        if is_file and not (os.path.isfile(source) and os.path.getsize(source) < _LARGEST_FILE):
            return ()
        with listening():
            return find_data(name, namespace, sheet).names
    except (NbglmError, StopIteration):
        return ()
