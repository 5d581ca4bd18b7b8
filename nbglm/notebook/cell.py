"""Split the body of a `%%glm` cell into formulas and the names that they are bound to."""

from __future__ import annotations

import keyword
import re
from dataclasses import dataclass

from nbglm.errors import FormulaError

_QUOTED_OR_COMMENT = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`)|#.*""")
_BINDING = re.compile(r"([\w.]+)\s*(?:=(?!=)|<-)\s*")
_WRAPPED = re.compile(r"""(?:g?lm|gam)\(.*~.*\)|(["'])[^"']*~[^"']*\1""")
_OPERATORS = tuple("+-*/:^~,%&|=<>")


@dataclass(frozen=True)
class Statement:
    name: str | None
    formula: str


def read_cell(cell: str) -> list[Statement]:
    """Return the cell's formulas.

    A formula goes on while a bracket is open, after a line that ends with an operator, and onto a
    line that starts with one.

    >>> read_cell("a <- y ~ x +  # dose\\n  z\\ny ~ 1")
    [Statement(name='a', formula='y ~ x + z'), Statement(name=None, formula='y ~ 1')]
    """
    texts: list[str] = []
    depth, unfinished = 0, False
    for raw in cell.splitlines():
        line = _QUOTED_OR_COMMENT.sub(lambda match: match[1] or "", raw).strip()
        if not line:
            continue
        if texts and (depth > 0 or unfinished or line.startswith(_OPERATORS)):
            texts[-1] += f" {line}"
        else:
            texts.append(line)
            depth = 0
        bare = _QUOTED_OR_COMMENT.sub("_", line)
        depth += sum(map(bare.count, "([")) - sum(map(bare.count, ")]"))
        unfinished = bare.endswith(_OPERATORS)
    if not texts:
        raise FormulaError("the cell has no formula. Write one below the %%glm line, as in y ~ x.")
    statements = [_statement(text) for text in texts]
    names = [statement.name for statement in statements if statement.name]
    for name in names:
        if names.count(name) > 1:
            raise FormulaError(f'two formulas are named "{name}". Give each its own name.')
    return statements


def _statement(text: str) -> Statement:
    binding = _BINDING.match(text)
    if _WRAPPED.fullmatch(text, binding.end() if binding else 0):
        raise FormulaError(
            "write the formula alone, with no quotes or call round it, as in fit = y ~ x. The "
            "data and family go on the %%glm line."
        )
    if binding is None:
        return Statement(None, text)
    name = binding[1]
    if not name.isidentifier() or keyword.iskeyword(name):
        mended = name.replace(".", "_")
        mended = mended if mended.isidentifier() and mended != name else f"fit_{mended}"
        raise FormulaError(f'"{name}" cannot be a name in Python. Call the fit {mended}.')
    formula = text[binding.end() :]
    if "~" not in formula:
        raise FormulaError(
            f'"{text}" is not a formula. Write {name} ~ {formula} for a model of {name}, or '
            f"{name} = y ~ x to name a fit."
        )
    return Statement(name, formula)
