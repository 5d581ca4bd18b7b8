"""A picture in HTML, and marks by which a style sheet finds it: a notebook gives it no class."""

from __future__ import annotations

import base64
import html
import struct
import zlib

# Translucent ink of a middle tone. `page.css` and the extension's `lab.css` lighten it when dark.
ADAPTIVE = "nbglm-adaptive-ink"
# How the text begins that goes with a picture which matplotlib itself has displayed.
FIGURE_TEXT = "<Figure size"

_HEADER = 33  # bytes in the signature and the IHDR chunk


def signed(png: bytes, key: str) -> bytes:
    """Put a key of 18 bytes in a text chunk.

    The key starts at byte 48 and the chunk takes 39. All three are multiples of 3, so base 64
    spells the key as if alone, and still does when another is put before it.
    """
    chunk = b"tEXtSource\0" + key.encode() + b"  "
    framed = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return png[:_HEADER] + framed + png[_HEADER:]


def image_html(png: bytes, width: int, description: str) -> str:
    """An `img` element with a data URI, which survives where SVG is stripped."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    alt = html.escape(description)
    return f'<img src="{source}" width="{width}" alt="{alt}" style="max-width:100%;height:auto">'


def selector(key: str) -> str:
    """The CSS selector of the pictures that are signed with this key."""
    return f'img[src*="{base64.b64encode(key.encode()).decode()}"]'
