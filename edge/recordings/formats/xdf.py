"""XDF from LabRecorder and other programs, through pyxdf."""

import logging
from datetime import datetime
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import pyxdf

from edge import electrodes
from edge.errors import InputError
from edge.recordings import limits
from edge.recordings.parsing import timeline
from edge.recordings.parsing.signals import lsl_electrodes, lsl_reference
from edge.recordings.recording import Recording
from edge.recordings.xdf_chunks import MAGIC


def recognises(head: bytes, _: Path) -> bool:
    return head.startswith(MAGIC)


def read(path: Path) -> Recording:
    streams, header, notes = _load(path)
    candidates = [s for s in streams if _field(s, "type").upper() in ("EEG", "EXG") and len(s["time_stamps"])]
    if not candidates:
        found = ", ".join(f"{_field(s, 'name')} ({_field(s, 'type')})" for s in streams) or "none"
        raise InputError(f"{path} has no EEG stream with samples. Its streams are: {found}. Check the file.")
    eeg = max(candidates, key=lambda stream: stream["time_series"].size)
    if len(candidates) > 1:
        notes.append(f"It has {len(candidates)} EEG streams. The largest, {_field(eeg, 'name')}, is read.")
    stamps, values = eeg["time_stamps"], eeg["time_series"]
    description = (eeg["info"].get("desc") or [None])[0] or {}
    described = description.get("channels") or [None]
    channels = [{key: str(v[0] or "") for key, v in (c or {}).items()} for c in (described[0] or {}).get("channel", [])]
    rows, names, scales = lsl_electrodes(channels, values.shape[1], str(path))
    data = values.T[rows].astype(float)
    data *= scales[:, None]
    stored = Recording(
        data,
        float(_field(eeg, "nominal_srate")) or timeline.likely_rate(path, stamps),
        names,
        start=_start(header),
        format="XDF",
        names_given=any(map(electrodes.is_site, names)),
        other_signals=[channel.get("label", "") for row, channel in enumerate(channels) if row not in rows],
        warnings=notes,
        reference=lsl_reference(_field(eeg, "name"), _reference_labels(description), channels),
    )
    markers = sorted(
        (float(t), " ".join(map(str, marker)))
        for stream in streams
        if _field(stream, "channel_format") == "string" or "marker" in _field(stream, "type").lower()
        for t, marker in zip(stream["time_stamps"], stream["time_series"], strict=True)
    )
    return timeline.lay_out(path, stored, stamps, [], timed=markers)


def _field(stream: Any, name: str) -> str:
    return str((stream["info"].get(name) or [""])[0] or "")


def _reference_labels(description: Any) -> list[str]:
    stated = (description.get("reference") or [None])[0] or {}
    if isinstance(stated, str):
        return [stated]
    if str((stated.get("common_average") or [""])[0]).lower() == "yes":
        return ["average"]
    return [str(label) for label in stated.get("label", [])]


def _load(path: Path) -> tuple[list[Any], Any, list[str]]:
    logger, complaints = logging.getLogger("pyxdf"), BufferingHandler(10**6)
    logger.addHandler(complaints)
    try:
        for stream in pyxdf.resolve_streams(path):
            if stream["channel_count"] > limits.MAX_SIGNALS:
                raise InputError(
                    f"{path} claims {stream['channel_count']} signals in a stream; the limit is {limits.MAX_SIGNALS}. "
                    "Export fewer."
                )
        streams, header = pyxdf.load_xdf(path, dejitter_timestamps=False)
    except (EOFError, RuntimeError, AttributeError) as error:
        raise ValueError(error) from error
    finally:
        logger.removeHandler(complaints)
    damaged = any(record.levelno >= logging.ERROR for record in complaints.buffer)
    return streams, header, ["Part of the file is damaged or cut off, and was skipped."] * damaged


def _start(header: Any) -> datetime | None:
    """When the recorder opened the file, which is within about a second of the first sample."""
    try:
        return datetime.fromisoformat(header["info"]["datetime"][0])
    except (LookupError, TypeError, ValueError):
        return None
