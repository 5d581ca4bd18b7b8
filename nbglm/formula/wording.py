"""Lists and counts, as messages word them."""

from __future__ import annotations

from collections.abc import Sequence

from nbglm.formula.syntax import quote_text


def listing(values: Sequence[object], most: int = 5, *, quoted: bool = True) -> str:
    """The first few values for a message, text in quotes."""
    shown = [quote_text(v[:40]) if quoted and isinstance(v, str) else str(v) for v in values[:most]]
    return ", ".join(shown) + (f" and {len(values) - most:,} more" if len(values) > most else "")


def in_words(names: Sequence[str], most: int = 6) -> str:
    """Join names as in a sentence, such as "a, b and c", cutting a long list short."""
    if len(names) > most:
        return listing(names, most - 1, quoted=False)
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """A count with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"
