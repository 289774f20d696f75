"""Averages of covariance matrices (matrix, electrode, electrode). They run once, when a baseline is complete."""

from collections.abc import Callable

import numpy as np

from edge.arrays import Floats

_ITERATIONS = 20
_TOLERANCE = 1e-4
_TINY_VARIANCE = 1e-9


def of_eigenvalues(matrices: Floats, function: Callable[[Floats], Floats]) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * function(values)[..., None, :]) @ np.swapaxes(vectors, -1, -2))


def precision_of(matrices: Floats, ridge: float) -> Floats:
    """The inverses, after `ridge` times the mean variance is added to each diagonal."""
    count = matrices.shape[-1]
    added = ridge * np.trace(matrices, axis1=-2, axis2=-1) / count + _TINY_VARIANCE
    return np.linalg.inv(matrices + added[..., None, None] * np.eye(count))


def geometric_median(matrices: Floats) -> Floats:
    """Weiszfeld's algorithm."""
    median = np.median(matrices, axis=0)
    for _ in range(_ITERATIONS):
        distances = np.linalg.norm(matrices - median, axis=(1, 2))
        median = np.average(matrices, axis=0, weights=1 / np.maximum(distances, 1e-12))
    return np.asarray(median)


def riemannian_mean(matrices: Floats) -> Floats:
    """The Karcher mean under the affine-invariant metric."""
    mean = of_eigenvalues(of_eigenvalues(matrices, np.log).mean(axis=0), np.exp)
    pace, last = 1.0, np.inf
    for _ in range(_ITERATIONS):
        root = of_eigenvalues(mean, np.sqrt)
        inverse = np.linalg.inv(root)
        gradient = of_eigenvalues(inverse @ matrices @ inverse, np.log).mean(axis=0)
        size = float(np.linalg.norm(gradient))
        if size < _TOLERANCE:
            break
        pace, last = (pace if size < last else pace / 2), size
        mean = root @ of_eigenvalues(pace * gradient, np.exp) @ root
    return mean
