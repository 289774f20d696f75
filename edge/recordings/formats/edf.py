"""EDF, EDF+ and BDF, through edfio."""

import re
import warnings
from collections import Counter
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from edge import electrodes
from edge.arrays import Floats, Ints
from edge.errors import InputError
from edge.recordings import limits, references
from edge.recordings.parsing import unicorn
from edge.recordings.parsing.edf_annotations import read_annotations
from edge.recordings.parsing.signals import eeg_rows, microvolts_per
from edge.recordings.recording import Event, Recording

_MOTION = re.compile(r"(MISC )?Acc(el)? ?[XYZ]", re.IGNORECASE)
_UNICORN_LABELS = {"CNT", "VALID"}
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
        onsets, events = read_annotations(edf, notes)
        unicorn_signals = _unicorn_signals(edf)
        if unicorn_signals and per_record == 1:
            starts = unicorn.places(unicorn_signals["CNT"].data)
        else:
            starts = _record_starts(edf, onsets, rate, per_record)
        length = float(starts[-1]) + per_record if len(starts) else 0
        limits.check_gaps(path, len(signals), len(starts) * per_record, length, rate)
        data = _on_time_axis(signals, starts, per_record)
        data *= np.array([_microvolts(path, signal, notes) for signal in signals])[:, None]
        events += _trigger_events(edf, starts / rate)
        start = _start(edf, header, onsets)
        axes = [s for s in edf.signals if _is_motion(s) and s.samples_per_data_record == per_record]
        motion = _on_time_axis(axes, starts, per_record) if len(axes) == 3 else None
    labels = [signal.label for signal in signals]
    recording = Recording(
        data,
        float(rate),
        [electrodes.tidy(label) for label in electrodes.without_scalp_reference(labels)],
        events=sorted(events),
        motion=motion,
        start=start,
        format="BDF" if is_bdf else "EDF",
        lost=data.shape[1] - len(starts) * per_record,
        other_signals=[signal.label for signal in edf.signals if not any(signal is s for s in signals)],
        warnings=list(dict.fromkeys(notes + [str(warning.message) for warning in caught])),
        reference=references.of_labels(labels),
    ).with_gaps_opened()
    if not unicorn_signals:
        return recording
    # Unicorn Recorder writes the header when it stops, with the time of that moment.
    recording = replace(recording, start=start and start - timedelta(seconds=recording.duration))
    return unicorn.understood(recording, _on_time_axis([unicorn_signals["VALID"]], starts, per_record)[0])


def _unicorn_signals(edf: Any) -> dict[str, Any]:
    """Its counter and validity flag. Nothing for another device's file."""
    found = {signal.label: signal for signal in edf.signals if signal.label in _UNICORN_LABELS}
    return found if set(found) == _UNICORN_LABELS else {}


def _is_motion(signal: Any) -> bool:
    return _MOTION.fullmatch(signal.label) is not None and signal.physical_dimension == "g"


def _eeg_signals(path: Path, edf: Any, notes: list[str]) -> list[Any]:
    signals = [edf.signals[row] for row in eeg_rows(edf.labels)]
    if not signals:
        raise InputError(f"{path} holds no EEG. Its signals are: {', '.join(edf.labels) or 'none'}. Check the file.")
    [(rate, _)] = Counter(signal.sampling_frequency for signal in signals).most_common(1)
    if others := [signal.label for signal in signals if signal.sampling_frequency != rate]:
        notes.append(f"Left out, since they are not sampled at {rate:g} Hz like the rest: {', '.join(others)}.")
    return [signal for signal in signals if signal.sampling_frequency == rate]


def _record_starts(edf: Any, onsets: Floats, rate: float, per_record: int) -> Ints:
    """The sample at which each data record begins. In EDF+D they need not follow on."""
    starts = np.arange(edf.num_data_records) * per_record
    if not edf.reserved.startswith(("EDF+D", "BDF+D")) or not len(starts):
        return starts
    if len(onsets) != len(starts) or np.ptp(onsets) * rate > 2**53:
        raise ValueError("some of its data records have no time")
    starts = np.round((onsets - onsets[0]) * rate).astype(np.int64)
    if (np.diff(starts) < per_record - 1).any():
        raise ValueError("its data records overlap in time")
    return starts


def _on_time_axis(signals: list[Any], starts: Ints, per_record: int) -> Floats:
    data = np.full((len(signals), starts[-1] + per_record if len(starts) else 0), np.nan)
    gapless = data.shape[1] == len(starts) * per_record
    columns = slice(None) if gapless else (starts[:, None] + np.arange(per_record)).ravel()
    for row, signal in zip(data, signals, strict=True):
        row[columns] = signal.data
    return data


def _microvolts(path: Path, signal: Any, notes: list[str]) -> float:
    unit = signal.physical_dimension
    scale = microvolts_per(unit)
    if scale is None and unit.strip():
        raise InputError(f"{path} gives {signal.label} in '{unit}', which is no voltage. Export it in uV.")
    if scale is None:
        notes.append("The file gives no unit for its EEG; microvolts are assumed.")
    return scale or 1.0


def _trigger_events(edf: Any, record_seconds: Floats) -> list[Event]:
    """Each step to a code other than zero. BioSemi keeps the code in the low 16 bits of its Status signal."""
    events = []
    for signal in (signal for signal in edf.signals if _TRIGGER.fullmatch(signal.label.strip())):
        is_status = signal.label.lower() == "status"
        codes = signal.digital.astype(np.int64) & 0xFFFF if is_status else np.round(signal.data).astype(np.int64)
        steps = np.flatnonzero((np.diff(codes) != 0) & (codes[1:] != 0)) + 1
        if len(steps) < len(codes) / 8:  # More is an analogue signal.
            records, within = np.divmod(steps, signal.samples_per_data_record)
            times = record_seconds[records] + within / signal.sampling_frequency
            events += [Event(round(t, 9), str(code)) for t, code in zip(times.tolist(), codes[steps], strict=True)]
    return events


def _start(edf: Any, header: bytes, onsets: Floats) -> datetime | None:
    if edf.reserved[:2] == "20":  # Emotiv keeps the full time, with its zone, here.
        try:
            return datetime.fromisoformat(edf.reserved.strip())
        except ValueError:
            pass
    try:
        hour, minute, second = (int(header[place : place + 2]) for place in (176, 179, 182))
        first_record = timedelta(seconds=onsets[0] if len(onsets) else 0)
        return datetime.combine(edf.startdate, time(hour, minute, second)) + first_record
    except (ValueError, OverflowError):  # Anonymised or malformed.
        return None
