"""One flight, and the answer to every question about its time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.files.tables import folded
from edge.recordings import Event, Recording, taps
from pilotload.trials import alignment, baselines, fitting, identity, markers, ratings
from pilotload.trials.avionics.garmin import FlightLog
from pilotload.trials.avionics.logs import read_log
from pilotload.trials.avionics.phases import find_phases
from pilotload.trials.avionics.track import recorded_log
from pilotload.trials.baselines import Baseline
from pilotload.trials.clock import Alignment, Clock
from pilotload.trials.labels import levels
from pilotload.trials.labels.sheet import Sheet
from pilotload.trials.markers import Note
from pilotload.trials.pieces import Piece, read_pieces
from pilotload.trials.ratings import Rating
from pilotload.trials.spans import Span, in_order, parse_span
from training.study.blocks import BASELINE

SOURCES = {"sheet": "the sheet", "taps": "the markers", "log": "the log, by rule"}
FLOWN = "flown"
# A Cyton is a second off after about this long.
_DRIFTING_SECONDS = 600
_SHORTEST_PART_SECONDS = 2.0


@dataclass(frozen=True)
class Choices:
    """What the user settles, where the flight's own evidence should not."""

    maneuvers_from: str | None = None
    """`sheet`, `taps` or `log`."""
    baseline_spans: Sequence[str] | None = None
    """Such as `5:00-6:00`, in place of all other baselines. Empty for none, and `flown` for the run's own."""
    levels: Path | None = None
    """A table of levels, which may call further maneuvers a baseline."""


@dataclass(frozen=True)
class Flight:
    """Every time that it takes or gives is in seconds by sample count, from the first sample of the first piece.

    >>> flight = Flight.read(["flight-0001.xdf", "flight-0002.xdf"], log="g1000.csv")  # doctest: +SKIP
    >>> [(span.name, flight.baseline_at(span.start)) for span in flight.maneuvers]  # doctest: +SKIP
    """

    recording: Recording
    avionics: FlightLog | None = None
    """The log if one is given, and else the recorded track."""
    sheet: Path | None = None
    alignment: Alignment = field(default_factory=Alignment)
    choices: Choices = Choices()
    parts: Sequence[Piece] = ()
    """The files that `recording` was read from, if any."""

    def __post_init__(self) -> None:
        self.alignment.check(has_log=bool(self._log), has_sheet=bool(self.sheet))
        if not self._log:
            object.__setattr__(self, "avionics", recorded_log(self.recording))

    @property
    def _log(self) -> FlightLog | None:
        """The avionics, if they keep a clock of their own."""
        return self.avionics if self.avionics and not self.avionics.recorded else None

    @classmethod
    def read(
        cls,
        files: Sequence[str | Path],
        *,
        log: str | Path | None = None,
        sheet: str | Path | None = None,
        alignment: Alignment | None = None,
        choices: Choices | None = None,
        board: str | None = None,
        channels: str | None = None,
        rate: float | None = None,
        stream: str | None = None,
    ) -> "Flight":
        """From a recording, or the several that restarts split it into, in any order."""
        recording, pieces = read_pieces([Path(file) for file in files], channels, board=board, rate=rate, stream=stream)
        avionics, sheet_path = read_log(Path(log)) if log else None, Path(sheet) if sheet else None
        return cls(recording, avionics, sheet_path, alignment or Alignment(), choices or Choices(), pieces)

    @property
    def pieces(self) -> Sequence[Piece]:
        return self.parts or [Piece(Path("The recording"), self.recording)]

    @cached_property
    def clock(self) -> Clock:
        """A rehearsal at high speed that is aligned by hand is meant to pass for a flight at its nominal rate."""
        clock = Clock(self.recording.stamps)
        return Clock(None) if clock.sped_up and self.alignment.corrects else clock

    @cached_property
    def origin(self) -> datetime:
        """The first sample's time, on the clock of the log and the sheet."""
        return alignment.origin_of(self.recording, self.clock, self.alignment, self._log, self._sheet)

    def seconds_at(self, moment: datetime) -> float:
        return float(self.clock.counted((moment - self.origin).total_seconds()))

    @cached_property
    def log_offset(self) -> float:
        """How many seconds into the log the recording starts."""
        if not self._log:
            return 0.0
        return alignment.offset_in(self._log, self.origin, float(self.clock.passed(self.recording.duration)))

    def trace(self, name: str, t: Floats) -> Floats:
        """One of the log's traces, such as `altitude_ft`, at these times. NaN where the log is silent."""
        values, in_log = getattr(self.avionics, name), self.clock.passed(t) + self.log_offset if self._log else t
        return np.asarray(np.interp(in_log, np.arange(len(values)), values, np.nan, np.nan))

    @cached_property
    def source(self) -> str:
        """Where the maneuvers come from: the sheet, else tapped maneuvers, else the log, else any other markers."""
        offered = {"sheet": self.sheet, "taps": markers.marked_maneuvers(self.recording), "log": self.avionics}
        if chosen := self.choices.maneuvers_from:
            if not offered.get(chosen):
                there = ", ".join(name for name in offered if offered[name]) or "none; add --sheet or --log"
                raise InputError(f"--maneuvers-from is '{chosen}'. Of sheet, taps and log, this flight has: {there}.")
            return chosen
        starts = [event.label for event in self._events if event.label.startswith(markers.TAP)]
        tapped = any(not self.is_baseline(Span(0, 0, tap.removeprefix(markers.TAP))) for tap in starts)
        if self.sheet and not (all(map(self.is_baseline, self._on_sheet)) and (tapped or self.avionics)):
            return "sheet"
        return "log" if self.avionics and not tapped else "taps"

    @cached_property
    def maneuvers(self) -> list[Span]:
        """In order, each with its ratings in `extra`. One that runs into a baseline or a fitting is cut there."""
        return [ratings.with_columns(span, self._tapped_ratings) for span in self._flown]

    @cached_property
    def fitting(self) -> list[Span]:
        """The blocks of the ground task, with the level `low` or `high`. They are no maneuvers."""
        return [ratings.with_columns(span, self._tapped_ratings) for span in self._blocks]

    @cached_property
    def ratings(self) -> list[Rating]:
        """The sheet's, and the tapped ones except where the sheet rates that maneuver on that scale."""
        written = ratings.on_sheet(self._flown)
        overruled = [(rating.scale, rating.maneuver) for rating in written]
        found = written + [r for r in self._tapped_ratings if (r.scale, r.maneuver) not in overruled]
        return [
            rating._replace(maneuver=rating.maneuver and ratings.with_columns(rating.maneuver, self._tapped_ratings))
            for rating in sorted(found, key=lambda rating: rating.t)
        ]

    @property
    def name(self) -> str | None:
        return identity.named(self._events)["name"]

    @cached_property
    def start(self) -> datetime | None:
        """By the tablet's clock if that was recorded, and else by the recording's."""
        tablet = alignment.by_tablet(self.recording, self.clock)
        return tablet[0] if tablet else self.recording.start

    @cached_property
    def _flown(self) -> list[Span]:
        if self.avionics:
            _ = self.log_offset  # A log of another flight is refused, even if it gives no maneuvers.
        found = self._on_sheet if self.source == "sheet" else self._in_log if self.source == "log" else self._tapped
        resting, spans = [baseline.span for baseline in self.baselines], []
        for span in (part for whole in self._recorded(found) for part in self._outside_fitting(whole)):
            cut = not self.is_baseline(span) and any(map(span.overlap, resting))
            parts = [part for part in span.without(resting) if part.seconds >= _SHORTEST_PART_SECONDS] if cut else []
            spans += parts or [span]
        return in_order(spans)

    def _outside_fitting(self, span: Span) -> list[Span]:
        if not any(map(span.overlap, self._blocks)):
            return [span]
        return [part for part in span.without(self._blocks) if part.seconds >= _SHORTEST_PART_SECONDS]

    @cached_property
    def baselines(self) -> list[Baseline]:
        """Those that are given, else the sheet's, else the marked ones; and with the last two, each `recalibrate`."""
        given, duration = self.choices.baseline_spans, self.recording.duration
        if given is not None and list(given) != [FLOWN]:
            spans = in_order(parse_span(text, "--baseline-span", duration) for text in given)
            return [Baseline(span.start, span.end, baselines.GIVEN) for span in spans]
        if given:
            return self.flown_baselines
        named = self._named(self._on_sheet, baselines.SHEET)
        if not named and baselines.FOLLOWED in self.recording.header:
            return self.flown_baselines
        named = named or self._named(self._tapped, baselines.MARKER)
        began_calibrated = bool(self.pieces[0].recording.header.get("calibration"))
        return baselines.choose(named, self.flown_baselines, began_calibrated=began_calibrated)

    @cached_property
    def flown_baselines(self) -> list[Baseline]:
        """Those that the recorded estimates rest on."""
        return baselines.flown(self.pieces)

    def baseline_at(self, t: float) -> Baseline | None:
        """The latest before `t`. None while one is being taken, and if the latest was another pilot's."""
        latest = next((baseline for baseline in reversed(self.baselines) if baseline.start <= t), None)
        if not latest or t < latest.end:
            return None
        return latest if self.pilot_at((latest.start + latest.end) / 2) in (None, self.pilot_at(t)) else None

    def is_baseline(self, span: Span) -> bool:
        return (folded(span.level) or self._levels.get(levels.key(span.name))) == BASELINE

    @cached_property
    def pilots(self) -> list[Span]:
        """Each pilot's turn, from the sheet's column `pilot` or `person`, else from markers such as `pilot: P01`."""
        changes = [
            (span.start, name)
            for span in self._on_sheet
            for column, name in span.extra.items()
            if name and folded(column) in ("pilot", "person")
        ] or self._marked_pilots()
        changes = [
            change for n, change in enumerate(changes) if not n or folded(change[1]) != folded(changes[n - 1][1])
        ]
        ends = [*(t for t, _ in changes[1:]), self.recording.duration]
        return [Span(t, end, name) for (t, name), end in zip(changes, ends, strict=False)]

    def _marked_pilots(self) -> list[tuple[float, str]]:
        """The Pi records from boot, so the first that the tablet names has flown from the start."""
        marked = [(note.t, note.text) for note in self._markers.notes if note.kind == markers.PILOT and note.text]
        namings = [e.t for e in self._events if e.label.startswith((identity.FLIGHT, identity.TABLET_TIME))]
        if marked and any(abs(t - marked[0][0]) < taps.TOGETHER_SECONDS for t in namings):
            marked[0] = (0.0, marked[0][1])
        return marked

    def pilot_at(self, t: float) -> str | None:
        return next((turn.name for turn in reversed(self.pilots) if turn.start <= t), None)

    @cached_property
    def notes(self) -> list[Note]:
        """Typed notes, marked moments, alerts, changes of pilot, requests for a baseline, and restarts."""
        notes = self._markers.notes + [Note(piece.start, "restart", piece.file.name) for piece in self.pieces[1:]]
        if self.source != "taps" or not markers.words_are_maneuvers(self._markers):
            notes += [Note(word.t, markers.NOTE, word.label) for word in self._markers.words]
        return sorted(notes)

    @cached_property
    def warnings(self) -> list[str]:
        """Doubts about the files and about where things fall in time."""
        found = list(self.recording.warnings)
        tablet = alignment.by_tablet(self.recording, self.clock)
        if tablet and tablet[1] and not self.alignment.corrects:
            found.append(
                f"The recording's clock was {timedelta(seconds=round(abs(tablet[1])))} "
                f"{'behind' if tablet[1] > 0 else 'ahead of'} the tablet's. The tablet's is used: the recording began "
                f"at {tablet[0]:%Y-%m-%d %H:%M:%S %Z}. If that is wrong, align a log or sheet with --start or --sync."
            )
        if self.avionics:
            found += [f"{self.avionics.name}: {warning}" for warning in self.avionics.warnings]
        if outside := len(self._on_sheet) - len(self._recorded(self._on_sheet)):
            found.append(f"Maneuvers of {self.sheet and self.sheet.name} that lie outside the recording: {outside}.")
        if unread := ratings.unreadable(self._on_sheet):
            found.append(f"Ratings of the sheet that are no numbers, and give no level: {', '.join(unread)}.")
        if self._log or self._read_sheet[0]:
            found += [
                f"{file.name} has no clock stamps, so clock times are placed by its nominal rate. A board can miss "
                f"that by 5 s an hour, which would be {5 * recording.duration / 3600:.0f} s at its end."
                for file, recording, _ in self.pieces
                if recording.stamps is None
                and recording.duration > _DRIFTING_SECONDS
                and recording.format != "simulated"
            ]
        return found

    @cached_property
    def _levels(self) -> dict[str, str]:
        table = self.choices.levels
        return levels.read_levels(table if table and table.exists() else None)

    @cached_property
    def _events(self) -> list[Event]:
        return taps.settled(self.recording.events)

    @cached_property
    def _blocks(self) -> list[Span]:
        return self._recorded(fitting.blocks(self._events))

    @cached_property
    def _tapped_ratings(self) -> list[Rating]:
        return ratings.tapped(self._events, in_order(self._flown + self._blocks))

    @cached_property
    def _markers(self) -> markers.Markers:
        return markers.read_markers(self.recording)

    @cached_property
    def _tapped(self) -> list[Span]:
        events = markers.marked_maneuvers(self.recording)
        return [Span(event.t, event.t + event.duration, event.label) for event in events]

    @cached_property
    def _in_log(self) -> list[Span]:
        assert self.avionics
        phases = find_phases(self.avionics).spans
        if not self._log:
            return [Span(phase.t, phase.t + phase.duration, phase.label) for phase in phases]
        return [self._by_clock(phase, -self.log_offset) for phase in phases]

    @cached_property
    def _sheet(self) -> Sheet | None:
        return Sheet(self.sheet) if self.sheet else None

    @property
    def _on_sheet(self) -> list[Span]:
        return self._read_sheet[1]

    @cached_property
    def _read_sheet(self) -> tuple[bool, list[Span]]:
        """Whether its times are a clock's, and its rows."""
        if not self._sheet:
            return False, []
        longest = max(self.recording.duration, float(self.clock.passed(self.recording.duration)))
        times = self.alignment.sheet_times(has_log=bool(self._log))
        rows = self._sheet.maneuvers(longest, lambda: self.origin, times)
        by_clock = times == "clock" or not alignment.are_offsets(rows)
        spans = [self._by_clock(event) if by_clock else Span(event.t, event.t + event.duration) for event, _ in rows]
        return by_clock, [
            Span(span.start, span.end, event.label, row["level"], row.extra)
            for span, (event, row) in zip(spans, rows, strict=True)
        ]

    def _by_clock(self, event: Event, shift: float = 0.0) -> Span:
        start, end = self.clock.counted(np.array([event.t, event.t + event.duration]) + shift).tolist()
        return Span(start, end, event.label)

    def _recorded(self, spans: list[Span]) -> list[Span]:
        return [part for span in spans if (part := span.within(0.0, self.recording.duration)).seconds > 0]

    def _named(self, spans: list[Span], source: str) -> list[Baseline]:
        return [Baseline(span.start, span.end, source) for span in self._recorded(spans) if self.is_baseline(span)]
