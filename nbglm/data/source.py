"""The bytes behind a path or an address, unpacked, and the kind of file that they are."""

from __future__ import annotations

import bz2
import codecs
import gzip
import http.client
import io
import lzma
import os
import re
import urllib.error
import urllib.parse
import urllib.request
import zipfile
import zlib
from pathlib import Path
from typing import Any

from nbglm.errors import (
    ArgumentError,
    ArgumentTypeError,
    DataError,
    MissingFileError,
    choose,
    suggestion,
)
from nbglm.formula.wording import listing

UNNAMED = "The file"
_PATIENCE = 60  # Seconds to wait for a silent server.
_PACKINGS = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY&SY": bz2.decompress,
    rb"\xfd7zXZ\x00": lzma.decompress,
}
_FORMATS = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "workbook",
    rb"PAR1.{0,3}\x15": "parquet",
    rb"RD[XAB]\d\r?\n|[XB]\n(\x00{3}[\x02\x03]|[\x02\x03]\x00{3})"
    rb"|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n": "r",
    # Before Stata 13: the format's number, the byte order, and 1.
    rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01": "dta",
    rb"\$FL[23]@\(#\)": "sav",
    # Lines have 80 characters, so a line end may fall anywhere in the signature.
    rb".{440,480}" + rb"[\r\n]*".join(bytes([letter]) for letter in b"SPSSPORT"): "por",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xport",
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_OTHER_FORMATS = {
    rb"\x00{12}\xc2\xea\x81\x63": "a SAS catalogue of formats. Read the .sas7bdat file",
    rb"(\*\*COMPRESSED\*\* ){2}": "from SAS's PROC CPORT, which only SAS reads. Save it as .xpt",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or save it with gzip",
    rb"ARROW1": "a Feather file. Read it with pandas.read_feather()",
    rb"%PDF-|\{\\rtf": "a formatted document. Save the table as plain text",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with git lfs pull",
    rb'\s*(\{\s*"|\[\s*[\[{])': "JSON. Read it with pandas.read_json()",
    rb"(?is)\s*(<\?xml[^>]*>\s*|<!--[^>]*>\s*)*<(!doctype|html|head|body|table)[\s>]": (
        "a web page, not a data file. Use the address of the raw file, which must need no "
        "signing in, or pandas.read_html() for a table in a page"
    ),
    rb"<\?xml": "XML. Save it as .csv or .xlsx, or use pandas.read_xml()",
}


def fetch(path: Any) -> tuple[str, bytes]:
    """A name to use in messages, and the contents."""
    if hasattr(path, "read"):
        name = os.path.basename(str(getattr(path, "name", UNNAMED)))
        try:
            content = path.read()
        except UnicodeDecodeError as error:
            raise DataError(
                f"{name} was opened as {error.encoding}, which it is not. Pass its path instead."
            ) from None
        return name, content.encode(errors="replace") if isinstance(content, str) else content
    if not isinstance(path, str | os.PathLike):
        raise ArgumentTypeError(
            f"read_table needs a path, an address or an open file, not {type(path).__name__}."
        )
    place = os.fsdecode(path)
    if re.match(r"(?i)\s*https?://", place):
        return place.strip(), _download(place.strip())
    return os.path.basename(place), _read(place)


def _read(place: str) -> bytes:
    if re.match(r"\w\w+://", place):
        raise DataError(f"Cannot read {place}: an address must begin with http:// or https://.")
    if re.search(r"[\x00-\x1f]", place) and not os.path.exists(place):
        raise MissingFileError(
            f"There is no file {place[:80]!r}. Write a Windows path as r'C:\\folder\\file.csv', "
            "and pass the data themselves as io.StringIO(text)."
        )
    file = Path(os.path.expanduser(place))
    try:
        if file.is_dir():
            raise DataError(f'"{place}" is a folder. Name a file in it.')
        return file.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise MissingFileError(f'There is no file "{place}".{_where_it_may_be(file)}') from None
    except OSError as error:
        raise DataError(f'Cannot open "{place}": {error.strerror}.') from None


def _where_it_may_be(file: Path) -> str:
    try:
        neighbours = os.listdir(file.parent)
    except OSError:
        return f' There is no folder "{file.parent.absolute()}".'
    same_stem = [name for name in neighbours if name.partition(".")[0] == file.stem]
    hint = f' Did you mean "{same_stem[0]}"?' if same_stem else suggestion(file.name, neighbours)
    return hint + ("" if file.is_absolute() else f' The working folder is "{Path.cwd()}".')


def _download(address: str) -> bytes:
    try:
        parts = urllib.parse.urlsplit(address)
        path, query = (urllib.parse.quote(part, "%/:=&?+@,;~!$'()*") for part in parts[2:4])
        quoted = parts._replace(path=path, query=query).geturl()
        request = urllib.request.Request(quoted, headers={"User-Agent": "nbglm"})
        with urllib.request.urlopen(request, timeout=_PATIENCE) as response:
            return response.read()
    except urllib.error.HTTPError as error:
        error.close()
        kind = MissingFileError if error.code in (404, 410) else DataError
        raise kind(
            f"Cannot fetch {address}: the server answered {error.code} {error.reason}."
        ) from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        raise DataError(
            f"Cannot fetch {address}: {cause}. Check the address and the connection."
        ) from None


def unpack(name: str, content: bytes) -> tuple[str, bytes]:
    """Undo any compression and tell the format by the contents, since extensions mislead."""
    try:
        content = _decompressed(content)
        if content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if _WORKBOOK_PARTS.intersection(archive.namelist()):
                    return "workbook", content
                content = archive.read(_only_member(name, archive.namelist()))
        content = _decompressed(content)  # R's files are compressed inside any packing.
    except DataError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        raise damaged(name, error) from None
    for mark, kind in _FORMATS.items():
        if re.match(mark, content, re.DOTALL):
            return kind, content
    for mark, description in _OTHER_FORMATS.items():
        if re.match(mark, content[:2000].removeprefix(codecs.BOM_UTF8)):
            raise DataError(f"{name} is {description}.")
    return "text", content


def _decompressed(content: bytes) -> bytes:
    for mark, decompress in _PACKINGS.items():
        if re.match(mark, content):
            return decompress(content)
    return content


def _only_member(name: str, members: list[str]) -> str:
    if "mimetype" in members or "[Content_Types].xml" in members:
        raise DataError(
            f"{name} is an office document, but not a workbook. Save the table as .csv."
        )
    files = [file for file in members if not re.search(r"/$|__MACOSX|\.DS_Store", file)]
    if len(files) != 1:
        raise DataError(
            f"{name} is an archive of {len(files)} files ({', '.join(files[:5])}). "
            "Unpack it and read one of them."
        )
    return files[0]


def chosen_part(sheet: str | int, titles: list[str], noun: str) -> int:
    """The position of the sheet, or of R's object, that the caller names."""
    if isinstance(sheet, str):
        return titles.index(sheet if sheet in titles else choose("sheet", sheet, titles))
    if not 1 <= sheet <= len(titles):
        raise ArgumentError(
            f"sheet must be a name or a number from 1 to {len(titles)}, not {sheet}. "
            f"The {noun}s are {listing(titles)}."
        )
    return sheet - 1


def damaged(name: str, error: BaseException) -> DataError:
    return DataError(f"{name} is damaged or incomplete ({error}). Save or download it again.")
