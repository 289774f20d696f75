"""An append-only file that is written and synced on its own thread, and waits out a full or stalled card."""

import logging
import os
import threading
import time
from collections import deque
from pathlib import Path

from edge.errors import InputError
from edge.files.atomic import sync_folder

_WRITE_SECONDS = 0.2
_SYNC_SECONDS = 0.8
_STALLED_SECONDS = 3.0
_REPEAT_WARNING_SECONDS = 10.0
_CLOSE_SECONDS = 10.0
BACKLOG_BYTES = 32 * 2**20
log = logging.getLogger("pilotload")


class Journal:
    """What cannot be written waits in memory, up to `BACKLOG_BYTES`; after that whole entries are dropped."""

    def __init__(self, path: Path, header: bytes, *, patient: bool = False) -> None:
        self.path = path
        self.dropped = 0
        self._patient = patient
        self._error: str | None = None
        self._entries: deque[bytes] = deque()
        self._backlog = 0
        self._lock = threading.Lock()
        self._closing = threading.Event()
        try:
            self._file = path.open("xb", buffering=0)
            self._file.write(header)
            os.fsync(self._file.fileno())
            sync_folder(path.parent)
        except OSError as error:
            raise InputError(f"Cannot record to {path}: {error.strerror}. Choose another name or folder.") from error
        self._alive = time.monotonic()
        self._thread = threading.Thread(target=self._keep_writing, name="journal", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str | None:
        stalled = not self._closing.is_set() and time.monotonic() - self._alive > _STALLED_SECONDS
        return "the card is not answering" if stalled else self._error

    def append(self, entry: bytes) -> None:
        while self._patient and self._backlog > BACKLOG_BYTES // 2 and not self.problem:
            time.sleep(0.01)
        with self._lock:
            if self._backlog + len(entry) > BACKLOG_BYTES:
                self.dropped += 1
            else:
                self._backlog += len(entry)
                self._entries.append(entry)

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_CLOSE_SECONDS)
        if self._backlog:
            self.dropped += len(self._entries)
            self._error = self._error or "the card is not answering"
            log.error(
                "THE RECORDING IS INCOMPLETE: %s. %d bytes never reached %s.",
                self._error,
                self._backlog,
                self.path,
            )

    def _keep_writing(self) -> None:
        synced, warned, last = time.monotonic(), -_REPEAT_WARNING_SECONDS, False
        while not last:
            last = self._closing.wait(_WRITE_SECONDS)
            try:
                self._write_backlog()
                if last or time.monotonic() - synced >= _SYNC_SECONDS:
                    synced = time.monotonic()
                    os.fsync(self._file.fileno())
                    if self._error:
                        log.warning("Recording to %s again.", self.path)
                    self._error = None
            except OSError as error:
                self._error = error.strerror or str(error)
                if time.monotonic() - warned > _REPEAT_WARNING_SECONDS:
                    warned = time.monotonic()
                    log.error("NOT RECORDING: %s (%s). Free some space; the run carries on.", self._error, self.path)
            self._alive = time.monotonic()
        self._file.close()

    def _write_backlog(self) -> None:
        for _ in range(len(self._entries)):
            written = self._file.write(self._entries[0])
            with self._lock:
                self._backlog -= written
            if written < len(self._entries[0]):  # The rest goes first next time, so no chunk stays torn.
                self._entries[0] = self._entries[0][written:]
            else:
                self._entries.popleft()
