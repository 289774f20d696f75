"""Any BrainFlow board, by name."""

import contextlib
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from brainflow.board_shim import BoardShim, BrainFlowInputParams
from brainflow.exit_codes import BrainFlowError

from edge.arrays import Floats
from edge.boards import BOARDS, board_name, layout
from edge.errors import InputError
from edge.live.chunk import Chunk
from edge.recordings import references
from edge.recordings.counters import GapFinder, rule_for
from firmware_bridge.headsets.headset import wiring
from firmware_bridge.port import ask_cyton, open_port

_NEED_A_PORT = ("cyton", "cyton_daisy", "ganglion")
_BUFFER_SECONDS = 120


class BrainFlowBoard:
    def __init__(
        self,
        board: str,
        port: str | None = None,
        channels: str | Sequence[str] | None = None,
        options: Mapping[str, str] | None = None,
        commands: Sequence[str] = (),
    ) -> None:
        self._commands = tuple(commands)
        self._board = board_name(board)
        self._port = port
        self.name = f"{self._board} on {port}" if port else self._board
        self._parameters = _parameters(port, options or {})
        carried = (options or {}).get("master_board")
        if BOARDS[self._board] < -1 and not carried:
            raise InputError(f"{self._board} needs to know whose data it carries. Add --option master_board=NAME.")
        device = board_name(carried) if carried and BOARDS[self._board] < -1 else self._board
        rows = layout(device)
        self.reference = references.of_device(device)
        if not rows.eeg:
            raise InputError(f"{self._board} has no EEG inputs. Choose another --board.")
        self.channels = wiring(self._board, channels, rows.names, len(rows.eeg))
        self.rate, self.has_motion = rows.rate, len(rows.motion) == 3
        self._rows = [*rows.eeg[: len(self.channels)], *rows.motion, rows.marker, rows.counter]
        self._rule = rule_for(device)
        self.counter_period = self._rule.period if self._rule else None
        self.recorded = self._board == "playback_file"
        self._unplayed = _playable_rows(self._parameters.file, device, rows.rows) if self.recorded else math.inf
        self._shim: Any = None
        self._claim: Any = None

    def connect(self) -> None:
        self._port = self.choose_port()
        self._parameters.serial_port = self._port or ""
        self._gaps = GapFinder(self._rule) if self._rule else None
        try:
            self.before_prepare()
            self._shim = BoardShim(BOARDS[self._board], self._parameters)
            self._shim.prepare_session()
            self.after_prepare()
            self._shim.start_stream(int(_BUFFER_SECONDS * self.rate))
        except (InputError, ConnectionError):
            self.disconnect()
            raise
        except BrainFlowError as error:
            self.disconnect()
            raise InputError(
                f"Cannot start {self.name} ({str(error).split(':')[0]}). "
                "Check that it is switched on and in range, and that no other program has it open."
            ) from error

    def choose_port(self) -> str | None:
        return self._port

    def before_prepare(self) -> None:
        if self._board in _NEED_A_PORT:
            self._claim_port()

    def after_prepare(self) -> None:
        for command in self._commands:
            self.send(command)

    def on_rows(self, rows: Floats) -> Floats:
        return rows

    def send(self, command: str) -> str:
        try:
            return str(self._shim.config_board(command))
        except BrainFlowError as error:
            raise InputError(f"{self.name} did not take the command '{command}' ({error}).") from error

    def _claim_port(self) -> None:
        self._claim = open_port(self._board, self._port)
        try:
            if self._board == "cyton":
                ask_cyton(self._claim, self._board, b"sv")
        except InputError:
            self.disconnect()
            raise
        if os.name != "posix":  # There a port has one user anyway, which must now be BrainFlow.
            self._claim.close()

    def poll(self) -> Chunk:
        if self._unplayed <= 0:  # BrainFlow only falls silent.
            raise EOFError
        try:
            rows = self._shim.get_board_data()[self._rows]
        except BrainFlowError as error:
            raise ConnectionError(str(error)) from error
        self._unplayed -= rows.shape[1]
        # BrainFlow says nothing when a port vanishes, and its reader then spins until it is released.
        if not rows.size and self._port and os.name == "posix" and not Path(self._port).exists():
            raise ConnectionError(f"{self._port} is gone")
        if self._gaps and rows.size:
            rows = self._gaps.push(rows)
        if rows.size:
            rows = self.on_rows(rows)
        count = len(self.channels)
        markers = tuple((int(i), f"{rows[-2, i]:g}") for i in np.flatnonzero(abs(rows[-2]) > 0))
        return Chunk(rows[:count], rows[count : count + 3] if self.has_motion else None, markers)

    def disconnect(self) -> None:
        shim, self._shim = self._shim, None
        if shim is not None:
            with contextlib.suppress(BrainFlowError):  # It stops the stream too, and works on a vanished port.
                shim.release_session()
        if self._claim is not None:
            self._claim.close()


def _playable_rows(file: str, board: str, width: int) -> int:
    """BrainFlow passes over lines of another width without a word."""
    try:
        with Path(file).open("rb") as lines:
            count = sum(len(line.replace(b",", b" ").split()) == width for line in lines)
    except OSError as error:
        raise InputError(f"Cannot play '{file}': {error.strerror}. Name it with --option file=FILE.") from error
    if not count:
        raise InputError(f"{file} has no line with the {width} columns of {board}. Check master_board.")
    return count


def _parameters(port: str | None, options: Mapping[str, str]) -> Any:
    parameters = BrainFlowInputParams()
    parameters.serial_port = port or ""
    for name, value in options.items():
        if name not in vars(parameters):
            raise InputError(f"BrainFlow has no option '{name}'. It has: {', '.join(vars(parameters))}.")
        if name == "master_board":
            parameters.master_board = BOARDS[board_name(value)]
        elif isinstance(getattr(parameters, name), str):
            setattr(parameters, name, value)
        elif value.isdecimal():
            setattr(parameters, name, int(value))
        else:
            raise InputError(f"The option {name} is '{value}'. Give a whole number.")
    return parameters
