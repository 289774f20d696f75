"""What happens when the noise or the gains change after the baseline."""

from pathlib import Path

import numpy as np
import pytest

import pilotload
from edge.calibration import Collector
from edge.path import SignalPath
from tests.support import SIX, cli, eeg, estimates, json_lines, p_high, write_edf
from training.recipe import load_recipe
from training.study.disturbances import COCKPIT, Change, Noise

FORMATS = Path(__file__).parents[1] / "formats"
MUSCLE = Change("muscle", noises=(Noise("muscle", 8),))


def changed(data, change, start, end=None):
    data = data - data.mean(axis=1, keepdims=True)
    span = slice(250 * start, end and 250 * end)
    data[:, span] = change.apply(data[:, span], 250, "pilot")
    return data


def mean_features(recipe, data):
    """Over the last minute, after a baseline of one."""
    spec = load_recipe(recipe).signal_spec(tuple(SIX), True)
    path, rows = SignalPath(spec, 250, range(6)), []
    path.collector = collector = Collector(spec)
    for bad in path.feed(data[:, :15000]):
        collector.judge(not bad)
    path.collector = None
    path.calibrate(collector.result(), just_taken=True)
    for _ in path.feed(data[:, 15000:]):
        rows.append(np.zeros(len(spec.features), np.float32))
        path.read(rows[-1])
    return np.mean(rows[-240:], axis=0)


@pytest.mark.parametrize("change", COCKPIT, ids=lambda change: change.name)
def test_real_features_move_far_less_than_without_the_defences(eegmat, change):
    recording = pilotload.read(eegmat / "Subject04_1.edf")
    data = recording.data[[recording.channels.index(name) for name in SIX], : 140 * 250]
    moved = {
        recipe: np.linalg.norm((mean_features(recipe, changed(data, change, 60)) - mean_features(recipe, data))[:84])
        for recipe in ("default", "laboratory")
    }
    assert moved["default"] < 0.6 * moved["laboratory"]


def test_the_flag_follows_the_noise_and_a_new_baseline_clears_it():
    data = changed(changed(eeg(130), MUSCLE, 30, 50), MUSCLE, 80)
    monitor = pilotload.Monitor("six", 250, SIX, baseline=20)
    some = monitor.push(data[:, :25000])
    monitor.recalibrate()
    at = {estimate.t: estimate for estimate in some + monitor.push(data[:, 25000:])}
    assert [at[t].baseline_fits for t in (10, 29, 36, 50, 70, 90, 110, 130)] == [
        None, True, False, False, True, False, None, True,
    ]  # fmt: skip
    assert (at[40].state, at[40].level is None) == ("ok", False)


@pytest.mark.parametrize(
    "change",
    [
        Change("lower", gain=0.5),
        Change("higher", gain=2),
        Change("one contact", noises=(Noise("white", 22, share=0.1),)),
    ],
    ids=lambda change: change.name,
)
def test_other_changes_raise_the_flag(change):
    some = estimates(changed(eeg(50), change, 30), baseline=20)
    assert [estimate.baseline_fits for estimate in some[-30:]] == [False] * 30


def test_a_model_of_format_1_gets_the_flag_too():
    channels = pilotload.read(FORMATS / "flight-1.xdf").channels
    data = changed(eeg(40, channels), MUSCLE, 25)
    at = {e.t: e.baseline_fits for e in estimates(data, 250, channels, 15, FORMATS / "model-1.onnx")}
    assert (at[24], at[40]) == (True, False)


def test_noise_raises_no_alert_and_load_does(tmp_path):
    data = eeg(70, workload=np.repeat([0, 1], [30 * 250, 40 * 250]))
    for name, signal, alert in (
        ("load", changed(data, Change(""), 30), "overload"),
        ("noise", changed(data, MUSCLE, 30), None),
    ):
        flown = cli(
            "run", "--model", "six", "--file", write_edf(tmp_path / f"{name}.edf", signal), "--baseline", 25, "--json"
        )
        last = json_lines(flown.stdout)[-1]
        assert (last["alert"], last["baseline_fits"]) == (alert, alert is not None)


def test_a_resting_pilot_shows_no_peak_after_a_calibration_or_after_bad_signal():
    data = eeg(90)
    data[:, 45 * 250 : 75 * 250] = np.nan
    monitor = pilotload.Monitor("six", 250, SIX, baseline=30)
    index = p_high(monitor.push(data))
    again = p_high(pilotload.Monitor("six", 250, SIX, calibration=monitor.calibration).push(data[:, 7500:11000]))
    usual = np.nanmedian(index)
    assert usual < 0.3
    for first in (index[np.isfinite(index)][0], index[280:][np.isfinite(index[280:])][0], again[np.isfinite(again)][0]):
        assert first < usual + 0.12


def test_a_very_short_baseline_seldom_raises_the_flag_on_real_rest(eegmat):
    flags = []
    for path in sorted(eegmat.glob("*_1.edf"))[2:10]:
        recording = pilotload.read(path)
        flown = estimates(recording.data[:, :15000], 250, recording.channels, baseline=5)
        flags += [estimate.baseline_fits is False for estimate in flown]
    assert np.mean(flags) < 0.1
