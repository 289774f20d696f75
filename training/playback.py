"""Held-out windows as the monitor would report them: smoothed in playing order."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats, Ints, Mask, Singles
from edge.stages.smooth import RESPONSE_SECONDS, Smoother
from training.fit import Fitted, fit
from training.parallel import each
from training.recipe import Recipe
from training.splits import SHUFFLED, Split
from training.windows import Windows


@dataclass(frozen=True)
class Predictions:
    """One row per window of the study. Probabilities are NaN where there would be no estimate."""

    single: Singles
    smoothed: Floats
    tested: Mask
    settled: Mask
    """Tested, and past the time that the estimate is given to follow a change of label."""
    chosen: Ints
    """In how many folds each feature was selected."""


def cross_validate(recipe: Recipe, windows: Windows, split: Split) -> Predictions:
    shape = (len(windows.t), len(windows.study.classes))
    single, smoothed = np.full(shape, np.nan, np.float32), np.full(shape, np.nan)
    tested, settled = np.zeros(shape[0], bool), np.zeros(shape[0], bool)
    chosen = np.zeros(len(windows.spec.features), np.int64)
    jobs = [(recipe, windows, train, test, split.name != SHUFFLED) for train, test in split.folds]
    for (_, test), result in zip(split.folds, each(_fold, jobs, f"Scoring {recipe.name}"), strict=True):
        columns, single[test], smoothed[test], settled[test] = result
        tested[test] = True
        chosen[columns] += 1
    return Predictions(single, smoothed, tested, settled, chosen)


def _fold(
    recipe: Recipe, windows: Windows, train: Ints, test: Ints, in_order: bool
) -> tuple[Ints, Singles, Floats, Mask]:
    fitted: Fitted = fit(recipe, windows, train)
    single = fitted.predict(windows, test)
    if not in_order:
        return fitted.columns, single, single.astype(float), np.ones(len(test), bool)
    return fitted.columns, single, *play(windows, test, single, recipe.smoothing_seconds, 1.0)


def play(
    windows: Windows, rows: Ints, single: Singles, smoothing_seconds: float, sharpness: float
) -> tuple[Floats, Mask]:
    """Smooth each session's blocks as one stream. The smoother is never told where a block ends."""
    spec = windows.spec
    smoothed, settled = np.full(single.shape, np.nan), np.ones(len(rows), bool)
    previous = None
    for part in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(windows.block[rows])) + 1):
        block = windows.study.blocks[windows.block[rows[part[0]]]]
        if previous is None or (block.person, block.session) != (previous.person, previous.session):
            smoother = Smoother(single.shape[1], spec.hop_seconds, smoothing_seconds, sharpness)
        elif block.label != previous.label:
            since_change = windows.t[rows[part]] - block.start
            settled[part] = since_change > min(RESPONSE_SECONDS, since_change[-1] / 2)
        for row in part:
            if smoother.push(single[row]) < 0:
                smoother.skip()
            else:
                smoothed[row] = smoother.probabilities
        previous = block
    return smoothed, settled
