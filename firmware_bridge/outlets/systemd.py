"""Tells systemd that the run is up, and keeps telling it that acquisition is alive."""

import contextlib
import os
import socket
import time

from edge.live.chunk import Chunk
from edge.live.session import Session


def attach(session: Session) -> None:
    """Does nothing outside a unit. A silent headset still counts as alive: reconnecting is the watchdog's job."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    every_seconds, last = int(os.environ.get("WATCHDOG_USEC", "4000000")) / 4e6, 0.0

    def notify(state: bytes) -> None:
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.sendto(state, socket.MSG_DONTWAIT, "\0" + address[1:] if address[0] == "@" else address)

    def alive(_: Chunk) -> None:
        nonlocal last
        if time.monotonic() - last >= every_seconds:
            last = time.monotonic()
            notify(b"WATCHDOG=1")

    notify(b"READY=1")
    session.taps.append(alive)
