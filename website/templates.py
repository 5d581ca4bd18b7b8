"""The HTML templates of this folder."""

from __future__ import annotations

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

_TEMPLATES = Environment(
    loader=PackageLoader("website", "."), autoescape=True, undefined=StrictUndefined
)


def fill(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values)
