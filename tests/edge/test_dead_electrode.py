"""One electrode that is dead from the start does not cost the flight."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pilotload
from tests.support import SIX, eeg, estimates, p_high, write_edf
from training.recipe import load_recipe
from training.study.blocks import read_study
from training.study.windows import extract

FORMATS = Path(__file__).parents[1] / "formats"
WORKLOAD = np.repeat([0, 0, 1], 20 * 250)
WHITE = np.random.default_rng(2).standard_normal(len(WORKLOAD))
DEATHS = {"flat": 0 * WHITE, "railed": 187_500 + 0 * WHITE, "nonfinite": np.nan * WHITE, "noise": 0.5 * WHITE}
DEATHS["muscle"] = 90 * WHITE


def flight(word="flat", until=60):
    data = eeg(60, workload=WORKLOAD)
    data[3, : until * 250] = DEATHS[word][: until * 250]
    return data


@pytest.mark.parametrize("word", DEATHS)
def test_it_is_named_and_done_without(word):
    at = {e.t: e for e in estimates(flight(word), baseline=20)}
    assert (at[10].calibration, at[10].waiting_for, at[10].quality["P3"]) == (0.5, ("P3",), word)
    assert "without P3" in at[20].fault
    assert {(e.state, e.reconstructed) for t, e in at.items() if t > 20} == {("ok", ("P3",))}
    apart = abs(p_high(at.values()) - p_high(estimates(flight(until=0), baseline=20)))
    assert np.nanmean(apart) < 0.08
    assert apart[-40:].max() < 0.05


def test_one_that_comes_back_stays_out_until_the_next_baseline():
    monitor = pilotload.Monitor("six", 250, SIX, 20)
    some = monitor.push(flight(until=25))
    assert (some[-1].quality["P3"], some[-1].reconstructed) == ("excluded", ("P3",))
    assert_allclose(p_high(some), p_high(estimates(flight(), baseline=20)), atol=1e-6)
    monitor.recalibrate()
    last = monitor.push(eeg(30))[-1]
    assert (last.state, last.reconstructed, monitor.calibration.without) == ("ok", (), ())


def test_one_that_settles_late_is_kept_and_one_that_dies_midway_is_given_up():
    assert estimates(flight(until=5), baseline=4)[-1].reconstructed == ()
    data = eeg(60)
    data[3, 1500:] = 0
    first = next(e for e in estimates(data, baseline=10) if e.state == "ok")
    assert (24 < first.t < 28, first.reconstructed) == (True, ("P3",))


def test_the_saved_calibration_lacks_it_too(tmp_path, caplog):
    first = pilotload.Monitor("six", 250, SIX, 20)
    expected = first.push(flight(until=25))[-1]
    first.calibration.save(tmp_path / "pilot.json")
    again = pilotload.Monitor("six", 250, SIX, calibration=tmp_path / "pilot.json").push(flight(until=25))[-1]
    assert (again.quality, again.index) == (expected.quality, pytest.approx(expected.index, abs=5e-3))
    assert "without P3" in caplog.text


def test_a_whole_calibration_is_still_saved_as_version_1():
    monitor = pilotload.Monitor("six", 250, SIX, 4)
    monitor.push(eeg(5))
    assert monitor.calibration.to_dict()["pilotload_calibration"] == 1


def test_version_2_of_the_calibration():
    assert json.loads((FORMATS / "calibration-2.json").read_text())["pilotload_calibration"] == 2
    recording = pilotload.read(FORMATS / "flight-1.xdf")
    monitor = pilotload.Monitor(FORMATS / "model-1.onnx", 250, recording.channels, 4, FORMATS / "calibration-2.json")
    last = monitor.push(recording.data)[-1]
    assert (last.state, last.reconstructed) == ("ok", (recording.channels[1],))


def test_a_model_that_needs_it_names_it_and_the_remedy():
    names = ["C3", "Cz", "C4", "Fz"]
    data = eeg(20, names)
    data[1] = 0
    last = estimates(data, channels=names, model="arch")[-1]
    assert (last.state, last.waiting_for) == ("bad_signal", ("Cz",))
    assert "from Cz, which the starter model 'arch' cannot do without" in last.fault
    lacking = pilotload.Calibration(tuple(names), {}, (np.zeros((512, 4), np.float32),), ("Cz",))
    with pytest.raises(pilotload.InputError, match="without Cz"):
        pilotload.Monitor("arch", 250, names, calibration=lacking)


@pytest.mark.parametrize("recipe", ["default", "rasr", "riemann"])
def test_training_does_without_it_and_the_other_features_hold(tmp_path, recipe, caplog):
    spec, found = load_recipe(recipe).signal_spec(tuple(SIX), True), []
    (tmp_path / "study.csv").write_text(
        "file,person,label,start,end\na.bdf,a,baseline,0,20\na.bdf,a,low,20,40\na.bdf,a,high,40,60\n"
    )
    for data in (flight(until=0), flight(until=25)):
        write_edf(tmp_path / "a.bdf", data)
        found.append(extract(read_study(tmp_path / "study.csv"), spec))
    whole, lacking = found
    assert (lacking.bad == (np.array(SIX) == "P3")).all()
    assert "without P3" in caplog.text
    others = ["P3" not in feature.electrodes for feature in spec.features]
    assert np.corrcoef(whole.features[:, others].ravel(), lacking.features[:, others].ravel())[0, 1] > 0.95


@pytest.mark.parametrize("dying", ["C3", "O1"])
def test_one_that_dies_in_flight_is_no_change_of_noise(eegmat, dying):
    recording = pilotload.read(eegmat / "Subject06_1.edf")
    data = recording.data[:, : round(100 * recording.rate)].copy()
    data[recording.channels.index(dying), round(65 * recording.rate) :] = 0
    later = [e for e in pilotload.Monitor("cyton", recording.rate, recording.channels).push(data) if e.t > 72]
    assert {(e.baseline_fits, dying in e.reconstructed) for e in later} == {(True, True)}
