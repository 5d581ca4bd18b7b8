"""Tab completion: columns, the names of data sets, and the flags and R functions of `%%glm`."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from IPython.core import completer

from nbglm.core.catalogue import FAMILIES
from nbglm.core.links import LINKS
from nbglm.data import datasets
from nbglm.errors import NbglmError
from nbglm.fit.fit import Fit
from nbglm.formula.syntax import quote_name
from nbglm.listening import listening
from nbglm.notebook.arguments import argument_at
from nbglm.notebook.fitting import KINDS
from nbglm.notebook.namespace import find_data, frame_names
from nbglm.notebook.options import FLAGS, METHODS, SHOWS, split_line
from nbglm.statements.session import Session, function_names

_NAME_SO_FAR = re.compile(r"[\w.]*\Z")
_MEMBER_SO_FAR = re.compile(r"(?<![\w.])(\w+)\.\w*\Z")
_ITEM_SO_FAR = re.compile(r"([\w.]+)\$([\w.]*)\Z")
_WORD = re.compile(r"\w+")
_LARGEST_FILE = 20_000_000  # reading more would make the key feel stuck
_WORDS: dict[str, Iterable[str]] = {"family": FAMILIES, "link": LINKS}


def add_completions(shell: Any) -> None:
    """Teach an IPython shell our completions. Doing so again changes nothing."""
    own = shell.Completer
    if hasattr(completer, "context_matcher"):
        matchers = own.custom_matchers
        matchers[:] = [m for m in matchers if getattr(m, "matcher_identifier", "") != "nbglm"]
        matchers.append(_matcher(shell))
    else:
        own._complete = partial(_complete_without_context, shell)


def _matcher(shell: Any) -> Any:
    @completer.context_matcher(identifier="nbglm", priority=100)
    def match(context: Any) -> dict[str, Any]:
        typed, found = _complete(
            shell, context.full_text, context.cursor_line, context.cursor_position
        )
        if not found:
            return {"completions": []}
        names = [completer.SimpleCompletion(name, type="name") for name in found]
        return {"completions": names, "matched_fragment": typed, "suppress": True, "ordered": True}

    return match


def _complete_without_context(shell: Any, **request: Any) -> Any:
    """Before IPython 8.6 a matcher sees one word. Only this method is given the whole cell."""
    cell = request.get("full_text") or request.get("line_buffer") or request.get("text") or ""
    typed, found = _complete(shell, cell, request["cursor_line"], request["cursor_pos"])
    if found:
        return typed, found, ["nbglm"] * len(found), ()
    return type(shell.Completer)._complete(shell.Completer, **request)


def _complete(shell: Any, cell: str, row: int, column: int | None) -> tuple[str, list[str]]:
    """Return the part of a word typed so far, and the words that begin with it."""
    lines, namespace = cell.split("\n"), shell.user_ns
    before = lines[row][:column]
    dotted = None if shell.Completer.use_jedi else _MEMBER_SO_FAR.search(before)
    first = next((number for number, line in enumerate(lines) if line.strip()), 0)
    if lines[first].split()[:1] == ["%%glm"]:
        typed, choices = _in_magic(cell, lines[first], before, row == first, namespace)
    elif dotted and isinstance(fit := namespace.get(dotted[1]), Fit):
        # Without Jedi, IPython would add the class's names, and so those that this kind lacks.
        typed, choices = dotted[0], [f"{dotted[1]}.{name}" for name in dir(fit) if name[0] != "_"]
    else:
        typed, choices = _in_python(cell, len("\n".join([*lines[:row], before])), namespace)
    return typed, [name for name in choices if name.lstrip("`").startswith(typed.lstrip("`"))]


def _in_python(cell: str, cursor: int, namespace: Mapping[str, Any]) -> tuple[str, list[str]]:
    argument = argument_at(cell, cursor, namespace)
    if argument is None:
        return "", []
    if argument.function in (datasets.load, datasets.describe):
        return argument.typed, datasets.names()
    if argument.parameter in _WORDS:
        return argument.typed, list(_WORDS[argument.parameter])
    return _in_formula(argument.typed, argument.columns(namespace))


def _in_formula(before: str, columns: Sequence[str]) -> tuple[str, list[str]]:
    if before.count("`") % 2:
        return before[before.rindex("`") :], [f"`{name}`" for name in columns]
    return _NAME_SO_FAR.findall(before)[0], [quote_name(name) for name in columns]


def _in_magic(
    cell: str, flags: str, before: str, on_flags: bool, namespace: Mapping[str, Any]
) -> tuple[str, list[str]]:
    if on_flags:
        *earlier, word = before.split(" ")
        if word.startswith("-"):
            return word, [flag for flag in FLAGS if flag.startswith("--")]
        flag = next((flag for flag in reversed(earlier) if flag in FLAGS), "")
        for spellings, choices in [
            (("-d", "--data"), [*frame_names(namespace), *datasets.names()]),
            (("-f", "--family"), [*FAMILIES, *KINDS]),
            (("-l", "--link"), list(LINKS)),
            (("-m", "--method"), list(METHODS)),
            (("-s", "--show"), list(SHOWS)),
        ]:
            if flag in spellings:
                return word, choices
    if member := _ITEM_SO_FAR.search(before):
        return member[2], _items(member[1], namespace)
    typed, columns = _in_formula(before, _columns(flags, namespace))
    if (
        on_flags
        or not typed
        or any(name.lstrip("`").startswith(typed.lstrip("`")) for name in columns)
    ):
        return typed, columns
    # An R call names its own data, often further along the line.
    frames = [*frame_names(namespace), *datasets.names()]
    named = [name for name in frames if name in _WORD.findall(cell.replace(".", "_"))]
    columns = [column for name in named for column in _items(name, namespace)]
    fits = [name for name, value in namespace.items() if isinstance(value, Fit) and name[0] != "_"]
    return typed, list(dict.fromkeys([*columns, *fits, *frames, *function_names()]))


def _items(name: str, namespace: Mapping[str, Any]) -> list[str]:
    """What may follow `name$`."""
    session = Session(dict(namespace), print)
    try:
        names = session.apply("names", session.find(name))
    except NbglmError:
        return []
    return [] if names is None else [quote_name(each) for each in names.strings]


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
