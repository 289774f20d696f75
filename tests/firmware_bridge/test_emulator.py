"""BrainFlow's real Cyton and Daisy drivers, reading the emulator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pilotload
from edge.boards import board_name
from firmware_bridge.board import BrainFlowBoard
from firmware_bridge.cyton import MICROVOLTS_PER_COUNT
from firmware_bridge.emulator import Emulator
from tests.support import SIX, cli, json_lines, wait_for


@pytest.mark.parametrize(("board", "inputs", "rate"), [("cyton", 8, 250), ("cyton_daisy", 16, 125)])
def test_the_driver_reads_back_what_was_played(board, inputs, rate):
    random = np.random.default_rng(0)
    data, motion = random.uniform(-2e5, 2e5, (inputs, 600)), random.uniform(0.1, 2, (3, 600))
    recording, chunks = pilotload.Recording(data, rate, [], motion=motion), []
    with Emulator(recording, daisy=inputs == 16, speed=10) as emulator:
        headset = BrainFlowBoard(board, emulator.port)
        headset.connect()
        wait_for(lambda: chunks.append(headset.poll()) or sum(map(len, chunks)) == 600)
        headset.disconnect()
    assert_allclose(np.hstack([c.data for c in chunks]), data.clip(-187_500, 187_500), atol=1.01 * MICROVOLTS_PER_COUNT)
    assert_allclose(np.hstack([c.motion for c in chunks]), motion, atol=2e-4)


@pytest.mark.parametrize(("name", "tolerance"), [("Subject03_2.edf", 5e-4), ("Subject00_2.edf", 0.01)])
def test_real_eeg_through_the_driver_gives_the_files_estimates(eegmat, name, tolerance):
    """The second file is at 500 Hz, so the emulator resamples it."""
    recording = pilotload.read(eegmat / name)
    flags = ["--model", "six", "--baseline", 20, "--duration", 60, "--json"]
    with Emulator(recording.pick([recording.channels.index(site) for site in SIX]), speed=20) as emulator:
        live = cli("run", "--board", "cyton", "--port", emulator.port, "--channels", ",".join(SIX), *flags)
    live, filed = json_lines(live.stdout), json_lines(cli("run", "--file", eegmat / name, *flags).stdout)
    assert [(e["t"], e["state"]) for e in live] == [(e["t"], e["state"]) for e in filed]
    indices = np.array([(a["index"], b["index"]) for a, b in zip(live, filed, strict=True) if a["state"] == "ok"])
    assert len(indices) == 160
    assert_allclose(*indices.T, atol=tolerance)


def test_board_names_are_forgiving():
    assert {board_name(name) for name in ("Muse-2", "muse2", "MUSE_2_BOARD")} == {"muse_2"}
