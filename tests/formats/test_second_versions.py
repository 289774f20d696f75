"""Version 2 of the recording and the settings. Never regenerate the files."""

from pathlib import Path

import pyxdf

import pilotload
from pilotload.live.settings import Settings

HERE = Path(__file__).parent


def test_version_2_of_the_recording():
    flight = pilotload.read(HERE / "flight-2.xdf")
    assert (flight.channels, flight.data.shape, flight.warnings) == (["C3", "Cz", "C4"], (3, 1250), [])
    assert (flight.reference, flight.header["limits"]) == ("ears", {"muscle_rms": 30})
    assert (flight.estimates[-1]["baseline_fits"], flight.estimates[-1]["lines_hz"]) == (False, [40.2, 19.5])
    [eeg], _ = pyxdf.load_xdf(HERE / "flight-2.xdf", select_streams=[{"type": "EEG"}])
    assert eeg["info"]["desc"][0]["reference"][0]["label"] == ["ears"]


def test_version_2_of_the_settings():
    assert Settings.from_flags({"config": HERE / "settings-2.toml"}).limits == {"muscle_rms": 30, "jolt_g": 0.5}
