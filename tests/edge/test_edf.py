import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pilotload
from tests.support import SIX, write_edf

DATA = 20 * np.random.default_rng(0).standard_normal((6, 1000))


def test_real_edf_equals_mne(eegmat):
    recording = pilotload.read(eegmat / "Subject00_2.edf")
    raw = mne.io.read_raw_edf(eegmat / "Subject00_2.edf", verbose="error")
    assert (recording.rate, recording.channels[:2], recording.other_signals) == (
        500,
        ["Fp1", "Fp2"],
        ["EEG A2-A1", "ECG ECG"],
    )
    assert_allclose(recording.data, raw.get_data()[:19] * 1e6, atol=1e-6)


@pytest.mark.parametrize(("name", "unit", "scale"), [("a.edf", "uV", 1), ("a.bdf", "mV", 1e-3), ("a.dat", "nV", 1e3)])
def test_units_become_microvolts(tmp_path, name, unit, scale):
    marks = [edfio.EdfAnnotation(1.5, 2, "turn")]
    recording = pilotload.read(write_edf(tmp_path / name, DATA * scale, unit=unit, annotations=marks))
    assert_allclose(recording.data, DATA, atol=0.02)
    assert (recording.channels, recording.events) == (SIX, [(1.5, "turn", 2)])


def test_a_cut_file_is_salvaged_with_a_warning(tmp_path):
    path = write_edf(tmp_path / "a.edf", DATA)
    path.write_bytes(path.read_bytes()[:-100])
    recording = pilotload.read(path)
    assert recording.duration == 3
    assert "truncated" in recording.warnings[0]


def test_a_discontinuous_file_keeps_its_gap(tmp_path):
    path = write_edf(tmp_path / "a.edf", DATA, annotations=[])
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+3\x14\x14", b"+7\x14\x14"))
    recording = pilotload.read(path)
    assert (recording.duration, recording.lost) == (8, 1000)
    assert np.isnan(recording.data[:, 750:1750]).all()
    assert_allclose(recording.data[:, 1750:], DATA[:, 750:], atol=0.02)


def test_a_file_cut_anywhere_opens_or_is_explained(tmp_path):
    path = write_edf(tmp_path / "a.edf", DATA, annotations=[])
    content, opened = path.read_bytes(), 0
    for size in range(0, len(content), 97):
        path.write_bytes(content[:size])
        try:
            opened += pilotload.read(path).duration > 0
        except pilotload.InputError as error:
            assert "a.edf" in str(error)
    assert opened > 50
