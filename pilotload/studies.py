"""The commands that work on a study, as functions. Each returns what its command prints with --json."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from edge.errors import require_extra

if TYPE_CHECKING:
    from training.evaluate import Result

Names = str | Sequence[str] | None


def train(
    study: str | Path,
    output: str | Path = "model.onnx",
    *,
    channels: Names = None,
    recipe: str | Path = "default",
    classes: Names = None,
    description: str = "",
    score: bool = True,
    folds: int | None = None,
) -> "Result":
    """Fit `recipe` to a study and write the model, with its held-out score unless `score` is off."""
    require_extra("train", "Training")
    from training.train import train

    return train(
        study,
        output,
        channels=channels,
        recipe=recipe,
        classes=classes,
        description=description,
        scored=score,
        folds=folds,
    )


def evaluate(
    study: str | Path,
    *,
    channels: Names = None,
    recipe: str | Path = "default",
    split: str | None = None,
    classes: Names = None,
    per_person: bool = False,
    folds: int | None = None,
) -> "Result":
    """Score `recipe` as it would fly, holding out people unless `split` names another column."""
    require_extra("train", "Evaluating")
    from training.evaluate import evaluate

    return evaluate(
        study,
        channels=channels,
        recipe=recipe,
        split=split,
        classes=classes,
        per_person=per_person,
        folds=folds,
    ).result
