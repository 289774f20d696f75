"""The outcome of one check."""

from collections.abc import Iterator
from typing import NamedTuple

OK, WARNING, FAILED, SKIPPED = "ok", "warning", "FAILED", "skipped"


class Check(NamedTuple):
    name: str
    status: str
    detail: str
    remedy: str = ""


Checks = Iterator[Check]
