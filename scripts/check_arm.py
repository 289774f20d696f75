"""Fly the bundle on an emulated Cortex-A53: emulator, estimates and recording there, compared with this machine."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import pilotload
from scripts.arm_machine import Machine

TOLERANCE = 1e-4
MOST_INSTRUCTIONS = 500_000
# A Zero 2 W's clock, and a guess at cycles per instruction for an in-order core with cold caches.
CLOCK_HZ, CYCLES_PER_INSTRUCTION = 1e9, (2, 10)
FLIGHT = """
import sys
import numpy as np
from firmware_bridge.headsets.emulator import Emulator
from pilotload import Recording, cli
from pilotload.simulation import simulated_eeg
from pilotload.starters import MONTAGES
names = list(MONTAGES["six"])
with Emulator(Recording(simulated_eeg(names, np.repeat([0, 0, 1, 1], 2500)), 250, names), speed=4) as emulator:
    sys.argv[1:] = ["run", "--model", "six", "--board", "cyton", "--port", emulator.port, "--channels", ",".join(names),
                    "--baseline", "10", "--duration", "30", "--json", "--record", sys.argv[1]]
    cli.main()
"""


def main() -> None:
    machine = Machine()
    with tempfile.TemporaryDirectory() as folder:
        done = machine.python("-c", FLIGHT, Path(folder, "flight.xdf"))
        recording = pilotload.read(Path(folder, "flight.xdf"))
    here = pilotload.Monitor("six", recording.rate, recording.channels, 10).push(recording.data, recording.motion)
    there = [json.loads(line) for line in done.stdout.splitlines()]
    errors = [abs(ours.p["high"] - theirs["p"]["high"]) for ours, theirs in zip(here, there, strict=True) if ours.p]
    [instructions] = machine.instructions_per_hop("six")
    least, most = (1000 * instructions * cycles / CLOCK_HZ for cycles in CYCLES_PER_INSTRUCTION)
    checks = {
        f"it ran on {recording.header['hardware']}": "aarch64" in recording.header["hardware"],
        f"{len(errors)} estimates, within {np.max(errors):.1g} of this machine's": len(errors) == 80
        and max(errors) < TOLERANCE,
        f"{recording.duration:g} s recorded, {recording.lost} samples lost": (recording.duration, recording.lost)
        == (30, 0),
        f"{instructions:,} ARM instructions a hop (emulated)": instructions <= MOST_INSTRUCTIONS,
    }
    for what, passed in checks.items():
        print("ok    " if passed else "FAILED", what)
    print(
        f"PROJECTION, not a measurement: {least:.1f} to {most:.1f} ms a hop on a Zero 2 W, assuming 1 GHz and "
        f"{CYCLES_PER_INSTRUCTION[0]} to {CYCLES_PER_INSTRUCTION[1]} cycles an instruction."
    )
    sys.exit(not all(checks.values()))


if __name__ == "__main__":
    main()
