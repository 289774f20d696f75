"""Windows as the monitor would report them: smoothed in playing order, and as sure as they have earned."""

import numpy as np
from scipy import optimize, special

from edge.arrays import Floats, Ints, Mask, Singles
from edge.stages.smooth import RESPONSE_SECONDS, Smoother
from training.study.windows import Windows

_SHARPNESS_RANGE = (0.1, 100.0)
# The share of labels that is taken to be wrong, so that a small, easy study cannot earn certainty.
_DOUBT = 0.02


def play(
    windows: Windows, rows: Ints, single: Singles, smoothing_seconds: float, sharpness: float
) -> tuple[Floats, Mask]:
    """Smooth each session's blocks as one stream. The smoother is never told where a block ends.

    Returns the probabilities, and which windows lie past the time that they are given to follow a change of label.
    """
    spec = windows.spec
    smoothed, settled = np.full(single.shape, np.nan), np.ones(len(rows), bool)
    previous = None
    for part in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(windows.block[rows])) + 1):
        block = windows.study.blocks[windows.block[rows[part[0]]]]
        if previous is None or (block.person, block.session) != (previous.person, previous.session):
            smoother = Smoother(single.shape[1], spec.hop_seconds, smoothing_seconds, sharpness, holds_level=True)
        elif block.label != previous.label:
            since_change = windows.t[rows[part]] - block.start
            settled[part] = since_change > min(RESPONSE_SECONDS, since_change[-1] / 2)
        for row in part.tolist():
            if smoother.push(single[row]) < 0:
                smoother.skip()
            else:
                smoothed[row] = smoother.probabilities
        previous = block
    return smoothed, settled


def earned_sharpness(smoothed: Floats, labels: Ints) -> float:
    """The scale of the evidence that gives held-out `smoothed` probabilities their least log loss."""
    evidence, classes = np.log(smoothed), smoothed.shape[1]
    truth = (1 - _DOUBT) * np.eye(classes)[labels] + _DOUBT / classes
    weighted = truth / np.bincount(labels)[labels, None]

    def loss(log_sharpness: float) -> float:
        return -float((weighted * special.log_softmax(np.exp(log_sharpness) * evidence, axis=1)).sum())

    return round(float(np.exp(optimize.minimize_scalar(loss, bounds=np.log(_SHARPNESS_RANGE)).x)), 3)
