"""Reads the XDF that the recorder writes, up to its last whole chunk."""

import base64
import hashlib
import json
from collections import defaultdict
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.live.chunk import lost_columns
from edge.recordings import clock_stream, limits, references
from edge.recordings import xdf_chunks as xdf
from edge.recordings.recorder import (
    CLOCK,
    EEG,
    ESTIMATES,
    FORMAT_VERSION,
    GAPS,
    MARKERS,
    MODELS,
    MOTION,
    TRACK,
    TRACK_COLUMNS,
)
from edge.recordings.recording import Event, Recording

_CLOCK_STEP_SECONDS = 2.0
# The start is noted as the file is made, and samples that were waiting by then are at most this much older.
_LONGEST_LEAD_SECONDS = 10.0
_ESTIMATE_KEYS = {"t", "state", "level", "index", "calibration"}
_SAMPLES_START = 9  # After the stream's number and the count of samples.


def recognises(head: bytes, _: Path) -> bool:
    return head.startswith(xdf.MAGIC) and b"<pilotload>" in head[:200]


def read(path: Path) -> Recording:
    streams = _Streams(path)
    streams.scan()
    header, rate, channels = streams.header, streams.rate, streams.channels
    notes = [f"Damaged stretches, which are read as gaps: {streams.damaged}."] if streams.damaged else []
    if not streams.closed:
        notes.append("The recording was not closed, as after a power cut. It is read to its last whole chunk.")
    eeg, motion, gaps, clocks = (
        np.frombuffer(streams.numbers[stream], xdf.sample_type(width))
        for stream, width in ((EEG, len(channels)), (MOTION, 3), (GAPS, 1), (CLOCK, 2))
    )
    ends = np.concatenate([eeg["t"][-1:] * rate + 1, gaps["t"] * rate + gaps["values"][:, 0], [0]])
    length = round(ends.max())
    # A real gap is listed several times a second while it lasts, so the list counts towards what the file holds.
    limits.check_gaps(path, len(channels), len(eeg) + len(gaps) * rate, length, rate)
    start = _start(header, clocks, notes)
    stamps = _stamps(header, start, clocks, gaps, rate)
    if models := _models(streams.strings[MODELS]):
        header["models"] = {sha256: name for sha256, (_, name) in models.items()}
    return Recording(
        _on_time_axis(eeg, rate, length),
        rate,
        channels,
        events=sorted((Event(*marker) for marker in streams.strings[MARKERS]), key=lambda event: event.t),
        start=start,
        stamps=stamps,
        motion=_on_time_axis(motion, rate, length) if len(motion) else None,
        format="pilotload XDF",
        lost=length - int(np.count_nonzero(~lost_columns(eeg["values"].T))),
        warnings=notes,
        estimates=_estimates(streams.strings[ESTIMATES], notes),
        header=header,
        models=models,
        track=_track(streams.numbers[TRACK]),
        reference=header.get("reference", references.of_device(header.get("settings", {}).get("board", ""))),
    )


class _Streams:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._widths = {MOTION: 3, GAPS: 1, CLOCK: 2, TRACK: len(TRACK_COLUMNS)}
        self.header: dict[str, Any] = {}
        self.channels: list[str] = []
        self.rate = 0.0
        self.closed = False
        self.damaged = 0
        self.numbers: dict[int, bytearray] = defaultdict(bytearray)
        self.strings: dict[int, list[tuple[float, str]]] = defaultdict(list)

    def scan(self) -> None:
        size = self._path.stat().st_size
        with self._path.open("rb") as file:
            file.seek(len(xdf.MAGIC))
            while True:
                for tag, content in xdf.whole_chunks(file, size):
                    if not self._take(tag, content):
                        break
                if not xdf.skip_to_boundary(file):
                    break
                self.damaged += 1
        if not self.header or not self.channels:
            raise InputError(f"{self._path} ends inside its header, before any sample. Copy it again.")

    def _take(self, tag: int, content: bytes) -> bool:
        """False for a chunk that is partly blank: after a power cut a file can be longer than what reached the card."""
        stream, samples = int.from_bytes(content[:4], "little"), content[_SAMPLES_START:]
        self.closed |= tag == xdf.STREAM_FOOTER
        if tag == xdf.FILE_HEADER and not self.header:
            self.header = _header(self._path, content)
        elif tag == xdf.STREAM_HEADER and stream == EEG:
            info = ElementTree.fromstring(content[4:])
            self.channels, self.rate = (
                [label.text or "" for label in info.findall("desc/channels/channel/label")],
                float(info.findtext("nominal_srate", "")),
            )
            self._widths[EEG] = len(self.channels)
        elif tag == xdf.SAMPLES and stream in self._widths:
            size = 9 + 8 * self._widths[stream]
            if not samples or len(samples) % size or set(samples[::size]) != {8}:
                return False
            self.numbers[stream] += samples
        elif tag == xdf.SAMPLES and stream in (MARKERS, ESTIMATES, MODELS):
            if samples[:1] != b"\x08" or b"\0" in samples[14:]:
                return False
            self.strings[stream].append(xdf.read_string(samples))
        return True


def _track(samples: bytearray) -> dict[str, Floats] | None:
    rows = np.frombuffer(samples, xdf.sample_type(len(TRACK_COLUMNS)))
    return (
        {"t": rows["t"].copy(), **dict(zip(TRACK_COLUMNS, rows["values"].T.copy(), strict=True))} if len(rows) else None
    )


def _estimates(texts: list[tuple[float, str]], notes: list[str]) -> list[dict[str, Any]]:
    """One that is damaged does not cost the flight."""
    estimates = []
    for _, text in texts:
        with suppress(ValueError):
            estimate = json.loads(text)
            if isinstance(estimate, dict) and estimate.keys() >= _ESTIMATE_KEYS:
                estimates.append(estimate)
    if len(estimates) < len(texts):
        notes.append(f"Damaged estimates, which are left out: {len(texts) - len(estimates)}.")
    return estimates


def _models(texts: list[tuple[float, str]]) -> dict[str, tuple[bytes, str]]:
    """One that is damaged has another checksum, so no marker calls for it."""
    models = {}
    for _, text in texts:
        with suppress(ValueError, LookupError, TypeError):
            stored = json.loads(text)
            content = base64.b64decode(stored["onnx"])
            models[hashlib.sha256(content).hexdigest()] = content, str(stored["name"])
    return models


def _start(header: dict[str, Any], clocks: Any, notes: list[str]) -> datetime | None:
    """A Pi's clock is often set only after the recording has begun. The latest setting is believed."""
    if not header["start"]:
        return None
    start, (monotonic, unix) = datetime.fromisoformat(header["start"]), clocks["values"].T
    step = (unix[-1] - unix[0]) - (monotonic[-1] - monotonic[0]) if len(unix) else 0.0
    if abs(step) < _CLOCK_STEP_SECONDS:
        return start
    notes.append(f"The clock was moved by {step:+,.0f} s during the recording. The start is given on the new clock.")
    return start + timedelta(seconds=step)


def _stamps(header: dict[str, Any], start: datetime | None, clocks: Any, gaps: Any, rate: float) -> Floats | None:
    """From the monotonic clock, which nobody sets. The header gains that clock's reading at `start`."""
    if carried := header.pop("stamps", None):  # A replay has no clock, and keeps those of the flight.
        return np.array(carried, float).reshape(2, -1)
    monotonic, unix = clocks["values"].T
    if not start or not len(unix):
        return None
    stretches = np.array([gaps["t"], gaps["t"] + gaps["values"][:, 0] / rate])
    points = clock_stream.sampling_times(clocks["t"], monotonic, stretches)
    at_start = monotonic[-1] - (unix[-1] - start.timestamp())
    if not abs(monotonic[0] - clocks["t"][0] - at_start) < _LONGEST_LEAD_SECONDS:
        at_start = monotonic[0] - clocks["t"][0]
    header["monotonic_start"] = float(at_start)
    return None if points is None else points - np.array([[0.0], [at_start]])


def _header(path: Path, content: bytes) -> dict[str, Any]:
    header: dict[str, Any] = json.loads(ElementTree.fromstring(content).findtext("pilotload", ""))
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was recorded by a newer pilotload. Upgrade pilotload.")
    return header


def _on_time_axis(samples: Any, rate: float, length: int) -> Floats:
    data = np.full((samples["values"].shape[1], length), np.nan)
    data[:, np.round(samples["t"] * rate).astype(np.int64)] = samples["values"].T
    return data
