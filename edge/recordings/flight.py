"""Reads the XDF that the recorder writes, up to its last whole chunk."""

import json
from collections import defaultdict
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.recordings import limits
from edge.recordings import xdf_chunks as xdf
from edge.recordings.recorder import EEG, ESTIMATES, FORMAT_VERSION, GAPS, MARKERS, MOTION
from edge.recordings.recording import Event, Recording

_SAMPLES_START = 9  # After the stream's number and the count of samples.


def recognises(head: bytes, _: Path) -> bool:
    return head.startswith(xdf.MAGIC) and b"<pilotload>" in head[:200]


def read(path: Path) -> Recording:
    header, eeg_header, streams, notes = _scan(path)
    rate = float(eeg_header.findtext("nominal_srate", ""))
    channels = [label.text or "" for label in eeg_header.iter("label")]
    eeg, motion, gaps = (
        np.frombuffer(streams.numbers[stream], xdf.sample_type(width))
        for stream, width in ((EEG, len(channels)), (MOTION, 3), (GAPS, 1))
    )
    ends = np.concatenate([eeg["t"][-1:] * rate + 1, gaps["t"] * rate + gaps["values"][:, 0], [0]])
    length = round(ends.max())
    limits.check_size(path, len(channels), length, rate)
    return Recording(
        _on_time_axis(eeg, rate, length),
        rate,
        channels,
        events=sorted((Event(*marker) for marker in streams.strings[MARKERS]), key=lambda event: event.t),
        start=datetime.fromisoformat(header["start"]) if header["start"] else None,
        motion=_on_time_axis(motion, rate, length) if len(motion) else None,
        format="pilotload XDF",
        lost=length - len(eeg),
        warnings=notes,
        estimates=[json.loads(text) for _, text in streams.strings[ESTIMATES]],
        header=header,
    )


class _Streams:
    def __init__(self) -> None:
        self.numbers: dict[int, bytearray] = defaultdict(bytearray)
        self.strings: dict[int, list[tuple[float, str]]] = defaultdict(list)


def _scan(path: Path) -> tuple[dict[str, Any], ElementTree.Element, _Streams, list[str]]:
    header, eeg_header, streams, closed = None, None, _Streams(), False
    widths = {MOTION: 3, GAPS: 1}
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(len(xdf.MAGIC))
        for tag, content in xdf.whole_chunks(file, size):
            stream = int.from_bytes(content[:4], "little")
            if tag == xdf.FILE_HEADER:
                header = _header(path, content)
            elif tag == xdf.STREAM_HEADER and stream == EEG:
                eeg_header = ElementTree.fromstring(content[4:])
                widths[EEG] = int(eeg_header.findtext("channel_count", ""))
            elif tag == xdf.SAMPLES and not _add(streams, stream, widths.get(stream), content[_SAMPLES_START:]):
                break
            closed |= tag == xdf.STREAM_FOOTER
        unread = size - file.tell()
    if header is None or eeg_header is None:
        raise InputError(f"{path} ends inside its header, before any sample. Copy it again.")
    notes = (
        [] if closed else ["The recording was not closed, as after a power cut. It is read to its last whole chunk."]
    )
    if unread > 2**16:
        notes.append(f"The last {unread:,} bytes make no sense and were not read.")
    return header, eeg_header, streams, notes


def _add(streams: _Streams, stream: int, width: int | None, samples: bytes) -> bool:
    """False for a chunk whose end is blank: after a power cut a file can be longer than what reached the card."""
    if width:
        size = 9 + 8 * width
        if not samples or len(samples) % size or samples[-size] != 8:
            return False
        streams.numbers[stream] += samples
    elif samples.endswith(b"\0"):
        return False
    else:
        streams.strings[stream].append(xdf.read_string(samples))
    return True


def _header(path: Path, content: bytes) -> dict[str, Any]:
    header: dict[str, Any] = json.loads(ElementTree.fromstring(content).findtext("pilotload", ""))
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was recorded by a newer pilotload. Upgrade pilotload.")
    return header


def _on_time_axis(samples: Any, rate: float, length: int) -> Floats:
    data = np.full((samples["values"].shape[1], length), np.nan)
    data[:, np.round(samples["t"] * rate).astype(np.int64)] = samples["values"].T
    return data
