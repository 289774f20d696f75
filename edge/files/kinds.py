"""What an existing file is, judged by its first bytes, so that an output replaces only its own kind."""

import re
from collections.abc import Sequence
from pathlib import Path

from edge.files import text

_HEAD_BYTES = 16_384
_SIGNATURES = {
    ".xdf": rb"XDF:",
    ".edf": rb"0 {7}",
    ".bdf": rb"\xffBIOSEMI",
    ".onnx": rb"\x08[\x01-\x20][\x12\x1a\x22\x28\x32\x3a\x42]",
    ".html": rb"(\xef\xbb\xbf)?\s*<(?i:!doctype html|html)",
    ".json": rb"\s*[{\[]",
}


def could_be(path: Path, suffix: str, columns: Sequence[str] = ()) -> bool:
    """An empty file could be anything. With `columns`, a .csv must be a table that names them."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head.strip():
        return True
    if suffix in _SIGNATURES:
        return bool(re.match(_SIGNATURES[suffix], head))
    if any(re.match(signature, head) for kind, signature in _SIGNATURES.items() if kind != ".json"):
        return False
    if suffix != ".csv":
        return True
    decoded = text.decode(head)
    if "\0" in decoded or head.startswith(b"PK\3\4"):
        return False
    return all(name in decoded.lower() for name in columns)
