"""R's expression grammar, as far as formulas use it. Text becomes a tree; nothing is run."""

from __future__ import annotations

import math
import re
import sys
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from nbglm._limits import check_limit, limits
from nbglm.errors import ArgumentTypeError, FormulaError
from nbglm.formula.numbers import LONG
from nbglm.formula.syntax import (
    ESCAPES,
    Call,
    Chain,
    Constant,
    Formula,
    Index,
    Name,
    Node,
    Span,
    Unary,
    error_at,
    quote_text,
    spell_number,
)

_TOKEN = re.compile(
    r"""(?P<space>\s+|\#[^\n]*)
    |(?P<number>(?:0[xX][0-9a-fA-F]{1,16}|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)L?)
    |(?P<name>(?:[^\W\d]|\.)[\w.]*)
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<quoted>`(?:[^`\\]|\\.)*`)
    |(?P<symbol>%[^%\s]*%|\*\*|::|<-|[<>=!]=|&&|\|\||//|.)""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{1,2}|u[0-9a-fA-F]{1,4}|U000[0-9a-fA-F]{5}|.)", re.DOTALL)

# How tightly each operator binds, from R's ?Syntax.
_COMPARISON, _SPECIAL, _POWER = 4, 7, 10
_INFIX = {"|": 1, "||": 1, "&": 2, "&&": 2, "+": 5, "-": 5, "*": 6, "/": 6, ":": 8, "^": _POWER}
_INFIX |= dict.fromkeys(["==", "!=", "<", ">", "<=", ">="], _COMPARISON)
_PREFIX = {"!": 3, "-": 9, "+": 9}

_LITERALS: dict[str, float | None] = {"TRUE": True, "FALSE": False, "Inf": math.inf}
_LITERALS |= {"NaN": math.nan, "NA": None, "NULL": None}
_LITERALS |= dict.fromkeys(["NA_real_", "NA_integer_", "NA_character_"])

_ADVICE = {
    "$": '"$" is not supported. Write the column\'s name alone; it is looked up in the data.',
    "=": 'a single "=" only names an argument. Compare with "==", and follow a response with "~".',
    "<-": '"<-" assigns, which a formula cannot do. To compare with a negative number, type "< -".',
    "%": 'a lone "%" is not an operator in R. The remainder is "%%".',
    "//": '"//" is not an operator in R. Whole-number division is "%/%".',
    "~": '"~" can only stand once, between the response and the terms. Negation is "!".',
    "and": 'R writes "and" as "&".',
    "or": 'R writes "or" as "|".',
    "in": 'R writes "in" as "%in%", as in g %in% c("a", "b").',
    "{": "braces are not supported. Put arithmetic inside I(), as in I(x^2).",
    "−": 'this is a typographic minus sign. Type "-".',
    "–": 'this is a dash. Type "-".',
}
_ADVICE |= dict.fromkeys("\"'`", "this quotation mark is never closed.")
_ADVICE |= dict.fromkeys("“”‘’", "this is a curly quotation mark. Type a straight one.")
_ADVICE |= dict.fromkeys("∼˜～", 'this only looks like a tilde. Type "~".')


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def parse_formula(text: str) -> Formula:
    """Parse `response ~ terms` or `~ terms`."""
    node = _parse(text, "A formula")
    if not isinstance(node, Formula):
        raise error_at(node, 'a formula needs a "~" between the response and the terms: y ~ x.')
    return node


def parse_expression(text: str) -> Node:
    """Parse an R expression such as `log(n)` or `age > 30`."""
    node = _parse(text, "An R expression")
    if isinstance(node, Formula):
        if node.left is None:
            return node.right
        raise error_at(node, "an expression is needed here, not a formula.")
    return node


def _parse(text: str, what: str) -> Node:
    if not isinstance(text, str):
        raise ArgumentTypeError(
            f'{what} must be a string, such as "y ~ x", not {type(text).__name__}.'
        )
    check_limit("formula_length", len(text), f"The formula has {len(text):,} characters")
    return _parse_cached(text, limits.formula_depth)


@lru_cache(maxsize=512)
def _parse_cached(text: str, depth_limit: int) -> Node:
    """The limit is an argument so that a change to it is not hidden by the cache."""
    return Parser(text).parse()


def _unescape(match: re.Match[str]) -> str:
    code = match[1]
    if len(code) > 1 and not 0xD800 <= int(code[1:], 16) <= 0xDFFF:
        return chr(int(code[1:], 16))
    return ESCAPES.get(code, code if code in "\"'` " else match[0])


class Parser:
    """Precedence climbing over the tokens of one text."""

    pattern = _TOKEN
    keyed = ")"  # the brackets within which an argument may have a name

    def __init__(self, source: str) -> None:
        self.source = source
        self.tokens = [
            _Token(str(found.lastgroup), "^" if found[0] == "**" else found[0], *found.span())
            for found in self.pattern.finditer(source)
            if found.lastgroup != "space"
        ]
        end = self.tokens[-1].end if self.tokens else 0
        self.tokens.append(_Token("end", "", end, end + 1))
        self.position = 0
        self.depth = 0
        self.height = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def advance(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, symbol: str) -> bool:
        found = self.next.text == symbol
        self.position += found
        return found

    def since(self, start: int) -> Span:
        return Span(self.source, start, self.tokens[self.position - 1].end)

    def error(self, token: _Token, message: str) -> FormulaError:
        return error_at(Span(self.source, token.start, token.end), message)

    def unexpected(self) -> FormulaError:
        token = self.next
        before = self.tokens[self.position - 1]
        if token.kind == "end":
            message = "the formula ends where a name or a value should follow."
        elif token.text in _ADVICE:
            message = _ADVICE[token.text]
        elif before.text == "not":
            message = 'R writes "not" as "!".'
        elif token.kind != "symbol":
            message = (
                "an operator such as + is missing before this. A column name that has spaces "
                "or starts with a digit goes in backticks, as in `dose (mg)`."
            )
        elif token.text in ")]":
            message = f'"{token.text}" is not expected here. Check the brackets and what they hold.'
        elif token.text == "," and not self.depth:
            message = 'terms are joined by "+", not by commas.'
        else:
            message = f"{quote_text(token.text)} is not expected here."
        return self.error(token, message)

    def parse(self) -> Node:
        if self.next.kind == "end":
            raise FormulaError("the formula is empty. Write one such as y ~ x.")
        start = self.next.start
        node = None if self.next.text == "~" else self.expression(0)
        if self.accept("~"):
            right = self.expression(0)
            node = Formula(node, right, span=self.since(start))
        if node is None or self.next.kind != "end":
            raise self.unexpected()
        return node

    def check_nesting(self) -> None:
        # Operators nest without brackets too (a^b^c, --x); three of them count as one bracket.
        nesting = max(self.depth, self.height // 3)
        check_limit("formula_depth", nesting, f"The formula is nested {nesting} deep or more")
        if self.height > sys.getrecursionlimit() // 6:
            raise self.error(self.next, "the formula is nested too deeply for Python's stack.")

    def strength(self) -> int:
        token = self.next
        if token.kind != "symbol":
            return 0
        return (
            _SPECIAL if len(token.text) > 1 and token.text[0] == "%" else _INFIX.get(token.text, 0)
        )

    def expression(self, weakest: int) -> Node:
        """Read on while the operators bind more tightly than `weakest`."""
        height = self.height
        self.height += 1
        self.check_nesting()
        start = self.next.start
        node = self.operand()
        while (strength := self.strength()) > weakest:
            operands = [node]
            operators: list[str] = []
            while self.strength() == strength:
                if operators and strength == _COMPARISON:
                    raise self.error(self.next, "comparisons do not chain. Write a < x & x < b.")
                operators.append(self.advance().text)
                operands.append(self.expression(strength - (strength == _POWER)))
            node = Chain(tuple(operands), tuple(operators), span=self.since(start))
        self.height = height
        return node

    def operand(self) -> Node:
        start = self.next.start
        if self.next.text in _PREFIX:
            operator = self.advance().text
            return Unary(operator, self.expression(_PREFIX[operator]), span=self.since(start))
        node = self.atom()
        while self.next.text == "[":
            self.height += 1
            indices, _ = self.arguments(start, "]")
            node = Index(node, indices, span=self.since(start))
        if self.next.text == "(":
            raise self.error(self.next, "an operator such as + or * is missing before this.")
        return node

    def atom(self) -> Node:
        token = self.next
        if token.text == "(":
            inside, keywords = self.arguments(token.start, ")")
            if len(inside) != 1 or keywords[0] or not inside[0].label:
                advice = _ADVICE["="] if any(keywords) else "brackets hold one expression."
                raise error_at(self.since(token.start), f"{advice} A vector is written c(1, 2).")
            return Unary("(", inside[0], span=self.since(token.start))
        if token.text == "[":
            raise self.error(token, "a vector is written c(1, 2), not in square brackets.")
        if token.kind in ("symbol", "end"):
            raise self.unexpected()
        self.advance()
        span = self.since(token.start)
        if token.kind == "number":
            return self.number(token.text, span)
        if token.kind == "text":
            text = self.content(token)
            return Constant(text, quote_text(text), span=span)
        if token.text in _LITERALS:
            return Constant(_LITERALS[token.text], token.text, span=span)
        name, package = self.content(token), ""
        if not name:
            raise self.error(token, "there is no name between these backticks.")
        if token.kind == "name" and self.accept("::"):
            if self.next.kind != "name" or self.tokens[self.position + 1].text != "(":
                raise self.error(token, '"::" must lead to a call, as in splines::ns(x, 3).')
            name, package = self.advance().text, name
        if self.next.text != "(":
            return Name(name, span=span)
        if token.text in ("if", "function"):
            raise self.error(
                token, f'"{name}" is not supported. Use ifelse(), or pass env={{...}}.'
            )
        arguments, keywords = self.arguments(token.start, ")")
        return Call(name, arguments, keywords, package, span=self.since(token.start))

    @staticmethod
    def content(token: _Token) -> str:
        return token.text if token.kind == "name" else _ESCAPE.sub(_unescape, token.text[1:-1])

    @staticmethod
    def number(text: str, span: Span) -> Constant:
        digits = text.removesuffix("L")
        value = float(int(digits, 16)) if digits[:2].lower() == "0x" else float(digits)
        if digits != text and value.is_integer() and value < 2**31:
            return Constant(int(value), f"{int(value)}L", span=span)
        label = spell_number(value)
        if digits.isdecimal() and LONG <= value < math.inf:
            whole = int(digits.lstrip("0"))
            return Constant(whole, label if Decimal(label) == whole else str(whole), span=span)
        return Constant(value, label, span=span)

    def arguments(self, start: int, closer: str) -> tuple[tuple[Node, ...], tuple[str, ...]]:
        opener = self.advance()
        self.depth += 1
        self.check_nesting()
        arguments: list[Node] = []
        keywords: list[str] = []
        more = self.next.text != closer
        while more and self.next.kind != "end":
            named = self.next.kind in ("name", "quoted", "text") and closer in self.keyed
            named = named and self.tokens[self.position + 1].text == "="
            keywords.append(self.content(self.next) if named else "")
            self.position += 2 * named
            if self.next.text in (",", closer) and not named:
                arguments.append(Constant(None, "", span=self.since(start)))
            else:
                arguments.append(self.expression(0))
            more = self.accept(",")
        if self.next.kind == "end" or (self.next.text == "~" and self.unclosed()):
            message = f'this "{opener.text}" is never closed. Add a "{closer}".'
            raise error_at(Span(self.source, start, opener.end), message)
        if not self.accept(closer):
            raise self.unexpected()
        self.depth -= 1
        return tuple(arguments), tuple(keywords)

    def unclosed(self) -> bool:
        return sum((token.text == "(") - (token.text == ")") for token in self.tokens) > 0
