"""Whether the signal's noise still resembles the baseline's.

Noise shows first in what is an electrode's own among the fast frequencies, where the EEG is weak. Workload moves that
on some electrodes; a worse contact, a tense neck, an engine or another gain moves it on most, or far on one.
"""

import math
from collections.abc import Sequence

import numpy as np

from edge.arrays import Codes, Floats
from edge.kernels import filters
from edge.kernels.covariances import precision_of
from edge.kernels.filters import biquad, forget
from edge.kernels.jit import kernel, step
from edge.kernels.local_power import local_energy
from edge.kernels.simd import WIDTH, lanes, load, splat, store
from edge.spec import SignalSpec
from edge.stages.verdicts import GOOD

_LOW_HZ, _HIGH_HZ = 18.0, 45.0
# A loose prediction, so that a change on one electrode does not show in what is every other's own.
_RIDGE = 0.1
_SMOOTHING_SECONDS = 3.0
_OWN, _WHOLE = range(2)
# Its rows of `bounds`: the log powers past which an electrode has risen, has risen far, and has fallen.
_RISEN, _RISEN_FAR, _FALLEN = range(3)
# How far they lie beyond what the baseline's own levels mostly keep to.
_MARGINS = np.array([[0.3], [1.8], [-0.1]])
# A baseline shorter than this has not shown its range, so the bounds widen as its standard error grows.
_ENOUGH_HOPS, _SHORT_DOUBT = 96, 5.0
# The share of the electrodes that must have risen.
_MOST = 0.7
# Once the flag is up, the bounds are this much nearer, so that it does not flicker.
_HYSTERESIS = 0.1


class NoiseWatch:
    def __init__(self, spec: SignalSpec, baseline: Sequence[Floats]) -> None:
        count, high_hz = len(spec.channels), min(_HIGH_HZ, spec.top_hz, 0.45 * spec.rate_hz)
        self._sections = filters.bandpass(min(_LOW_HZ, high_hz / 2), high_hz, spec.rate_hz, 2)
        self._state = lanes(len(self._sections), 2, count)
        self._filtered = lanes(spec.hop_samples, count)
        self._precision = lanes(count, count)
        self._precision[:, :count] = np.eye(count)
        self._energy = lanes(2, count)
        self._levels = np.zeros((2, count))
        self._bounds = np.zeros((3, count))
        self._weight = 1 - math.exp(-spec.hop_seconds / _SMOOTHING_SECONDS)
        self.fits = True
        self._learn(baseline, count)

    def _learn(self, baseline: Sequence[Floats], count: int) -> None:
        hops, all_good = [], np.zeros(count, np.uint8)
        for stretch in baseline:
            self._state[:] = 0
            for block in stretch:
                self.push(block, all_good)
                hops.append(self._filtered[:, :count].T @ self._filtered[:, :count])
        products = np.array(hops)
        # Per sample, which `local_energy` counts on when it stands in for a bad electrode.
        covariance = products.mean(axis=0) / len(self._filtered)
        self._precision[:, :count] = precision = precision_of(covariance, _RIDGE)
        energies = [((precision @ products) * precision).sum(axis=2), np.diagonal(products, axis1=1, axis2=2)]
        logs = np.log(np.stack(energies, axis=1) + 1e-12)
        self._levels[:] = self._usual = logs.mean(axis=0)
        smoothed = np.empty_like(logs)
        for hop, newest in enumerate(logs):
            self._levels += self._weight * (newest - self._levels)
            smoothed[hop] = self._levels
        low, high = np.quantile(smoothed, [0.1, 0.9], axis=0)
        # A baseline that is restless by turns, as in speech, says little of how quiet the signal can get.
        quietest = low[_WHOLE] - (high[_WHOLE] - low[_WHOLE])
        self._bounds[:] = np.array([high[_OWN], high[_WHOLE], quietest]) + _MARGINS
        doubt = _SHORT_DOUBT * max(0.0, len(logs) ** -0.5 - _ENOUGH_HOPS**-0.5)
        self._bounds += doubt * np.sign(_MARGINS)
        self._levels[:] = self._usual
        self.fits = True

    def reset(self) -> None:
        self._state[:], self._levels[:] = 0, self._usual
        self.fits = True

    def push(self, block: Floats, verdicts: Codes) -> None:
        self.fits = _watch(
            block, verdicts, self._sections, self._state, self._filtered, self._precision, self._energy, self._weight,
            self._levels, self._bounds, self.fits,
        )  # fmt: skip


@step
def _measure(
    block: Floats, verdicts: Codes, sections: Floats, state: Floats, filtered: Floats, precision: Floats, energy: Floats
) -> None:
    count = len(verdicts)
    for lane in range(0, count, WIDTH):
        total = splat(0.0)
        for t in range(len(block)):
            y = biquad(sections, state, 1, lane, biquad(sections, state, 0, lane, load(block, (t, lane))))
            total += y * y
            store(filtered, (t, lane), y)
        store(energy, (_WHOLE, lane), total)
    local_energy(filtered, verdicts, precision, energy[_OWN])


@kernel
def _watch(
    block: Floats,
    verdicts: Codes,
    sections: Floats,
    state: Floats,
    filtered: Floats,
    precision: Floats,
    energy: Floats,
    weight: float,
    levels: Floats,
    bounds: Floats,
    fitted: bool,
) -> bool:
    """A bad electrode keeps its levels and has no say. With none good, the verdict stands."""
    for e in range(len(verdicts)):
        if verdicts[e] != GOOD:
            forget(state, e)
    _measure(block, verdicts, sections, state, filtered, precision, energy)
    slack = 0.0 if fitted else _HYSTERESIS
    good = risen = risen_far = fallen = 0
    for e in range(len(verdicts)):
        if verdicts[e] == GOOD:
            for kind in (_OWN, _WHOLE):
                levels[kind, e] += weight * (math.log(energy[kind, e] + 1e-12) - levels[kind, e])
            good += 1
            risen += levels[_OWN, e] > bounds[_RISEN, e] - slack
            risen_far += levels[_WHOLE, e] > bounds[_RISEN_FAR, e] - slack
            fallen += levels[_WHOLE, e] < bounds[_FALLEN, e] + slack
    if 2 * good < len(verdicts):
        return fitted
    return not (risen >= _MOST * good or risen_far > 0 or fallen == good)
