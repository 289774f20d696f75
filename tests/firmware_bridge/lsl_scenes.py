"""Run by test_lsl.py, each in a process that can reach only loopback."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pylsl

import pilotload
from tests.support import COMMAND, SIX, eeg, write_edf

DATA = eeg(60)


def headset():
    info = pylsl.StreamInfo("Enobio", "EEG", 7, 250, "double64")
    channels = info.desc().append_child("channels")
    for name in ("TRG", *SIX):
        channels.append_child("channel").append_child_value("label", name).append_child_value("unit", "nanovolts")
    return pylsl.StreamOutlet(info)


def send(outlet, start, end):
    assert outlet.wait_for_consumers(60)
    for first in range(start, end, 25):
        outlet.push_chunk(np.vstack([np.zeros(25), 1000 * DATA[:, first : first + 25]]).T.tolist())
        time.sleep(0.1)


def a_stream_that_goes_and_returns(folder):
    outlet = headset()
    flags = ["--model", "six", "--lsl", "Enobio", "--baseline", "2", "--record", f"{folder}/a.xdf", "--json"]
    with subprocess.Popen([*COMMAND, "run", *flags], stdout=subprocess.PIPE) as run:
        send(outlet, 0, 1000)
        del outlet
        time.sleep(2)
        outlet = headset()
        send(outlet, 1000, 2000)
        run.terminate()
        states = [json.loads(line)["state"] for line in run.stdout]
    recording = pilotload.read(f"{folder}/a.xdf")
    kept = recording.data[:, ~np.isnan(recording.data[0])]
    assert (recording.channels, "no_signal" in states, states[-1]) == (SIX, True, "ok")
    assert np.allclose(kept[:, :1000], DATA[:, :1000])


def the_outlet(folder):
    file = write_edf(Path(folder, "a.bdf"), eeg(30, workload=np.repeat([0, 1, 1, 1, 1, 1], 1250)))
    flags = [
        "--model",
        "six",
        "--file",
        file,
        "--paced",
        "--baseline",
        "2",
        "--overload-seconds",
        "1",
        "--lsl-out",
        "load",
    ]
    with subprocess.Popen([*COMMAND, "run", *flags]) as run:
        numbers, events = (
            pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0]) for name in ("load", "load-events")
        )
        numbers.open_stream(10)
        assert events.pull_sample(30)[0] == ["alert: overload"]
        assert numbers.info().get_channel_labels() == ["t", "state", "index", "p low", "p high", "baseline_fits"]
        t, state, index, *_ = numbers.pull_chunk()[0][-1]
        run.terminate()
    assert (t > 5, state, index > 0.7) == (True, 1, True)


if __name__ == "__main__":
    globals()[sys.argv[1]](sys.argv[2])
