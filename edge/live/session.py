"""One run: samples go from the source to the recorder first, then to the monitor, whose estimates go out.

Acquisition has the calling thread to itself. The monitor and each outlet sit behind their own queue.
"""

import logging
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from edge.calibration import Calibration
from edge.estimate import Estimate
from edge.live import models
from edge.live.alerts import CLEAR, PREFIX, AlertRules, Alerts
from edge.live.chunk import Chunk, Source, lost_columns
from edge.live.impedance import MEASURE_IMPEDANCE
from edge.live.leg import Leg
from edge.live.tally import Tally
from edge.live.worker import Worker
from edge.model import Model
from edge.monitor import Monitor
from edge.recordings import Event
from edge.recordings.recorder import Recorder
from edge.recordings.unattended import UnattendedRecorder

__all__ = ["MEASURE_IMPEDANCE", "RECALIBRATE", "Message", "Session"]

RECALIBRATE = "recalibrate"
"""A marker with this label retakes the calibration, live and in a replay alike."""
Message = Estimate | Event

_HOP_SECONDS = 0.25
_MONITOR_QUEUE = 4096
_OUTLET_QUEUE = 256
_CLOSE_SECONDS = 1.0
log = logging.getLogger("pilotload")


class _Delivery(NamedTuple):
    position: int
    chunk: Chunk
    arrived: float
    leg: Leg


class Session:
    def __init__(
        self,
        source: Source,
        monitor: Monitor | None,
        recorder: Recorder | UnattendedRecorder | None = None,
        rules: AlertRules | None = None,
        limits: Mapping[str, float] | None = None,
    ) -> None:
        self.source, self.rules = source, rules or AlertRules()
        self.leg = self._estimated = Leg(monitor, recorder)
        self._next: deque[Leg] = deque()
        self._changes: deque[str] = deque()
        self._closers: list[threading.Thread] = []
        self.dropped_earlier = 0
        self._headset: Any = getattr(source, "headset", None)
        self.position = self.lost_samples = 0
        self.silent_seconds = 0.0
        self.tally = Tally()
        self.limits = dict(limits or {})
        """The run's changes to the gate's limits, for whatever judges the signal beside the monitor."""
        self.telemetry: dict[str, Any] = {}
        """Whether positions are arriving, and how many have. Empty if none are listened for."""
        self.stopping = threading.Event()
        self.taps: list[Callable[[Chunk], object]] = []
        """Called on the acquisition thread after every read, so each must be quick and never raise."""
        self.on_calibration: Callable[[Calibration | None], object] = lambda _: None
        """Called on the monitor's thread with each new calibration, and with None when one is dropped."""
        self._alerts = Alerts(self.rules, _HOP_SECONDS)
        self._outlets: list[Worker[Message]] = []
        self._markers: deque[tuple[float, str]] = deque(maxlen=1000)
        self._monitored = 0
        self._calibration = monitor and monitor.calibration
        capacity = _MONITOR_QUEUE if source.live else 2
        self._estimator = Worker("monitor", self._estimate, capacity, patient=not source.live)

    @property
    def monitor(self) -> Monitor | None:
        return self.leg.monitor

    @property
    def recorder(self) -> Recorder | UnattendedRecorder | None:
        return self.leg.recorder

    @property
    def states(self) -> Counter[str]:
        return self.tally.states

    @property
    def seconds(self) -> float:
        return self.position / self.source.rate

    def add_outlet(self, name: str, send: Callable[[Message], None]) -> Worker[Message]:
        self._outlets.append(Worker(name, send, _OUTLET_QUEUE, patient=not self.source.live))
        return self._outlets[-1]

    def mark(self, label: str) -> None:
        """Put a marker on the present sample. Safe from any thread or signal handler."""
        self._markers.append((time.monotonic(), label))

    def mark_at(self, t: float, label: str) -> None:
        """Put a marker at an earlier time of this flight. Safe from any thread.

        One that acts on the monitor cannot be backdated, or a replay would differ.
        """
        if label in (RECALIBRATE, MEASURE_IMPEDANCE) or models.parse(label):
            self.mark(label)
            return
        if recorder := self.recorder:
            recorder.add_marker(t, label)
        self._publish(Event(t, label))

    def change_model(self, model: Model) -> None:
        """From the next whole second, where a new signal path's hops fall on the old one's. Safe from any thread."""
        assert self.monitor
        self.monitor.successors[model.sha256] = model
        self._changes.append(models.label(model.sha256))

    def begin(self, leg: Leg) -> None:
        """End this flight after the next samples, and count from 0 in another. Safe from any thread."""
        self._next.append(leg)

    def stop(self) -> None:
        """End the run soon. Safe from any thread or signal handler."""
        for worker in self._outlets:
            worker.patient = False
        self.stopping.set()

    def dropped(self) -> dict[str, int]:
        """What each consumer has missed: chunks for the monitor and recording, messages for an outlet."""
        counts = {"monitor": self._estimator.dropped} | {outlet.name: outlet.dropped for outlet in self._outlets}
        counts["recording"] = self.dropped_earlier + (recorder.dropped if (recorder := self.recorder) else 0)
        return {name: count for name, count in counts.items() if count}

    def status(self) -> dict[str, Any]:
        return {
            "seconds": self.seconds,
            "lost_samples": self.lost_samples,
            "dropped": self.dropped(),
            "recording": recorder.status() if (recorder := self.recorder) else None,
            **({"telemetry": dict(self.telemetry)} if self.telemetry else {}),
        }

    def run(self, duration_seconds: float | None = None) -> None:
        rate, hop = self.source.rate, self.source.rate * _HOP_SECONDS
        end = math.ceil(duration_seconds * rate) if duration_seconds else math.inf
        try:
            while self.position < end and not self.stopping.is_set():
                chunk = self.source.read(math.ceil((self.position // hop + 1) * hop) - self.position)
                if chunk is None:
                    break
                if len(chunk):
                    self._take(chunk if self.position + len(chunk) <= end else chunk.first(int(end) - self.position))
                for tap in self.taps:
                    tap(chunk)
                if self._next and not (len(chunk) and self._markers):
                    end -= self.position
                    self._begin_next()
        finally:
            self._close()

    def _begin_next(self) -> None:
        while self._markers and self.recorder:
            self.recorder.add_marker(self.seconds, self._markers.popleft()[1])
        self._changes.clear()
        self.leg, self.position, self.lost_samples = self._next.popleft(), 0, 0
        self._estimator.offer(_Delivery(0, Chunk.lost(len(self.source.channels), 0), time.monotonic(), self.leg))

    def _take(self, chunk: Chunk) -> None:
        arrived = time.monotonic()
        while self._markers:
            pressed, label = self._markers.popleft()
            if label == MEASURE_IMPEDANCE:
                self._measure_impedance()
            column = len(chunk) - 1 - round(max(0, arrived - pressed) * self.source.rate)
            chunk.markers = (*chunk.markers, (max(0, column), label))
        if self._changes:
            column = round(math.ceil(self.seconds) * self.source.rate) - self.position
            if column < len(chunk):
                chunk.markers = (*chunk.markers, (column, self._changes.popleft()))
        if chunk.markers:  # A replay raises its own alerts.
            chunk.markers = tuple(marker for marker in chunk.markers if not marker[1].startswith(PREFIX))
        lost = lost_columns(chunk.data)
        if self.leg.recorder:
            self.leg.recorder.add_chunk(self.position, chunk, lost)
        self._estimator.offer(_Delivery(self.position, chunk, arrived, self.leg))
        self.position += len(chunk)
        count = int(np.count_nonzero(lost))
        self.lost_samples += count
        silent = count == len(chunk) and not getattr(self._headset, "measuring", False)
        self.silent_seconds = self.silent_seconds + count / self.source.rate if silent else 0.0

    def _measure_impedance(self) -> None:
        if hasattr(self._headset, "measure_impedance"):
            self._headset.measure_impedance()
        else:
            log.warning("%s cannot measure impedance. Only a Cyton on its dongle can.", self.source.name)

    def _estimate(self, delivery: _Delivery) -> None:
        position, rest, arrived, leg = delivery
        if leg is not self._estimated:
            self._turn_to(leg)
        while self._monitored < position:  # What a full queue dropped is a gap to the monitor.
            self._push(Chunk.lost(len(rest.data), min(position - self._monitored, 10_000)), arrived)
        for column, label in sorted(rest.markers, key=lambda marker: marker[0]):
            before, t = position + column - self._monitored, (position + column) / self.source.rate
            self._push(rest.first(before), arrived)
            rest = rest.after(before)
            if leg.monitor and label == RECALIBRATE:
                leg.monitor.recalibrate()
            elif leg.monitor and (model := leg.monitor.successors.get(models.parse(label) or "")):
                leg.monitor.change_model(model, t)
                if model.spec.untaught:
                    self._clear_alert(t)
                if leg.recorder:
                    leg.recorder.add_model(t, model.name, model.content)
            self._publish(Event(t, label))
        self._push(rest, arrived)

    def _turn_to(self, leg: Leg) -> None:
        """The flight before has had its last estimate, so its recording can close."""
        self._clear_alert(self._monitored / self.source.rate)
        earlier, self._estimated, self._monitored = self._estimated, leg, 0
        self._calibration = None
        self.on_calibration(None)
        self._closers.append(threading.Thread(target=self._close_leg, args=(earlier,), name="closing", daemon=True))
        self._closers[-1].start()
        if leg.monitor:
            self.tally = Tally()
        leg.begun.set()

    def _clear_alert(self, t: float) -> None:
        """No estimate will do it, and a panel must not be left with its lamp on."""
        if self._alerts.active:
            self._publish(Event(t, CLEAR))
            if recorder := self._estimated.recorder:
                recorder.add_marker(t, CLEAR)
        self._alerts = Alerts(self.rules, _HOP_SECONDS)

    def _close_leg(self, leg: Leg) -> None:
        leg.close()
        self.dropped_earlier += leg.recorder.dropped if leg.recorder else 0

    def _push(self, chunk: Chunk, arrived: float) -> None:
        self._monitored += len(chunk)
        monitor, recorder = self._estimated.monitor, self._estimated.recorder
        if not monitor:
            return
        for estimate in monitor.push(chunk.data, chunk.motion):
            if self.source.live:
                estimate.latency_ms = round(1000 * (time.monotonic() - arrived), 3)
            self.tally.count(estimate)
            if alert := self._alerts.push(estimate):
                self._publish(Event(estimate.t, alert))
                if recorder:
                    recorder.add_marker(estimate.t, alert)
            self._publish(estimate)
            if recorder:
                recorder.add_estimate(estimate)
        if monitor.calibration is not self._calibration:
            self._calibration = monitor.calibration
            self.on_calibration(self._calibration)

    def _publish(self, message: Message) -> None:
        for outlet in self._outlets:
            outlet.offer(message)

    def _close(self) -> None:
        self._estimator.close(_CLOSE_SECONDS)
        if self.recorder:
            for _, label in list(self._markers):
                self.recorder.add_marker(self.seconds, label)
        for closer in self._closers:
            closer.join()
        for leg in (self._estimated, self.leg, *self._next):
            leg.close()
        self.source.close()
        for outlet in self._outlets:
            outlet.close(_CLOSE_SECONDS)
