"""Polyphase resampling from the headset's rate to the model's."""

import math
from fractions import Fraction

import numpy as np

from edge.arrays import Codes, Floats
from edge.kernels.jit import kernel
from edge.kernels.simd import WIDTH, lanes, load, splat, store
from edge.spec import SignalSpec
from edge.stages.verdicts import GOOD, MAINS

_STOP_BAND_DB = 70.0
_MAX_PHASES = 4096
# The narrowest transition from pass band to stop band, which bounds the filter's length and delay.
MIN_TRANSITION_HZ = 8.0


def ratio(rate_in_hz: float, rate_out_hz: float) -> tuple[int, int]:
    """(up, down). An odd measured rate is matched to within a part in a million or so."""
    fraction = (Fraction(rate_in_hz) / Fraction(rate_out_hz)).limit_denominator(_MAX_PHASES)
    return fraction.denominator, fraction.numerator


def design(rate_in_hz: float, rate_out_hz: float, top_hz: float) -> Floats:
    """Kaiser-windowed taps (phase, age), flat to `top_hz`, with nothing aliasing below it."""
    up, down = ratio(rate_in_hz, rate_out_hz)
    if up == down:
        return np.ones((1, 1))
    slower_hz = min(rate_in_hz, rate_out_hz)
    seconds = (_STOP_BAND_DB - 8) / (2.285 * 2 * np.pi * max(slower_hz - 2 * top_hz, MIN_TRANSITION_HZ))
    length = math.ceil(seconds * rate_in_hz) * up
    times = (np.arange(length) - (length - 1) / 2) / (up * rate_in_hz)
    taps = np.sinc(slower_hz * times) * np.kaiser(length, 0.1102 * (_STOP_BAND_DB - 8.7))
    return np.ascontiguousarray((taps * up / taps.sum()).reshape(-1, up).T)


class Resampler:
    """Write a hop's samples to the top of `inlet`, `push`, and read the hop from `block`."""

    def __init__(self, spec: SignalSpec, rate_hz: float, verdicts: Codes) -> None:
        self._up, self._down = ratio(rate_hz, spec.rate_hz)
        self._taps = design(rate_hz, spec.rate_hz, spec.top_hz)
        self._advance = spec.hop_samples * self._down
        self._verdicts = verdicts
        history = self._taps.shape[1]
        self._line = lanes(history + self._advance // self._up + 1, len(verdicts))
        self._position = 0  # Of the next output after the inlet's first row, in 1/up of a sample.
        self.inlet = self._line[history:]
        self.block = lanes(spec.hop_samples, len(verdicts))
        self.hop_length = -(-self._advance // self._up)

    def push(self) -> None:
        """Consume `hop_length` samples, which may then change by one."""
        _resample(self._line, self.hop_length, self._position, self._down, self._taps, self._verdicts, self.block)
        self._position += self._advance - self.hop_length * self._up
        self.hop_length = -(-(self._position + self._advance) // self._up)


@kernel
def _resample(line: Floats, count: int, position: int, down: int, taps: Floats, verdicts: Codes, block: Floats) -> None:
    up, history = taps.shape
    for e in range(len(verdicts)):
        if verdicts[e] != GOOD and verdicts[e] != MAINS:
            for t in range(history):
                line[t, e] = 0.0
    newest, phase = history + position // up, position % up
    whole_step, phase_step = down // up, down % up
    for t in range(len(block)):
        for lane in range(0, line.shape[1], WIDTH):
            total = splat(0.0)
            for age in range(history):
                total += taps[np.uint64(phase), age] * load(line, (newest - age, lane))
            store(block, (t, lane), total)
        newest, phase = newest + whole_step, phase + phase_step
        if phase >= up:
            newest, phase = newest + 1, phase - up
    for t in range(history):
        for lane in range(0, line.shape[1], WIDTH):
            store(line, (t, lane), load(line, (t + count, lane)))
