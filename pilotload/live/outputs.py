"""The outputs that the settings turn on. Each is imported only then."""

from contextlib import ExitStack
from typing import Protocol

from edge.model import Model
from edge.session import Session
from pilotload.live.settings import Settings


class Output(Protocol):
    def attach(self, session: Session) -> None: ...

    def close(self) -> None: ...


def open_outputs(settings: Settings, model: Model | None, cleanup: ExitStack) -> list[Output]:
    outputs: list[Output] = []

    def add(output: Output) -> None:
        cleanup.callback(output.close)
        outputs.append(output)

    if settings.serial:
        from firmware_bridge.serial_link import SerialLink

        add(SerialLink(settings.serial, settings.baud, wait=settings.wait))
    if settings.udp:
        from firmware_bridge.udp_outlet import UdpOutlet

        add(UdpOutlet(settings.udp))
    if settings.lsl_out:
        from firmware_bridge.lsl_outlet import LslOutlet

        add(LslOutlet(settings.lsl_out, model.spec.classes if model else ()))
    if settings.serve:
        from pilotload.live.maneuvers import read_maneuvers
        from pilotload.live.server import Server

        add(Server(settings.listen, settings.token, read_maneuvers(settings.maneuvers)))
    return outputs
