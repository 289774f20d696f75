"""Moving a linear model towards one pilot's labelled blocks.

The change is a ridge regression on the blocks' means. It avoids the directions in which features wander within a
block, and those in which they varied for the pooled model, between its people and under its disturbances. Neither
depends on the labels, so fitting again with other labels is a solve with one row for each block.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats, Ints, Singles
from edge.spec import ModelSpec
from training.personal.linear import Linear

# The log odds that a block's mean should give its own class.
_AIM = 2.0
# The pull towards the pooled weights, in seconds of labelled signal.
_PULL_SECONDS = 400.0
# How much the pooled model's variation counts, beside the pilot's own.
_POOLED_SHARE = 1.0
# The threshold is nearly free: people differ most in that.
_BIAS_FREEDOM = 100.0


@dataclass(frozen=True)
class Lesson:
    """One block's usable windows."""

    features: Singles
    """(window, feature)."""
    label: int
    seconds: Floats
    """When each window ended."""


class Adapter:
    """All of a fit that does not depend on the labels."""

    def __init__(self, spec: ModelSpec, pooled: Linear, blocks: Sequence[Singles]) -> None:
        self._pooled = pooled
        self._sizes = np.array([len(block) for block in blocks], float)
        means = np.array([block.mean(axis=0, dtype=float) for block in blocks])
        within = sum((block - mean).T @ (block - mean) for block, mean in zip(blocks, means, strict=True))
        within = within / self._sizes.sum()
        self._centre = means.mean(axis=0)
        variance = np.diag(within) + means.var(axis=0) + 1e-9
        pull = _PULL_SECONDS / (self._sizes.sum() * spec.signal.hop_seconds)
        penalty = within + pull * np.diag(variance) + _POOLED_SHARE * _pooled_variation(spec)
        offsets = (means - self._centre) * [bool(feature.electrodes) for feature in spec.signal.features]
        self._directions = np.linalg.solve(penalty, offsets.T)
        self._likeness = offsets @ self._directions + _BIAS_FREEDOM
        self._pooled_scores = pooled.scores(means)

    def fit(self, labels: Ints) -> Linear:
        [shares] = self._shares(labels[None])
        change = self._directions @ shares
        shift = _BIAS_FREEDOM * shares.sum(axis=0) - self._centre @ change
        return Linear(self._pooled.weights + change, self._pooled.bias + shift)

    def scores(self, labellings: Ints, window: Floats) -> Floats:
        """What the fit to each of `labellings` (labelling, block) would give one window: (labelling, class)."""
        likeness = (window - self._centre) @ self._directions + _BIAS_FREEDOM
        return np.asarray(self._pooled.scores(window) + likeness @ self._shares(labellings))

    def _shares(self, labellings: Ints) -> Floats:
        """Each block's part in the change: (labelling, block, class). Every class weighs the same."""
        classes = len(self._pooled.bias)
        truth = np.eye(classes)[labellings]
        class_sizes = np.take_along_axis(self._sizes @ truth, labellings, axis=1)
        slack = classes * class_sizes / self._sizes
        missing = _AIM * (truth - 1 / classes) - self._pooled_scores
        return np.asarray(np.linalg.solve(self._likeness + slack[:, :, None] * np.eye(len(self._sizes)), missing))


def _pooled_variation(spec: ModelSpec) -> Floats | float:
    """The shared factors of the pooled model's training windows, which its file keeps for repairs."""
    if not spec.repair:
        return 0.0
    factors = np.array(spec.repair["loadings"]) * np.array(spec.repair["scale"])[:, None]
    return np.asarray(factors @ factors.T)


def adapted(spec: ModelSpec, pooled: Linear, lessons: Sequence[Lesson]) -> Linear:
    """With little signal it stays near `pooled`."""
    adapter = Adapter(spec, pooled, [lesson.features for lesson in lessons])
    return adapter.fit(np.array([lesson.label for lesson in lessons]))
