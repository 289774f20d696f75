"""What ASR learns from the baseline: the covariance of clean signal, and how large is too large."""

from statistics import NormalDist

import numpy as np

from edge.arrays import Floats
from edge.kernels import covariances

# The share of windows, from the bottom, that is taken to be free of artifacts.
_CLEAN_QUANTILES = (0.022, 0.6)
_OUTLIER_Z = 5.0
# (Hz, damping) of each section's zeros and poles. They follow the gains that ASR's authors set:
# 3 at 0 Hz, 0.75 at 2, 0.33 from 3 to 13, 1 from 16 to 40, and 3 at the top.
_SHAPING = (((3.8, 0.6), (1.5, 0.7)), ((10, 0.35), (16.5, 0.4)), ((44, 0.6), (52.5, 0.7)))


def shaping_filter(rate_hz: float) -> Floats:
    """Roughly the inverse of the EEG spectrum: drift and muscle weigh more, alpha less."""

    def resonance(hz: float, damping: float) -> Floats:
        w = np.tan(np.pi * min(hz, 0.45 * rate_hz) / rate_hz)
        return np.array([1 + 2 * damping * w + w * w, 2 * (w * w - 1), 1 - 2 * damping * w + w * w])

    pairs = [(resonance(*zeros), resonance(*poles)) for zeros, poles in _SHAPING]
    return np.array([np.concatenate([zeros, poles[1:]]) / poles[0] for zeros, poles in pairs])


def _clean_level(rms: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and deviation, from a normal fitted to its lower quantiles only."""
    quantiles = np.linspace(*_CLEAN_QUANTILES, 30)
    deviation, mean = np.polyfit([NormalDist().inv_cdf(q) for q in quantiles], np.quantile(rms, quantiles, axis=0), 1)
    return mean, np.maximum(deviation, 0.02 * np.abs(mean))


def learn(matrices: Floats, cutoff: float, riemannian: bool) -> tuple[Floats, Floats]:
    """From the covariances that the stage tracked over the baseline: the clean one, and the threshold matrix T.

    A direction v is an artifact when its variance exceeds v' T v.
    """
    rms = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    mean, deviation = _clean_level(rms)
    worst = ((rms - mean) / deviation).max(axis=1)
    matrices = matrices[worst <= max(_OUTLIER_Z, float(np.median(worst)))]
    clean = (covariances.riemannian_mean if riemannian else covariances.geometric_median)(matrices[::2])
    _, components = np.linalg.eigh(clean)
    mean, deviation = _clean_level(np.sqrt(((matrices @ components) * components).sum(axis=1)))
    return clean, (components * (mean + cutoff * deviation) ** 2) @ components.T
