"""Maneuvers from a recording's own markers."""

import re

from edge.files.tables import folded
from edge.live.session import RECALIBRATE
from edge.recordings import Event, Recording

_OWN = re.compile(rf"{RECALIBRATE}$|(alert|workload): ")
_EDGE = re.compile(
    r"(start|begin|end|stop)(?:[\s:_-]+(.+))?|(.+?)[\s:_-]+(start|begin|end|stop|finish)", re.IGNORECASE | re.DOTALL
)


def marked_maneuvers(recording: Recording) -> list[Event]:
    """`start: X` to `end: X`, and events with a duration. Where there are neither, each marker lasts until the next."""
    events = sorted((event for event in recording.events if not _OWN.match(event.label)), key=lambda event: event.t)
    spans, plain, running = [event for event in events if event.duration], [], None
    for event in (event for event in events if not event.duration):
        edge = _EDGE.fullmatch(event.label.strip())
        if not edge or not (edge[2] or edge[3] or running):
            plain.append(event)
            continue
        name, starts = edge[2] or edge[3] or "", (edge[1] or edge[4]).lower() in ("start", "begin")
        if running and (starts or folded(name) in ("", folded(running.label))):
            spans.append(running._replace(duration=event.t - running.t))
            running = None
        if starts and name:
            running = Event(event.t, name)
    if running:
        spans.append(running._replace(duration=recording.duration - running.t))
    if not spans:
        ends = [*(event.t for event in plain[1:]), recording.duration]
        spans = [event._replace(duration=end - event.t) for event, end in zip(plain, ends, strict=False)]
    return sorted(span for span in spans if span.duration > 0)


def calibrations(recording: Recording) -> list[Event]:
    """The stretches over which the flight's monitor took its baselines."""
    spans, began = [], None
    for position, estimate in enumerate(recording.estimates):
        if estimate["calibration"] is not None and began is None:
            began = estimate["t"] if position else 0.0
        if estimate["calibration"] == 1 and began is not None:
            spans.append(Event(began, "baseline", estimate["t"] - began))
            began = None
        elif estimate["calibration"] is None:  # It was given up.
            began = None
    return spans
