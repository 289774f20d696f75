"""Fitting a recipe. All that learns from data happens here, on the rows given, so no fold can see another."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from edge.arrays import Ints, Singles
from edge.errors import InputError
from edge.spec import SignalSpec
from edge.stages import repair
from training.recipe import Recipe
from training.windows import Windows


@dataclass(frozen=True)
class Fitted:
    spec: SignalSpec
    """Computes only the selected features."""
    columns: Ints
    pipeline: Any
    repair: dict[str, Any] | None

    def predict(self, windows: Windows, rows: Ints) -> Singles:
        """Each window's probabilities as the monitor would find them: NaN where it would give no estimate."""
        features, bad = windows.features[np.ix_(rows, self.columns)], windows.bad[rows]
        usable = windows.clean[rows]
        if self.repair:
            mender = repair.Repair(self.spec, self.repair)
            for row in np.flatnonzero(~usable & (bad.sum(axis=1) <= self.spec.spare_electrodes)):
                usable[row] = mender.fill(features[row], bad[row])
        probabilities = np.full((len(rows), len(windows.study.classes)), np.nan, np.float32)
        if usable.any():
            probabilities[usable] = self.pipeline.predict_proba(features[usable])
        return probabilities


def fit(recipe: Recipe, windows: Windows, rows: Ints) -> Fitted:
    rows = _training_rows(recipe, windows, rows)
    features, labels = windows.features[rows], windows.label[rows]
    columns = np.arange(features.shape[1])
    pipeline = make_pipeline(
        StandardScaler(), LogisticRegression(C=recipe.classifier["C"], class_weight="balanced", max_iter=1000)
    )
    with threadpool_limits(1):  # Sums in a fixed order: the same inputs give the same model on any core count.
        pipeline.fit(features, labels)
        spec = windows.spec.keeping(tuple(windows.spec.features[column] for column in columns))
        mending = repair.fit(features[:, columns]) if spec.spare_electrodes else None
    return Fitted(spec, columns, pipeline, mending)


def _training_rows(recipe: Recipe, windows: Windows, rows: Ints) -> Ints:
    rows = rows[windows.clean[rows]]
    for rank, name in enumerate(windows.study.classes):
        if not (windows.label[rows] == rank).any():
            raise InputError(
                f"No usable window of the class '{name}' is left to train on. Check those recordings' signal, "
                "label more of it, or choose a --split that does not hold all of it out at once."
            )
    stride = max(1, round(recipe.stride_seconds / windows.spec.hop_seconds))
    if recipe.max_windows:
        stride = max(stride, -(-len(rows) // recipe.max_windows))
    return np.sort(np.concatenate([rows[windows.label[rows] == k][::stride] for k in np.unique(windows.label[rows])]))
