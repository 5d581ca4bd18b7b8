"""Formulas with two right-hand sides, ``y ~ count terms | zero terms``."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from nbglm.formula.parser import parse_formula
from nbglm.formula.syntax import Chain, Formula, error_at
from nbglm.formula.terms import Term, Terms, expand, update_formula


@dataclass(frozen=True)
class TwoParts(Terms):
    """The terms that are in either part, with the offsets of the first."""

    parts: tuple[Terms, Terms] = field(kw_only=True)

    @classmethod
    def of(cls, first: Terms, second: Terms) -> TwoParts:
        both = first.with_terms([*first.terms, *second.terms])
        intercept = first.intercept or second.intercept
        return cls(
            first.response,
            intercept,
            both.terms,
            first.offsets,
            both.variables,
            parts=(first, second),
        )

    @property
    def formula(self) -> str:
        first, second = self.parts
        return _joined(first.formula, second.formula)

    def with_terms(self, terms: Iterable[Term]) -> TwoParts:
        """A term leaves both parts, and joins each part that has the terms inside it."""
        wanted = list(terms)
        parts = [[term for term in part.terms if term in wanted] for part in self.parts]
        for term in (term for term in wanted if term not in self.terms):
            inside = [other for other in wanted if other.is_marginal_to(term)]
            for part in [part for part in parts if set(inside) <= set(part)] or parts[:1]:
                part += [*inside, term]
        return self.of(self.parts[0].with_terms(parts[0]), self.parts[1].with_terms(parts[1]))


def split(formula: str) -> tuple[Formula, Formula]:
    """Return a formula for each part. With no bar, both have the whole right-hand side."""
    parsed = parse_formula(formula)
    right = parsed.right
    if not isinstance(right, Chain) or right.operators[0] not in ("|", "||"):
        return parsed, parsed
    if right.operators != ("|",):
        raise error_at(right, 'one "|" parts the terms, as in y ~ count terms | zero terms.')
    return Formula(parsed.left, right.operands[0]), Formula(parsed.left, right.operands[1])


def read_parts(formula: str, columns: Sequence[str]) -> tuple[TwoParts, str]:
    """Return the terms, and a formula of one part that has every variable but the second offset."""
    first, second = split(formula)
    terms = TwoParts.of(expand(first, columns), expand(second, columns))
    more = [term.label for term in terms.terms if term not in terms.parts[0].terms]
    return terms, " + ".join([first.label, *more]) if more or first is not second else formula


def update_parts(terms: TwoParts, change: str) -> str:
    """Update each part by its own side of a bar, or both alike if the change has no bar."""
    pairs = zip(terms.parts, split(change), strict=True)
    return _joined(*(update_formula(old.formula, new.label) for old, new in pairs))


def _joined(first: str, second: str) -> str:
    right = replace(parse_formula(second), left=None).right.label
    return first if first == second else f"{first} | {right}"
