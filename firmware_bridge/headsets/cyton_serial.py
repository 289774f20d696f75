"""The Cyton and Daisy read directly over pyserial, for machines on which BrainFlow has no library."""

import contextlib
from typing import Any

import numpy as np

from edge.live.chunk import Chunk
from edge.recordings.counters import GapFinder
from firmware_bridge.headsets import cyton
from firmware_bridge.headsets.cyton_commands import DEFAULT_GAIN
from firmware_bridge.headsets.cyton_driver import CytonDriver
from firmware_bridge.port import as_os_errors, ask_cyton

BOARDS = ("cyton", "cyton_daisy")


class SerialCyton(CytonDriver):
    _serial: Any = None

    def _start(self, port: Any) -> None:
        self._unread, self._gaps = bytearray(), GapFinder(self._rule)
        self._half, self._motion = np.empty((0, 12)), np.zeros((1, 3))
        self._serial = port
        ask_cyton(port, self._board, b"d")
        with as_os_errors():
            self._send_commands(port)
            port.reset_input_buffer()
            port.write(b"b")
            port.timeout = 0

    def _read(self) -> Chunk:
        try:
            while received := self._serial.read(65_536):
                self._unread += received
        except OSError as error:
            raise ConnectionError(f"{self.port} is gone") from error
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
        return Chunk(columns[:count] * (DEFAULT_GAIN / self._gains), columns[-4:-1])

    def _stop(self) -> None:
        port, self._serial = self._serial, None
        if port is not None:
            with contextlib.suppress(OSError), contextlib.closing(port):
                port.write(b"s")
