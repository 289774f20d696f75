"""A recording in memory, whatever file it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple

from edge.arrays import Floats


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
    lost: int = 0
    """How many columns of `data` stand for samples that the file does not hold."""
    other_signals: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    estimates: list[dict[str, Any]] = field(default_factory=list)
    """What the monitor said while this was recorded."""
    header: dict[str, Any] = field(default_factory=dict)
    """The settings of the run, in a recording that pilotload made."""

    @property
    def duration(self) -> float:
        return self.data.shape[1] / self.rate

    def pick(self, rows: Sequence[int]) -> "Recording":
        return replace(self, data=self.data[list(rows)], channels=[self.channels[row] for row in rows])
