"""One flight's recording, avionics log and sheet, brought onto the recording's time axis."""

import logging
import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from edge.errors import InputError
from edge.files import clock
from edge.files.tables import folded
from edge.recordings import Event, Recording
from pilotload.trials.avionics.garmin import FlightLog
from pilotload.trials.avionics.phases import TAKE_OFF, find_phases
from pilotload.trials.labels.markers import marked_maneuvers
from pilotload.trials.labels.sheet import Sheet, nearest_moment

log = logging.getLogger("pilotload")


@dataclass(frozen=True)
class Alignment:
    """How to correct the recording's clock. With none of the first three, it is trusted."""

    offset: float | None = None
    sync: str | None = None
    start: str | None = None
    utc_offset: str | None = None
    times: str | None = None

    def __post_init__(self) -> None:
        if sum(way is not None for way in (self.offset, self.sync, self.start)) > 1:
            raise InputError("--offset, --sync and --start each set the recording's clock. Give only one.")
        if self.offset is not None and not abs(self.offset) < 1e6:
            raise InputError(f"--offset is {self.offset:g}. Give how many seconds into the log the recording starts.")

    def implied_times(self, avionics: FlightLog | None) -> str | None:
        """With no log, there is only the sheet that a correction of the clock can be meant for."""
        return "clock" if not avionics and (self.sync or self.start or self.utc_offset) else None


class Maneuver(NamedTuple):
    start: float
    end: float
    name: str
    level: str = ""
    """Where the sheet gives one."""


@dataclass(frozen=True)
class Flight:
    recording: Recording
    avionics: FlightLog | None = None
    sheet: Path | None = None
    alignment: Alignment = Alignment()

    @cached_property
    def phases(self) -> list[Event]:
        return find_phases(self.avionics).spans if self.avionics else []

    @cached_property
    def _sheet(self) -> Sheet:
        assert self.sheet
        return Sheet(self.sheet)

    @cached_property
    def origin(self) -> datetime:
        """The first sample's time, on the clock of the log and the sheet."""
        way, stated = self.alignment, self.recording.start
        try:
            zone = clock.zone(way.utc_offset) if way.utc_offset else self.avionics and self.avionics.start.tzinfo
            if stated and zone:
                stated = stated.astimezone(zone) if stated.tzinfo else stated.replace(tzinfo=zone)
            near = self.avionics.start if self.avionics else stated or datetime(2000, 1, 1, 12, tzinfo=zone or None)
            if way.start:
                return nearest_moment(way.start, near)
        except ValueError as error:
            raise InputError(f"'{way.start or way.utc_offset}' {error}.") from error
        if way.offset is not None and self.avionics:
            return self.avionics.start + timedelta(seconds=way.offset)
        if way.sync:
            return self._synced_moment(way.sync, near) - timedelta(seconds=self._marker(way.sync))
        if stated is None:
            raise InputError("The recording does not say when it began. Give --start, --sync or, with a log, --offset.")
        if stated.tzinfo == UTC and not zone:
            raise InputError(
                f"The recording began at {stated:%H:%M:%S} UTC, and the sheet's time zone is unknown. "
                "Give it with --utc-offset, as in -05:00, or +00:00 for UTC."
            )
        return stated

    def _marker(self, name: str) -> float:
        for event in self.recording.events:
            if folded(event.label) in (folded(name), folded(f"start: {name}")):
                return event.t
        known = ", ".join(list(dict.fromkeys(event.label for event in self.recording.events))[:20]) or "none"
        raise InputError(f"The recording has no marker '{name}'. It has: {known}. Choose one, or give --start.")

    def _synced_moment(self, name: str, near: datetime) -> datetime:
        if not self.avionics:
            return self._sheet.moment_of(name, near)
        if (roll := next((span for span in self.phases if span.label == TAKE_OFF), None)) is None:
            raise InputError(f"{self.avionics.name} shows no take-off to align on. Give --offset instead.")
        return self.avionics.start + timedelta(seconds=roll.t)

    @cached_property
    def log_offset(self) -> float:
        """How many seconds into the log the recording starts."""
        assert self.avionics
        offset = (self.origin - self.avionics.start).total_seconds()
        if offset >= self.avionics.duration or offset + self.recording.duration <= 0:
            raise InputError(
                f"The recording runs from {clock.between(self.origin, 0, self.recording.duration)}, and "
                f"{self.avionics.name} from {clock.between(self.avionics.start, 0, self.avionics.duration)}: "
                "they do not overlap.\nIf the recording's clock was wrong, give --sync MARKER or --offset SECONDS."
            )
        return offset

    def maneuvers(self, *, prefer_markers: bool = False) -> tuple[str, list[Maneuver]]:
        """Where they come from, and those that the recording holds."""
        if self.alignment.offset is not None and not self.avionics:
            raise InputError("--offset places the recording in a log, and there is none. Add --log, or use --start.")
        if (self.alignment.sync or self.alignment.start) and not (self.avionics or self.sheet):
            raise InputError("--sync and --start align the recording with a log or a sheet. Add --log or --sheet.")
        offset = self.log_offset if self.avionics else math.nan
        marked = marked_maneuvers(self.recording)
        if self.sheet:
            rows = self._sheet.maneuvers(
                self.recording.duration,
                lambda: self.origin,
                self.alignment.times or self.alignment.implied_times(self.avionics),
            )
            source, spans = "the sheet", [(span, row["level"]) for span, row in rows]
        elif self.avionics and not (prefer_markers and marked):
            source, spans = "the log, by rule", [(span._replace(t=span.t - offset), "") for span in self.phases]
        else:
            source, spans = "the markers", [(span, "") for span in marked]
        end = self.recording.duration
        clipped = [Maneuver(max(s.t, 0.0), min(s.t + s.duration, end), s.label, level) for s, level in spans]
        inside = [maneuver for maneuver in clipped if maneuver.end > maneuver.start]
        if self.sheet and len(inside) < len(clipped):
            log.warning(
                "Maneuvers of %s that lie outside the recording: %d.", self.sheet.name, len(clipped) - len(inside)
            )
        return source, inside
