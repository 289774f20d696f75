import numpy as np
import pytest
from numpy.testing import assert_allclose

import pilotload
from firmware_bridge.headsets.cyton import ELECTRODES
from tests.support import SIX, eeg, estimates, p_high

T = np.arange(500) / 250
NOISE = np.random.default_rng(0).standard_normal(500)
FAULTS = {
    "flat": lambda x: 0 * x + 12.0,
    "railed": lambda x: 0 * x - 187_500.02,
    "nonfinite": lambda x: 0 * x + np.inf,
    "mains": lambda x: x + 2000 * np.sin(2 * np.pi * 50 * T),
    "muscle": lambda x: x + 80 * NOISE,
    "movement": lambda x: x + 3000 * np.sin(2 * np.pi * 1.5 * T),
}


def spoiled(word, rows):
    """A fault from 10 to 12 s."""
    data = eeg(60)
    data[rows, 2500:3000] = FAULTS[word](data[rows, 2500:3000])
    return {estimate.t: estimate for estimate in estimates(data, baseline=8)}


@pytest.mark.parametrize("word", FAULTS)
def test_one_bad_electrode_is_named_and_reconstructed(word):
    at = spoiled(word, [2])
    assert at[11.5].quality == dict.fromkeys(SIX, "good") | {"Pz": word}
    assert (at[11.5].state, at[11.5].reconstructed, at[15].reconstructed) == ("ok", ("Pz",), ())
    assert_allclose(p_high(at.values()), p_high(estimates(eeg(60), baseline=8)), atol=0.06)


@pytest.mark.parametrize("word", FAULTS)
def test_several_bad_electrodes_give_no_estimate_and_leave_no_trace(word):
    at = spoiled(word, [0, 1, 2])
    assert all(e.state == "bad_signal" and e.level is e.p is e.index is None for t, e in at.items() if 10.25 < t < 14)
    assert all(e.state == "ok" for t, e in at.items() if t >= 14.75)
    silent = eeg(60)
    silent[:, 2500:3000] = np.nan
    assert np.nanmax(abs(p_high(at.values()) - p_high(estimates(silent, baseline=8)))) < 0.1
    assert at[60].index == pytest.approx(estimates(eeg(60), baseline=8)[-1].index, abs=1e-3)


def test_short_gaps_are_bridged_even_under_heavy_mains():
    data = eeg(30) + 400 * np.sin(2 * np.pi * 50 * np.arange(7500) / 250)
    holed = data.copy()
    holed[:, np.arange(7500) % 300 > 291] = np.nan
    assert_allclose(p_high(estimates(holed, baseline=10)), p_high(estimates(data, baseline=10)), atol=0.1)


@pytest.mark.parametrize("start", [2500, 2555])
def test_no_window_spans_a_long_gap(start):
    data = eeg(20)
    data[:, start : start + 30] = np.nan
    silent = [e.t for e in estimates(data) if e.state == "no_signal"]
    assert silent[0] <= (start + 30) / 250 + 0.25
    assert silent[-1] + 0.25 - 2 >= (start + 30) / 250
    assert len(silent) <= 9


def test_a_jolt_counts_but_vibration_and_a_steep_turn_do_not():
    t = np.arange(7500) / 250
    motion = np.array([0.8 * np.sin(2 * np.pi * 40 * t), 0 * t, np.interp(t, [10, 13], [1, 2])])
    motion[1, 5000:5060] = 1.0
    flagged = [e for e in estimates(eeg(30), motion=motion) if e.state == "bad_signal"]
    assert (flagged[0].t, flagged[-1].t, flagged[0].quality["Fz"]) == (20.25, 22.25, "movement")


def test_calibration_counts_only_usable_signal_and_names_what_holds_it_up():
    data = eeg(30)
    data[3, 1000:3500] = 0
    at = {e.t: e for e in estimates(data, baseline=10)}
    assert (at[4].calibration, at[13].calibration, at[13].waiting_for) == (0.4, 0.4, ("P3",))
    assert 20 < min(t for t, e in at.items() if e.state == "ok") < 21


def test_a_calibration_can_be_saved_loaded_and_retaken(tmp_path):
    data, first = eeg(70), pilotload.Monitor("six", 250, SIX, baseline=10)
    expected = first.push(data)
    first.calibration.save(tmp_path / "pilot.json")
    second = pilotload.Monitor("six", 250, SIX[::-1], baseline=5, calibration=tmp_path / "pilot.json")
    resumed = second.push(data[::-1])
    assert resumed[0].state == "ok"
    assert resumed[-1].index == pytest.approx(expected[-1].index, abs=1e-4)
    second.recalibrate()
    assert [e.state for e in second.push(data[::-1, -1:-1501:-1])] == 20 * ["calibrating"] + 4 * ["ok"]


@pytest.mark.parametrize("content", ["", "[]", '{"pilotload_calibration": 1}', '{"pilotload_calibration": 9}'])
def test_an_unusable_calibration_is_explained(tmp_path, content):
    (tmp_path / "pilot.json").write_text(content)
    with pytest.raises(pilotload.InputError, match="new one"):
        pilotload.Calibration.load(tmp_path / "pilot.json")


def test_a_model_fault_gives_no_estimate_and_passes():
    monitor = pilotload.Monitor("six", 250, SIX, baseline=2)
    run, data = monitor.model.run, np.split(eeg(12), 3, axis=1)
    monitor.model.run = lambda: 1 / 0
    assert "division by zero" in monitor.push(data[0])[-1].fault
    monitor.model.run = lambda: monitor.model.probabilities.fill(np.nan)
    assert monitor.push(data[1])[-1].state == "bad_signal"
    monitor.model.run = run
    assert 0 < monitor.push(data[2])[-1].index < 1


def real(shared, pattern):
    [path] = (shared / "files" / "openbci").glob(pattern)
    rows = np.loadtxt(
        [line for line in path.read_text().splitlines() if line[0].isdigit()], delimiter=",", usecols=range(1, 12)
    ).T
    return estimates(rows[:8], channels=ELECTRODES, baseline=2, model="cyton", motion=rows[8:])


def test_real_jaw_clenches_are_flagged_and_real_blinks_are_not(shared):
    """The times are model-labelled from a plot of the recording."""
    at = {e.t: e for e in real(shared, "v4_*")}
    blinks_and_alpha = [e for t, e in at.items() if 5 <= t <= 8 or 16.5 <= t <= 81]
    assert all(e.state == "ok" and not e.reconstructed for e in blinks_and_alpha)
    for t, electrode in ((9.5, "C3"), (11, "P8"), (12.5, "P7"), (14, "C4"), (82.75, "C3"), (84, "P8"), (85.5, "P7")):
        assert (at[t].state, at[t].quality[electrode]) == ("bad_signal", "muscle")
    assert at[88].state == "bad_signal"


def test_real_railed_electrodes_are_flagged(shared):
    last = real(shared, "v5_*")[-1]
    assert last.state == "bad_signal"
    assert list(last.quality.values()) == ["railed"] * 2 + ["good"] * 2 + ["railed"] * 3 + ["good"]


def test_a_retake_that_two_dead_electrodes_hold_up_gives_way_to_the_earlier_calibration():
    data, monitor = eeg(60), pilotload.Monitor("six", 250, SIX, baseline=10)
    data[2, 3000:] = data[3, 3000:12500] = 0
    monitor.push(data[:, :5000])
    monitor.recalibrate()
    at = {e.t: e for e in monitor.push(data[:, 5000:])}
    assert (at[49].waiting_for, "earlier calibration" in at[50].fault, at[51].level) == (("Pz", "P3"), True, None)
    assert (at[53].state, at[53].reconstructed) == ("ok", ("Pz",))
