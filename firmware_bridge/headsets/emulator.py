"""A Cyton on a pseudo-terminal, which plays a recording to a real driver."""

import contextlib
import os
import select
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.live.chunk import lost_columns
from edge.recordings import Recording
from edge.stages import resample
from firmware_bridge.headsets import cyton

_GREETING = b"OpenBCI V3 8-16 channel\nOn Board ADS1299 Device ID: 0x3E\n%sFirmware: v3.1.2\n$$$"
_MAX_BACKLOG_BYTES = 2**20


class Emulator:
    """The recording's electrodes go on the board's inputs in order. Its clock starts with the first stream,
    or with each one if it is to `rewind`.

    `tamper(packet number, bytes)` may replace each packet, to rehearse faults. `link` names a symbolic link
    that follows the port across `unplug` and `plug`.
    """

    def __init__(
        self,
        recording: Recording,
        *,
        daisy: bool = False,
        speed: float = 1.0,
        loop: bool = False,
        rewind: bool = False,
        link: Path | None = None,
        tamper: Callable[[int, bytes], bytes] | None = None,
    ) -> None:
        if not hasattr(os, "openpty"):
            raise InputError("The emulator needs a pseudo-terminal, so Linux or macOS. Use run --file instead.")
        if link and link.exists() and not link.is_symlink():
            raise InputError(f"{link} exists and is not a link. Choose another --link.")
        self._packets, self._present = _packets(recording, daisy)
        self._packets_per_second = cyton.PACKETS_PER_SECOND * speed
        self._loop, self._rewind, self._link, self._tamper = loop, rewind, link, tamper
        greeting = _GREETING % (b"On Daisy ADS1299 Device ID: 0x3E\n" * daisy)
        self._replies = {ord("v"): greeting, ord("d"): b"updating channel settings to default$$$"}
        self._unplugged = threading.Event()
        self.started: float | None = None
        """On the monotonic clock. Packet n is due at `started + (n + 1) / (250 * speed)`."""
        self.plug()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def plug(self) -> None:
        import tty

        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.port = os.ttyname(self._slave)
        if self._link:
            self._link.unlink(missing_ok=True)
            self._link.symlink_to(self.port)
            self.port = str(self._link)
        self._unplugged.clear()
        self._thread = threading.Thread(target=self._serve, name="emulator", daemon=True)
        self._thread.start()

    def unplug(self) -> None:
        if not self._unplugged.is_set():
            self._unplugged.set()
            self._thread.join()
            if self._link:
                self._link.unlink(missing_ok=True)
            os.close(self._master)
            os.close(self._slave)

    def _due(self) -> int:
        return int((time.monotonic() - (self.started or 0)) * self._packets_per_second)

    def _serve(self) -> None:
        sent: int | None = None  # None while not streaming.
        backlog = bytearray()
        while not self._unplugged.is_set():
            wait = 0.05
            if sent is not None and self.started is not None:
                wait = min(wait, max(self.started + (sent + 1) / self._packets_per_second - time.monotonic(), 5e-4))
            if select.select([self._master], [], [], wait)[0]:
                for command in os.read(self._master, 256):
                    if command in b"sv":
                        sent = None
                        backlog.clear()
                    elif command == ord("b") and sent is None:
                        self.started = None if self._rewind else self.started
                        sent = 0 if self.started is None else self._due()
                        self.started = self.started or time.monotonic()
                    backlog += self._replies.get(command, b"")
            if sent is not None:
                due = self._due()
                if len(backlog) < _MAX_BACKLOG_BYTES:
                    backlog += b"".join(map(self._packet, range(sent, due)))
                sent = due
            if backlog:
                with contextlib.suppress(BlockingIOError):
                    del backlog[: os.write(self._master, backlog)]

    def _packet(self, number: int) -> bytes:
        row = number % len(self._packets)
        if (number > row and not self._loop) or not self._present[row]:
            return b""
        self._packets[row, 1] = number % 256
        packet = self._packets[row].tobytes()
        return self._tamper(number, packet) if self._tamper else packet


def _packets(recording: Recording, daisy: bool) -> tuple[np.ndarray, np.ndarray]:
    """The packets, and which of them are sent: a gap in the recording is a gap on the wire."""
    inputs, rate = (16, 125) if daisy else (8, 250)
    if len(recording.data) > inputs:
        raise InputError(f"The board has {inputs} inputs, not {len(recording.data)}. Choose some with --channels.")
    data = _at_rate(recording.data, recording.rate, rate)
    values = np.zeros((data.shape[1], inputs))
    values[:, : len(data)] = data.T
    motion = np.zeros((len(values), 3))
    if recording.motion is not None:
        nearest = (np.arange(len(values)) * recording.rate / rate).astype(int)
        motion = recording.motion[:, np.minimum(nearest, recording.motion.shape[1] - 1)].T
    present = ~lost_columns(data)
    if daisy:  # Even packets carry inputs 9 to 16, and odd ones 1 to 8.
        values, motion, present = (
            np.roll(values, 8, axis=1).reshape(-1, 8),
            motion.repeat(2, 0),
            present.repeat(2),
        )
    return cyton.encode(np.nan_to_num(values), np.nan_to_num(motion), np.arange(len(values))), present


def _at_rate(data: Floats, rate_hz: float, wanted_hz: int) -> Floats:
    up, down = resample.ratio(rate_hz, wanted_hz)
    taps = resample.design(rate_hz, wanted_hz, 0.4 * min(rate_hz, wanted_hz))
    taps /= taps.sum(axis=1, keepdims=True)  # Each phase passes an electrode's offset exactly.
    newest, phase = np.divmod(np.arange(data.shape[1] * up // down) * down + (taps.size - 1) // 2, up)
    result = np.zeros((len(data), len(newest)))
    for age in range(taps.shape[1]):
        result += taps[phase, age] * data[:, np.clip(newest - age, 0, data.shape[1] - 1)]
    return result
