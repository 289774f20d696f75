"""A recording in memory, whatever file it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from edge import electrodes
from edge.arrays import Floats, runs
from edge.live.chunk import lost_columns
from edge.recordings import mne_raw, references, taps
from edge.recordings.events import CLOCK_PREFIX, GAP_LABEL, REFERENCE_PREFIX, STAMP_PREFIX, with_spans
from edge.recordings.events import Event as Event

if TYPE_CHECKING:
    import mne

_MOST_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """EEG with its events, as `read` returns it. Times are in seconds from the first sample."""

    data: Floats
    """(electrode, time) in microvolts. Time is true: a sample that was lost is a column of NaN."""
    rate: float
    channels: list[str]
    events: list[Event] = field(default_factory=list)
    start: datetime | None = None
    """The clock at the first sample. It has a time zone only if the file gives one."""
    motion: Floats | None = None
    """The accelerometer, (3, time) in g."""
    format: str = ""
    names_given: bool = True
    """False where the file only numbers its inputs, and `channels` are numbers or the board's default wiring."""
    lost: int = 0
    """How many columns of `data` stand for samples that the file does not hold."""
    other_signals: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    estimates: list[dict[str, Any]] = field(default_factory=list)
    """What the monitor said while this was recorded."""
    header: dict[str, Any] = field(default_factory=dict)
    """The settings of the run, in a recording that pilotload made."""
    reference: str = ""
    """What the electrodes were measured against, such as `ears`, `average` or `Pz`. Empty if the file does not say."""
    stamps: Floats | None = None
    """(2, point): seconds by sample count, and the seconds since `start` that a clock showed at those samples.

    A board misses its nominal rate by seconds an hour, and these say by how much. Both rows rise, and the jitter of
    arrival is smoothed out. None if the file has no clock of its own.
    """
    models: dict[str, tuple[bytes, str]] = field(default_factory=dict)
    """The bytes and name of each model that the recording holds, by SHA-256."""
    track: dict[str, Floats] | None = None
    """The aircraft's state, one row for each position, and NaN where unknown. None if no telemetry was recorded.

    `t` is in seconds by sample count, and rises. The other keys are `latitude`, `longitude`, `altitude_ft`,
    `ground_speed_kt`, `airspeed_kt`, `bank_deg`, `pitch_deg` and `heading_deg`.
    """

    def __repr__(self) -> str:
        names = " ".join(self.channels[:_MOST_SHOWN]) + (" ..." if len(self.channels) > _MOST_SHOWN else "")
        return (
            f"<Recording: {self.duration:.1f} s at {self.rate:g} Hz, {len(self.channels)} electrodes "
            f"({' '.join(names.split())[:80]}), {len(self.events)} events>"
        )

    @property
    def duration(self) -> float:
        """The length in seconds, gaps included."""
        return self.data.shape[1] / self.rate

    def pick(self, rows: Sequence[int]) -> "Recording":
        """Choose electrodes by position.

        Args:
            rows: The rows of `data` to keep, counted from 0, in the order wanted.

        Returns:
            A new recording with those electrodes.

        >>> recording.pick([0, 2])  # doctest: +SKIP
        """
        return replace(self, data=self.data[list(rows)], channels=[self.channels[row] for row in rows])

    def wired(self, channels: str | Sequence[str], holder: str) -> "Recording":
        """With these electrodes: picked where the file has them all, and otherwise as new names for its rows.

        Args:
            channels: The electrodes, as a list or separated by commas.
            holder: What to call the recording in an error, such as its file's name.

        Returns:
            A new recording with those electrodes.

        Raises:
            InputError: An electrode to be picked is not in the recording.

        >>> recording.wired("Fz,Pz", "flight.edf")  # doctest: +SKIP
        """
        names = electrodes.parse(channels)
        if self.reference and references.of_labels(names) == self.reference:
            names = tuple(electrodes.without_scalp_reference(names))
        return self._picked(names, holder) if self._is_a_choice(names) else self._renamed(names)

    def _is_a_choice(self, names: Sequence[str]) -> bool:
        """Whether `names` are meant to choose among the electrodes, and not to rename them."""
        if len(names) > len(self.channels):
            return True
        if not self.names_given:
            return False
        own = [electrodes.key(name) for name in self.channels]
        wanted = [electrodes.key(name) for name in names]
        any_moved = any(key in own and own.index(key) != row for row, key in enumerate(wanted))
        return len(wanted) < len(own) or set(wanted) <= set(own) or any_moved

    def _picked(self, names: Sequence[str], holder: str) -> "Recording":
        remedy = "Choose among those, or give a new name for every one."
        return self.pick(electrodes.locate(names, self.channels, holder, "--channels", remedy))

    def _renamed(self, names: Sequence[str]) -> "Recording":
        return replace(self.pick(range(len(names))), channels=list(names), names_given=True)

    def to_mne(self) -> "mne.io.BaseRaw":
        """The EEG as MNE's Raw, with the 10-5 montage.

        Maneuvers are annotations with their durations. Gaps are zeros, annotated BAD_ACQ_SKIP.

        Returns:
            An `mne.io.Raw`, in volts.

        >>> recording.to_mne().plot()  # doctest: +SKIP
        """
        events = with_spans(taps.settled(self.events), self.duration) + self.gaps()
        return mne_raw.to_raw(self.data, self.rate, self.channels, self.start, events)

    @staticmethod
    def from_mne(raw: "mne.io.BaseRaw") -> "Recording":
        """The EEG channels and annotations of MNE's Raw.

        Args:
            raw: An `mne.io.Raw`.

        Returns:
            A recording in microvolts, with NaN in its annotated gaps.

        >>> pilotload.Recording.from_mne(raw)  # doctest: +SKIP
        """
        return Recording(**mne_raw.recording_fields(raw)).with_gaps_opened()

    def with_clock_read(self) -> "Recording":
        """For formats that cannot hold the start, or its zone, and carry it as a marker."""
        stated = [event for event in self.events if event.label.startswith(CLOCK_PREFIX)]
        if not stated:
            return self
        start = datetime.fromisoformat(stated[0].label.removeprefix(CLOCK_PREFIX)) - timedelta(seconds=stated[0].t)
        return replace(self, start=start, events=[event for event in self.events if event not in stated])

    def with_reference_read(self) -> "Recording":
        """For formats that have no field for the reference, and carry it as a marker."""
        stated = [event for event in self.events if event.label.startswith(REFERENCE_PREFIX)]
        if not stated:
            return self
        reference = stated[0].label.removeprefix(REFERENCE_PREFIX)
        return replace(self, reference=reference, events=[event for event in self.events if event not in stated])

    def with_stamps_read(self) -> "Recording":
        """For formats that have no clock but their rate, and carry the stamps as markers."""
        stated = [event.label for event in self.events if event.label.startswith(STAMP_PREFIX)]
        if not stated:
            return self
        points = sorted([float(number) for number in label.removeprefix(STAMP_PREFIX).split()] for label in stated)
        stamps = np.array(points).T
        if len(stamps) != 2 or not np.isfinite(stamps).all() or not (np.diff(stamps) > 0).all():
            raise ValueError("its clock stamps do not rise")
        events = [event for event in self.events if not event.label.startswith(STAMP_PREFIX)]
        return replace(self, stamps=stamps if len(points) > 1 else None, events=events)

    def gaps(self) -> list[Event]:
        """The stretches of lost samples, each as an event with its start and duration in seconds."""
        spans = runs(lost_columns(self.data)) / self.rate
        return [Event(start, GAP_LABEL, end - start) for start, end in spans.tolist()]

    def with_gaps_opened(self) -> "Recording":
        """For formats that have no NaN, and annotate their gaps instead. It changes `data` in place."""
        for gap in (event for event in self.events if event.label == GAP_LABEL):
            self.data[:, max(0, round(gap.t * self.rate)) : round((gap.t + gap.duration) * self.rate)] = np.nan
        return replace(self, events=[event for event in self.events if event.label != GAP_LABEL])
