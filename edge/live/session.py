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
from edge.live.alerts import PREFIX, AlertRules, Alerts
from edge.live.chunk import Chunk, Source, lost_columns
from edge.live.impedance import MEASURE_IMPEDANCE
from edge.live.worker import Worker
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
_NEW_BASELINE = (
    "At %.0f s the noise no longer resembles the baseline's. The level may be offset, and alerts are off meanwhile. "
    "Take a new baseline at a calm moment: type 'recalibrate', or tap Recalibrate on the page."
)
log = logging.getLogger("pilotload")


class _Delivery(NamedTuple):
    position: int
    chunk: Chunk
    arrived: float


class Session:
    def __init__(
        self,
        source: Source,
        monitor: Monitor | None,
        recorder: Recorder | UnattendedRecorder | None = None,
        rules: AlertRules | None = None,
        limits: Mapping[str, float] | None = None,
    ) -> None:
        self.source, self.monitor, self.recorder = source, monitor, recorder
        self._headset: Any = getattr(source, "headset", None)
        self.position = self.lost_samples = 0
        self.silent_seconds = 0.0
        self.states: Counter[str] = Counter()
        self.limits = dict(limits or {})
        """The run's changes to the gate's limits, for whatever judges the signal beside the monitor."""
        self.unfit_hops = self.calibrating_hops = 0
        self.held_up_by: Counter[tuple[str, str]] = Counter()
        """For how many hops of the calibration under way each (electrode, quality word) has held it up."""
        self._asked_for_baseline = False
        self.stopping = threading.Event()
        self.taps: list[Callable[[Chunk], object]] = []
        """Called on the acquisition thread after every read, so each must be quick and never raise."""
        self.on_calibration: Callable[[Calibration | None], object] = lambda _: None
        """Called on the monitor's thread with each new calibration, and with None when one is dropped."""
        self._alerts = Alerts(rules or AlertRules(), _HOP_SECONDS)
        self._outlets: list[Worker[Message]] = []
        self._markers: deque[tuple[float, str]] = deque(maxlen=1000)
        self._monitored = 0
        self._fault: str | None = None
        self._calibration = monitor and monitor.calibration
        capacity = _MONITOR_QUEUE if source.live else 2
        self._estimator = Worker("monitor", self._estimate, capacity, patient=not source.live)

    @property
    def seconds(self) -> float:
        return self.position / self.source.rate

    def add_outlet(self, name: str, send: Callable[[Message], None]) -> Worker[Message]:
        self._outlets.append(Worker(name, send, _OUTLET_QUEUE, patient=not self.source.live))
        return self._outlets[-1]

    def mark(self, label: str) -> None:
        """Put a marker on the present sample. Safe from any thread or signal handler."""
        self._markers.append((time.monotonic(), label))

    def stop(self) -> None:
        """End the run soon. Safe from any thread or signal handler."""
        for worker in self._outlets:
            worker.patient = False
        self.stopping.set()

    def dropped(self) -> dict[str, int]:
        """What each consumer has missed: chunks for the monitor and recording, messages for an outlet."""
        counts = {"monitor": self._estimator.dropped} | {outlet.name: outlet.dropped for outlet in self._outlets}
        counts["recording"] = self.recorder.dropped if self.recorder else 0
        return {name: count for name, count in counts.items() if count}

    def status(self) -> dict[str, Any]:
        return {
            "seconds": self.seconds,
            "lost_samples": self.lost_samples,
            "dropped": self.dropped(),
            "recording": self.recorder.status() if self.recorder else None,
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
        finally:
            self._close()

    def _take(self, chunk: Chunk) -> None:
        arrived = time.monotonic()
        while self._markers:
            pressed, label = self._markers.popleft()
            if label == MEASURE_IMPEDANCE:
                self._measure_impedance()
            column = len(chunk) - 1 - round(max(0, arrived - pressed) * self.source.rate)
            chunk.markers = (*chunk.markers, (max(0, column), label))
        if chunk.markers:  # A replay raises its own alerts.
            chunk.markers = tuple(marker for marker in chunk.markers if not marker[1].startswith(PREFIX))
        lost = lost_columns(chunk.data)
        if self.recorder:
            self.recorder.add_chunk(self.position, chunk, lost)
        self._estimator.offer(_Delivery(self.position, chunk, arrived))
        self.position += len(chunk)
        self.lost_samples += (count := int(np.count_nonzero(lost)))
        silent = count == len(chunk) and not getattr(self._headset, "measuring", False)
        self.silent_seconds = self.silent_seconds + count / self.source.rate if silent else 0.0

    def _measure_impedance(self) -> None:
        if hasattr(self._headset, "measure_impedance"):
            self._headset.measure_impedance()
        else:
            log.warning("%s cannot measure impedance. Only a Cyton on its dongle can.", self.source.name)

    def _estimate(self, delivery: _Delivery) -> None:
        position, rest, arrived = delivery
        while self._monitored < position:  # What a full queue dropped is a gap to the monitor.
            self._push(Chunk.lost(len(rest.data), min(position - self._monitored, 10_000)), arrived)
        for column, label in sorted(rest.markers, key=lambda marker: marker[0]):
            before = position + column - self._monitored
            self._push(rest.first(before), arrived)
            rest = rest.after(before)
            if label == RECALIBRATE and self.monitor:
                self.monitor.recalibrate()
            self._publish(Event((position + column) / self.source.rate, label))
        self._push(rest, arrived)

    def _push(self, chunk: Chunk, arrived: float) -> None:
        self._monitored += len(chunk)
        if not self.monitor:
            return
        for estimate in self.monitor.push(chunk.data, chunk.motion):
            if self.source.live:
                estimate.latency_ms = round(1000 * (time.monotonic() - arrived), 3)
            self._count(estimate)
            if estimate.fault and estimate.fault != self._fault:
                log.warning(estimate.fault)
            self._fault = estimate.fault
            if alert := self._alerts.push(estimate):
                self._publish(Event(estimate.t, alert))
                if self.recorder:
                    self.recorder.add_marker(estimate.t, alert)
            self._publish(estimate)
            if self.recorder:
                self.recorder.add_estimate(estimate)
        if self.monitor.calibration is not self._calibration:
            self._calibration = self.monitor.calibration
            self.on_calibration(self._calibration)

    def _count(self, estimate: Estimate) -> None:
        self.states[estimate.state] += 1
        if estimate.calibration is None:
            self.calibrating_hops = 0
            self.held_up_by.clear()
        else:
            self.calibrating_hops += 1
            self.held_up_by.update((name, estimate.quality[name]) for name in estimate.waiting_for)
            self._asked_for_baseline = False
        if estimate.baseline_fits is False:
            self.unfit_hops += 1
            if not self._asked_for_baseline:
                log.warning(_NEW_BASELINE, estimate.t)
            self._asked_for_baseline = True

    def _publish(self, message: Message) -> None:
        for outlet in self._outlets:
            outlet.offer(message)

    def _close(self) -> None:
        self._estimator.close(_CLOSE_SECONDS)
        if self.recorder:
            for _, label in list(self._markers):
                self.recorder.add_marker(self.seconds, label)
            self.recorder.close()
        self.source.close()
        for outlet in self._outlets:
            outlet.close(_CLOSE_SECONDS)
