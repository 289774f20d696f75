"""Offset removal, high-pass and mains notches, at the headset's own rate.

They come before resampling, so that hundreds of microvolts of mains cannot alias into a band.
"""

import math

import numpy as np

from edge import filters
from edge.arrays import Codes, Floats, Mask
from edge.filters import biquad, forget
from edge.jit import kernel, step
from edge.simd import WIDTH, lanes, load, splat, store
from edge.spec import SignalSpec
from edge.stages.verdicts import GOOD, MAINS

NOTCH_WIDTH_HZ = 6.0
# An electrode that picks up this many times the others' mean mains amplitude has lost contact.
_LONE_MAINS_RATIO = 5.0
_OFFSET, _MAINS_POWER, _OTHER_POWER, _LAST, _JUMP = range(5)
_REJOIN_SECONDS = 0.02


class Conditioner:
    """Filters in place. An electrode that was bad starts afresh, so that no fault rings on."""

    def __init__(self, spec: SignalSpec, rate_hz: float, verdicts: Codes) -> None:
        notches = [filters.notch(hz, NOTCH_WIDTH_HZ, rate_hz) for hz in spec.mains_hz if hz < rate_hz / 2]
        self._sections = np.vstack([filters.highpass(spec.highpass_hz, rate_hz), *notches])
        self._state = lanes(len(self._sections), 2, len(verdicts))
        self._levels = lanes(5, len(verdicts))
        self._settings = np.array(
            [spec.limits.mains_rms, spec.limits.lone_mains_rms, math.exp(-1 / (_REJOIN_SECONDS * rate_hz))]
        )
        self._verdicts = verdicts
        self.fresh = np.ones(len(verdicts), np.bool_)

    def push(self, raw: Floats, count: int, lost: int) -> None:
        _condition(
            raw,
            count,
            lost,
            self._sections,
            self._state,
            self._levels,
            self._settings,
            self.fresh,
            self._verdicts,
        )


@step
def _restart(raw: Floats, count: int, state: Floats, levels: Floats, e: int) -> None:
    """Take the hop's mean as the electrode's offset, which leaves the high-pass no step to ring on."""
    total, present = 0.0, 0
    for t in range(count):
        if not math.isnan(raw[t, e]):
            total += raw[t, e]
            present += 1
    levels[_OFFSET, e] = total / present
    levels[_LAST, e] = levels[_JUMP, e] = 0.0
    forget(state, e)


@step
def _bridge(x: float, sections: Floats, state: Floats, levels: Floats, e: int, decay: float) -> float:
    """What to filter in place of `x`, during a short gap and just after it.

    A lost sample becomes the input that repeats the last output, which carries drift and mains on as a held input
    would not. The jump back to the signal is then spread out, or it would read as fast activity.
    """
    free_response, gain = 0.0, 1.0
    for section in range(len(sections)):
        free_response = sections[section, 0] * free_response + state[section, 0, e]
        gain *= sections[section, 0]
    steady = (levels[_LAST, e] - free_response) / gain + levels[_OFFSET, e]
    if math.isnan(x):
        levels[_JUMP, e] = math.inf
        return steady
    jump = x - steady if math.isinf(levels[_JUMP, e]) else levels[_JUMP, e]
    levels[_JUMP, e] = decay * jump if abs(jump) > 1e-3 else 0.0
    return x - levels[_JUMP, e]


@kernel
def _condition(
    raw: Floats,
    count: int,
    lost: int,
    sections: Floats,
    state: Floats,
    levels: Floats,
    settings: Floats,
    fresh: Mask,
    verdicts: Codes,
) -> None:
    electrodes, bridging = len(verdicts), lost > 0
    for e in range(electrodes):
        if verdicts[e] != GOOD:
            for t in range(count):
                raw[t, e] = 0.0
        if fresh[e] or verdicts[e] != GOOD:
            _restart(raw, count, state, levels, e)
        bridging |= levels[_JUMP, e] != 0

    for lane in range(0, electrodes, WIDTH):
        offset, mains, other = load(levels, (_OFFSET, lane)), splat(0.0), splat(0.0)
        for t in range(count):
            if bridging:
                for e in range(lane, min(lane + WIDTH, electrodes)):
                    raw[t, e] = _bridge(raw[t, e], sections, state, levels, e, settings[2])
            y = passed = biquad(sections, state, 0, lane, load(raw, (t, lane)) - offset)
            for section in range(1, len(sections)):
                y = biquad(sections, state, section, lane, y)
            mains += (passed - y) * (passed - y)
            other += y * y
            store(raw, (t, lane), y)
            store(levels, (_LAST, lane), y)
        store(levels, (_MAINS_POWER, lane), mains * (1.0 / count))
        store(levels, (_OTHER_POWER, lane), other * (1.0 / count))

    total, live = 0.0, 0
    for e in range(electrodes):
        total += math.sqrt(levels[_MAINS_POWER, e])
        live += verdicts[e] == GOOD
    for e in range(electrodes):
        if fresh[e]:  # Fade in while the notches lock on.
            for t in range(count):
                raw[t, e] *= (t / count) ** 2
        fresh[e] = verdicts[e] != GOOD
        rms = math.sqrt(levels[_MAINS_POWER, e])
        alone = rms > settings[1] and rms * (live - 1) > _LONE_MAINS_RATIO * (total - rms)
        # A step rings in the notches too, but most of it lies outside them.
        if (rms > settings[0] or alone) and levels[_MAINS_POWER, e] > levels[_OTHER_POWER, e]:
            verdicts[e] = MAINS
