"""A model's weights, read off its answers, since the file is all there is."""

from typing import NamedTuple

import numpy as np

from edge.arrays import Floats, Singles
from edge.errors import InputError
from edge.model import Model

_TOLERANCE = 1e-3


class Linear(NamedTuple):
    """A score for each class, whose softmax is the probabilities."""

    weights: Floats
    """(feature, class)."""
    bias: Floats

    def scores(self, features: Floats | Singles) -> Floats:
        return np.asarray(features @ self.weights + self.bias)


def log_softmax(scores: Floats) -> Floats:
    shifted = scores - scores.max(axis=-1, keepdims=True)
    return np.asarray(shifted - np.log(np.exp(shifted).sum(axis=-1, keepdims=True)))


def answers(model: Model, features: Floats | Singles) -> Floats:
    """Log probabilities (window, class). They come from a copy, since `model` may be flying on another thread."""
    model = Model(model.content, model.name)
    probabilities = np.empty((len(features), len(model.probabilities)))
    for window, row in zip(features, probabilities, strict=True):
        model.features[:] = window
        model.run()
        row[:] = model.probabilities
    return np.log(np.maximum(probabilities, 1e-30))


def weights_of(model: Model, usual: Floats | Singles) -> Linear:
    """`model` among the windows `usual`. It is read at their kind of baseline, and must be linear there."""
    centre, steps = usual.mean(axis=0, dtype=float), usual.std(axis=0, dtype=float) + 1e-3
    of_the_baseline = [not feature.electrodes for feature in model.spec.signal.features]
    checked = np.where(of_the_baseline, centre, usual[::10])
    logs = answers(model, np.vstack([centre, centre + np.diag(steps), checked]))
    scores = logs - logs.mean(axis=1, keepdims=True)
    weights = (scores[1 : len(steps) + 1] - scores[0]) / steps[:, None]
    weights[of_the_baseline] = 0
    linear = Linear(weights, scores[0] - centre @ weights)
    error = np.abs(np.exp(log_softmax(linear.scores(checked))) - np.exp(logs[len(steps) + 1 :])).max()
    if not error < _TOLERANCE:
        raise InputError(
            f"{model.name} is not a linear model, so it cannot be adapted. Use one from the default recipe."
        )
    return linear
