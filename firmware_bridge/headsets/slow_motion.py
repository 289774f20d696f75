"""An accelerometer with a rate of its own, such as the Muse's, laid on the EEG's time axis."""

import numpy as np

from edge.arrays import Floats


class SlowMotion:
    """The readings that came with a block are spread evenly over it, and the last is held for up to a second."""

    def __init__(self, rate: float) -> None:
        self._longest_hold = rate
        self._last = np.full((3, 1), np.nan)
        self._held = 0

    def spread(self, readings: Floats, samples: int) -> Floats:
        """From (3, readings) to (3, samples)."""
        count = readings.shape[1]
        if count:
            self._last = readings[:, -1:]
            self._held = 0
            return readings[:, np.arange(samples) * count // samples]
        ages = self._held + np.arange(samples)
        self._held += samples
        return np.where(ages < self._longest_hold, self._last, np.nan)
