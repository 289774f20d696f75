"""EDF, EDF+ and BDF, through edfio."""

import re
import warnings
from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from edge import electrodes
from edge.arrays import Floats, Ints
from edge.errors import InputError
from edge.recordings import limits, references
from edge.recordings.parsing.signals import eeg_rows, microvolts_per
from edge.recordings.recording import Event, Recording

MOTION_LABELS = ("Accel X", "Accel Y", "Accel Z")
_TRIGGER = re.compile(r"status|trig(ger)?|trg|markers?|markervalueint|sti 014", re.IGNORECASE)
_BDF_MAGIC = b"\xffBIOSEMI"


def recognises(head: bytes, _: Path) -> bool:
    return head.startswith((b"0       ", _BDF_MAGIC))


def read(path: Path) -> Recording:
    with path.open("rb") as file:
        header = file.read(256)
    if not 0 < int(header[252:256]) <= limits.MAX_SIGNALS:
        raise InputError(
            f"{path} claims {int(header[252:256])} signals; the limit is {limits.MAX_SIGNALS}. Export fewer."
        )
    is_bdf = header.startswith(_BDF_MAGIC)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
        notes: list[str] = []
        signals = _eeg_signals(path, edf, notes)
        rate = signals[0].sampling_frequency
        per_record = signals[0].samples_per_data_record
        limits.check_size(path, len(signals), edf.num_data_records * per_record, rate)
        starts = _record_starts(edf, rate, per_record)
        limits.check_size(path, len(signals), starts[-1] + per_record if len(starts) else 0, rate)
        data = _samples(path, signals, starts, per_record, notes)
        events = [Event(a.onset, a.text, a.duration or 0.0) for a in edf.annotations] + _trigger_events(edf)
        start = _start(edf)
    axes = [s.data for s in edf.signals if s.label in MOTION_LABELS and s.physical_dimension == "g"]
    labels = [signal.label for signal in signals]
    return Recording(
        data,
        float(rate),
        [electrodes.tidy(label) for label in electrodes.without_scalp_reference(labels)],
        events=sorted(events),
        motion=np.array(axes) if [len(axis) for axis in axes] == 3 * [data.shape[1]] else None,
        start=start,
        format="BDF" if is_bdf else "EDF",
        lost=data.shape[1] - len(starts) * per_record,
        other_signals=[signal.label for signal in edf.signals if not any(signal is s for s in signals)],
        warnings=list(dict.fromkeys(notes + [str(warning.message) for warning in caught])),
        reference=references.of_labels(labels),
    ).with_gaps_opened()


def _eeg_signals(path: Path, edf: Any, notes: list[str]) -> list[Any]:
    signals = [edf.signals[row] for row in eeg_rows(edf.labels)]
    if not signals:
        raise InputError(f"{path} holds no EEG. Its signals are: {', '.join(edf.labels) or 'none'}. Check the file.")
    [(rate, _)] = Counter(signal.sampling_frequency for signal in signals).most_common(1)
    if others := [signal.label for signal in signals if signal.sampling_frequency != rate]:
        notes.append(f"Left out, since they are not sampled at {rate:g} Hz like the rest: {', '.join(others)}.")
    return [signal for signal in signals if signal.sampling_frequency == rate]


def _record_starts(edf: Any, rate: float, per_record: int) -> Ints:
    """The sample at which each data record begins. In EDF+D they need not follow on."""
    starts = np.arange(edf.num_data_records) * per_record
    if not edf.reserved.startswith(("EDF+D", "BDF+D")) or not len(starts):
        return starts
    # edfio says whether records follow on, but has no public way to their onsets.
    records = edf._timekeeping_signal.digital.reshape(len(starts), -1)
    onsets = np.array([float(record.tobytes().partition(b"\x14")[0]) for record in records])
    starts = np.round((onsets - onsets[0]) * rate).astype(np.int64)
    if (np.diff(starts) < per_record - 1).any():
        raise ValueError("its data records overlap in time")
    return starts


def _samples(path: Path, signals: list[Any], starts: Ints, per_record: int, notes: list[str]) -> Floats:
    data = np.full((len(signals), starts[-1] + per_record if len(starts) else 0), np.nan)
    gapless = data.shape[1] == len(starts) * per_record
    columns = slice(None) if gapless else (starts[:, None] + np.arange(per_record)).ravel()
    for row, signal in zip(data, signals, strict=True):
        unit = signal.physical_dimension
        scale = microvolts_per(unit)
        if scale is None and unit.strip():
            raise InputError(f"{path} gives {signal.label} in '{unit}', which is no voltage. Export it in uV.")
        if scale is None:
            notes.append("The file gives no unit for its EEG; microvolts are assumed.")
        row[columns] = signal.data * (scale or 1.0)
    return data


def _trigger_events(edf: Any) -> list[Event]:
    """Each step to a code other than zero. BioSemi keeps the code in the low 16 bits of its Status signal."""
    events = []
    for signal in (signal for signal in edf.signals if _TRIGGER.fullmatch(signal.label.strip())):
        is_status = signal.label.lower() == "status"
        codes = signal.digital.astype(np.int64) & 0xFFFF if is_status else np.round(signal.data).astype(np.int64)
        steps = np.flatnonzero((np.diff(codes) != 0) & (codes[1:] != 0)) + 1
        if len(steps) < len(codes) / 8:  # More is an analogue signal.
            events += [Event(float(i / signal.sampling_frequency), str(codes[i])) for i in steps]
    return events


def _start(edf: Any) -> datetime | None:
    if edf.reserved[:2] == "20":  # Emotiv keeps the full time, with its zone, here.
        try:
            return datetime.fromisoformat(edf.reserved.strip())
        except ValueError:
            pass
    try:
        return datetime.combine(edf.startdate, edf.starttime)
    except ValueError:  # Anonymised or malformed.
        return None
