"""A Garmin flight data log, by its columns' short names, on a grid of whole seconds."""

import gzip
import math
import re
import zlib
from dataclasses import dataclass
from datetime import UTC, datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.files import clock, text
from edge.recordings import archives
from edge.recordings.parsing.columns import split

MAX_BYTES = 256 * 2**20
_DATE_COLUMN = re.compile("lcl date|utc date", re.IGNORECASE)
_ZIP = b"PK\3\4"
_GZIP = b"\x1f\x8b"
_LONGEST_BRIDGED_SECONDS = 10
# Rows are written about once a second, and their times step by 0 to 3 s.
_LONGEST_USUAL_STEP_SECONDS = 3
# The clock is set from GPS within this many rows of the first fix.
_SETTING_ROWS = 30
# After that, a longer step parts two flights.
_CLOCK_STEP_SECONDS = 3600
_MAX_SECONDS = 48 * 3600
# Each trace, and the columns that can give it, best first.
_TRACES = {
    "altitude_ft": ("altb", "altind", "altmsl", "altp", "altgps"),
    "gps_altitude_ft": ("altgps", "altmsl"),
    "airspeed_kt": ("ias",),
    "ground_speed_kt": ("gndspd",),
    "bank_deg": ("roll",),
    "latitude": ("latitude",),
    "longitude": ("longitude",),
}


@dataclass(frozen=True)
class FlightLog:
    """Element n of a trace is n seconds after `start`, and NaN where the log is silent."""

    name: str
    aircraft: str
    start: datetime
    """In the log's own time zone."""
    rows: int
    warnings: list[str]
    altitude_ft: Floats
    gps_altitude_ft: Floats
    airspeed_kt: Floats
    ground_speed_kt: Floats
    bank_deg: Floats
    latitude: Floats
    longitude: Floats
    recorded: bool = False
    """Whether it is a recording's own track, whose seconds are by sample count and need no aligning."""

    @property
    def duration(self) -> float:
        return float(len(self.altitude_ft) - 1)


def content_of(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            head = file.read(4)
        if head == _ZIP:
            with archives.unpacked(path) as contents:
                if len(contents.files) != 1:
                    raise InputError(f"{path} holds {len(contents.files)} files. Unpack it, and give the log itself.")
                with contents.files[0].open("rb") as file:
                    return file.read(most)
        with gzip.open(path) if head.startswith(_GZIP) else path.open("rb") as file:
            return file.read(most)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}. Check the file.") from error


def recognises(path: Path) -> bool:
    return bool(re.search("#airframe_info|lcl date|utc date", text.decode(content_of(path, 8192)), re.IGNORECASE))


def read_log(path: Path) -> FlightLog:
    if len(content := content_of(path, MAX_BYTES + 1)) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES >> 20} MiB, the limit for a flight log. Check the name.")
    if not content.strip(b"\0 \r\n"):
        raise InputError(f"{path} is empty, as when the avionics were switched off at once. Choose another log.")
    lines = text.decode(content).replace("\0", "").splitlines()
    # Long names with units may stand above the short names.
    headers = [n for n, line in enumerate(lines[:20]) if _DATE_COLUMN.search(line)]
    at = next((n for n in headers if re.search(r"(lcl|utc) date[\s\"]*([,;\t]|$)", lines[n], re.IGNORECASE)), None)
    if at is None:
        raise InputError(f"{path} is not a Garmin log: it has no column 'Lcl Date' or 'UTC Date'. Check the file.")
    delimiter = max(",;\t", key=lines[at].count)
    names = [name.lower() for name in split(lines[at], delimiter)]
    timing = ("lcl date", "lcl time", "utcofst") if "lcl date" in names else ("utc date", "utc time")
    if missing := [name for name in (*timing, "ias") if name not in names]:
        raise InputError(f"{path} has no column {', '.join(missing)}. Use the log as the avionics wrote it.")
    wanted = [name for name in dict.fromkeys(sum(_TRACES.values(), timing)) if name in names]
    places, cut = [names.index(name) for name in wanted], 0
    rows: list[tuple[Any, ...]] = []
    for number, line in enumerate(lines[at + 1 :], start=at + 2):
        if line.lstrip(' "').startswith("#") or line in lines[: at + 1] or _DATE_COLUMN.search(line):
            continue  # Some units write their header again.
        if len(cells := split(line, delimiter)) < len(names):
            cut += any(cells)
        elif any(cells):
            rows.append((number, *(cells[place] for place in places)))
    notes = [f"{cut} cut-off line{'s are' if cut > 1 else ' is'} left out."] if cut else []
    dated = [row for row in rows if row[1] and row[2]]
    if not dated:
        raise InputError(f"{path} has no row with a date and time. Choose another log.")
    if len(dated) < len(rows):
        notes.append(f"{len(rows) - len(dated)} rows have no time.")
    moments = [_moment(path, *row[: 1 + len(timing)]) for row in dated]
    latitude = 1 + wanted.index("latitude") if "latitude" in wanted else None
    first_fix = next((n for n, row in enumerate(dated) if latitude and abs(_number(path, row, latitude)) > 0), None)
    unix = _on_the_set_clock(np.array([moment.timestamp() for moment in moments]), first_fix, notes)
    kept = _steady_rows(path, unix, notes)
    seconds = unix[kept] - unix[kept[0]]
    traces: dict[str, Any] = {}
    for trace, sources in _TRACES.items():
        columns = (
            np.array([_number(path, dated[row], 1 + wanted.index(s)) for row in kept]) for s in sources if s in wanted
        )
        traces[trace] = on_grid(seconds, next((c for c in columns if np.isfinite(c).any()), seconds * np.nan))
    if not np.isfinite(traces["latitude"]).any():
        notes.append("There is no GPS fix, so the clock may be wrong.")
    aircraft = re.search(r'(?:airframe_name|aircraft_ident)="+([^"]+)', " ".join(lines[:at]), re.IGNORECASE)
    try:
        start = datetime.fromtimestamp(unix[kept[0]], moments[kept[len(kept) // 2]].tzinfo)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} has an impossible date. Use the log as the avionics wrote it.") from error
    return FlightLog(path.name, aircraft[1] if aircraft else "", start, len(rows), notes, **traces)


def _moment(path: Path, number: int, date: str, time: str, offset: str = "") -> datetime:
    try:
        zone: timezone = clock.zone(offset) if offset else UTC
        try:
            return datetime.fromisoformat(f"{date}T{time}").replace(tzinfo=zone)
        except ValueError:
            if len(meant := clock.moments(f"{date} {time}")) != 1:
                raise ValueError("could be day first or month first" if meant else "is no date and time") from None
            return meant[0].replace(tzinfo=zone)
    except ValueError as error:
        raise InputError(
            f"{path}, row {number}: '{date} {time} {offset}' {error}. Use the log as the avionics wrote it."
        ) from error


def _number(path: Path, row: tuple[object, ...], column: int) -> float:
    try:
        return text.number(str(row[column]), decimal_comma=True) if row[column] else math.nan
    except ValueError as error:
        raise InputError(f"{path}, row {row[0]}: '{row[column]}' {error}.") from error


def _on_the_set_clock(seconds: Floats, first_fix: int | None, notes: list[str]) -> Floats:
    """Times from before the clock was set, moved to the clock as it was set.

    Once there is a fix, a step forward is a hole in the log.
    """
    seconds = seconds.copy()
    if len(seconds) > 2:  # One wild time between two sound ones is no setting of the clock.
        between = np.median([seconds[:-2], seconds[1:-1], seconds[2:]], axis=0)
        wild = (abs(seconds[1:-1] - between) > _LONGEST_USUAL_STEP_SECONDS) & (abs(seconds[2:] - seconds[:-2]) < 7)
        seconds[1:-1][wild] = between[wild]
    steps = np.diff(seconds)
    if first_fix is None:
        forward, unset = steps > _CLOCK_STEP_SECONDS, np.ones(len(steps), bool)
    else:
        unset = np.arange(len(steps)) < (first_fix + _SETTING_ROWS if first_fix else 0)
        forward = unset & (steps > _LONGEST_USUAL_STEP_SECONDS)
    back = (steps < -1) & (unset | (steps > -_CLOCK_STEP_SECONDS))
    settings = np.where(forward | back, steps - 1, 0)
    if settings.any():
        seconds[:-1] += np.cumsum(settings[::-1])[::-1]
        notes.append(
            f"The clock was set {'forward' if settings.sum() > 0 else 'back'} by {abs(settings.sum()):,.0f} s "
            "during the log. Earlier rows are moved to the clock as it was set."
        )
    return seconds


def _steady_rows(path: Path, seconds: Floats, notes: list[str]) -> list[int]:
    """The rows of the longest stretch in which the clock only runs forward."""
    rows = max(
        np.split(np.arange(len(seconds)), np.flatnonzero(abs(np.diff(seconds)) > _CLOCK_STEP_SECONDS) + 1), key=len
    )
    rows = rows[seconds[rows] <= np.minimum.accumulate(seconds[rows][::-1])[::-1]]
    if len(rows) < len(seconds):
        notes.append(
            f"The clock was set during the log; {len(seconds) - len(rows)} rows on the wrong clock are left out."
        )
    if seconds[rows[-1]] - seconds[rows[0]] > _MAX_SECONDS:
        raise InputError(f"{path} spans over {_MAX_SECONDS // 3600} hours, which is the limit. Split it.")
    return list(rows)


def on_grid(seconds: Floats, values: Floats) -> Floats:
    grid, known = np.arange(round(seconds[-1]) + 1.0), np.isfinite(values)
    if not known.any():
        return grid * np.nan
    times = seconds[known]
    after = np.searchsorted(times, grid).clip(0, len(times) - 1)
    hole = (times[after] != grid) & (times[after] - times[(after - 1).clip(0)] > _LONGEST_BRIDGED_SECONDS)
    return np.where(hole, np.nan, np.interp(grid, times, values[known], np.nan, np.nan))
