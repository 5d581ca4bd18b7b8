"""The reference page, from the docstrings of the public names and of all that they return."""

from __future__ import annotations

import importlib
import inspect
import pkgutil
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import nbglm
from nbglm.fit.fit import Fit
from nbglm.fit.members import Lacking
from nbglm.models.glm import GlmFit
from nbglm.models.lm import LmFit
from nbglm.models.partitioned.fit import OF_FACE, PartitionedFit
from nbglm.notebook.export import Article
from nbglm.notebook.highlighting import code_style
from website.docstrings import docstring_html
from website.templates import fill, style

# A member that several results share is described under the first, so the commonest lead.
_FIRST = ("glm", "lm")
# A result is headed by the functions that make it, unless their names would not tell it apart.
_HEADINGS = {
    "CurveBootstrap": "Result of <code>bootstrap</code>, for curves",
    "Explorer": "An explorer",
    "PartitionedFit": 'Result of <code>glm</code>, <code>lm</code> with <code>engine="dask"</code>',
    "Result": "A table",
    "Tabs": "A fit's tabs",
}


@dataclass(frozen=True)
class Entry:
    """A function, method or attribute. `returns` is the anchor of its result's section, if any."""

    anchor: str
    name: str
    signature: str
    text: str
    returns: str


@dataclass(frozen=True)
class Section:
    """`index` maps every name here to its anchor, and `entries` are those not described before."""

    anchor: str
    heading: str
    text: str
    index: dict[str, str]
    entries: list[Entry]


def reference() -> Article:
    sections = _Walk().sections()
    return Article(
        "Reference",
        "Reference",
        fill("reference.html", sections=sections),
        code_style() + style("reference.css"),
        sections={section.anchor: section.heading for section in sections},
    )


class _Walk:
    """Goes from the public functions to their results, and on to what their methods return."""

    def __init__(self) -> None:
        self._classes = _classes()
        self._makers: dict[type, list[str]] = {}
        self._described: dict[tuple[str, ...], str] = {}

    def sections(self) -> list[Section]:
        public = {name: getattr(nbglm, name) for name in (*_FIRST, *nbglm.__all__)}
        functions = {name: value for name, value in public.items() if inspect.isfunction(value)}
        sections = [self._section("nbglm", "Functions", "", functions)]
        for name, value in public.items():
            if name not in functions:
                members = {each: getattr(value, each) for each in getattr(value, "__all__", ())}
                sections.append(self._section(name, f"<code>{name}</code>", _doc(value), members))
        for name in _HEADINGS:
            self._makers.setdefault(self._classes[name], [])
        results: dict[type, Section] = {}
        while waiting := [kind for kind in self._makers if kind not in results]:
            kind = min(waiting, key=lambda kind: not issubclass(kind, Fit))
            names = ", ".join(f"<code>{name}</code>" for name in self._makers[kind])
            heading = _HEADINGS.get(kind.__name__, f"Result of {names}")
            members = dict(_members(kind))
            results[kind] = self._section(anchor_of(kind), heading, _doc(kind), members)
        fits = [results.pop(kind) for kind in list(results) if issubclass(kind, Fit)]
        return [*sections, *fits, *sorted(results.values(), key=lambda section: section.heading)]

    def _section(self, anchor: str, heading: str, text: str, members: dict[str, Any]) -> Section:
        index, entries = {}, []
        for name, member in members.items():
            function = getattr(member, "fget", None) or getattr(member, "func", member)
            kind = self._returned(function)
            if kind and name not in self._makers.setdefault(kind, []):
                self._makers[kind].append(name)
            parts = (name, _signature(member), _doc(member), anchor_of(kind) if kind else "")
            if parts not in self._described:
                self._described[parts] = f"{anchor}.{name}"
                entries.append(Entry(f"{anchor}.{name}", *parts))
            index[name] = self._described[parts]
        entries.sort(key=lambda entry: entry.name)
        return Section(anchor, heading, text, dict(sorted(index.items())), entries)

    def _returned(self, function: Any) -> type | None:
        """The class of ours that a function's annotation names first."""
        annotation = str(getattr(function, "__annotations__", {}).get("return"))
        return next(filter(None, map(self._classes.get, re.findall(r"\w+", annotation))), None)


def _classes() -> dict[str, type]:
    """The classes of results, by name. Many annotations name one that is imported only later."""
    found = {}
    for module in pkgutil.walk_packages(nbglm.__path__, "nbglm."):
        if not module.name.endswith("__main__"):
            for name, value in vars(importlib.import_module(module.name)).items():
                shows = hasattr(value, "_repr_html_") or hasattr(value, "_ipython_display_")
                if inspect.isclass(value) and value.__module__ == module.name and shows:
                    found[name] = value
    return found | {"Displayed": found["Result"]}


def _members(kind: type) -> Iterator[tuple[str, Any]]:
    """The public members that we define, less those withdrawn from this kind."""
    ours = (base for base in kind.__mro__ if base.__module__.startswith("nbglm"))
    for name in sorted({name for base in ours for name in vars(base) if name[0] != "_"}):
        member = inspect.getattr_static(kind, name)
        if member is not None and not isinstance(member, Lacking):
            yield name, getattr(kind, name, member)
    if kind is PartitionedFit:  # which borrows these when they are asked for
        for face in (GlmFit, LmFit):
            yield from ((name, member) for name, member in _members(face) if name in OF_FACE)


def anchor_of(kind: type) -> str:
    return re.sub(r"(?<=.)([A-Z])", r"-\1", kind.__name__).lower()


def _signature(member: Any) -> str:
    if not inspect.isfunction(member):
        return ""
    parameters = inspect.signature(member).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def _doc(member: Any) -> str:
    is_plain = type(member).__module__ == "builtins" and not hasattr(member, "__get__")
    own = inspect.isclass(member) or inspect.ismodule(member) or not is_plain
    return docstring_html(inspect.getdoc(member) or "") if own else ""
