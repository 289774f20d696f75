"""Builds a session from settings, runs it, and says how it went."""

import json
import logging
import math
import sys
from contextlib import ExitStack
from dataclasses import fields
from functools import partial
from typing import Any

from edge import timing
from edge.alerts import AlertRules
from edge.chunk import Source
from edge.errors import InputError
from edge.model import Model
from edge.monitor import Monitor
from edge.recordings import Recording
from edge.recordings.player import Player
from edge.recordings.recorder import Recorder, destination
from edge.session import Session
from edge.worker import Worker
from firmware_bridge import systemd
from firmware_bridge.watchdog import Watchdog
from pilotload import __version__, hardware
from pilotload.live import controls, display, keeping, scheduling, sources
from pilotload.live.outputs import open_outputs
from pilotload.live.settings import Settings
from pilotload.replay import header_for, monitor_for
from pilotload.starters import MONTAGES, load_model

log = logging.getLogger("pilotload")


def fly(settings: Settings, *, needs_model: bool) -> None:
    if needs_model and not settings.model:
        raise InputError(f"No model is given. Add --model with a file, or a starter: {', '.join(MONTAGES)}.")
    scheduling.apply(settings.priority, settings.core)
    with ExitStack() as cleanup:
        queued = display.QueuedLog()
        log.handlers = [queued]
        cleanup.callback(queued.finish)
        session = build(settings, load_model(settings.model) if settings.model and needs_model else None, cleanup)
        controls.attach(session)
        display.attach(session, settings.as_json)
        systemd.attach(session)
        if session.recorder:
            log.info("Recording to %s.", session.recorder.path)
        most_silence = settings.end_after_silence or math.inf
        session.taps.append(lambda _: session.stop() if session.silent_seconds > most_silence else None)
        session.run(settings.duration)
        _summarise(session, settings)
    keeping.keep(settings, None)
    if session.recorder and session.recorder.dropped:
        sys.exit(1)
    if session.silent_seconds > most_silence:
        sys.exit(3)


def alert_rules(settings: Settings) -> AlertRules:
    given = {rule.name: getattr(settings, rule.name) for rule in fields(AlertRules)}
    return AlertRules(**{name: value for name, value in given.items() if value is not None})


def build(settings: Settings, model: Model | None, cleanup: ExitStack) -> Session:
    """Whatever can be refused is refused before the headset is touched or a file is made."""
    sources.check_one_source(settings)
    keeping.check_destinations(settings)
    rules = alert_rules(settings)
    if settings.record:
        destination(settings.record)
    outputs = open_outputs(settings, model, cleanup)
    source: Source
    if settings.file:
        recording = sources.read_file(settings)
        source = Player(recording, str(settings.file), 1.0 if settings.paced else None)
        monitor = _monitor(model, source, settings, recording.header)
    else:
        headset = sources.find_headset(settings)
        recording, monitor = None, _monitor(model, headset, settings, {})
        if model:
            timing.calibrated(model)  # Compile or load every kernel now, and not when a sample first needs it.
        source = Watchdog(headset, wait=settings.wait)
    cleanup.callback(source.close)
    recorder = Recorder(settings.record, source, _header(settings, monitor, recording)) if settings.record else None
    session = Session(source, monitor, recorder, rules)
    for output in outputs:
        output.attach(session)
    keeper = Worker("saving of the calibration", partial(keeping.keep, settings), 8)
    session.on_calibration = keeper.offer
    cleanup.callback(keeper.close, 5.0)
    return session


def _monitor(model: Model | None, source: Any, settings: Settings, flown: dict[str, Any]) -> Monitor | None:
    if model is None:
        return None
    return monitor_for(model, source, flown, settings.baseline, keeping.starting_calibration(settings, model))


def _header(settings: Settings, monitor: Monitor | None, replayed: Recording | None) -> dict[str, Any]:
    shown = {name: value for name, value in settings.changed().items() if name != "token"}
    header: dict[str, Any] = {"pilotload": __version__, "hardware": hardware.describe(), "settings": shown}
    if replayed:
        header["start"] = replayed.start and replayed.start.isoformat()
    return header | (header_for(monitor) if monitor else {})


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
