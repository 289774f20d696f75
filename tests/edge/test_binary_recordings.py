"""XDF, EDF and BDF as other programs write them, plain and packed."""

import gzip
import random
import tracemalloc
import zipfile
from pathlib import Path

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pilotload
from tests.edge.binary_files import SIGNAL, chunk, headset, stream, write_unicorn, write_xdf
from tests.support import write_edf
from training.study.blocks import read_study

ROUNDS = 60
THREE = ["C3", "Cz", "C4"]
UNICORN = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]


def cues(*times, **options):
    return stream(2, "cues", "Markers", 0, times, ["turn"] * len(times), **options)


def moments(recording):
    return [round(event.t, 2) for event in recording.events]


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize(
    ("name", "electrodes", "samples", "events", "start", "warning"),
    [
        ("xdf_eeg_on_unix_clock.xdf", 3, 3000, [], "10:00:00", "different clocks"),
        ("xdf_headset_joins_90s_late.xdf", 3, 3000, [3, 8], "10:01:30", ""),
        ("xdf_regular_marker_stream.xdf", 3, 2000, [3, 5], "10:00:00", ""),
        ("xdf_zeroed_stretch.xdf", 3, 2500, [8], "10:00:00", "damaged"),
        ("xdf_marker_header_cut.xdf", 3, 3000, [], "10:00:00", "damaged"),
        ("xdf_unicorn_type_data.xdf", 17, 1000, [3], "10:00:00", "read as EEG"),
        ("unicorn_recorder.bdf", 8, 1000, [1, 2.4], "09:59:56", "30 samples as invalid"),
        ("dsi_pz_reference.edf", 4, 3600, [], "10:00:00", ""),
        ("edf_annotation_latin1.edf", 3, 512, [1.5], "10:00:00", "Western European"),
    ],
)
def test_known_faults(shared, name, electrodes, samples, events, start, warning):
    recording = pilotload.read(shared / "faults" / name)
    assert (len(recording.channels), recording.data.shape[1] - recording.lost) == (electrodes, samples)
    assert (moments(recording), f"{recording.start:%T}") == (events, start)
    assert warning in recording.warnings[0] if warning else not recording.warnings


def test_a_real_unicorn_bdf_equals_its_csv_and_starts_when_its_name_says(shared):
    bdf, csv = (pilotload.read(next(shared.glob(f"files/unicorn/UnicornRaw*.{end}"))) for end in ("bdf", "csv"))
    assert (bdf.channels, bdf.data.shape, f"{bdf.start:%T}") == (UNICORN, (8, 24348), "15:07:13")
    assert_allclose(bdf.data, csv.data, atol=0.2)


def test_a_unicorn_bdf_has_its_gaps_motion_and_start(tmp_path):
    recording = pilotload.read(write_unicorn(tmp_path / "a.bdf", np.r_[1:301, 351:751]))
    assert (recording.channels, recording.lost, f"{recording.start:%T}") == (UNICORN, 50, "09:59:57")
    assert_allclose([(gap.t, gap.duration) for gap in recording.gaps()], [(0.8, 0.04), (1.2, 0.2)])
    assert recording.events == [(1.8, "3", 0)]
    assert_allclose(recording.motion[:, -1], 0.5, atol=1e-3)


def test_a_dsi_s_other_inputs_are_no_electrodes(tmp_path):
    labels = ["EEG F3-Pz", "EEG CM-Pz", "EEG X2:ECG-Pz"]
    recording = pilotload.read(write_edf(tmp_path / "a.edf", SIGNAL.astype(float), channels=labels))
    assert (recording.channels, recording.reference) == (["F3"], "Pz")


def test_latin_1_in_the_first_record_costs_neither_label_nor_start(tmp_path):
    options = {"annotations": [edfio.EdfAnnotation(0.5, 2, "Bxen")], "channels": THREE}
    day = edfio.Recording(startdate=np.datetime64("2026-03-03").item())
    path = write_edf(tmp_path / "a.edf", SIGNAL.astype(float), recording=day, **options)
    path.write_bytes(path.read_bytes().replace(b"Bxen", b"B\xf6en"))
    recording = pilotload.read(path)
    assert (recording.events, recording.start.year) == ([(0.5, "Böen", 2)], 2026)


@pytest.mark.parametrize("marker_clock", [1.8e9, 7000.0])
def test_markers_on_another_clock_are_left_out(tmp_path, marker_clock):
    recording = pilotload.read(write_xdf(tmp_path / "a.xdf", headset(checks=[105]), cues(marker_clock, checks=[105])))
    assert (recording.events, f"{recording.start:%T}") == ([], "10:00:00")
    assert "different clocks" in recording.warnings[0]


def test_a_late_headset_on_another_computer_starts_late(tmp_path):
    late = headset(9400, checks=[405, 410], offset=-9000.0)
    recording = pilotload.read(write_xdf(tmp_path / "a.xdf", late, cues(110, checks=range(105, 411, 5))))
    assert (f"{recording.start:%T}", moments(recording)) == ("10:05:00", [-290])


@pytest.mark.parametrize(("rate", "rest", "as_text"), [(250, 0, False), (0, 255, False), (250, 0, True)])
def test_a_sampled_trigger_marks_its_changes(tmp_path, rate, rest, as_text):
    codes = np.full(3000, rest)
    codes[500:600] = codes[1000:1010] = 7
    values = list(map(str, codes)) if as_text else codes[None]
    buttons = stream(2, "buttons", "Markers", rate, 100 + np.arange(3000) / 250, values)
    recording = pilotload.read(write_xdf(tmp_path / "a.xdf", headset(), buttons))
    assert (moments(recording), recording.events[0].label) == ([2, 4], "7")


def test_a_marker_stream_that_only_claims_a_rate_keeps_its_repeats(tmp_path):
    taps = stream(2, "taps", "Markers", 250, [101, 102, 103], ["tap"] * 3)
    assert moments(pilotload.read(write_xdf(tmp_path / "a.xdf", headset(), taps))) == [1, 2, 3]


def test_a_fast_board_keeps_its_markers_on_their_samples_and_has_stamps(tmp_path):
    fast = headset(rate=250.5, values=np.tile(SIGNAL, 10))
    recording = pilotload.read(write_xdf(tmp_path / "a.xdf", fast, cues(100 + 25_000 / 250.5)))
    assert (moments(recording), recording.lost) == ([100], 0)
    assert np.interp(100, *recording.stamps) == pytest.approx(25_000 / 250.5, abs=0.01)


@pytest.mark.parametrize("cut", [lambda header: chunk(2, header[7:60]), lambda header: header[:60]])
def test_a_cut_header_costs_only_its_own_stream(tmp_path, cut):
    header, *rest = cues(103)
    recording = pilotload.read(write_xdf(tmp_path / "a.xdf", [cut(header)], headset(), rest))
    assert_array_equal(recording.data, SIGNAL)
    assert "damaged" in recording.warnings[0]


def test_zeros_from_the_middle_of_a_chunk_are_a_gap_and_no_signal(tmp_path):
    content = bytearray(write_xdf(tmp_path / "a.xdf", headset()).read_bytes())
    content[20_000:24_000] = bytes(4000)
    (tmp_path / "a.xdf").write_bytes(content)
    recording = pilotload.read(tmp_path / "a.xdf")
    kept = ~np.isnan(recording.data[0])
    assert kept.sum() == 2500
    assert_array_equal(recording.data[:, kept], SIGNAL[:, kept])


def test_a_stream_is_named_where_there_are_several(tmp_path):
    left, right = headset(name="left", kind="Data"), headset(name="right", kind="Data", number=2, values=-SIGNAL)
    path = write_xdf(tmp_path / "a.xdf", left, right)
    for wrong in (None, "Data", "middle"):
        with pytest.raises(pilotload.InputError, match=r"1: left \(Data\), 2: right.*--stream"):
            pilotload.read(path, stream=wrong)
    for name in ("Right", "2"):
        assert_array_equal(pilotload.read(path, stream=name).data, -SIGNAL)
    rows = "file,person,label,start,end,stream,rate\na.xdf,a,low,0,5,right,250 Hz\na.xdf,a,high,5,9,right,250\n"
    (tmp_path / "study.csv").write_text(rows)
    assert_array_equal(read_study(tmp_path).blocks[0].read().data, -SIGNAL)
    (tmp_path / "study.csv").write_text(rows.replace("right", "left", 1))
    with pytest.raises(pilotload.InputError, match="stream or rate differs"):
        read_study(tmp_path)


def test_a_unicorn_s_bare_stream_is_told_by_its_counter(tmp_path):
    values = np.vstack([np.tile(SIGNAL, (5, 1)), np.arange(3000), np.ones(3000)])
    recording = pilotload.read(write_xdf(tmp_path / "a.xdf", headset(kind="Data", values=values)))
    assert (recording.channels, recording.motion.shape) == (UNICORN, (3, 3000))


@pytest.mark.parametrize("option", [{"stream": "a"}, {"rate": 500}, {"rate": 0}])
def test_an_option_that_cannot_apply_is_refused(tmp_path, option):
    with pytest.raises(pilotload.InputError, match=next(iter(option))):
        pilotload.read(write_edf(tmp_path / "a.edf", SIGNAL.astype(float), channels=THREE), **option)


def test_a_packed_file_is_the_file_inside(tmp_path):
    content = write_xdf(tmp_path / "a.xdf", headset()).read_bytes()
    (tmp_path / "a.xdf.gz").write_bytes(gzip.compress(content))
    zipped(tmp_path / "a.zip", {"../f/a.xdf": content, "__MACOSX/f/._a.xdf": b"\0\5", "README.txt": b"Hello"})
    for name in ("a.xdf.gz", "a.zip"):
        assert_array_equal(pilotload.read(tmp_path / name).data, SIGNAL)
    (tmp_path / "cut.gz").write_bytes(gzip.compress(content)[:20_000])
    assert "cut off" in pilotload.read(tmp_path / "cut.gz").warnings[0]
    with pytest.raises(pilotload.InputError, match=r"several recordings \(a.xdf, b.xdf\)"):
        pilotload.read(zipped(tmp_path / "two.zip", {"a.xdf": content, "b.xdf": content}))
    with pytest.raises(pilotload.InputError, match=r"^a.txt in .*text.zip is not a recording"):
        pilotload.read(zipped(tmp_path / "text.zip", {"a.txt": b"Hello"}))


@pytest.mark.parametrize("pattern", ["enobio/*.easy", "brainvision/*.vhdr"])
def test_companions_are_found_in_a_zip_and_beside_a_gz(shared, tmp_path, pattern):
    main = min(shared.glob(f"files/{pattern}"))
    files = {file.name: file.read_bytes() for file in main.parent.glob(f"{main.stem}.*")}
    for name, content in files.items():
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress(content, 1))
    plain = pilotload.read(main)
    for path in (zipped(tmp_path / "a.zip", files), tmp_path / f"{main.name}.gz"):
        packed = pilotload.read(path)
        assert (packed.channels, packed.events) == (plain.channels, plain.events)
        assert_array_equal(packed.data, plain.data)


def test_what_unpacks_past_the_limit_is_refused(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(bytes(2**22)) * 2000)
    for path in (tmp_path / "a.gz", zipped(tmp_path / "a.zip", {"a.edf": bytes(2**25 + 1)})):
        with pytest.raises(pilotload.InputError, match="200 times its size"):
            pilotload.read(path)


def sound_file(kind, folder):
    if kind == "edf":
        marks = [edfio.EdfAnnotation(1, 2, "turn")]
        path = write_edf(folder / "a.edf", SIGNAL[:, :750].astype(float), channels=THREE, annotations=marks)
        return path.read_bytes().replace(b"EDF+C", b"EDF+D")
    if kind == "bdf":
        return write_unicorn(folder / "a.bdf", np.arange(100)).read_bytes()
    if kind.startswith("flight"):
        return (Path(__file__).parents[1] / "formats" / f"{kind}.xdf").read_bytes()
    content = write_xdf(folder / "a.xdf", headset(values=SIGNAL[:, :60], checks=[105]), cues(100.1)).read_bytes()
    if kind == "zip":
        return zipped(folder / "a.zip", {"a.xdf": content}).read_bytes()
    return gzip.compress(content, mtime=0) if kind == "gz" else content


def mutated(content, chance):
    content = bytearray(content)
    for _ in range(chance.choice([1, 1, 2, 8])):
        anywhere = chance.randrange(len(content) + 1)
        place = chance.choice([anywhere, anywhere % 2000, max(0, len(content) - anywhere % 300)])
        new = chance.choice(
            [chance.randbytes(1), chance.randbytes(8), bytes(40), b"\xff" * 8, b"9999", b"0", b"-1", b""]
        )
        content[place : place + (len(new) or chance.choice([3, len(content)]))] = new
    return content


@pytest.mark.parametrize("kind", ["edf", "bdf", "xdf", "flight-1", "flight-2", "gz", "zip"])
def test_any_damage_gives_a_recording_or_a_message_in_bounded_memory(tmp_path, kind):
    content, path, opened = sound_file(kind, tmp_path), tmp_path / "damaged", 0
    tracemalloc.start()
    try:
        for seed in range(ROUNDS):
            path.write_bytes(mutated(content, random.Random(seed)) if seed else content)
            try:
                opened += pilotload.read(path).duration > 0
            except pilotload.InputError as error:
                assert "damaged" in str(error), seed
            assert tracemalloc.get_traced_memory()[1] < 2**29, seed
    finally:
        tracemalloc.stop()
    assert 0 < opened < ROUNDS
