"""Takes telemetry from a UDP port without ever waiting, so it can run between reads of the headset."""

import socket

from edge.errors import InputError
from firmware_bridge.telemetry import xgps

_MOST_DATAGRAMS = 64
_LEAST_STEP_SECONDS = 0.2
_FRESH_SECONDS = 2.0


class Listener:
    def __init__(self, host: str, port: int) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        try:
            self._socket.bind((host, port))
        except OSError as error:
            self.close()
            raise InputError(f"Cannot listen for telemetry on {host}:{port}: {error}. Give another address.") from error
        self._attitude: dict[str, float] = {}
        self._attitude_t = self._position_t = -_FRESH_SECONDS

    def poll(self, t: float) -> dict[str, float]:
        """The newest position with a fresh attitude, or nothing. `t` goes back when a new flight begins."""
        if 0 <= t - self._position_t < _LEAST_STEP_SECONDS:
            return {}
        position = {}
        for _ in range(_MOST_DATAGRAMS):
            try:
                state = xgps.read(self._socket.recv(2048))
            except OSError:
                break
            if "latitude" in state:
                position, self._position_t = state, t
            elif state:
                self._attitude, self._attitude_t = state, t
        return position | self._attitude if position and 0 <= t - self._attitude_t < _FRESH_SECONDS else position

    def close(self) -> None:
        self._socket.close()
