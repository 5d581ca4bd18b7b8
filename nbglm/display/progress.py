"""Showing that slow work goes on."""

from __future__ import annotations

import sys
from typing import Any

COUNTING = "{desc}: {n:,} of {total:,} |{bar:30}| {remaining} left"


def text_bar(label: str, layout: str, **options: Any) -> Any:
    """Return a tqdm bar of plain text, since a widget would be dead in a reopened notebook."""
    from tqdm import tqdm

    in_notebook = type(sys.stdout).__module__.startswith("ipykernel")  # which paints stderr red
    stream = sys.stdout if in_notebook else sys.stderr
    return tqdm(desc=label, leave=False, file=stream, bar_format=layout, **options)
