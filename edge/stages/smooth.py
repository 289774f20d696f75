"""An exponential average of the model's evidence."""

import math

import numpy as np

from edge.arrays import Floats, Singles
from edge.kernels.jit import kernel

# How long an estimate is given to follow a change of workload.
RESPONSE_SECONDS = 10.0
# One window can be no surer than this, so that an outlier cannot hold the estimate for long.
_SMALLEST_PROBABILITY = 1e-4
# With no recent evidence, a window counts for this many times its usual share.
_QUICKEST = 3.0


class Smoother:
    """Averages log probabilities. Hops without a usable window add nothing.

    `sharpness` scales the average, to make the smoothed probabilities as sure as they have earned.

    With `holds_level`, old evidence keeps its level and only loses its weight, so the next windows move it sooner.
    Without, it fades to even odds, which shows as a false peak in a resting pilot.
    """

    def __init__(
        self, classes: int, hop_seconds: float, smoothing_seconds: float, sharpness: float, holds_level: bool = False
    ) -> None:
        self._decay = math.exp(-hop_seconds / smoothing_seconds) if smoothing_seconds else 0.0
        self._sharpness = float(sharpness)
        self._holds_level = holds_level
        self._weight = 0.0
        self.evidence = np.zeros(classes)
        self.probabilities = np.zeros(classes)

    def start_from(self, windows: Floats, *, recent: bool) -> None:
        """Begin at the level of the baseline's probabilities (window, class)."""
        windows = windows[np.isfinite(windows).all(axis=1)]
        if len(windows):
            self.evidence[:] = np.log(np.maximum(windows, _SMALLEST_PROBABILITY)).mean(axis=0)
            self._weight = 1.0 if recent else 0.0

    def push(self, probabilities: Singles) -> int:
        """Return the likeliest class, or -1 if `probabilities` are not finite."""
        decay, weight = self._decay, self._decay * self._weight + 1 - self._decay
        if self._holds_level:
            decay = 1 - (1 - decay) / max(weight, 1 / _QUICKEST)
        best = _smooth(probabilities, decay, self._sharpness, self.evidence, self.probabilities)
        if best >= 0:
            self._weight = weight
        return best

    def skip(self) -> None:
        self._weight *= self._decay
        if not self._holds_level:
            self.evidence *= self._decay


@kernel
def _smooth(window: Singles, decay: float, sharpness: float, evidence: Floats, smoothed: Floats) -> int:
    for k in range(len(window)):
        if not math.isfinite(window[k]):
            return -1
    best = 0
    for k in range(len(window)):
        evidence[k] = decay * evidence[k] + (1 - decay) * math.log(max(window[k], _SMALLEST_PROBABILITY))
        if evidence[k] > evidence[best]:
            best = k
    total = 0.0
    for k in range(len(window)):
        smoothed[k] = math.exp(sharpness * (evidence[k] - evidence[best]))
        total += smoothed[k]
    for k in range(len(window)):
        smoothed[k] /= total
    return best
