"""Recordings as EDF+, BDF+ or CSV, and tables as CSV that is safe in a spreadsheet."""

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
from edge.recordings.formats.edf import MOTION_LABELS
from edge.recordings.recording import CLOCK_PREFIX, GAP_LABEL, REFERENCE_PREFIX, Event, Recording

_COARSEST_MICROVOLTS = 0.5
_CSV_BATCH = 10_000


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


def write_recording(recording: Recording, path: Path) -> list[str]:
    """In the format that the name ends in. Returns warnings."""
    warnings = ["The file does not name its electrodes, so the names written are a guess. Give --channels."]
    warnings *= not recording.names_given
    is_csv, start = path.suffix.lower() == ".csv", recording.start
    if start and is_csv != bool(start.tzinfo):  # EDF has no zone, and a CSV's Unix times need one.
        recording = replace(recording, events=[Event(0.0, CLOCK_PREFIX + start.isoformat()), *recording.events])
    if recording.reference:
        recording = replace(recording, events=[Event(0.0, REFERENCE_PREFIX + recording.reference), *recording.events])
    if is_csv:
        _write_csv(path, *_csv_rows(recording))
        return warnings
    if path.suffix.lower() not in (".edf", ".bdf"):
        raise InputError(f"Cannot tell the format from the name {path}. End it in .edf, .bdf or .csv.")
    return warnings + _write_edf(recording, path)


def _csv_rows(recording: Recording) -> tuple[list[str], Iterable[list[str]]]:
    """A row for every sample. Markers and estimates stand in the row that they fall on."""
    rate, length = recording.rate, recording.data.shape[1]
    markers = defaultdict(list)
    for event in recording.events:
        edges = [(event.t, f"start: {event.label}"), (event.t + event.duration, f"end: {event.label}")]
        for t, label in edges if event.duration else [event[:2]]:
            markers[min(max(round(t * rate), 0), length - 1)].append(label)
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
        rows += [(name, "g", row) for name, row in zip(MOTION_LABELS, recording.motion, strict=True)]
    signals = [
        make_signal(_held(x, length), float(rate), label=_label(name), physical_dimension=unit)
        for name, unit, x in rows
    ]
    step = max(signal.physical_max - signal.physical_min for signal in signals) / 2 ** (24 if is_bdf else 16)
    if recording.estimates:
        index = np.full(round(4 * length / rate), -1.0)
        for estimate in recording.estimates:
            if estimate["index"] is not None:
                index[round(4 * estimate["t"]) - 1] = estimate["index"]
        signals.append(make_signal(index, 4, label="Workload index", physical_range=(-1, 1)))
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
    warnings = [f"The rate of {recording.rate:g} Hz is stored as {float(rate):g} Hz."] * (float(rate) != recording.rate)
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
    notes = [(e.t, e.duration, re.sub(r"[\x00-\x1f]", " ", e.label)) for e in recording.events + recording.gaps()]
    if length > recording.data.shape[1]:
        notes.append((recording.duration, length / recording.rate - recording.duration, GAP_LABEL))
    previous, was_unfit = None, False
    for estimate in recording.estimates:
        if (now := estimate["level"] or estimate["state"]) != previous:
            notes.append((estimate["t"], 0, f"workload: {(previous := now)}"))
        fits = estimate.get("baseline_fits")
        if fits is not None and fits == was_unfit:
            notes.append((estimate["t"], 0, f"baseline_fits: {_cell(fits)}"))
            was_unfit = not fits
    return [edfio.EdfAnnotation(onset, duration or None, label) for onset, duration, label in notes]
