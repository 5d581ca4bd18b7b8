"""The HTML templates and style sheets of this folder."""

from __future__ import annotations

from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

_TEMPLATES = Environment(
    loader=PackageLoader("website", "."), autoescape=True, undefined=StrictUndefined
)


def fill(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values)


def style(sheet: str) -> str:
    return f"<style>{(files('website') / sheet).read_text('utf-8')}</style>"
