"""The Cyton and Daisy read directly over pyserial, for machines on which BrainFlow has no library."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import serial

from edge.chunk import Chunk
from edge.errors import InputError
from edge.recordings.counters import CYTON, DAISY, GapFinder
from firmware_bridge import cyton
from firmware_bridge.headset import check_port, wiring

BOARDS = ("cyton", "cyton_daisy")
_BAUD = 115_200
_REPLY_SECONDS = 3.0


class SerialCyton:
    has_motion = True

    def __init__(self, board: str, port: str | None, channels: str | Sequence[str] | None = None) -> None:
        self._board, self._port, self._daisy = board, port, board == "cyton_daisy"
        default = cyton.DAISY_ELECTRODES if self._daisy else cyton.ELECTRODES
        self.name, self.rate = f"{board} on {port}", cyton.PACKETS_PER_SECOND / (1 + self._daisy)
        self.channels = wiring(board, channels, default, len(default))
        self._rule = DAISY if self._daisy else CYTON
        self.counter_period = self._rule.period
        self._serial: Any = None

    def connect(self) -> None:
        check_port(self._board, self._port)
        self._unread, self._gaps = bytearray(), GapFinder(self._rule)
        self._half, self._motion = np.empty((0, 12)), np.zeros((1, 3))
        try:
            self._serial = serial.Serial(
                self._port, _BAUD, timeout=_REPLY_SECONDS, write_timeout=_REPLY_SECONDS, exclusive=True
            )
            for command in (b"sv", b"d"):  # Stop and reset; then the default gain of 24.
                self._serial.reset_input_buffer()
                self._serial.write(command)
                reply = self._serial.read_until(b"$$$")
                if not reply.endswith(b"$$$") or b"Failure" in reply:
                    raise OSError("the board does not answer")
            self._serial.write(b"b")
            self._serial.timeout = 0
        except OSError as error:
            self.disconnect()
            raise InputError(
                f"Cannot start {self.name} ({error}). Check that it is switched on and in range, "
                "and that no other program has it open."
            ) from error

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
