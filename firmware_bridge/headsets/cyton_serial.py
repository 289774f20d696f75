"""The Cyton and Daisy read directly over pyserial, for machines on which BrainFlow has no library."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from edge.errors import InputError
from edge.live.chunk import Chunk
from edge.recordings.counters import CYTON, DAISY, GapFinder
from firmware_bridge.headsets import cyton
from firmware_bridge.headsets.headset import wiring
from firmware_bridge.port import as_os_errors, ask_cyton, open_port

BOARDS = ("cyton", "cyton_daisy")


class SerialCyton:
    has_motion = True
    reference = ""

    def __init__(self, board: str, port: str | None, channels: str | Sequence[str] | None = None) -> None:
        self._board, self._port, self._daisy = board, port, board == "cyton_daisy"
        default = cyton.DAISY_ELECTRODES if self._daisy else cyton.ELECTRODES
        self.name, self.rate = f"{board} on {port}", cyton.PACKETS_PER_SECOND / (1 + self._daisy)
        self.channels = wiring(board, channels, default, len(default))
        self._rule = DAISY if self._daisy else CYTON
        self.counter_period = self._rule.period
        self._serial: Any = None

    def connect(self) -> None:
        self._unread, self._gaps = bytearray(), GapFinder(self._rule)
        self._half, self._motion = np.empty((0, 12)), np.zeros((1, 3))
        self._serial = open_port(self._board, self._port)
        try:
            for command in (b"sv", b"d"):  # Stop and reset; then the default gain of 24.
                ask_cyton(self._serial, self._board, command)
            with as_os_errors():
                self._serial.write(b"b")
                self._serial.timeout = 0
        except (InputError, OSError):
            self.disconnect()
            raise

    def poll(self) -> Chunk:
        try:
            while received := self._serial.read(65_536):
                self._unread += received
        except OSError as error:
            raise ConnectionError(f"{self._port} is gone") from error
        rows = cyton.decode(self._unread)
        count = len(self.channels)
        if not len(rows):
            return Chunk.lost(count, 0)
        # The accelerometer is read for one packet in ten, and is zero in the rest.
        motion = np.vstack([self._motion, rows[:, 8:11]])
        motion = motion[np.maximum.accumulate(np.arange(len(motion)) * (motion[:, 0] != 0))]
        rows[:, 8:11], self._motion = motion[1:], motion[-1:]
        if self._daisy:
            rows = np.vstack([self._half, rows])
            self._half = rows[-1:]
            even = np.flatnonzero((rows[:-1, -1] % 2 == 0) & (np.diff(rows[:, -1]) == 1))
            rows = np.hstack(
                [rows[even + 1, :8], rows[even, :8], (rows[even, 8:11] + rows[even + 1, 8:11]) / 2, rows[even, -1:]]
            )
        columns = self._gaps.push(rows.T)
        return Chunk(columns[:count], columns[-4:-1])

    def disconnect(self) -> None:
        port, self._serial = self._serial, None
        if port is not None:
            with contextlib.suppress(OSError), contextlib.closing(port):
                port.write(b"s")
