"""Faults on the wire, in real time, through BrainFlow's Cyton driver and the whole command."""

import fcntl
import json
import os
import resource
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pilotload
from firmware_bridge.headsets.emulator import Emulator
from tests.support import COMMAND, SIX, cli, eeg, json_lines, wait_for

DATA = eeg(120)
CONTENT = ("t", "state", "level", "p", "index", "quality")
# The flights share one worker, and run side by side.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("faults")]


class Flight:
    def __init__(self, folder, emulator, more_flags):
        self.emulator, self.path, self.lines = emulator, folder / "flight.xdf", []
        flags = ["--board", "cyton", "--port", emulator.port, "--channels", ",".join(SIX), "--record", self.path]
        reading, writing = os.pipe()
        fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, 4096)
        self.process = subprocess.Popen(
            [*COMMAND, "run", "--model", "six", "--baseline", "3", "--json", *flags, *more_flags],
            stdout=writing,
            stderr=subprocess.PIPE,
            text=True,
        )
        os.close(writing)
        self.reading = threading.Event()
        self.reading.set()
        self.reader = threading.Thread(target=self._read, args=(reading,), daemon=True)
        self.reader.start()

    def _read(self, pipe):
        with os.fdopen(pipe) as lines:
            for line in lines:
                self.lines.append(json.loads(line))
                self.reading.wait()

    def until(self, t=0, **expected):
        wait_for(lambda: self.lines and self.lines[-1]["t"] >= t and expected.items() <= self.lines[-1].items(), 100)

    def states(self, start, end):
        return {line["state"] for line in self.lines if start <= line["t"] <= end}

    def cpu_seconds(self):
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")

    def land(self):
        self.process.terminate()
        self.errors = self.process.communicate(timeout=30)[1]
        assert self.process.returncode == 0, self.errors
        self.reading.set()
        self.reader.join()
        self.recording = pilotload.read(self.path)

    def time_error(self):
        """How many samples the recording's end stands away from where the headset took it."""
        last = np.flatnonzero(~np.isnan(self.recording.data[0]))[-1]
        return last - abs(DATA - self.recording.data[:, [last]]).sum(axis=0).argmin()

    def assert_replay_matches(self):
        replayed = json_lines(cli("run", "--model", "six", "--file", self.path, "--json").stdout)
        live = self.recording.estimates
        assert [[e[key] for key in CONTENT] for e in replayed] == [[e[key] for key in CONTENT] for e in live]


@contextmanager
def flying(folder, tamper=None, data=DATA, speed=1, flags=()):
    with Emulator(pilotload.Recording(data, 250, SIX), link=folder / "port", tamper=tamper, speed=speed) as emulator:
        flight = Flight(folder, emulator, flags)
        try:
            yield flight
            flight.land()
        finally:
            flight.process.kill()


def dropped_and_truncated_packets(folder):
    def tamper(number, packet):
        lost = number % 100 == 50 or 1500 <= number < 1600
        return b"" if lost else packet[: 1 + number % 31] if number % 170 == 169 else packet

    with flying(folder, tamper) as flight:
        flight.until(12)
    assert (flight.states(4, 6), flight.states(6.5, 8.25), flight.states(9, 12)) == ({"ok"}, {"no_signal"}, {"ok"})
    assert 130 < flight.lines[-1]["lost_samples"] < 200
    kept = ~np.isnan(flight.recording.data[0])
    assert_allclose(flight.recording.data[:, kept], DATA[:, np.flatnonzero(kept)], atol=0.03)
    flight.assert_replay_matches()


def bursts(folder):
    held = bytearray()

    def tamper(number, packet):
        held.extend(packet)
        return b"" if number % 125 else (bytes(held), held.clear())[0]

    with flying(folder, tamper) as flight:
        flight.until(8)
    assert (flight.states(3.25, 8), flight.recording.lost) == ({"ok"}, 0)


def short_silence(folder):
    with flying(folder, lambda number, packet: b"" if 1250 <= number < 1800 else packet) as flight:
        flight.until(10, state="ok")
    assert (flight.states(5.25, 9), flight.recording.lost, flight.time_error()) == ({"no_signal"}, 550, 0)


def a_whole_turn_of_the_counter_and_a_restart_of_it(folder):
    def tamper(number, packet):
        restarted = packet[:1] + bytes([(number + 170) % 256]) + packet[2:]
        return b"" if 1000 <= number < 1262 else restarted if number > 2000 else packet

    with flying(folder, tamper) as flight:
        flight.until(10)
    assert flight.states(4.5, 6.5) == {"no_signal"}
    assert flight.recording.gaps()[0].duration == pytest.approx(262 / 250)
    assert abs(flight.time_error()) < 25


def a_second_program_on_the_port(folder):
    with flying(folder) as flight:
        flight.until(3)
        assert "Another run has it" in cli("doctor", "--board", "cyton", "--port", flight.emulator.port, code=1).stdout
    assert flight.recording.lost == 0


def long_silence_and_recalibration(folder):
    with flying(folder, lambda number, packet: b"" if 1250 <= number < 2750 else packet) as flight:
        flight.until(state="no_signal")
        noticed = time.monotonic() - flight.emulator.started - 5
        flight.until(12, state="ok")
        before = len(flight.lines)
        flight.process.send_signal(signal.SIGUSR1)
        flight.until(state="calibrating")
        flight.until(state="ok")
    assert noticed < 2
    assert "calibrating" not in flight.states(3.25, flight.lines[before - 1]["t"])
    assert abs(flight.time_error()) < 50
    flight.assert_replay_matches()


def vanished_port(folder, flags=()):
    with flying(folder, flags=flags) as flight:
        flight.until(5)
        flight.emulator.unplug()
        flight.until(state="no_signal")
        cpu = flight.cpu_seconds()
        flight.until(10)
        assert flight.cpu_seconds() - cpu < 1, "a core is spinning"
        flight.emulator.plug()
        flight.until(state="ok")
    assert "calibrating" not in flight.states(3.25, 100)
    assert abs(flight.time_error()) < 50
    assert "Reconnecting" in flight.errors
    flight.assert_replay_matches()


def vanished_port_read_directly(folder):
    vanished_port(folder, ["--direct"])


def railed_electrode(folder):
    data = DATA.copy()
    data[1, 1250:1750] = 1e6
    with flying(folder, data=data) as flight:
        flight.until(10)
    at = {line["t"]: line for line in flight.lines}
    assert (at[6]["state"], at[6]["quality"]["Cz"], at[6]["reconstructed"]) == ("ok", "railed", ["Cz"])
    assert (at[10]["quality"]["Cz"], at[10]["reconstructed"]) == ("good", [])


def full_disk(folder):
    """A limit on the file's size fails writes as a full disk does, in the middle of a chunk."""
    unlimited = resource.RLIM_INFINITY
    with flying(folder) as flight:
        flight.until(4)
        resource.prlimit(flight.process.pid, resource.RLIMIT_FSIZE, (flight.path.stat().st_size + 1000, unlimited))
        flight.until(7)
        assert (flight.lines[-1]["state"], flight.lines[-1]["recording"]["problem"]) == ("ok", "File too large")
        resource.prlimit(flight.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        wait_for(lambda: not flight.lines[-1]["recording"]["problem"])
    assert "NOT RECORDING" in flight.errors
    assert_allclose(flight.recording.data, DATA[:, : flight.recording.data.shape[1]], atol=0.03)


def blocked_output(folder):
    with flying(folder, speed=8) as flight:
        flight.until(3)
        flight.reading.clear()
        wait_for(lambda: pilotload.read(flight.path).duration > 85)
        flight.reading.set()
        flight.until(95)
        flight.reading.clear()  # It must also be able to end while blocked.
        wait_for(lambda: pilotload.read(flight.path).duration > 105)
    assert flight.lines[-1]["dropped"]["output"] > 0
    assert (flight.recording.lost, len(flight.recording.estimates)) == (0, int(flight.recording.duration * 4) - 7)


FAULTS = [
    long_silence_and_recalibration,
    vanished_port,
    vanished_port_read_directly,
    dropped_and_truncated_packets,
    blocked_output,
    bursts,
    a_whole_turn_of_the_counter_and_a_restart_of_it,
    a_second_program_on_the_port,
    short_silence,
    railed_electrode,
    full_disk,
]


@pytest.fixture(scope="module")
def flights(tmp_path_factory):
    with ThreadPoolExecutor(4) as pool:
        yield {fault: pool.submit(fault, tmp_path_factory.mktemp(fault.__name__)) for fault in FAULTS}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_ends_in_the_right_state_and_recovers(flights, fault):
    flights[fault].result()
