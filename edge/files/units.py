"""Lengths of time, and the units that a heading or a cell gives them."""

import re

from edge.files import text

SECONDS_IN = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0}
_SPELLINGS = {
    "ms": "ms|msecs?|milliseconds?",
    "s": 's|secs?|seconds?|"',
    "min": "m|mins?|minutes?|'",
    "h": "h|hrs?|hours?",
    "mm:ss": "m+:ss?|min:sec|min:s",
    "hh:mm": "h+:mm",
    "hh:mm:ss": "h+:mm:ss",
    "hhmm": "hhmm",
    "hhmmss": "hhmmss",
    "utc": "utc|gmt|z|zulu|hh:?mm(:?ss)? ?(z|utc)",
    "clock": "clock|local|local time|lt|time of day",
    "offset": "offset|elapsed",
}
_CLOCK_LIKE = re.compile(r"(?:(\d{1,9}):)?(\d{1,9}):([0-5]\d(?:[.,]\d+)?)")
_PART = re.compile(r"([+-]?[\d.,]+)\s*([a-z]+|['\"])\.?\s*")
_LONGEST_CELL, _MOST_SECONDS = 60, 1e10


def unit_named(word: str) -> str | None:
    if re.fullmatch(r"(utc|gmt) ?[+-]\d\d?(:?\d\d)?", word):
        return word
    return next((unit for unit, spellings in _SPELLINGS.items() if re.fullmatch(spellings, word)), None)


def split_heading(heading: str) -> tuple[str, str]:
    """`start (min)`, `start_min` and `start in minutes` as `start` and `min`. The unit is empty if there is none."""
    if len(heading) <= _LONGEST_CELL:
        for cut in re.finditer(r"\s*[(\[]|[\s_/,-]+(in )?", heading):
            if unit := unit_named(heading[cut.end() :].strip(" )]:.")):
                return heading[: cut.start()], unit
    return heading, ""


def seconds(cell: str, unit: str = "", *, decimal_comma: bool = False) -> float:
    """`90`, `90 s`, `1.5 min`, `1m30s`, `1:30` or `0:01:30`. The heading's `unit` serves where the cell has none."""
    if len(cell) > _LONGEST_CELL or abs(value := _seconds(cell.lower(), unit, decimal_comma)) > _MOST_SECONDS:
        raise ValueError("is too long for a time. Correct it")
    return value


def _seconds(cell: str, unit: str, decimal_comma: bool) -> float:
    if clock := _CLOCK_LIKE.fullmatch(cell.removeprefix("+")):
        value = 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
        if unit in ("hh:mm", "h") and not clock[1]:
            return 60 * value
        return value
    parts = [(number, unit_named(word) or "") for number, word in _PART.findall(cell)]
    if parts and not _PART.sub("", cell) and all(own in SECONDS_IN for _, own in parts):
        return sum(text.number(number, decimal_comma=decimal_comma) * SECONDS_IN[own] for number, own in parts)
    return text.number(cell, decimal_comma=decimal_comma) * SECONDS_IN.get(unit, 1)
