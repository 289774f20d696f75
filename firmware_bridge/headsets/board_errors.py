"""What each of BrainFlow's error codes means, and whether another try can help."""

import platform
from pathlib import Path

import brainflow

from edge.boards import BUILD_INSTRUCTIONS, bluetooth_build
from edge.errors import InputError
from firmware_bridge.headsets.headset import HopelessError

_REINSTALL = "Install BrainFlow again, with its Python package and native library from one version."
# By number, since the names are spelt differently from one version to the next.
_MAY_PASS = {
    1: "Its port is open already. Close the program that has it.",
    2: "Its port or adapter will not open. Check that it is plugged in or enabled, and that this user may use it.",
    3: "Its port or socket cannot be set up. Check --port, or that no other program listens on ip_port.",
    4: "Nothing can be written to it. Plug its dongle in again, or check that this machine is on its network.",
    5: "Its messages cannot be read. Switch it off and on, and check that --board names this model.",
    6: "It did not greet as this board does. Check --board and --port, and switch it off and on.",
    7: "It was not found. Check that it is switched on, in range, and not connected to another device.",
    8: "It is streaming already. Stop the other session, or switch it off and on.",
    10: "BrainFlow could not start its reader. Free some memory, and switch the board off and on.",
    11: "BrainFlow's reader has stopped. Switch the board off and on.",
    12: "It has sent no samples. Check its battery.",
    15: "BrainFlow has lost its session. Start again.",
    16: "This program has such a board open already. Close that one first.",
    17: "Its driver failed without a reason. Check its address or serial number, and its maker's libraries.",
    18: "It connected, but sent no samples in time. Charge it, bring it closer, and check the firewall.",
}
_HOPELESS = {
    9: "BrainFlow cannot make its buffer. Free some memory.",
    13: "BrainFlow rejects its options or commands. Check --port and each --option against docs/boards.md.",
    14: "This BrainFlow cannot drive it on this system, or it takes no commands. See docs/boards.md.",
    19: f"BrainFlow has no description of it. {_REINSTALL}",
    20: f"BrainFlow's description of it is incomplete. {_REINSTALL}",
}


def explained(board: str, failure: str, error: Exception) -> InputError:
    """`failure` says what could not be done, and `error` is the BrainFlowError."""
    code = getattr(error, "exit_code", 0)
    start = f"{failure} ({str(error).split(':')[0]})."
    if remedy := _missing_driver(board) or _HOPELESS.get(code):
        return HopelessError(f"{start} {remedy}")
    return InputError(f"{start} {_MAY_PASS.get(code, f'Look up code {code} in the manual of BrainFlow.')}")


def _missing_driver(board: str) -> str | None:
    """BrainFlow gives a library that is absent the same codes as a headset that is."""
    if platform.system() != "Linux":
        return None
    if board == "unicorn" and platform.machine() == "aarch64":
        return "Its maker has no library for 64-bit ARM. Read it on a laptop, which can send it here over LSL."
    if needed := bluetooth_build(board):
        library, option = needed
        if not any((Path(brainflow.__file__).parent / "lib").glob(f"lib{library}*.so")):
            return f"This BrainFlow was built without its Bluetooth. Build it with {option}: see {BUILD_INSTRUCTIONS}"
    return None
