"""Any BrainFlow board, by name."""

import contextlib
import difflib
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from edge import electrodes
from edge.chunk import Chunk
from edge.errors import InputError
from edge.recordings.counters import GapFinder, rule_for

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    from brainflow.board_shim import BoardIds, BoardShim, BrainFlowInputParams
    from brainflow.exit_codes import BrainFlowError

BUILD_INSTRUCTIONS = "https://brainflow.readthedocs.io/en/stable/BuildBrainFlow.html"
BOARDS = {
    name.lower().removesuffix("_board"): int(board) for name, board in BoardIds.__members__.items() if board != -100
}
_SHORT_NAMES = {"daisy": "cyton_daisy", "playback": "playback_file"}
_NEED_A_PORT = ("cyton", "cyton_daisy", "ganglion")
_BUFFER_SECONDS = 120


def board_name(given: str) -> str:
    """`Muse-2`, `muse2` and `MUSE_2_BOARD` as `muse_2`."""
    squeezed = {name.replace("_", ""): name for name in BOARDS} | _SHORT_NAMES
    plain = "".join(filter(str.isalnum, given.lower())).removesuffix("board")
    if plain in squeezed:
        return squeezed[plain]
    close = difflib.get_close_matches(given.lower(), BOARDS, 1)
    hint = f" Did you mean {close[0]}?" if close else ""
    raise InputError(f"BrainFlow has no board named '{given}'.{hint} It has: {', '.join(sorted(BOARDS))}.")


def library_problem() -> str | None:
    """Why BrainFlow's native library will not load, if it will not."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            BoardShim.disable_board_logger()
    except OSError:
        return (
            "BrainFlow's native library does not load on this machine; its wheel has none for 64-bit ARM. "
            f"Build it as {BUILD_INSTRUCTIONS} describes."
        )
    return None


def wiring(board: str, given: str | Sequence[str] | None, default: Sequence[str], inputs: int) -> list[str]:
    """The electrodes on the board's first inputs."""
    names = list(electrodes.parse(given) if given else map(electrodes.tidy, default))
    if len(names) > inputs:
        raise InputError(f"--channels names {len(names)} electrodes, but {board} has {inputs} inputs. Name fewer.")
    return names or [f"EEG{number}" for number in range(1, inputs + 1)]


def check_port(board: str, port: str | None) -> None:
    if not port:
        raise InputError(f"{board} needs its serial port. Add, for example, --port /dev/ttyUSB0.")
    if os.name == "posix" and not Path(port).is_char_device():
        raise InputError(f"There is no serial port {port}. Plug in the dongle, or look in /dev/serial/by-id.")
    if os.name == "posix" and not os.access(port, os.R_OK | os.W_OK):
        raise InputError(f"This user may not open {port}. Add it to the group 'dialout', and log in again.")


class BrainFlowBoard:
    def __init__(
        self,
        board: str,
        port: str | None = None,
        channels: str | Sequence[str] | None = None,
        options: Mapping[str, str] | None = None,
    ) -> None:
        self._board = board_name(board)
        if problem := library_problem():
            raise InputError(problem)
        self._port = port
        self.name = f"{self._board} on {port}" if port else self._board
        self._parameters = _parameters(port, options or {})
        master = self._parameters.master_board
        if BOARDS[self._board] < -1 and master not in BOARDS.values():
            raise InputError(f"{self._board} needs to know whose data it carries. Add --option master_board=NAME.")
        layout = BoardShim.get_board_descr(master if BOARDS[self._board] < -1 else BOARDS[self._board])
        if not layout.get("eeg_channels"):
            raise InputError(f"{self._board} has no EEG inputs. Choose another --board.")
        default = layout["eeg_names"].split(",") if "eeg_names" in layout else []
        self.channels = wiring(self._board, channels, default, len(layout["eeg_channels"]))
        self.rate = float(layout["sampling_rate"])
        motion = layout.get("accel_channels", [])[:3]
        # Of the boards with an accelerometer among their EEG rows, these are known to give it in g.
        self.has_motion = len(motion) == 3 and self._board.startswith(("cyton", "ganglion", "unicorn"))
        self._rows = [
            *layout["eeg_channels"][: len(self.channels)],
            *(motion if self.has_motion else ()),
            layout["marker_channel"],
            layout["package_num_channel"],
        ]
        self._rule = rule_for(self._board)
        self.counter_period = self._rule.period if self._rule else None
        self._shim: Any = None

    def connect(self) -> None:
        if self._board in _NEED_A_PORT:
            check_port(self._board, self._port)
        self._gaps = GapFinder(self._rule) if self._rule else None
        try:
            self._shim = BoardShim(BOARDS[self._board], self._parameters)
            self._shim.prepare_session()
            self._shim.start_stream(int(_BUFFER_SECONDS * self.rate))
        except BrainFlowError as error:
            self.disconnect()
            raise InputError(
                f"Cannot start {self.name} ({str(error).split(':')[0]}). "
                "Check that it is switched on and in range, and that no other program has it open."
            ) from error

    def poll(self) -> Chunk:
        try:
            rows = self._shim.get_board_data()[self._rows]
        except BrainFlowError as error:
            raise ConnectionError(str(error)) from error
        # BrainFlow says nothing when a port vanishes, and its reader then spins until it is released.
        if not rows.size and self._port and os.name == "posix" and not Path(self._port).exists():
            raise ConnectionError(f"{self._port} is gone")
        if self._gaps and rows.size:
            rows = self._gaps.push(rows)
        count = len(self.channels)
        markers = tuple((int(i), f"{rows[-2, i]:g}") for i in np.flatnonzero(abs(rows[-2]) > 0))
        return Chunk(rows[:count], rows[count : count + 3] if self.has_motion else None, markers)

    def disconnect(self) -> None:
        shim, self._shim = self._shim, None
        if shim is not None:
            with contextlib.suppress(BrainFlowError):  # It stops the stream too, and works on a vanished port.
                shim.release_session()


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
