"""Scoring a recipe on data that it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.errors import InputError
from edge.result import Result as Result
from training.recipe import Recipe
from training.scoring.cautions import cautions
from training.scoring.claims import offset_warnings, person_offsets
from training.scoring.cockpit import under_changes
from training.scoring.playback import Predictions, cross_validate
from training.scoring.scores import Tally, summarise
from training.scoring.splits import SHUFFLED, Split
from training.study.blocks import read_study
from training.study.windows import Windows, choose_channels, extract


@dataclass(frozen=True)
class Evaluation:
    windows: Windows
    predictions: Predictions
    result: Result


def prepare(
    study: str | Path,
    channels: str | Sequence[str] | None,
    recipe: Recipe,
    classes: str | Sequence[str] | None,
) -> Windows:
    table = read_study(study, classes)
    spec = recipe.signal_spec(choose_channels(table, channels), table.has_baselines)
    return extract(table, spec, copies=recipe.disturbed_copies)


def score(
    recipe: Recipe, windows: Windows, split: Split, *, also_uncalibrated: bool = True, cockpit: bool = False
) -> Evaluation:
    predictions = cross_validate(recipe, windows, split)
    if not np.isfinite(predictions.smoothed[predictions.settled]).any():
        raise InputError(f"No held-out window of {windows.study.path} has usable signal. Check the recordings.")
    uncalibrated = None
    if also_uncalibrated and windows.spec.subtract_baseline:
        spec = recipe.without_baseline().signal_spec(windows.spec.channels, has_baselines=True)
        plain = cross_validate(recipe, extract(windows.study, spec, warn=False), split)
        uncalibrated = Tally(windows, plain.smoothed, plain.settled).accuracy()
    result = Result(
        recipe=recipe.name,
        channels=list(windows.spec.channels),
        classes=list(windows.study.classes),
        split=split.name,
        per_person=split.per_person,
        leaky=split.name == SHUFFLED,
        folds=len(split.folds),
        **summarise(windows, predictions),
        uncalibrated=uncalibrated,
        warnings=cautions(windows, split),
    )
    result["warnings"] += offset_warnings(result) + person_offsets(result.roc_auc_by_person, result.people)
    if cockpit:
        result["cockpit"] = under_changes(recipe, windows, split, predictions)
    return Evaluation(windows, predictions, result)
