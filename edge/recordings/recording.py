"""A recording in memory, whatever file it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from edge import electrodes
from edge.arrays import Floats
from edge.live.chunk import lost_columns
from edge.recordings import references

# As MNE marks samples that were never acquired.
GAP_LABEL = "BAD_ACQ_SKIP"
CLOCK_PREFIX = "pilotload clock "
REFERENCE_PREFIX = "pilotload reference "


class Event(NamedTuple):
    t: float
    """Seconds from the first sample."""
    label: str
    duration: float = 0.0


@dataclass(frozen=True, eq=False)
class Recording:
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

    @property
    def duration(self) -> float:
        return self.data.shape[1] / self.rate

    def pick(self, rows: Sequence[int]) -> "Recording":
        return replace(self, data=self.data[list(rows)], channels=[self.channels[row] for row in rows])

    def wired(self, channels: str | Sequence[str], holder: str) -> "Recording":
        """With these electrodes: picked where the file has them all, and otherwise as new names for its rows."""
        names = electrodes.parse(channels)
        if self.reference and references.of_labels(names) == self.reference:
            names = tuple(electrodes.without_scalp_reference(names))
        all_there = set(map(electrodes.key, names)) <= set(map(electrodes.key, self.channels))
        named_by_file = self.names_given and len(names) != len(self.channels)
        keys = [electrodes.key(name) for name in self.channels]
        moved = any(key in keys and keys.index(key) != row for row, key in enumerate(map(electrodes.key, names)))
        if ((all_there or moved) and self.names_given) or named_by_file or len(names) > len(self.channels):
            remedy = "Choose among those, or give a new name for every one."
            return self.pick(electrodes.locate(names, self.channels, holder, "--channels", remedy))
        return replace(self.pick(range(len(names))), channels=list(names), names_given=True)

    def to_mne(self) -> Any:
        """As MNE's Raw. Gaps are zeros, annotated BAD_ACQ_SKIP."""
        from edge.recordings.formats.through_mne import to_raw

        return to_raw(self)

    @staticmethod
    def from_mne(raw: Any) -> "Recording":
        from edge.recordings.formats.through_mne import from_raw

        return from_raw(raw)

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

    def gaps(self) -> list[Event]:
        edges = np.flatnonzero(np.diff(lost_columns(self.data), prepend=False, append=False)) / self.rate
        return [Event(start, GAP_LABEL, end - start) for start, end in edges.reshape(-1, 2).tolist()]

    def with_gaps_opened(self) -> "Recording":
        """For formats that have no NaN, and annotate their gaps instead. It changes `data` in place."""
        for gap in (event for event in self.events if event.label == GAP_LABEL):
            self.data[:, max(0, round(gap.t * self.rate)) : round((gap.t + gap.duration) * self.rate)] = np.nan
        return replace(self, events=[event for event in self.events if event.label != GAP_LABEL])
