"""What a notebook's prose says of itself: its title, its opening and its sections."""

from __future__ import annotations

import re
from collections.abc import Callable
from copy import copy
from itertools import count

from bs4 import BeautifulSoup, Tag
from bs4.element import NavigableString

from nbglm.notebook.prose import plain_text

# The stop of "Dr." or of an initial ends no sentence.
_SENTENCE_END = re.compile(r"(?<=[.!?])(?<!\b[A-Z]\.)(?<!\b[A-Z][a-z]\.)\s+(?![a-z\d\s])")


class Outline:
    """Gathers these as it reads each cell. All but `title` are HTML that can go inside a link."""

    def __init__(self, anchor: Callable[[str], str] | None = None) -> None:
        self.title = self.heading = self.opening = ""
        self.sections: dict[str, str] = {}
        self._anchor = anchor
        self._taken: set[str] = set()

    def read(self, prose: str) -> str:
        """Take note of a cell's HTML, and return it with an anchor of its own on each heading."""
        cell = BeautifulSoup(prose, "html.parser")
        for heading in cell.select("h1, h2, h3, h4, h5, h6"):
            heading["id"] = name = self._name(heading)
            if heading.name == "h1" and not self.title:
                self.title = " ".join(plain_text(heading).split())
                self.heading = self.title and _unlinked(heading).decode_contents()
            elif heading.name in ("h1", "h2"):
                self.sections[name] = _unlinked(heading).decode_contents()
        paragraph = next((p for p in cell.select("p") if p.get_text().strip()), None)
        if paragraph and not self.opening:
            self.opening = _first_sentence(_unlinked(paragraph))
        return str(cell)

    def _name(self, heading: Tag) -> str:
        words = heading.get_text()
        stem = self._anchor(words) if self._anchor else str(heading.get("id") or "section")
        names = (f"{stem}-{number}" if number else stem for number in count())
        name = next(name for name in names if name not in self._taken)
        self._taken.add(name)
        return name


def _unlinked(element: Tag) -> Tag:
    element = copy(element)
    for link in element.select("a"):
        link.unwrap()
    return element


def _first_sentence(paragraph: Tag) -> str:
    for node in paragraph.children:
        if isinstance(node, NavigableString) and (end := _SENTENCE_END.search(node)):
            for later in list(node.next_siblings):
                later.extract()
            node.replace_with(NavigableString(str(node)[: end.start()]))
            break
    return paragraph.decode_contents()
