import zipfile

import pytest

import pilotload
from pilotload.deployment import bundle, wheels
from pilotload.live.settings import Settings


def test_the_bundles_settings_read_back_and_a_wrong_montage_is_refused(tmp_path):
    there = bundle.write_files(Settings(model="cyton", board="cyton", serve=True, listen="0.0.0.0:8080"), tmp_path)
    read = Settings.from_flags({"config": tmp_path / "pilotload.toml", "baseline": 30.0})
    assert (read.model, read.token, read.record, read.baseline) == (
        str(tmp_path / "model.onnx"),
        there.token,
        there.record,
        30,
    )
    assert read.token
    with pytest.raises(pilotload.InputError, match="no electrode Fz"):
        bundle.write_files(Settings(model="six", board="cyton"), tmp_path)


def test_the_bundles_wheel_asks_for_what_the_pi_needs(tmp_path):
    wheel = wheels.write_own_wheel(tmp_path)
    with zipfile.ZipFile(wheel) as archive:
        assert {"pilotload/models/six.onnx", "pilotload/live/page/page.js"} < set(archive.namelist())
    old, new = (
        {need.name for need in wheels._needs(wheel, *there)}
        for there in (("3.11", "aarch64"), ("3.13", "aarch64", "lsl"))
    )
    assert (old - new, new - old, "scipy" in old) == ({"setuptools"}, {"pylsl", "mne-lsl"}, False)
