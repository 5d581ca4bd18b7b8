"""The grammar of formulas, with assignment, `$`, `[[`, `|>` and formulas as arguments."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property

from nbglm._limits import check_limit
from nbglm.errors import FormulaError
from nbglm.formula.parser import Parser
from nbglm.formula.syntax import Call, Chain, Constant, Formula, Name, Node, error_at, quote_text

_LOOP = "loops do not run in a %%glm cell. Write the loop in Python, in another cell."
_FUNCTION = "functions cannot be defined in a %%glm cell. Write one in Python, with def."
_REFUSED = dict.fromkeys(["for", "while", "repeat"], _LOOP)
_REFUSED |= dict.fromkeys(["function", "\\"], _FUNCTION)
_REFUSED |= {
    "if": "if does not run in a %%glm cell. Use ifelse(), or Python's if in another cell.",
    "@": "S4 slots are not available. In Python, Tab lists the attributes of a fit.",
    "?": "R's help is not available. In Python, write nbglm.glm? for help.",
    "<<-": 'assign with "<-".',
}
_PIPES = ("|>", "%>%")


@dataclass(frozen=True)
class Form(Call):
    """`x$name`, `x[i]`, `x[[i]]`, `{a; b}` or `x <- value`, which R too takes as calls."""

    @cached_property
    def label(self) -> str:
        first, *rest = self.arguments
        if self.function == "{":
            return f"{{{'; '.join(node.label for node in self.arguments)}}}"
        if self.function == "<-":
            return f"{first.label} <- {rest[0].label}"
        if self.function == "$":
            return f"{first.label}${Name(spelt(rest[0])).label}"
        pairs = zip(self.keywords[1:], rest, strict=True)
        inside = ", ".join(f"{key} = {node.label}" if key else node.label for key, node in pairs)
        return f"{first.label}{self.function}{inside}{']' * len(self.function)}"


@dataclass(frozen=True)
class ItemCall(Call):
    """`x$f(y)`, which is a call of the table's `$f` with x and y."""

    @cached_property
    def label(self) -> str:
        rest = Call("", self.arguments[1:], self.keywords[1:]).label
        return f"{self.arguments[0].label}{self.function}{rest[rest.index('(') :]}"


def spelt(node: Node) -> str:
    """The word that a name or a string spells, as in library(MASS) and library("MASS")."""
    if isinstance(node, Constant) and isinstance(node.value, str):
        return node.value
    return node.name if isinstance(node, Name) else node.label


def parse_statement(text: str) -> Node:
    """Parse one R statement.

    >>> parse_statement("b = fit |> coef()").label
    'b <- coef(fit)'
    """
    check_limit("formula_length", len(text), f"The statement has {len(text):,} characters")
    return _StatementParser(text).parse()


class _StatementParser(Parser):
    pattern = re.compile(
        Parser.pattern.pattern.replace("(?P<symbol>", r"(?P<symbol>\|>|<<-|->|"),
        Parser.pattern.flags,
    )
    keyed = ")]"

    def parse(self) -> Node:
        for token in self.tokens:
            if token.text in _REFUSED:
                raise self.error(token, _REFUSED[token.text])
        node = self.statement()
        if self.next.kind != "end":
            raise self.unexpected()
        return node

    def unexpected(self) -> FormulaError:
        if self.next.kind == "end":
            return self.error(self.next, "the statement ends where a value should follow.")
        return super().unexpected()

    def statement(self) -> Node:
        start = self.next.start
        node = self.expression(0)
        return self.assignment(node, self.nested(), start) if self.accept("=") else node

    def nested(self) -> Node:
        self.height += 1
        node = self.statement()
        self.height -= 1
        return node

    def assignment(self, target: Node, value: Node, start: int) -> Node:
        return Form("<-", (target, value), ("", ""), span=self.since(start))

    def strength(self) -> int:
        return 7 if self.next.text == "|>" else super().strength()  # that of %any%

    def expression(self, weakest: int) -> Node:
        start = self.next.start
        if weakest:
            return _piped(super().expression(weakest))
        node = None if self.next.text == "~" else _piped(super().expression(0))
        if self.accept("~") or node is None:
            node = Formula(node, super().expression(0), span=self.since(start))
        if self.accept("<-"):
            return self.assignment(node, self.nested(), start)
        return self.assignment(self.operand(), node, start) if self.accept("->") else node

    def operand(self) -> Node:
        start = self.next.start
        if self.next.text in ("!", "-", "+"):
            return super().operand()
        node = self.atom()
        while self.next.text in ("[", "$"):
            self.height += 1
            self.check_nesting()
            symbol = self.next.text
            keywords: tuple[str, ...] = ("",)
            if self.accept("$"):
                if self.next.kind not in ("name", "quoted", "text"):
                    raise self.error(self.next, 'a name must follow "$".')
                name = self.content(self.advance())
                parts: tuple[Node, ...] = (Constant(name, quote_text(name)),)
            else:
                if self.tokens[self.position + 1].text == "[":
                    symbol += self.advance().text
                parts, keywords = self.arguments(start, "]")
                if symbol == "[[" and not self.accept("]"):
                    raise self.error(self.next, '"[[" is closed by "]]".')
            if symbol == "$" and self.next.text == "(":  # as in fit$family$linkinv(x)
                symbol, (parts, keywords) = f"${name}", self.arguments(start, ")")
            kind = Form if symbol in ("$", "[", "[[") else ItemCall
            node = kind(symbol, (node, *parts), ("", *keywords), span=self.since(start))
        return node

    def block(self) -> Node:
        opener = self.advance()
        parts: list[Node] = []
        while not (parts and self.accept("}")):
            if self.next.kind == "end":
                raise self.error(opener, 'this "{" is never closed. Add a "}".')
            if not self.accept(";"):
                parts.append(self.nested())
                if self.next.text not in (";", "}", ""):
                    raise self.unexpected()
        return Form("{", tuple(parts), ("",) * len(parts), span=self.since(opener.start))

    def atom(self) -> Node:
        if self.next.text == "{":
            return self.block()
        ahead = [token.text for token in self.tokens[self.position + 1 : self.position + 4]]
        if ahead[:1] == ["::"] and ahead[2:] != ["("]:  # as in MASS::quine
            self.position += 2
        if self.next.kind == "text" and ahead[:1] == ["("]:  # as in "poisson"(link = "log")
            self.tokens[self.position] = self.next._replace(kind="quoted")
        if self.next.text == "(":
            opener = self.tokens[self.position + 1 : self.position + 3]
            if [token.text for token in opener[1:]] == ["="]:  # (x = 1) assigns, and prints
                self.tokens[self.position + 2] = opener[1]._replace(text="<-")
        return super().atom()


def _piped(node: Node) -> Node:
    """Turn `x |> f(y)` into `f(x, y)`, throughout a chain of operators."""
    if not isinstance(node, Chain):
        return node
    left = _piped(node.operands[0])
    if not any(symbol in _PIPES for symbol in node.operators):
        return replace(node, operands=(left, *node.operands[1:]))
    depth = len(node.operators)
    check_limit("formula_depth", depth, f"The pipe has {depth} steps")
    for symbol, right in zip(node.operators, node.operands[1:], strict=True):
        if symbol not in _PIPES:
            left = Chain((left, right), (symbol,), span=node.span)
            continue
        if isinstance(right, Name) and symbol == "%>%":
            right = Call(right.name, (), (), span=right.span)
        if type(right) is not Call:
            raise error_at(right, f'a call must follow "{symbol}", as in fit {symbol} summary().')
        place = Name("_" if symbol == "|>" else ".")
        if place in right.arguments:
            left = replace(
                right, arguments=tuple(left if a == place else a for a in right.arguments)
            )
        else:
            left = replace(
                right, arguments=(left, *right.arguments), keywords=("", *right.keywords)
            )
    return left
