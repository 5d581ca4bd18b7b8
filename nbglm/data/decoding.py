"""From bytes in any encoding to UTF-8 with Unix line ends."""

from __future__ import annotations

import codecs
import contextlib
import re

import numpy as np

from nbglm.data.quoting import QUOTED
from nbglm.errors import ArgumentError, DataError

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)]
_CODE_PAGES += ["gb18030", "mac_roman"]
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
# Inside quotation marks, a line end is part of the cell.
_LINE_END = re.compile(rf"(?<![^\s,;|:])({QUOTED})(?![^\s,;|:])|\r\n?".encode())


def to_utf8(name: str, content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    if encoding is not None:
        content = _decode(name, content, encoding).encode()
    elif wide := _wide_encoding(content):
        content = _decode(name, content, wide).encode()
    elif len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:4096])) > 4:
        raise DataError(f"{name} is not text, nor in a known format for data. Save it as .csv.")
    elif not content.isascii():
        content = _guess(content.removeprefix(codecs.BOM_UTF8), notes)
    # Joined files have byte-order marks inside, and old exports pad with NUL or end in Ctrl-Z.
    for litter in (codecs.BOM_UTF8, b"\x00", b"\x1a"):
        if litter[:1] in content:
            content = content.replace(litter, b"")
    return _with_unix_ends(content) if b"\r" in content else content


def _with_unix_ends(content: bytes) -> bytes:
    codes = np.frombuffer(content, np.uint8)
    returns = np.flatnonzero(codes == ord("\r"))
    # An odd number of quotation marks between two returns puts one of them inside a cell.
    if b'"' in content and np.logical_xor.reduceat(codes == ord('"'), np.r_[0, returns]).any():
        return _LINE_END.sub(lambda found: found[1] or b"\n", content)
    # Replacing one byte is several times as quick as replacing two.
    if (codes.take(returns + 1, mode="clip") == ord("\n")).all():
        return content.replace(b"\r", b"")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def decode_words(
    name: str, words: list[bytes], encoding: str | None, notes: list[str], stated: str | None = None
) -> list[str]:
    """The text of a binary file: in the caller's encoding, else the one stated, else a guess."""
    if encoding is not None:
        try:
            return [_decode(name, word, encoding) for word in words]
        except DataError:
            raise DataError(f"{name} is not valid {encoding}. Pass another encoding=.") from None
    for likely in filter(None, (stated, "utf-8")):
        with contextlib.suppress(LookupError, UnicodeError):
            return [word.decode(likely) for word in words]
    guess = _code_page(b"\n".join(words))
    decoded = [word.decode(guess, "replace") for word in words]
    notes.append(
        f'The text is not UTF-8, and was read as {guess}, so that it has "{decoded[0][:40]}". '
        "If that is wrong, pass encoding=."
    )
    return decoded


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(name: str, content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise ArgumentError(
            f'There is no encoding {encoding!r}. Common ones are "utf-8", "cp1252" and "utf-16".'
        ) from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"{name} is not valid {encoding} on line {line:,}. Pass another encoding=, or save "
            "the file as UTF-8."
        ) from None


def _guess(content: bytes, notes: list[str]) -> bytes:
    try:
        content.decode()
        return content
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start)
    text = content.decode(errors="surrogateescape")
    n_invalid = len(_ESCAPED_BYTE.findall(text))
    n_valid = len(text) - len(text.encode("ascii", "ignore")) - n_invalid
    # Double-byte code pages form valid UTF-8 by chance, but leave runs of invalid bytes too.
    if n_valid >= n_invalid and not re.search(_ESCAPED_BYTE.pattern * 2, text):
        encoding = "UTF-8 mixed with cp1252"
        text = _ESCAPED_BYTE.sub(
            lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text
        )
    else:
        encoding = _code_page(content)
        text = content.decode(encoding, "replace")
    shown = re.search(r"\w{0,20}[^\x00-\x7f][\w ]{0,20}", text.split("\n", line + 1)[line])
    notes.append(
        f"The text is not UTF-8, and was read as {encoding}, so that line {line + 1:,} has "
        f'"{shown[0] if shown else ""}". If that is wrong, pass encoding=.'
    )
    return text.encode()


def _code_page(content: bytes) -> str:
    import charset_normalizer

    # Digits say nothing about a language, so the detector sees only the words that need it.
    fields = re.split(rb"[\t\r\n,;\"]+", content[:5_000_000])
    sample = b" ".join(dict.fromkeys(field for field in fields if not field.isascii()))[:20_000]
    western = sample.decode("cp1252", "replace")
    # Detectors are unsure on a few words. Lone accents among plain letters are most often Western.
    if not re.search(r"\ufffd|[^\x00-\x7f]{3}|[a-z][ŠŒŽŸÀ-Þ¡-¬¯¹¼-¾]|[³¹£][a-z]", western):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5).best()
    if best is not None:
        return best.encoding
    # Latin-1 loses nothing: whatever the letters, different levels stay different.
    return "latin-1" if "\ufffd" in western else "cp1252"
