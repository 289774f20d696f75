"""What the live page shows, kept up to date off the acquisition thread."""

import contextlib
import threading
import time
from collections import deque
from dataclasses import asdict
from typing import Any

import numpy as np

from edge.estimate import Estimate
from edge.live.chunk import Chunk
from edge.live.scope import Scope
from edge.live.session import Message, Session
from edge.live.worker import Worker
from pilotload import scalp
from pilotload.live import problems

TIMELINE_SECONDS = 600
_TRACE_HOPS = 20
_LARGEST_MICROVOLTS = 999


class View:
    def __init__(self, session: Session, maneuvers: list[str]) -> None:
        self._session, self._maneuvers = session, maneuvers
        limits = asdict(session.monitor.model.spec.signal.limits) if session.monitor else {}
        self._scope = Scope(session.source.rate, session.source.channels, limits=limits | session.limits)
        self._lock = threading.Lock()
        self._traces: deque[Any] = deque(maxlen=_TRACE_HOPS)
        self._timeline: deque[tuple[float, float | None]] = deque(maxlen=TIMELINE_SECONDS)
        self._events: deque[tuple[float, str]] = deque(maxlen=200)
        self._running: tuple[float, str] | None = None
        self._flown: set[str] = set()
        self._estimate: Estimate | None = None
        self._advanced = time.monotonic()
        self._tracer = Worker("page's traces", self._trace, 256)
        session.add_outlet("page", self._note)
        session.taps.append(lambda chunk: self._tracer.offer(chunk) if len(chunk) else None)

    def close(self) -> None:
        self._tracer.close(1.0)

    def _trace(self, chunk: Chunk) -> None:
        blocks = self._scope.push(chunk)
        with self._lock:
            self._traces.extend(block.clip(-_LARGEST_MICROVOLTS, _LARGEST_MICROVOLTS).astype(int) for block in blocks)
            if not (self._session.monitor and self._estimate):
                self._advanced = time.monotonic()

    def _note(self, message: Message) -> None:
        with self._lock:
            if isinstance(message, Estimate):
                self._estimate, self._advanced = message, time.monotonic()
                if message.t % 1 == 0:
                    self._timeline.append((message.t, message.index and round(message.index, 3)))
                return
            self._events.append((message.t, message.label))
            edge, _, name = message.label.partition(": ")
            if edge == "start":
                self._running = message.t, name
                self._flown.add(name)
            elif edge == "end":
                self._running = None

    def _quality(self) -> dict[str, str]:
        """The monitor also judges against the baseline, so its word stands where it finds a fault."""
        quality, monitor = self._scope.quality(), self._session.monitor
        if monitor and self._estimate:
            for row, word in zip(monitor.rows, self._estimate.quality.values(), strict=True):
                if word != "good":
                    quality[self._session.source.channels[row]] = word
        return quality

    def layout(self) -> dict[str, Any]:
        source, monitor = self._session.source, self._session.monitor
        return {
            "source": source.name,
            "model": monitor and monitor.model.name,
            "maneuvers": self._maneuvers,
            "electrodes": [(name, scalp.position(name)) for name in source.channels],
            "trace_samples": _TRACE_HOPS * self._scope.spec.hop_samples,
            "timeline_seconds": TIMELINE_SECONDS,
            "can_recalibrate": bool(monitor and monitor.model.spec.signal.calibration != "none"),
        }

    def snapshot(self) -> dict[str, Any]:
        """Whole each time, so that a page which reconnects has nothing to catch up on."""
        status = self._session.status()
        if self._session.recorder:
            with contextlib.suppress(OSError):
                status["recording"]["hours_left"] = self._session.recorder.hours_left()
        with self._lock:
            return status | {
                "layout": self.layout(),
                "problems": problems.standing(),
                "age": time.monotonic() - self._advanced,
                "estimate": self._estimate and self._estimate.to_dict(),
                "quality": self._quality(),
                "traces": np.vstack(self._traces).T.tolist() if self._traces else [],
                "timeline": list(self._timeline),
                "events": list(self._events),
                "running": self._running,
                "flown": sorted(self._flown),
            }
