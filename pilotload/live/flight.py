"""Builds a session from settings, runs it, and says how it went."""

import json
import logging
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from edge import atomic, timing
from edge.calibration import Calibration
from edge.chunk import Chunk, Source
from edge.errors import InputError
from edge.model import Model
from edge.monitor import Monitor
from edge.recordings import Recording
from edge.recordings.player import Player
from edge.recordings.recorder import Recorder, destination
from edge.session import Session
from edge.worker import Worker
from firmware_bridge.watchdog import Watchdog
from pilotload import __version__
from pilotload.live import controls, display, sources
from pilotload.live.settings import Settings
from pilotload.replay import header_for, monitor_for
from pilotload.starters import MONTAGES, load_model

log = logging.getLogger("pilotload")


def fly(settings: Settings, *, needs_model: bool) -> None:
    if needs_model and not settings.model:
        raise InputError(f"No model is given. Add --model with a file, or a starter: {', '.join(MONTAGES)}.")
    with ExitStack() as cleanup:
        session = build(settings, load_model(settings.model) if settings.model and needs_model else None, cleanup)
        queued = display.QueuedLog()
        log.handlers = [queued]
        cleanup.callback(queued.finish)
        controls.attach(session)
        _add_display(session, settings)
        if session.recorder:
            log.info("Recording to %s.", session.recorder.path)
        session.run(settings.duration)
        _summarise(session, settings)
    if session.recorder and session.recorder.dropped:
        sys.exit(1)


def build(settings: Settings, model: Model | None, cleanup: ExitStack) -> Session:
    """Whatever can be refused is refused before the headset is touched or a file is made."""
    sources.check_one_source(settings)
    if settings.record:
        destination(settings.record)
    if settings.save_calibration:
        atomic.check_writable(settings.save_calibration)
    source: Source
    if settings.file:
        recording = sources.read_file(settings)
        source = Player(recording, str(settings.file), 1.0 if settings.paced else None)
        monitor = _monitor(model, source, settings, recording) if model else None
    else:
        headset = sources.find_headset(settings)
        recording, monitor = None, _monitor(model, headset, settings, None) if model else None
        if model:
            timing.calibrated(model)  # Compile or load every kernel now, and not when a sample first needs it.
        source = Watchdog(headset)
    cleanup.callback(source.close)
    recorder = Recorder(settings.record, source, _header(settings, monitor, recording)) if settings.record else None
    session = Session(source, monitor, recorder)
    if path := settings.save_calibration:
        saver: Worker[Calibration] = Worker("saving of the calibration", lambda taken: taken.save(path), 4)
        session.on_calibrated = saver.offer
        cleanup.callback(saver.close, 5.0)
    return session


def _monitor(model: Model, source: Any, settings: Settings, replayed: Recording | None) -> Monitor:
    calibration = Calibration.load(settings.calibration) if settings.calibration else None
    return monitor_for(model, source, replayed.header if replayed else {}, settings.baseline, calibration)


def _header(settings: Settings, monitor: Monitor | None, replayed: Recording | None) -> dict[str, Any]:
    header: dict[str, Any] = {"pilotload": __version__, "settings": settings.for_header()}
    if replayed:
        header["start"] = replayed.start and replayed.start.isoformat()
    return header | (header_for(monitor) if monitor else {})


def _add_display(session: Session, settings: Settings) -> None:
    if sys.stdout.isatty() and not settings.as_json:
        gauge = display.Gauge(session)
        outlet = session.add_outlet("display", gauge.send)
        if not session.monitor:
            ticker: Worker[float] = Worker("display", lambda t: gauge.draw(t, "recording"), 1)
            session.taps.append(_every(0.25, lambda: ticker.offer(session.position / session.source.rate)))
    else:
        lines = display.JsonLines(session) if settings.as_json else display.Changes()
        outlet = session.add_outlet("output", lines.send)

    def end_with_the_pipe(_: Chunk) -> None:
        if isinstance(outlet.error, BrokenPipeError):
            session.stop()

    if not session.recorder:  # A flight that is being recorded outlives whoever reads its output.
        session.taps.append(end_with_the_pipe)


def _every(seconds: float, act: Callable[[], object]) -> Callable[[Chunk], None]:
    due = 0.0

    def tap(_: Chunk) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + seconds
            act()

    return tap


def _summarise(session: Session, settings: Settings) -> None:
    status, hops = session.status(), session.states.total()
    parts = [f"{status['seconds']:.1f} s of signal", f"{status['lost_samples']} samples lost"]
    parts += [f"{state.replace('_', ' ')} {count / hops:.0%}" for state, count in session.states.items()]
    parts += [f"{name} dropped {count}" for name, count in status["dropped"].items() if session.source.live]
    log.info("%s.", ", ".join(parts))
    if session.monitor and session.monitor.path.collector and not session.states["ok"]:
        log.warning(
            "It ended before %g s of usable signal had calibrated it. Shorten --baseline, or give --calibration.",
            session.monitor.baseline_seconds,
        )
    if settings.as_json and not session.monitor:
        display.write(sys.stdout, json.dumps(status) + "\n")
