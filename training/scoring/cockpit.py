"""A recipe's held-out score when the signal changes after the baseline."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from edge.arrays import Floats, Mask
from edge.errors import InputError
from training.fitting.smoothing import play
from training.recipe import Recipe
from training.scoring.playback import Predictions
from training.scoring.scores import Tally
from training.scoring.splits import SHUFFLED, Split
from training.study.disturbances import COCKPIT, Change
from training.study.windows import Windows, extract


def under_changes(
    recipe: Recipe, windows: Windows, split: Split, quiet: Predictions, changes: Sequence[Change] = COCKPIT
) -> list[dict[str, Any]]:
    """The figures with no change, and then under each. The models are those that were fitted for `quiet`."""
    if split.name == SHUFFLED:
        raise InputError("Shuffled windows cannot be played as a flight, so --cockpit needs another --split.")
    rows = [_figures("No change", windows, quiet.smoothed, quiet.settled)]
    for change in changes:
        changed = extract(windows.study, windows.spec, warn=False, change=change)
        smoothed = np.full_like(quiet.smoothed, np.nan)
        for (_, test), fitted in zip(split.folds, quiet.models, strict=True):
            single = fitted.predict(changed, test)
            smoothed[test], _ = play(changed, test, single, recipe.smoothing_seconds, fitted.sharpness)
        rows.append(_figures(change.name, changed, smoothed, quiet.settled))
    return rows


def _figures(name: str, windows: Windows, smoothed: Floats, scored: Mask) -> dict[str, Any]:
    given = np.isfinite(smoothed[:, 0])
    wrong = given & (smoothed.argmax(axis=1) != windows.label)
    return {
        "change": name,
        "balanced_accuracy": Tally(windows, smoothed, scored).accuracy() if given[scored].any() else None,
        "coverage": float(given[scored].mean()),
        "flagged": float((~windows.fits)[scored].mean()),
        "wrong_unflagged": float((wrong & windows.fits)[scored].mean()),
    }
