"""The default signal path with no knowledge, for a headset that no starter suits."""

import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge import electrodes, features
from edge.model import Model
from edge.path import check_rate
from edge.spec import ModelSpec, SignalSpec
from training.personal.onnx_file import linear_model

# Read here, since training.recipe checks classifiers and so needs scikit-learn.
_RECIPE = Path(__file__).parents[1] / "recipes" / "default.toml"


def blank_model(channels: Sequence[str], rate_hz: float) -> Model:
    """A model that calibrates and computes features on `channels`, and always answers with even odds."""
    recipe = tomllib.loads(_RECIPE.read_text(encoding="utf-8"))
    signal = SignalSpec(electrodes.parse(channels), {}, (), **recipe["signal"])
    check_rate(signal, rate_hz, "The headset")
    families = {}
    for name, options in recipe["features"].items():
        family = features.family(name)
        families[name] = family.design(family.DEFAULTS | options, signal)
        signal = replace(signal, features=(*signal.features, *family.catalogue(families[name], signal)))
    count = len(signal.features)
    # Until a fitting shows how the features go together, a bad electrode is taken to be as it was in the baseline.
    repair = {"mean": [0.0] * count, "scale": [1.0] * count, "loadings": [[0.0]] * count, "noise": [1.0] * count}
    spec = ModelSpec(
        replace(signal, families=families).keeping(signal.features),
        ("low", "high"),
        "default",
        recipe["smoothing_seconds"],
        repair=repair if signal.spare_electrodes else None,
        description="Untaught: it gives no level until it is fitted to a pilot.",
        holds_level=True,
        untaught=True,
    )
    return linear_model(np.zeros((count, 2)), np.zeros(2), spec, "The untaught model")
