"""Faults that show in the raw samples: gaps, non-finite values, a stuck or railed converter."""

import math

import numpy as np

from edge.arrays import Codes, Floats, Ints
from edge.kernels.jit import kernel
from edge.spec import Limits
from edge.stages.verdicts import FLAT, GAP, GOOD, NONFINITE, RAILED

_CYTON_RAIL = 187_500.0
# The narrowest converter in use, the Muse's, rails at 1,000 microvolts.
_SMALLEST_RAIL = 900.0
# Beyond any EEG amplifier, and far enough from overflow to be squared.
_IMPOSSIBLE = 1e9


class Contact:
    def __init__(self, limits: Limits, rate_hz: float, verdicts: Codes) -> None:
        self._verdicts = verdicts
        self._previous = np.full(len(verdicts), np.nan)
        self._runs = np.zeros(len(verdicts) + 1, np.int64)
        self._bounds = np.array([limits.bridge_seconds * rate_hz, limits.lost_fraction, limits.stuck_seconds * rate_hz])

    def push(self, raw: Floats, count: int) -> int:
        """Judge the first `count` rows, and return how many of them were lost."""
        return _judge(raw, count, self._bounds, self._previous, self._runs, self._verdicts)


@kernel
def _judge(raw: Floats, count: int, bounds: Floats, previous: Floats, runs: Ints, verdicts: Codes) -> int:
    """A row that is NaN on every electrode is a lost sample. `runs` ends with the current gap's length."""
    electrodes = len(verdicts)
    lost, long_gap = 0, False
    for t in range(count):
        absent = 0
        while absent < electrodes and math.isnan(raw[t, absent]):
            absent += 1
        runs[electrodes] = runs[electrodes] + 1 if absent == electrodes else 0
        lost += absent == electrodes
        long_gap |= runs[electrodes] > bounds[0]
    long_gap |= lost > bounds[1] * count

    for e in range(electrodes):
        verdict, unusable, last, run = GOOD, 0, previous[e], runs[e]
        for t in range(count):
            x = raw[t, e]
            if not abs(x) < _IMPOSSIBLE:
                unusable += 1
            elif x != last:
                last, run = x, 0
            else:
                run += 1
                if abs(abs(x) - _CYTON_RAIL) < 1.0:
                    verdict = RAILED
                elif run > bounds[2]:
                    verdict = RAILED if abs(x) > _SMALLEST_RAIL else FLAT
        previous[e], runs[e] = last, run
        verdicts[e] = GAP if long_gap else NONFINITE if unusable > lost else verdict
    return lost
