from dataclasses import replace

import numpy as np
import pytest

import pilotload
from edge.model import Model
from export.package import largest_error
from tests.support import SIX, estimates, write_study
from training.fitting.classifiers import FAMILIES
from training.fitting.fit import fit
from training.recipe import built_in, load_recipe
from training.scoring.evaluate import prepare
from training.train import export

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", built_in())
def test_every_recipe_trains_exports_and_flies(study, tmp_path, name):
    recipe = load_recipe(name)
    if recipe.classifier["name"] == "network":
        recipe = replace(
            recipe, classifier=recipe.classifier | {"epochs": 1 if name == "lee2024" else 10, "least_steps": 0}
        )
    result = pilotload.train(study, tmp_path / "model.onnx", recipe=recipe, score=False)
    assert result.features_selected == min(recipe.selection.get("count", 10**6), result.features_computed)
    assert b"/site-packages/" not in (tmp_path / "model.onnx").read_bytes()

    data = pilotload.read(study.parent / "p0.edf").data
    data[4, 20_000:20_500] = np.nan
    whole = estimates(data, baseline=24, model=tmp_path / "model.onnx")
    monitor = pilotload.Monitor(tmp_path / "model.onnx", 250, SIX, 24)
    assert [e for piece in np.array_split(data, 77, axis=1) for e in monitor.push(piece)] == whole
    index = {e.t: e.index for e in whole}
    assert name == "lee2024" or index[72] > index[48]  # One epoch teaches the large network nothing.
    assert (index[81] is None) == (recipe.classifier["name"] == "network")


@pytest.fixture(scope="module", params=[("low", "high", "low", "high"), ("low", "medium", "high") * 2], ids=len)
def windows(request, tmp_path_factory):
    study = write_study(tmp_path_factory.mktemp("classes"), labels=request.param)
    plain = prepare(study, None, load_recipe("reference"), None)
    noise = np.random.default_rng(0).normal(0, 2, plain.features.shape)  # Overlapping classes make deep trees.
    return replace(plain, features=(plain.features + noise).astype(np.float32))


@pytest.mark.parametrize(
    "classifier",
    [
        *({"name": family.__name__} for family in FAMILIES),
        {"name": "stack", "top": "forest"},
        {"name": "stack", "top": "svm"},
        {"name": "stack", "top": "svm", "kernel": "linear"},
    ],
    ids=lambda options: "-".join(options.values()),
)
def test_every_classifier_converts_faithfully_even_on_new_windows(windows, classifier):
    recipe = replace(load_recipe("reference"), classifier=classifier, stride_seconds=1)
    fitted = fit(recipe, windows, np.arange(len(windows.t)))
    model = export(recipe, windows, fitted, "", {})
    unseen = np.random.default_rng(1).normal(0, 2, (3000, len(fitted.columns))).astype(np.float32)
    assert largest_error(model, fitted.pipeline, unseen) < 1e-4


@pytest.mark.parametrize("method", ["rfe", "lasso", "information_gain", "correlation"])
def test_each_selection_finds_the_features_that_carry_the_label(windows, method):
    features = np.random.default_rng(0).normal(size=windows.features.shape).astype(np.float32)
    features[:, [5, 17, 30]] += windows.label[:, None]
    recipe = replace(load_recipe("reference"), selection={"method": method, "count": 3})
    fitted = fit(recipe, replace(windows, features=features), np.arange(len(features)))
    assert fitted.spec.features == tuple(windows.spec.features[column] for column in (5, 17, 30))


def test_the_grid_picks_the_value_that_holds_up(windows):
    recipe = replace(load_recipe("reference"), classifier={"name": "tree", "grid": {"leaf": [100_000, 20]}})
    assert fit(recipe, windows, np.arange(len(windows.t))).pipeline[-1].min_samples_leaf == 20


def test_without_baselines_asr_calibrates_on_each_recordings_opening(study, tmp_path):
    table = study.with_name("opening.csv")
    table.write_text("".join(line for line in study.read_text().splitlines(True) if "baseline" not in line))
    pilotload.train(table, tmp_path / "model.onnx", recipe="haseeb2025", score=False)
    assert Model.load(tmp_path / "model.onnx").spec.signal.calibration == "opening"
    some = estimates(pilotload.read(study.parent / "p0.edf").data, baseline=60, model=tmp_path / "model.onnx")
    assert min(e.t for e in some if e.state == "ok") == 10.25


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[", "as TOML"),
        ("", "needs .features."),
        ("smoothing = 3", "'smoothing' is no setting"),
        ("[signal]\nwindow_seconds = 1.1", "multiple of 0.25"),
        ("[signal]\ncleaning = 'ica'", "none, asr, rasr"),
        ("[features.colour]", "no feature family 'colour'"),
        ("[features.power]\nbands = {a = [8, 4]}", "two rising frequencies"),
        ("[selection]\nmethod = 'rfe'", "needs a count"),
        ("[classifier]\nname = 'logistic'\nC = 'big'", "C is 'big'"),
        ("[classifier]\nname = 'logistic'\nC = 0", "refuses an option"),
        ("[classifier]\nname = 'svm'\ngrid = {trees = [1]}", "'trees' is no setting"),
        ("[classifier]\nname = 'network'", "waveform. alone"),
    ],
)
def test_mistakes_in_a_recipe_are_explained(study, tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text and f"extends = 'default'\n{text}", encoding="utf-8-sig")
    with pytest.raises(pilotload.InputError, match=message):
        pilotload.train(study, tmp_path / "model.onnx", recipe=tmp_path / "mine.toml")
