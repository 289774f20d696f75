"""Text files as people save them: any usual encoding, line ending and decimal mark."""

import codecs
import logging
import math
import re
from pathlib import Path
from typing import TextIO

from edge.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
WINDOWS_CODE_PAGE = "cp1252"
# What other code pages, and damaged UTF-8, look like when they are read as Western European.
_NOT_WESTERN = re.compile("[\x80-\uffff]{3}|[\xc2\xc3][\xa0-\xbf]|\ufffd|(?<![a-zA-Z])[\xc0-\xff]{2}(?![a-zA-Z])")
_BLOCK_BYTES = 2**20
log = logging.getLogger("pilotload")


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes mark or imply."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if 4 * head[:400].count(0) > len(head[:400]):
        return "utf-16-le" if head[1:400:2].count(0) > head[0:400:2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return WINDOWS_CODE_PAGE
    return "utf-8"


def decode(content: bytes) -> str:
    return content.decode(encoding_of(content), errors="replace")


def check_western(decoded: str, path: Path, first_line: int = 1) -> None:
    """Refuse text that was read as Western European for want of a mark, and is not."""
    if odd := _NOT_WESTERN.search(decoded):
        line = first_line + decoded.count("\n", 0, odd.start())
        raise InputError(f"{path}, row {line}: the text is in an unknown code page. Save it as UTF-8.")


def read(path: Path) -> str:
    """A small file that a person wrote, such as a recipe. Text that would come out garbled is refused."""
    content = path.read_bytes()
    decoded = decode(content)
    if encoding_of(content) == WINDOWS_CODE_PAGE:
        check_western(decoded, path)
        log.warning("%s is not UTF-8, so it is read as Western European. If names look wrong, save it as UTF-8.", path)
    return decoded


def open_text(path: Path) -> TextIO:
    """For a file too large to decode at once. Its first letter outside ASCII may come late."""
    with path.open("rb") as file:
        block = file.read(_BLOCK_BYTES)
        encoding = encoding_of(block)
        while encoding == "utf-8" and block.isascii() and (block := file.read(_BLOCK_BYTES)):
            if not block.isascii() and encoding_of(b" " * 400 + block + file.read(4)) == WINDOWS_CODE_PAGE:
                encoding = WINDOWS_CODE_PAGE
    return path.open(encoding=encoding, errors="replace")


def number(text: str, *, decimal_comma: bool = False) -> float:
    """Read `1.5` or `1,5`. Unless the file is known to use a `decimal_comma`, `1,500` is ambiguous."""
    plain = text.strip().replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain.replace(",", "."))):
        raise ValueError("is not a number. Write one like 12.5")
    if _MAYBE_THOUSANDS.fullmatch(plain) and not decimal_comma:
        raise ValueError(f"could mean {plain.replace(',', '')} or {value:g}. Write one of those")
    return value


def inert(cell: str) -> str:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def restored(cell: str) -> str:
    """Undo `inert`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell
