"""What a board must be told after each connect, and what it must not be."""

import re
from collections.abc import Sequence

from firmware_bridge.headsets.headset import HopelessError

# x, the input, power, gain, source, bias, SRB2, SRB1 and X. The gain's code 6 is 24.
_CYTON_GAIN = re.compile(r"x[1-8QWERTYUI]\d(\d)\d{4}X")
_OTHER_WIFI_RATE = re.compile(r"~[0-35-7]")
_KNIGHT_GAIN = re.compile(r"chon_\d_(\d+)")


def commands_for(board: str, inputs: int, given: Sequence[str]) -> tuple[str, ...]:
    """Those that the board needs for its first `inputs` inputs, and then the user's."""
    for command in given:
        if harm := _harm(board, command):
            raise HopelessError(f"The command '{command}' {harm}. Leave it out for {board}.")
    needed: list[str] = []
    if board.startswith("ganglion"):
        needed = ["n"]  # Its accelerometer is off until then.
    elif is_knight(board) and not any(map(_KNIGHT_GAIN.search, given)):
        for number in range(1, inputs + 1):
            needed += [f"chon_{number}_12", f"rldadd_{number}"]
    return (*needed, *given)


def is_knight(board: str) -> bool:
    return board.startswith("neuropawn_knight")


def _harm(board: str, command: str) -> str | None:
    if board.endswith("_wifi") and any(code != "6" for code in _CYTON_GAIN.findall(command)):
        return "sets a gain other than 24, which pilotload follows only through the USB dongle"
    if board.endswith("_wifi") and _OTHER_WIFI_RATE.search(command):
        return "changes the sampling rate, so every time and frequency would be wrong"
    if board.startswith("ganglion") and command.startswith("z"):
        return "makes the board send impedances in place of EEG"
    if is_knight(board) and any(gain != "12" for gain in _KNIGHT_GAIN.findall(command)):
        return "sets a gain other than the 12 that its microvolts are scaled for"
    return None
