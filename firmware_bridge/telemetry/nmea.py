"""NMEA 0183's RMC and GGA sentences, from any talker."""

import re
from contextlib import suppress
from functools import reduce
from operator import xor

_SENTENCE = re.compile(rb"\$([^$*\x00-\x1f\x7f-\xff]{5,120})\*([0-9A-Fa-f]{2})")
_NUMBER = re.compile(r"-?\d{1,6}(\.\d*)?")


def sentences(content: bytes) -> list[str]:
    """Those whose checksum is right."""
    return [body.decode() for body, check in _SENTENCE.findall(content) if reduce(xor, body) == int(check, 16)]


def read(content: bytes) -> dict[str, float]:
    state: dict[str, float] = {}
    for sentence in sentences(content):
        with suppress(ValueError, IndexError):
            state |= _fix(sentence.split(","))
    return state


def _fix(cells: list[str]) -> dict[str, float]:
    kind = "" if cells[0].startswith("P") else cells[0][2:]  # Garmin's own PGRMC is no RMC.
    if kind == "RMC" and cells[2] == "A" and cells[12:13] != ["N"]:
        return _position(cells[3:7]) | ({"ground_speed_kt": _number(cells[7])} if cells[7] else {})
    if kind == "GGA" and int(cells[6]) > 0:
        return _position(cells[2:6]) | ({"altitude_ft": _number(cells[9]) / 0.3048} if cells[9] else {})
    return {}


def _position(cells: list[str]) -> dict[str, float]:
    return {
        "latitude": _degrees(cells[0], 90) * (1, -1)[("N", "S").index(cells[1])],
        "longitude": _degrees(cells[2], 180) * (1, -1)[("E", "W").index(cells[3])],
    }


def _degrees(cell: str, most: float) -> float:
    degrees, minutes = divmod(_number(cell), 100)
    if minutes >= 60 or not 0 <= degrees + minutes / 60 <= most:
        raise ValueError(cell)
    return degrees + minutes / 60


def _number(cell: str) -> float:
    if not _NUMBER.fullmatch(cell):
        raise ValueError(cell)
    return float(cell)
