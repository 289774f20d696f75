"""Band powers that hold when noise arrives after the baseline, or the gain changes.

Contact noise, amplifier noise and tonic muscle differ from one electrode to the next, so no electrode can predict
another's. They raise every electrode's local power by a known amount, where a change in the brain raises some and
lowers others. The smallest rise among the electrodes is thus the noise that was added. Each power is then compared
with what the baseline would have been inside that noise, as speech recognisers adapt their models to a noisy room.
"""

import math

import numpy as np

from edge.arrays import Codes, Floats, Ints
from edge.features.bands import FLOOR
from edge.jit import kernel, step
from edge.spec import SignalSpec

_TRACKING_SECONDS = 3.0
# Local power rises by this ratio by chance.
_CHANCE_RISE = 1.2
# One window can raise a tracked power no faster than this, so that a blink leaves no long trace.
_STEEPEST_RISE = 4.0
# A rise beyond this ratio on one electrode is that electrode's own contact.
_LONE_RISE = 3.0
# Gain is judged below this, where noise is small beside the EEG.
_GAIN_BELOW_HZ = 20.0
# What all powers do together is mostly gain, and is taken out but for this share: workload lowers amplitude too.
_COMMON_SHARE = 0.3

_GAIN, _WEIGHT, _WINDOW_HOPS, _GAIN_BANDS = range(4)


class NoiseFloor:
    """Turns a window's `energy` (kind and band, electrode) into the log powers that `picks` name.

    The kinds are whole, local and contrast. `covariance` and `precision` are the baseline's, for each band.
    """

    def __init__(
        self, spec: SignalSpec, covariance: Floats, precision: Floats, energy: Floats, picks: Ints, out: Floats
    ) -> None:
        bands, count = covariance.shape[:2]
        own = np.broadcast_to(np.eye(count), covariance.shape)
        mixing = np.array([own, precision, own - 1 / count])
        self._baseline = (((mixing @ covariance) * mixing).sum(axis=-1) + FLOOR).reshape(-1, count)
        # What a unit of noise on one electrode adds to each power, as a share of the baseline's.
        self._spread = (mixing**2).reshape(-1, count, count) / self._baseline[:, :, None]
        self._even_spread = self._spread.sum(axis=2)
        self._tracked = np.ones((bands, count))
        self._ratios = np.zeros_like(self._baseline)
        self._good_hops = np.zeros(count, np.int64)
        tops = [top for _, top in spec.families["power"]["bands"].values()]
        self._sets_gain = np.array([top <= max(_GAIN_BELOW_HZ, min(tops)) for top in tops], np.int64)
        weight = 1 - math.exp(-spec.hop_seconds / _TRACKING_SECONDS)
        self._state = np.array([0.0, weight, spec.window_hops, self._sets_gain.sum()])
        self._energy, self._picks, self._out = energy, picks, out

    def reset(self) -> None:
        self._tracked[:], self._state[_GAIN] = 1.0, 0.0

    def push(self, verdicts: Codes) -> None:
        _steady(
            self._energy, verdicts, self._good_hops, self._baseline, self._spread, self._even_spread, self._sets_gain,
            self._state, self._tracked, self._ratios, self._picks, self._out,
        )  # fmt: skip


@step
def _common_level(ratios: Floats, good_hops: Ints, sets_gain: Ints, state: Floats) -> float:
    """The mean log of the whole powers, over the electrodes whose window is whole."""
    total, count = 0.0, 0
    for e in range(len(good_hops)):
        if good_hops[e] >= state[_WINDOW_HOPS]:
            product = 1.0
            for band in range(len(sets_gain)):
                if sets_gain[band]:
                    product *= ratios[band, e]
            total += math.log(product + 1e-300)
            count += 1
    return total / (count * state[_GAIN_BANDS]) if count else state[_GAIN]


@step
def _allow_for_noise(
    band: int,
    gain: float,
    whole_from: float,
    good_hops: Ints,
    spread: Floats,
    even: Floats,
    tracked: Floats,
    ratios: Floats,
) -> None:
    bands, count = tracked.shape
    local, shared = bands + band, np.inf
    for e in range(count):
        if good_hops[e] >= whole_from:
            shared = min(shared, (tracked[band, e] / gain - _CHANCE_RISE) / even[local, e])
    shared = max(shared, 0.0) if shared < np.inf else 0.0
    for row in range(band, len(even), bands):
        for e in range(count):
            ratios[row, e] /= 1 + shared * even[row, e]
    for noisy in range(count):
        expected = 1 + shared * even[local, noisy]
        excess = tracked[band, noisy] / gain - _LONE_RISE * expected
        if excess > 0 and good_hops[noisy] >= whole_from:
            lone = 0.5 * excess / spread[local, noisy, noisy]  # Its neighbours' local power shows some of it again.
            for row in range(band, len(even), bands):
                for e in range(count):
                    ratios[row, e] /= 1 + lone * spread[row, e, noisy] / (1 + shared * even[row, e])


@kernel
def _steady(
    energy: Floats,
    verdicts: Codes,
    good_hops: Ints,
    baseline: Floats,
    spread: Floats,
    even_spread: Floats,
    sets_gain: Ints,
    state: Floats,
    tracked: Floats,
    ratios: Floats,
    picks: Ints,
    out: Floats,
) -> None:
    bands, count = tracked.shape
    for e in range(count):
        good_hops[e] = 0 if verdicts[e] else good_hops[e] + 1
    for row in range(len(baseline)):
        for e in range(count):
            ratios[row, e] = energy[row, e] / baseline[row, e]
    state[_GAIN] += state[_WEIGHT] * (_common_level(ratios, good_hops, sets_gain, state) - state[_GAIN])
    gain = math.exp(state[_GAIN])
    for band in range(bands):
        for e in range(count):
            if good_hops[e] >= state[_WINDOW_HOPS]:
                local = min(ratios[bands + band, e], _STEEPEST_RISE * max(tracked[band, e], 1.0))
                tracked[band, e] += state[_WEIGHT] * (local - tracked[band, e])
        _allow_for_noise(band, gain, state[_WINDOW_HOPS], good_hops, spread, even_spread, tracked, ratios)
    common = (1 - _COMMON_SHARE) * _common_level(ratios, good_hops, sets_gain, state)
    for i in range(len(out)):
        out[i] = math.log(ratios[picks[i, 0], picks[i, 1]]) - common
