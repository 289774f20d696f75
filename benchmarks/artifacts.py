"""Synthetic artifacts to add to real EEG. Each function returns (electrode, time) in microvolts."""

from collections.abc import Iterator

import numpy as np
from scipy import signal

from edge.arrays import Floats

# How strongly each source reaches Fz Cz Pz P3 P4 O1.
_EYES = np.array([1.0, 0.45, 0.2, 0.2, 0.2, 0.08])
_MUSCLES = np.array([[0.3, 0.3, 0.4, 1.0, 0.2, 0.6], [0.3, 0.3, 0.4, 0.2, 1.0, 0.3], [0.1, 0.15, 0.4, 0.4, 0.4, 1.0]])
Random = np.random.Generator


def _episodes(random: Random, samples: int, rate: float, every: float, lasting: tuple[float, float]) -> Iterator[slice]:
    t = random.exponential(every)
    while (end := t + random.uniform(*lasting)) * rate < samples:
        yield slice(int(t * rate), int(end * rate))
        t = end + random.exponential(every)


def _noise(random: Random, span: slice, rate: float, band: tuple[float, float]) -> Floats:
    length = span.stop - span.start
    noise = signal.sosfilt(signal.butter(2, band, "bandpass", fs=rate, output="sos"), random.normal(size=length + 1000))
    return noise[-length:] / noise.std() * signal.windows.tukey(length, 0.4)


def blinks(random: Random, samples: int, rate: float) -> Floats:
    """About 15 a minute, of 80 to 200 microvolts at Fz."""
    out = np.zeros((6, samples))
    for span in _episodes(random, samples, rate, 3.6, (0.25, 0.45)):
        out[:, span] += np.outer(_EYES, random.uniform(80, 200) * np.hanning(span.stop - span.start))
    return out


def muscle(random: Random, samples: int, rate: float) -> Floats:
    """Bursts of 15 to 80 microvolts RMS from 20 to 100 Hz, a sixth of the time, from a temple or the neck."""
    out = np.zeros((6, samples))
    for span in _episodes(random, samples, rate, 7, (0.5, 2.5)):
        out[:, span] += np.outer(
            random.choice(_MUSCLES), random.uniform(15, 80) * _noise(random, span, rate, (20, 100))
        )
    return out


def movement(random: Random, samples: int, rate: float) -> Floats:
    """Sways of 50 to 400 microvolts RMS below 4 Hz, a tenth of the time, each with its own pattern."""
    out = np.zeros((6, samples))
    for span in _episodes(random, samples, rate, 15, (1, 2.5)):
        out[:, span] += np.outer(
            random.uniform(-1, 1, 6), random.uniform(50, 400) * _noise(random, span, rate, (0.5, 4))
        )
    return out


def vibration(random: Random, samples: int, rate: float) -> Floats:
    """An engine at 2,100 to 2,500 rpm shaking the headset, 10 to 40 microvolts, a third of the time."""
    out, pattern = np.zeros((6, samples)), random.uniform(-1, 1, 6)
    for span in _episodes(random, samples, rate, 20, (5, 15)):
        t = np.arange(span.stop - span.start) / rate
        tone = np.sin(2 * np.pi * random.uniform(35, 42) * t) * signal.windows.tukey(len(t), 0.2)
        out[:, span] += np.outer(pattern, random.uniform(10, 40) * tone)
    return out


KINDS = {"blinks": blinks, "muscle": muscle, "movement": movement, "vibration": vibration}
