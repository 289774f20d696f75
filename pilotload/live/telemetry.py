"""Puts the aircraft's state into whichever recording the session is making."""

from edge.live.session import Session
from firmware_bridge.telemetry.listener import Listener


def record(listener: Listener, session: Session) -> None:
    if (state := listener.poll(session.seconds)) and session.recorder:
        session.recorder.add_position(session.seconds, state)
