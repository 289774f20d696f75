"""Recordings as EDF+, BDF+, FIF or CSV, and tables as CSV that is safe in a spreadsheet."""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.files import atomic, text
from edge.recordings import mne_raw, taps
from edge.recordings.events import CLOCK_PREFIX, GAP_LABEL, REFERENCE_PREFIX, STAMP_PREFIX, Event, with_spans
from edge.recordings.parsing.signals import MOTION_LABELS
from edge.recordings.recording import Recording

_COARSEST_MICROVOLTS = 0.5
_CSV_BATCH = 10_000
_STAMP_ERROR_SECONDS = 0.02
_MOST_FIF_VALUES = 500_000_000  # MNE splits a larger file.
_INDEX_HZ = 4
# EDF+ starts a label with the signal's type, which is how MNE tells these from EEG.
_NOT_EEG = "MISC "


def write_csv_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    _write_csv(path, columns, ([_cell(row.get(name)) for name in columns] for row in rows))


def _cell(value: Any) -> str:
    if isinstance(value, list | tuple):
        return " ".join(map(_cell, value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.10g}"
    return text.inert(value) if isinstance(value, str) else "" if value is None else str(value)


def _write_csv(path: Path, columns: list[str], rows: Iterable[Sequence[str]]) -> None:
    with atomic.replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(text.inert, columns))
        writer.writerows(rows)


def check_name(path: Path) -> None:
    if path.suffix.lower() not in (".edf", ".bdf", ".fif", ".csv"):
        raise InputError(f"Cannot tell the format from the name {path}. End it in .edf, .bdf, .fif or .csv.")


def write_recording(recording: Recording, path: Path) -> list[str]:
    """In the format that the name ends in. Returns warnings."""
    check_name(path)
    suffix, warnings = path.suffix.lower(), []
    if not recording.names_given:
        warnings.append("The file does not name its electrodes, so the names written are a guess. Give --channels.")
    recording = replace(recording, events=[*_stand_ins(recording, suffix), *taps.settled(recording.events)])
    if suffix == ".csv":
        _write_csv(path, *_csv_rows(recording))
    elif suffix == ".fif":
        _write_fif(recording, path)
    else:
        warnings += _write_edf(recording, path)
    return warnings


def _stand_ins(recording: Recording, suffix: str) -> list[Event]:
    """Markers for what the format has no field for."""
    markers, start = [], recording.start
    if recording.reference:
        markers.append(Event(0.0, REFERENCE_PREFIX + recording.reference))
    has_zone = suffix in (".csv", ".fif")
    if start and has_zone != bool(start.tzinfo):
        markers.append(Event(0.0, CLOCK_PREFIX + start.isoformat()))
    stamps = recording.stamps
    if stamps is not None and stamps.size and abs(stamps[1] - stamps[0]).max() > _STAMP_ERROR_SECONDS:
        last = recording.duration - 1 / recording.rate
        for t, clock in stamps[:, _corners(stamps)].T.tolist():
            markers.append(Event(min(max(t, 0.0), last), f"{STAMP_PREFIX}{t:.6f} {clock:.6f}"))
    return markers


def _corners(stamps: Floats) -> list[int]:
    """The few stamps between which straight lines pass close to all the others."""
    kept = sorted({0, stamps.shape[1] - 1})
    while True:
        errors = abs(np.interp(stamps[0], *stamps[:, kept]) - stamps[1])
        if not errors.max() > _STAMP_ERROR_SECONDS or errors.argmax() in kept:
            return kept
        kept = sorted([*kept, int(errors.argmax())])


def _index(recording: Recording, seconds: float) -> Floats:
    """The workload index of each hop, and -1 where there was none."""
    index = np.full(round(_INDEX_HZ * seconds), -1.0)
    for estimate in recording.estimates:
        hop = round(_INDEX_HZ * estimate["t"]) - 1
        if estimate["index"] is not None and 0 <= hop < len(index):
            index[hop] = estimate["index"]
    return index


def _write_fif(recording: Recording, path: Path) -> None:
    length = recording.data.shape[1]
    if (len(recording.data) + 4) * length > _MOST_FIF_VALUES:
        raise InputError(f"The recording is too long for one FIF file. Write {path.with_suffix('.bdf')} instead.")
    raw = replace(recording, events=[*recording.events, *_level_changes(recording)]).to_mne()
    others = {}
    if recording.motion is not None:
        others = {name: _held(row, length) for name, row in zip(MOTION_LABELS, recording.motion, strict=True)}
    if recording.estimates:
        hops = (np.arange(length) * _INDEX_HZ / recording.rate).astype(int)
        others["Workload"] = _index(recording, recording.duration + 1)[hops]
    if others:
        mne_raw.add_other_signals(raw, others)
    with atomic.replacing(path) as scratch:
        raw.save(scratch, verbose="error")


def _csv_rows(recording: Recording) -> tuple[list[str], Iterable[list[str]]]:
    """A row for every sample. Markers and estimates stand in the row that they fall on, with ` | ` between markers."""
    rate, length = recording.rate, recording.data.shape[1]
    markers = defaultdict(list)
    for event in recording.events:
        edges = [(event.t, f"start: {event.label}"), (event.t + event.duration, f"end: {event.label}")]
        for t, label in edges if event.duration else [event[:2]]:
            markers[min(max(round(t * rate), 0), length - 1)].append(label.replace(" | ", " / "))
    said = {math.ceil(estimate["t"] * rate) - 1: estimate for estimate in recording.estimates}
    keys = ["state", "level", "index", "baseline_fits", "lines_hz"] if said else []
    signals = [recording.data, *([] if recording.motion is None else [recording.motion])]
    origin = recording.start.timestamp() if recording.start and recording.start.tzinfo else 0.0

    def rows() -> Iterable[list[str]]:
        for start in range(0, length, _CSV_BATCH):
            batch = np.vstack([signal[:, start : start + _CSV_BATCH] for signal in signals]).T.tolist()
            for i, values in enumerate(batch, start):
                notes = [" | ".join(markers.get(i, ())), *(said.get(i, {}).get(key) for key in keys)]
                yield [f"{origin + i / rate:.6f}", *map(_cell, values + notes)]

    return ["time", *recording.channels, *MOTION_LABELS[: 3 * (len(signals) - 1)], "marker", *keys], rows()


def _write_edf(recording: Recording, path: Path) -> list[str]:
    is_bdf = path.suffix.lower() == ".bdf"
    make_signal: Any = edfio.BdfSignal if is_bdf else edfio.EdfSignal
    rate = Fraction(recording.rate).limit_denominator(10)
    length = -(-recording.data.shape[1] // rate.numerator) * rate.numerator
    rows = [(name, "uV", row) for name, row in zip(recording.channels, recording.data, strict=True)]
    if recording.motion is not None:
        rows += [(_NOT_EEG + name, "g", row) for name, row in zip(MOTION_LABELS, recording.motion, strict=True)]
    signals = [
        make_signal(_held(x, length), float(rate), label=_label(name), physical_dimension=unit)
        for name, unit, x in rows
    ]
    step = max(signal.physical_max - signal.physical_min for signal in signals) / 2 ** (24 if is_bdf else 16)
    if recording.estimates:
        index = _index(recording, float(length / rate))
        signals.append(make_signal(index, _INDEX_HZ, label=_NOT_EEG + "Workload", physical_range=(-1, 1)))
    start = recording.start if recording.start and 1985 <= recording.start.year <= 2084 else None
    edf = (edfio.Bdf if is_bdf else edfio.Edf)(
        signals,
        recording=edfio.Recording(startdate=start.date() if start else None),
        starttime=start.time() if start else None,
        data_record_duration=rate.denominator,
        annotations=_annotations(recording, length),
    )
    with atomic.replacing(path) as scratch:
        edf.write(scratch)
    warnings = (
        [f"The rate of {recording.rate:g} Hz is stored as {float(rate):g} Hz."] if float(rate) != recording.rate else []
    )
    if step > _COARSEST_MICROVOLTS:
        warnings.append(f"The signal's range leaves steps of {step:.1f} microvolts. A .bdf or .csv keeps more.")
    return warnings


def _label(name: str) -> str:
    return name.encode("ascii", errors="replace").decode()[:16]


def _held(values: Floats, length: int) -> Floats:
    """EDF has no NaN and no part of a record, so gaps and the padding hold the last value."""
    known = np.isfinite(values)
    if not known.any():
        return np.zeros(length)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))
    return np.pad(values[latest], (0, length - len(values)), mode="edge")


def _annotations(recording: Recording, length: int) -> list[edfio.EdfAnnotation]:
    events = with_spans(recording.events, recording.duration) + recording.gaps() + _level_changes(recording)
    if length > recording.data.shape[1]:
        events.append(Event(recording.duration, GAP_LABEL, length / recording.rate - recording.duration))
    return [edfio.EdfAnnotation(e.t, e.duration or None, re.sub(r"[\x00-\x1f]", " ", e.label)) for e in events]


def _level_changes(recording: Recording) -> list[Event]:
    changes = []
    previous, was_unfit = None, False
    for estimate in recording.estimates:
        now = estimate["level"] or estimate["state"]
        if now != previous:
            changes.append(Event(estimate["t"], f"workload: {now}"))
            previous = now
        fits = estimate.get("baseline_fits")
        if fits is not None and fits == was_unfit:
            changes.append(Event(estimate["t"], f"baseline_fits: {_cell(fits)}"))
            was_unfit = not fits
    return changes
