"""Split the body of a `%%glm` cell into bare formulas and R statements."""

from __future__ import annotations

import keyword
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from nbglm.errors import FormulaError
from nbglm.formula.syntax import Node
from nbglm.statements.session import read_statement
from nbglm.statements.values import python_name

_QUOTED_OR_COMMENT = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`)|#.*""")
_BINDING = re.compile(r"([\w.]+)\s*(?:=(?!=)|<-)\s*")
_IN_QUOTES = re.compile(r"""(["'])[^"']*~[^"']*\1""")
_OPERATORS = tuple("+-*/:^~,%&|=<>")


@dataclass(frozen=True)
class Statement:
    """A bare formula, and the name that its fit is bound to."""

    name: str | None
    formula: str


def read_cell(cell: str) -> list[Statement | Node]:
    """Return the cell's formulas, and the trees of its R statements.

    Either goes on while a bracket is open, and after a line that ends with an operator. A formula
    also goes on to a line that starts with one.

    >>> read_cell("a <- y ~ x +  # dose\\n  z\\ny ~ 1")
    [Statement(name='a', formula='y ~ x + z'), Statement(name=None, formula='y ~ 1')]
    """
    texts = [part for text in _joined(cell) for part in _split(text)]
    if not texts:
        raise FormulaError("the cell has no formula. Write one below the %%glm line, as in y ~ x.")
    if _IN_QUOTES.fullmatch(texts[0]):
        raise FormulaError("write the formula with no quotes round it, as in fit = y ~ x.")
    if not all(map(_is_formula, texts)):
        return [
            _statement(text, is_r=True) if _is_formula(text) else read_statement(text)
            for text in texts
        ]
    statements = [_statement(text) for text in texts]
    names = [statement.name for statement in statements if statement.name]
    for name in names:
        if names.count(name) > 1:
            raise FormulaError(f'two formulas are named "{name}". Give each its own name.')
    return list(statements)


def _joined(cell: str) -> list[str]:
    texts: list[str] = []
    opened: list[str] = []
    unfinished = is_formula = False
    has_prompts = cell.lstrip().startswith("> ")  # as a book prints a session
    for raw in cell.splitlines():
        line = _QUOTED_OR_COMMENT.sub(lambda match: match[1] or "", raw).strip()
        if has_prompts:
            line = line[1:].strip() if line.startswith((">", "+")) else line
        if not line:
            continue
        # In R, a line such as -2 * logLik(m) starts afresh.
        goes_on = line.startswith(_OPERATORS) and (is_formula or line[0] not in "+-")
        if texts and (opened or unfinished or goes_on):
            in_block = opened[-1:] == ["{"] and not (unfinished or goes_on)
            texts[-1] += f"{';' * in_block} {line}"
        else:
            texts.append(line)
        bare = _QUOTED_OR_COMMENT.sub("_", line)
        for mark in re.findall(r"[][(){}]", bare):
            opened = [*opened, mark] if mark in "([{" else opened[:-1]
        unfinished = bare.endswith(_OPERATORS)
        is_formula = not opened and not unfinished and _is_formula(texts[-1])
    return texts


def _outside_brackets(text: str, mark: str) -> Iterator[int]:
    depth = 0
    bare = _QUOTED_OR_COMMENT.sub(lambda match: "_" * len(match[0]), text)
    for found in re.finditer(r"[][(){};~]", bare):
        depth += (found[0] in "([{") - (found[0] in ")]}")
        if found[0] == mark and depth <= 0:
            yield found.start()


def _split(text: str) -> list[str]:
    cuts = [-1, *_outside_brackets(text, ";"), len(text)]
    return [part for a, b in pairwise(cuts) if (part := text[a + 1 : b].strip())]


def _is_formula(text: str) -> bool:
    return any(True for _ in _outside_brackets(text, "~"))


def _statement(text: str, *, is_r: bool = False) -> Statement:
    binding = _BINDING.match(text)
    if binding is None:
        return Statement(None, text)
    name = python_name(binding[1]) if is_r else binding[1]
    if not name.isidentifier() or keyword.iskeyword(name):
        mended = name.replace(".", "_")
        mended = mended if mended.isidentifier() and mended != name else f"fit_{mended}"
        raise FormulaError(f'"{name}" cannot be a name in Python. Call the fit {mended}.')
    return Statement(name, text[binding.end() :])
