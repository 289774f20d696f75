"""BrainVision, EEGLAB, FIF and NEDF, which MNE reads; and the way to and from its Raw."""

import re
import warnings
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from edge import electrodes
from edge.errors import InputError, require_extra
from edge.files import text
from edge.recordings import limits, references
from edge.recordings.parsing.signals import is_other
from edge.recordings.recording import Event, Recording

_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}
_BREAK = re.compile("New Segment|boundary|BAD boundary")
_READERS = {"BrainVision": "brainvision", "EEGLAB": "eeglab", "FIF": "fif", "NEDF": "nedf"}


def _format(head: bytes) -> str | None:
    if b"Data Exchange Header File" in head[:100]:
        return "BrainVision"
    if head.startswith(b"MATLAB "):
        return "EEGLAB"
    if head.startswith(b"\0\0\0\x64\0\0\0\x1f"):
        return "FIF"
    return "NEDF" if b"<NEDFversion>" in head[:500] else None


def _header_file(path: Path) -> Path:
    """A data or marker file stands for the header beside it."""
    header = path.with_suffix(_HEADER_OF.get(path.suffix.lower(), path.suffix))
    return header if header.is_file() else path


def recognises(head: bytes, path: Path) -> bool:
    return _format(head) is not None or _header_file(path) != path


def read(path: Path) -> Recording:
    path = _header_file(path)
    with path.open("rb") as file:
        kind = _format(file.read(500)) or "BrainVision"
    require_extra("train", f"Reading {kind}")
    import mne

    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("error"):
        warnings.simplefilter("always")
        try:
            raw = getattr(mne.io, f"read_raw_{_READERS[kind]}")(path)
            limits.check_size(path, len(raw.ch_names), raw.n_times, raw.info["sfreq"])
            recording = from_raw(raw)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # MNE's readers raise many kinds.
            raise InputError(
                f"MNE cannot read {path} as {kind}: {error}. Keep its files together, under their own names."
            ) from error
    # Only NEDF and FIF keep UTC. MNE marks the others' local time as UTC too.
    start = recording.start and (recording.start if kind in ("NEDF", "FIF") else recording.start.replace(tzinfo=None))
    notes = [str(warning.message) for warning in caught if warning.category is RuntimeWarning]
    if breaks := [event.t for event in recording.events if event.t > 0 and _BREAK.match(event.label)]:
        notes.append(f"The recording was paused or cut at {breaks[0]:g} s, so later times do not follow the clock.")
    stated = _brainvision_reference(path) if kind == "BrainVision" else ""
    return replace(recording, format=kind, start=start, warnings=notes, reference=stated or recording.reference)


def _brainvision_reference(header: Path) -> str:
    """Each channel's entry is its name, then its reference, which is empty for the amplifier's own."""
    infos = text.decode(header.read_bytes()).partition("[Channel Infos]")[2].partition("\n[")[0]
    entries = re.findall(r"^Ch\d+=([^,\n]*),([^,\n]*)", infos, re.MULTILINE)
    return references.shared_by([reference for name, reference in entries if not is_other(name)])


def from_raw(raw: Any) -> Recording:
    kinds, rate = raw.get_channel_types(), float(raw.info["sfreq"])
    rows = [row for row, name in enumerate(raw.ch_names) if kinds[row] == "eeg" and not is_other(name)]
    if not rows:
        raise InputError(f"There is no EEG among {', '.join(raw.ch_names)}. Check the channels' types.")
    data = raw.get_data(rows)
    data *= 1e6
    events = [
        Event(float(a["onset"] - raw.first_time), str(a["description"]), float(a["duration"])) for a in raw.annotations
    ]
    # BrainVision's markers last one sample, which is no span.
    events = [
        event._replace(duration=0.0) if "/" in event.label and event.duration * rate < 1.5 else event
        for event in events
    ]
    for codes in (raw.get_data([row])[0] for row, kind in enumerate(kinds) if kind == "stim"):
        steps = np.flatnonzero((np.diff(codes, prepend=0) != 0) & (codes != 0))
        events += [Event(float(step / rate), f"{codes[step]:g}") for step in steps]
    start = raw.info["meas_date"]
    labels = [raw.ch_names[row] for row in rows]
    return Recording(
        data,
        rate,
        [electrodes.tidy(label) for label in electrodes.without_scalp_reference(labels)],
        sorted(events),
        start and start.fromtimestamp(start.timestamp() + raw.first_time, UTC),
        format="MNE",
        other_signals=[name for row, name in enumerate(raw.ch_names) if row not in rows],
        reference=references.of_labels(labels),
    ).with_gaps_opened()


def to_raw(recording: Recording) -> Any:
    require_extra("train", "Converting to MNE")
    import mne

    info = mne.create_info(list(recording.channels), recording.rate, "eeg")
    raw = mne.io.RawArray(np.nan_to_num(recording.data) * 1e-6, info, verbose="error")
    if start := recording.start:
        raw.set_meas_date(start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC))
    if events := recording.events + recording.gaps():
        onsets, labels, durations = zip(*events, strict=True)
        raw.set_annotations(mne.Annotations(onsets, durations, labels), emit_warning=False)
    return raw
