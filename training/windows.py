"""A study's features, from the same signal path that flies. One recording is in memory at a time."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from edge import electrodes
from edge.arrays import Floats, Ints, Mask, Singles
from edge.calibration import Calibration, Collector
from edge.errors import InputError
from edge.monitor import OPENING_SECONDS
from edge.path import SignalPath, check_rate
from edge.recordings import Recording
from edge.spec import Feature, SignalSpec
from training.parallel import each
from training.study import BASELINE, Block, Study

# A span may overrun its file by this much, since people round.
_OVERRUN_SECONDS = 0.5
# Signal played ahead of a span, for the filters to settle as they would have in flight.
_LEAD_SECONDS = 10.0
_LEAST_BASELINE_SECONDS = 5.0
log = logging.getLogger("pilotload")


@dataclass(frozen=True)
class Windows:
    """Every window that lies inside a labelled block, in playing order."""

    study: Study
    spec: SignalSpec
    features: Singles
    """(window, feature), less the baseline where the spec says so."""
    bad: Mask
    """(window, electrode)."""
    block: Ints
    t: Floats
    """The window's end, in seconds of its file."""

    @cached_property
    def label(self) -> Ints:
        return self.study.ranks()[self.block]

    @cached_property
    def clean(self) -> Mask:
        return np.asarray(~self.bad.any(axis=1))

    def groups(self, column: str) -> Ints:
        return self.study.groups(column)[self.block]

    def taking(self, rows: Ints) -> "Windows":
        return replace(self, features=self.features[rows], bad=self.bad[rows], block=self.block[rows], t=self.t[rows])

    def narrowed(self, channels: Sequence[str], features: Sequence[Feature]) -> "Windows":
        """As if only these had been computed. It holds where no stage mixes electrodes."""
        columns = [self.spec.features.index(feature) for feature in features]
        rows = [self.spec.channels.index(name) for name in channels]
        spec = replace(self.spec.keeping(tuple(features)), channels=tuple(channels))
        return replace(self, spec=spec, features=self.features[:, columns], bad=self.bad[:, rows])


def choose_channels(study: Study, channels: str | Sequence[str] | None) -> tuple[str, ...]:
    """Those asked for, or else all that the first recording has."""
    return electrodes.parse(study.blocks[0].read().channels if channels is None else channels)


def extract(study: Study, spec: SignalSpec, *, warn: bool = True) -> Windows:
    sessions = study.sessions()
    jobs = [([study.blocks[index] for index in session], spec) for session in sessions]
    parts: dict[int, _Part] = {}
    notes: list[str] = []
    for session, (played, said) in zip(sessions, each(_play_session, jobs, "Computing features"), strict=True):
        parts |= {session[position]: part for position, part in played.items()}
        notes += said
    for note in dict.fromkeys(notes) if warn else ():
        log.warning(note)
    order = sorted(parts)
    if not any(len(part.t) for part in parts.values()):
        raise InputError(f"No span of {study.path} holds a {spec.window_seconds:g} s window. Label longer spans.")
    return Windows(
        study,
        spec,
        np.concatenate([parts[index].features for index in order]),
        np.concatenate([parts[index].bad for index in order]),
        np.repeat(order, [len(parts[index].t) for index in order]),
        np.concatenate([parts[index].t for index in order]),
    )


@dataclass(frozen=True)
class _Part:
    features: Singles
    bad: Mask
    t: Floats


def _play_session(blocks: list[Block], spec: SignalSpec) -> tuple[dict[int, _Part], list[str]]:
    player = _Player(spec)
    parts = {}
    for baselines, positions in _by_calibration(blocks, spec, player.notes):
        calibration, ready_at = player.calibration(baselines, [blocks[position] for position in positions])
        for position in positions:
            parts[position] = player.features(blocks[position], calibration, ready_at)
    return parts, player.notes


def _by_calibration(blocks: list[Block], spec: SignalSpec, notes: list[str]) -> list[tuple[list[Block], list[int]]]:
    """Each labelled block goes with the baseline before it, as in flight. Adjacent baseline rows pool."""
    labelled = [position for position, block in enumerate(blocks) if block.label != BASELINE]
    if spec.calibration != "baseline":
        by_file = defaultdict(list)
        for position in labelled:
            by_file[blocks[position].file].append(position)
        return [([], positions) for positions in by_file.values()]
    groups: list[tuple[list[Block], list[int]]] = [([], [])]
    for position, block in enumerate(blocks):
        if block.label != BASELINE:
            groups[-1][1].append(position)
        elif groups[-1][1]:
            groups.append(([block], []))
        else:
            groups[-1][0].append(block)
    if not groups[0][0]:
        early = [blocks[position] for position in groups[0][1]]
        if len(groups) == 1:
            raise early[0].row.error(
                f"{_session_name(early[0])} has no baseline row, but others do. Add one, or remove them all."
            )
        if late := [baseline for baseline in groups[1][0] if baseline.file in {block.file for block in early}]:
            raise late[0].row.error(
                f"this baseline comes after row {early[0].row.number}, but a flight can only calibrate on the "
                "past. Add an earlier baseline, or remove the rows before this one."
            )
        notes.append("Some baselines are listed after the blocks that they calibrate. They must be recorded first.")
        groups = [(groups[1][0], groups[0][1] + groups[1][1]), *groups[2:]]
    return groups


def _session_name(block: Block) -> str:
    return f"{block.person}, session {block.session}," if block.session else block.person


class _Player:
    def __init__(self, spec: SignalSpec) -> None:
        self._spec = spec
        self._last: tuple[Path, Recording] | None = None
        self.notes: list[str] = []

    def _open(self, block: Block) -> Recording:
        if self._last is None or self._last[0] != block.file:
            self._last = None  # Let the old one go before the next is read.
            self._last = block.file, self._read(block)
        return self._last[1]

    def _read(self, block: Block) -> Recording:
        file, recording = block.file, block.read()
        remedy = "Choose electrodes that every recording has, with --channels."
        picks = electrodes.locate(self._spec.channels, recording.channels, str(file), "the model", remedy)
        check_rate(self._spec, recording.rate, str(file))
        self.notes += [f"{file.name}: {warning}" for warning in recording.warnings]
        if not recording.names_given:
            self.notes.append("Some files do not name their electrodes. Give their wiring in a column 'channels'.")
        return recording.pick(picks)

    def _end(self, block: Block) -> float:
        duration = self._open(block).duration
        if block.start >= duration or (block.end or 0) > duration + _OVERRUN_SECONDS:
            raise block.row.error(
                f"the span {block.start:g} to {block.end or duration:g} s runs past the end of {block.file.name}, "
                f"which lasts {duration:g} s. Shorten it; start and end are seconds."
            )
        return min(block.end or duration, duration)

    def _path(self, block: Block) -> SignalPath:
        return SignalPath(self._spec, self._open(block).rate, range(len(self._spec.channels)))

    def _windows(self, path: SignalPath, block: Block) -> Iterator[tuple[float, bool]]:
        """Play a span, and yield each window's end and whether the window lies inside it."""
        recording, spec = self._open(block), self._spec
        begin = max(0, math.floor(block.start - _LEAD_SECONDS))
        span = slice(round(begin * recording.rate), math.ceil(self._end(block) * recording.rate - 1e-6))
        motion = None if recording.motion is None else recording.motion[:, span]
        for _ in path.feed(recording.data[:, span], motion):
            t = begin + path.hops * spec.hop_seconds
            yield t, t - spec.window_seconds >= block.start - 1e-6

    def calibration(self, baselines: list[Block], blocks: list[Block]) -> tuple[Calibration | None, float]:
        """The calibration for `blocks`, and the time in their file from which it is there."""
        if self._spec.calibration == "none" or not blocks:
            return None, 0.0
        opening = self._spec.calibration == "opening"
        collector, t = Collector(self._spec), 0.0
        for block in [replace(blocks[0], start=0.0, end=None)] if opening else baselines:
            path = self._path(block)
            path.collector = collector
            collector.judge(False)
            for t, inside in self._windows(path, block):  # noqa: B007
                collector.judge(inside, list(compress(self._spec.channels, path.gate.standing)))
                if opening and collector.seconds_without(self._dead(collector)) >= OPENING_SECONDS:
                    break
        name = blocks[0].file.name if opening else _session_name(blocks[0])
        dead = self._dead(collector)
        if collector.seconds_without(dead) >= (OPENING_SECONDS if opening else _LEAST_BASELINE_SECONDS):
            if dead:
                self.notes.append(
                    f"{name} is calibrated without {' '.join(dead)}, which gave no usable signal. "
                    "Those windows are reconstructed and scored, but not trained on."
                )
            return collector.result(dead), t if opening else 0.0
        self.notes.append(f"{name} has too little usable signal to calibrate on, and so gives no estimates.")
        return None, math.inf

    def _dead(self, collector: Collector) -> tuple[str, ...]:
        """The electrodes that a flight would have calibrated without."""
        failing = collector.failing(self._spec.channels)
        spare = 0 if "waveform" in self._spec.families else self._spec.spare_electrodes
        hopeless = collector.is_dead(failing) or collector.seconds < _LEAST_BASELINE_SECONDS
        return failing if len(failing) <= spare and hopeless else ()

    def features(self, block: Block, calibration: Calibration | None, ready_at: float) -> _Part:
        path = self._path(block)
        path.calibrate(calibration)
        most = math.ceil((self._end(block) - block.start) / self._spec.hop_seconds)
        features = np.empty((most, len(self._spec.features)), np.float32)
        bad = np.empty((most, len(self._spec.channels)), np.bool_)
        times: list[Any] = []
        for t, inside in self._windows(path, block):
            if inside:
                path.read(features[len(times)])
                bad[len(times)] = path.gate.standing if t - self._spec.window_seconds >= ready_at else True
                times.append(t)
        return _Part(features[: len(times)], bad[: len(times)], np.array(times, float))
