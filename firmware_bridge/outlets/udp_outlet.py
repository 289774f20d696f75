"""A datagram of JSON for each estimate and each event."""

import json
import socket

from edge.errors import InputError
from edge.estimate import Estimate
from edge.live.session import Message, Session


def host_and_port(address: str, flag: str) -> tuple[str, int]:
    """`HOST:PORT`, or a port alone, which is on loopback."""
    host, _, port = address.rpartition(":")
    if not port.isdecimal() or int(port) > 65_535:
        raise InputError(f"{flag} is '{address}'. Write it as HOST:PORT, like 127.0.0.1:8080.")
    return host.strip("[]") or "127.0.0.1", int(port)


class UdpOutlet:
    def __init__(self, address: str) -> None:
        try:
            found = socket.getaddrinfo(*host_and_port(address, "--udp"), type=socket.SOCK_DGRAM)[0]
        except (OSError, UnicodeError) as error:
            raise InputError(f"Cannot find the host of --udp {address}. Give its IP address.") from error
        self._address = found[4]
        self._socket = socket.socket(found[0], socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def attach(self, session: Session) -> None:
        session.add_outlet("UDP outlet", self._send)

    def close(self) -> None:
        self._socket.close()

    def _send(self, message: Message) -> None:
        if isinstance(message, Estimate):
            content = {"type": "estimate"} | message.to_dict()
        else:
            content = {"type": "event", "t": message.t, "label": message.label}
        self._socket.sendto(json.dumps(content).encode(), self._address)
