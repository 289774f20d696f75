"""An exponential average of the model's evidence."""

import math

import numpy as np

from edge.arrays import Floats, Singles
from edge.jit import kernel

# How long an estimate is given to follow a change of workload.
RESPONSE_SECONDS = 10.0
# One window can be no surer than this, so that an outlier cannot hold the estimate for long.
_SMALLEST_PROBABILITY = 1e-4


class Smoother:
    """Averages log probabilities. Hops without a usable window add nothing, and old evidence fades.

    `sharpness` scales the average, to make the smoothed probabilities as sure as they have earned.
    """

    def __init__(self, classes: int, hop_seconds: float, smoothing_seconds: float, sharpness: float) -> None:
        self._decay = math.exp(-hop_seconds / smoothing_seconds) if smoothing_seconds else 0.0
        self._sharpness = float(sharpness)
        self.evidence = np.zeros(classes)
        self.probabilities = np.zeros(classes)

    def push(self, probabilities: Singles) -> int:
        """Return the likeliest class, or -1 if `probabilities` are not finite."""
        return _smooth(probabilities, self._decay, self._sharpness, self.evidence, self.probabilities)

    def skip(self) -> None:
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
