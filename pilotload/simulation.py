"""A made-up flight. It exercises the plumbing and says nothing about accuracy."""

from collections.abc import Sequence

import numpy as np

from edge import electrodes
from edge.arrays import Floats
from edge.recordings import Event, Recording

RATE_HZ = 250
# (phase, seconds, workload from 0 to 1)
PHASES = (
    ("baseline", 65, 0.0),
    ("taxi", 55, 0.0),
    ("take-off", 30, 1.0),
    ("climb", 70, 0.3),
    ("level flight", 80, 0.0),
    ("steep turn", 50, 1.0),
    ("level flight", 60, 0.0),
    ("descent", 50, 0.2),
    ("approach", 60, 0.9),
    ("landing", 20, 1.0),
    ("taxi", 40, 0.0),
)


def _noise(random: np.random.Generator, shape: tuple[int, int], low_hz: float, high_hz: float) -> Floats:
    """Unit-variance pink noise within a band, partly shared between electrodes."""
    hz = np.fft.rfftfreq(shape[1], 1 / RATE_HZ)
    white = random.standard_normal(shape) + random.standard_normal(shape[1])
    noise = np.fft.irfft(np.fft.rfft(white) * ((hz >= low_hz) & (hz < high_hz)) / np.sqrt(hz + 0.5), shape[1])
    return np.asarray(noise / noise.std())


def simulated_eeg(channels: Sequence[str], workload: Floats, seed: int = 0) -> Floats:
    """Alpha falls with workload, and frontal theta and fast activity rise. Offsets and mains are a Cyton's."""
    random, shape = np.random.default_rng(seed), (len(channels), len(workload))
    frontal = np.array([[electrodes.row_of(name).startswith(("F", "A"))] for name in channels])
    return np.asarray(
        9 * _noise(random, shape, 0.5, 20)
        + (2 + 0.9 * workload) * _noise(random, shape, 20, 100)
        + (3 + 4 * workload * frontal) * _noise(random, shape, 4, 7.5)
        + (11 - 8 * workload) * _noise(random, shape, 8.5, 12)
        + 30 * np.sin(2 * np.pi * 60 * np.arange(shape[1]) / RATE_HZ)
        + random.uniform(-60_000, 60_000, (shape[0], 1))
    )


def simulated_flight(channels: Sequence[str], seed: int = 0) -> Recording:
    names, seconds, levels = zip(*PHASES, strict=True)
    workload = np.repeat(levels, RATE_HZ * np.array(seconds))
    starts = np.cumsum([0, *seconds[:-1]]).tolist()
    events = [Event(float(t), name, float(length)) for t, name, length in zip(starts, names, seconds, strict=True)]
    return Recording(simulated_eeg(channels, workload, seed), RATE_HZ, list(channels), events, format="simulated")
