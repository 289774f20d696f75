"""The outputs that the settings turn on. Each is imported only then."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Protocol

from edge.errors import InputError
from edge.live.session import Session
from edge.model import Model
from pilotload.live.settings import Settings

log = logging.getLogger("pilotload")


class Output(Protocol):
    def attach(self, session: Session) -> None: ...

    def close(self) -> None: ...


def open_outputs(settings: Settings, model: Model | None, cleanup: ExitStack) -> list[Output]:
    outputs: list[Output] = []

    def add(opening: Callable[[], Output]) -> None:
        try:
            outputs.append(opening())
            cleanup.callback(outputs[-1].close)
        except InputError as error:
            if not settings.wait:
                raise
            log.error("%s Flying without it.", error)  # Unattended, no output is worth the recording.

    if settings.serial:
        from firmware_bridge.outlets.serial_link import SerialLink

        add(partial(SerialLink, settings.serial, settings.baud, wait=settings.wait))
    if settings.udp:
        from firmware_bridge.outlets.udp_outlet import UdpOutlet

        add(partial(UdpOutlet, settings.udp))
    if settings.lsl_out:
        from firmware_bridge.outlets.lsl_outlet import LslOutlet

        add(partial(LslOutlet, settings.lsl_out, model.spec.classes if model else ()))
    if settings.serve:
        from pilotload.live.maneuvers import read_maneuvers
        from pilotload.live.server import Server

        add(lambda: Server(settings.listen, settings.token, read_maneuvers(settings.maneuvers)))
    return outputs
