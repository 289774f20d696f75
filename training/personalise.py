"""Adapting a pooled linear model to one pilot, from a few labelled minutes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from edge.arrays import Floats, Ints
from edge.errors import InputError
from edge.files import atomic
from edge.model import Model
from edge.recordings import references
from export.package import largest_error, package
from training.fitting.fit import Fitted
from training.fitting.smoothing import play
from training.scoring.cautions import cautions
from training.scoring.evaluate import Result
from training.scoring.scores import Tally
from training.scoring.splits import Split
from training.study.blocks import read_study
from training.study.reference import reference_of
from training.study.windows import Windows, extract

# The pull towards the pooled weights, against the log loss of each second of labelled signal.
_PULL, _PULL_ON_BIAS = 400.0, 5.0
_TESTED_SHARE = 1 / 3
_LEAST_SECONDS = 10
# A smaller fall in balanced accuracy is not worth a warning.
_WORSE = 0.05


def linear_pipeline(weights: Floats, bias: Floats) -> Any:
    """From a score for each class: (feature, class) and (class,)."""
    scaler, classifier = StandardScaler().fit(np.outer([-1, 1], np.ones(len(weights)))), LogisticRegression()
    scores = np.vstack([weights, bias]).T
    scores = scores[1:] - scores[0] if len(bias) == 2 else scores
    classifier.classes_, classifier.coef_, classifier.intercept_ = np.arange(len(bias)), scores[:, :-1], scores[:, -1]
    return make_pipeline(scaler, classifier)


def adapted(pooled: Fitted, weights: Floats, bias: Floats, windows: Windows, rows: Ints) -> Fitted:
    """The likeliest linear model, given the pooled one as a prior. With little data it stays near that."""
    rows = rows[windows.clean[rows]]
    features, labels = windows.features[np.ix_(rows, pooled.columns)].astype(float), windows.label[rows]
    centre = np.mean([features[labels == rank].mean(axis=0) for rank in np.unique(labels)], axis=0)
    scale = features.std(axis=0) + 1e-6
    inputs = np.column_stack([(features - centre) / scale, np.ones(len(rows))])
    inputs[:, [*(not feature.electrodes for feature in pooled.spec.features), False]] = 0
    prior, truth = features @ weights + bias, np.eye(len(bias))[labels]
    seconds = (windows.spec.hop_seconds * len(rows) / len(bias) / np.bincount(labels)[labels])[:, None]
    pull = np.append(np.full(len(centre), _PULL), _PULL_ON_BIAS)[:, None]

    def loss(flat: Floats) -> tuple[float, Floats]:
        change = flat.reshape(-1, len(bias))
        logs = special.log_softmax(prior + inputs @ change, axis=1)
        gradient = inputs.T @ (seconds * (np.exp(logs) - truth)) + pull * change
        return float((pull * change**2).sum() / 2 - (seconds * truth * logs).sum()), gradient.ravel()

    with threadpool_limits(1):
        best = optimize.minimize(loss, np.zeros(inputs.shape[1] * len(bias)), jac=True, method="L-BFGS-B")
    change = best.x.reshape(-1, len(bias))
    slopes = change[:-1] / scale[:, None]
    return replace(pooled, pipeline=linear_pipeline(weights + slopes, bias + change[-1] - centre @ slopes))


def weights_of(model: Model, windows: Windows) -> tuple[Floats, Floats]:
    """Read off a model's answers, since the file is all there is."""
    usual = windows.features[windows.clean]
    centre, steps = usual.mean(axis=0, dtype=float), np.diag(usual.std(axis=0, dtype=float) + 1e-3)
    # The model is read off at this pilot's kind of baseline, and is linear there.
    of_the_baseline = [not feature.electrodes for feature in model.spec.signal.features]
    usual[:, of_the_baseline] = centre[of_the_baseline]
    logs = []
    for point in (centre, *(centre + steps)):
        model.features[:] = point
        model.run()
        logs.append(np.log(np.maximum(model.probabilities, 1e-30, dtype=float)))
    scores = np.array(logs) - np.mean(logs, axis=1, keepdims=True)
    weights = (scores[1:] - scores[0]) / np.diag(steps)[:, None]
    weights[of_the_baseline] = 0
    bias = scores[0] - centre @ weights
    if not largest_error(model, linear_pipeline(weights, bias), usual[::10]) < 1e-3:
        raise InputError(
            f"{model.name} is not a linear model, so it cannot be adapted. Use one from the default recipe."
        )
    return weights, bias


def earlier_and_later(windows: Windows, tested_share: float) -> tuple[Ints, Ints]:
    """The last part of each class is tested, and no window before it reaches into it."""
    train, test = [], []
    for rank in range(len(windows.study.classes)):
        own = np.flatnonzero(windows.label == rank)
        cut = round(len(own) * (1 - tested_share))
        train.append(own[: max(0, cut - 2 * windows.spec.window_hops)])
        test.append(own[cut:])
    return np.sort(np.concatenate(train)), np.sort(np.concatenate(test))


def tally_of(fitted: Fitted, windows: Windows, rows: Ints, smoothing_seconds: float) -> Tally:
    smoothed, settled = np.full((len(windows.t), len(windows.study.classes)), np.nan), np.zeros(len(windows.t), bool)
    smoothed[rows], settled[rows] = play(windows, rows, fitted.predict(windows, rows), smoothing_seconds, 1.0)
    return Tally(windows, smoothed, settled)


def personalise(model: Model, study_path: Path, output: Path) -> Result:
    atomic.check_writable(output, ".onnx")
    spec, study = model.spec, read_study(study_path, model.spec.classes)
    people = list(dict.fromkeys(block.person for block in study.blocks))
    if len(people) > 1:
        raise InputError(f"{study.path} has {len(people)} people. Give a table with one pilot's rows.")
    if spec.signal.calibration == "baseline" and not study.has_baselines:
        raise InputError(f"{model.name} needs a baseline, and {study.path} has none. Add a row labelled baseline.")
    windows = extract(study, spec.signal)
    train, test = earlier_and_later(windows, _TESTED_SHARE)
    for part in (train, test):
        if (
            np.bincount(windows.label[part[windows.clean[part]]], minlength=len(spec.classes)).min()
            < 2 * _LEAST_SECONDS
        ):
            raise InputError(f"{study.path} has too little usable signal. Label half a minute or more of each class.")
    weights, bias = weights_of(model, windows)
    pooled = Fitted(spec.signal, np.arange(len(weights)), linear_pipeline(weights, bias), spec.repair)
    before, after = (
        tally_of(f, windows, test, spec.smoothing_seconds)
        for f in (pooled, adapted(pooled, weights, bias, windows, train))
    )
    warnings = cautions(
        windows, Split("time", True, [], None, ("It was scored on a little later signal of the same pilot.",))
    )
    trained = references.of_model(spec.reference, spec.description, spec.signal.channels)
    if mismatch := references.mismatch(study.path.name, reference_of(study), model.name, trained):
        warnings.append(mismatch)
    if after.accuracy() < before.accuracy() - _WORSE:
        warnings.append(f"It scored worse than {model.name}. Keep that one, or label more of this pilot's flying.")
    score = {
        "split": "time",
        "folds": 1,
        "balanced_accuracy": after.accuracy(),
        "interval": None,
        "chance": 1 / len(spec.classes),
        "coverage": float(windows.clean[test].mean()),
        "uncalibrated": None,
        "before": before.accuracy(),
        "warnings": warnings,
    }
    final = adapted(pooled, weights, bias, windows, np.arange(len(windows.t)))
    described = replace(spec, description=f"Adapted to {people[0]}. {spec.description}", score=score)
    atomic.write_bytes(output, package(final.pipeline, described, windows.features[windows.clean]).content)
    minutes = float(windows.clean.sum() * spec.signal.hop_seconds / 60)
    return Result(model=str(output), person=people[0], minutes=minutes, score=score)
