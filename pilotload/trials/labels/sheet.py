"""A maneuver sheet: a name and a start in each row, as clock times or as offsets into the recording."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

from edge.errors import InputError
from edge.files import clock
from edge.files.tables import TIME_ALIASES, Row, check_times_are_read, folded, read_table
from edge.recordings import Event

ALIASES = {
    **dict.fromkeys(("manoeuvre", "manoeuver", "maneuvers", "name", "task", "phase", "event", "item"), "maneuver"),
    **TIME_ALIASES,
    **dict.fromkeys(("time", "offset"), "start"),
    **dict.fromkeys(("workload", "label", "workload level"), "level"),
}
_READ = ("maneuver", "start", "end", "duration", "level")
Reading = Callable[[Row, str], float]


class SheetRow(Row):
    @property
    def extra(self) -> dict[str, str]:
        """The filled cells of the sheet's other columns, such as a rating and notes."""
        return {name: cell for name, cell in self.cells.items() if cell and name not in _READ}


class Sheet:
    def __init__(self, path: Path) -> None:
        self.path = path
        rows = read_table(path, ("maneuver", "start"), ALIASES)
        check_times_are_read(rows[0], ("start", "end", "duration"))
        # A maneuver that was planned but not flown has no times.
        self.rows = [SheetRow(**vars(row)) for row in rows if row["start"] or row["end"]]
        if not self.rows:
            raise InputError(f"{path} gives no maneuver a start. Fill in the column 'start'.")

    def moment_of(self, name: str, near: datetime) -> datetime:
        for row in self.rows:
            if folded(row["maneuver"]) == folded(name):
                return row.parsed("start", lambda cell: nearest_moment(cell, near))
        raise InputError(f"{self.path} has no row named '{name}' to align on. Add one, or give --start.")

    def maneuvers(
        self, duration: float, origin: Callable[[], datetime], times: str | None
    ) -> list[tuple[Event, SheetRow]]:
        """In seconds of the recording. `origin` gives the sheet's clock at its first sample, or says why it cannot."""
        if times not in (None, "clock", "offset"):
            raise InputError(f"--times is '{times}'. Give clock or offset.")

        def by_clock(row: Row, column: str) -> float:
            middle = origin() + timedelta(seconds=duration / 2)
            return (row.parsed(column, lambda cell: nearest_moment(cell, middle)) - origin()).total_seconds()

        readings: dict[str, Reading] = {"clock": by_clock, "offset": Row.seconds}
        fitting, errors = {}, {}
        for kind in [times] if times else readings:
            try:
                fitting[kind] = self._spans(readings[kind], duration, origin if kind == "clock" else None)
            except InputError as error:
                errors[kind] = error
        if not times and "clock" in errors and self._looks_like_a_clock():
            raise InputError(f"{errors['clock']}" + "\nIf its times are offsets, give --times offset." * bool(fitting))
        if not fitting:
            raise errors[times or "offset"]
        if len({tuple(span for span, _ in spans) for spans in fitting.values()}) > 1:
            raise self.rows[0].error(
                f"'{self.rows[0]['start']}' could be a time of day or an offset into the recording. "
                "Say which with --times clock or --times offset."
            )
        return next(iter(fitting.values()))

    def _looks_like_a_clock(self) -> bool:
        """Minutes and seconds pass for times of day too, unless one of them starts with 0, or with 24 or more."""
        starts = [row["start"].lower() for row in self.rows]
        hours = [int(found[1]) for start in starts if (found := re.fullmatch(r"(\d+):[\d:.,]+", start))]
        return (":" in starts[0] or starts[0].endswith("m")) and all(0 < hour < 24 for hour in hours)

    def _spans(
        self, read: Reading, duration: float, origin: Callable[[], datetime] | None
    ) -> list[tuple[Event, SheetRow]]:
        rows = sorted(self.rows, key=lambda row: read(row, "start"))
        starts, spans = [read(row, "start") for row in rows], []
        for row, start, following in zip(rows, starts, [*starts[1:], None], strict=True):
            end = read(row, "end") if row["end"] else start + row.seconds("duration") if row["duration"] else following
            end = max(duration, start + 1) if end is None else end
            if end - start < 0.5:
                raise row.error(f"it starts at {row['start']} and ends no later. Correct one of its times.")
            if following is not None and end > following + 1e-6:
                raise row.error(
                    f"it runs into the next maneuver, which starts before {row['end'] or 'its end'}. Correct it."
                )
            spans.append((Event(start, row.required("maneuver"), end - start), row))
        if not any(span.t < duration and span.t + span.duration > 0 for span, _ in spans):
            ranges = (starts[0], starts[-1] + spans[-1][0].duration), (0.0, duration)
            ours, theirs = (
                clock.between(origin(), *pair) if origin else "{:g} to {:g} s".format(*pair) for pair in ranges
            )
            raise InputError(
                f"{self.path} runs from {ours}, but the recording from {theirs}: they do not overlap. "
                "Check the times, or correct the recording's clock with --start or --sync."
            )
        return spans


def nearest_moment(cell: str, near: datetime) -> datetime:
    """A time of day falls on the day that brings it nearest to `near`, and takes its zone unless it has one."""
    meant = clock.moments(cell)
    if not meant:
        of_day = clock.time_of_day(cell)
        meant = [datetime.combine(near.date() + timedelta(days), of_day) for days in (0, -1, 1)]
    if near.tzinfo is None and meant[0].tzinfo:
        raise ValueError("has a time zone, but the recording's clock has none. Give it with --utc-offset")
    return min(
        (moment if moment.tzinfo else moment.replace(tzinfo=near.tzinfo) for moment in meant),
        key=lambda m: abs(m - near),
    )
