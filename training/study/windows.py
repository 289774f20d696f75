"""A study's features, from the same signal path that flies."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edge import electrodes
from edge.arrays import Floats, Ints, Mask, Singles
from edge.errors import InputError
from edge.spec import Feature, SignalSpec
from training.parallel import each
from training.study.blocks import Study
from training.study.disturbances import Change
from training.study.player import Part, play_session

# A study needs no more random disturbances than this in all, so in a large one each session gets fewer copies.
_MOST_DISTURBANCES = 480
log = logging.getLogger("pilotload")


@dataclass(frozen=True)
class Copies:
    """Disturbed versions of some windows. They are only ever trained on, and only with their originals."""

    features: Singles
    original: Ints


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
    fits: Mask
    """Whether the noise resembles the baseline's."""
    copies: Copies | None = None

    @cached_property
    def label(self) -> Ints:
        return self.study.ranks()[self.block]

    @cached_property
    def clean(self) -> Mask:
        return np.asarray(~self.bad.any(axis=1))

    def groups(self, column: str) -> Ints:
        return self.study.groups(column)[self.block]

    def taking(self, rows: Ints) -> "Windows":
        return Windows(
            self.study, self.spec, self.features[rows], self.bad[rows], self.block[rows], self.t[rows], self.fits[rows]
        )

    def narrowed(self, channels: Sequence[str], features: Sequence[Feature]) -> "Windows":
        """As if only these had been computed. It holds where no stage mixes electrodes."""
        columns = [self.spec.features.index(feature) for feature in features]
        rows = [self.spec.channels.index(name) for name in channels]
        spec = replace(self.spec.keeping(tuple(features)), channels=tuple(channels))
        return replace(self, spec=spec, features=self.features[:, columns], bad=self.bad[:, rows], copies=None)


def choose_channels(study: Study, channels: str | Sequence[str] | None) -> tuple[str, ...]:
    """Those asked for, or else all that the first recording has."""
    return electrodes.parse(study.blocks[0].read().channels if channels is None else channels)


def extract(
    study: Study, spec: SignalSpec, *, warn: bool = True, change: Change | None = None, copies: int = 0
) -> Windows:
    """The windows under `change`, and as many disturbed `copies` of each session for training."""
    sessions = study.sessions()
    copies = min(copies, 2 * max(1, _MOST_DISTURBANCES // (2 * len(sessions))))
    jobs = [([study.blocks[index] for index in session], spec, change, copies) for session in sessions]
    parts: dict[int, Part] = {}
    notes: list[str] = []
    for session, (played, said) in zip(sessions, each(play_session, jobs, "Computing features"), strict=True):
        parts |= {session[position]: part for position, part in played.items()}
        notes += said
    for note in dict.fromkeys(notes) if warn else ():
        log.warning(note)
    order = sorted(parts)
    if not any(len(part.t) for part in parts.values()):
        raise InputError(f"No span of {study.path} holds a {spec.window_seconds:g} s window. Label longer spans.")
    starts = np.cumsum([0] + [len(parts[index].t) for index in order[:-1]])
    originals = np.concatenate([start + parts[index].copied for start, index in zip(starts, order, strict=True)])
    return Windows(
        study,
        spec,
        np.concatenate([parts[index].features for index in order]),
        np.concatenate([parts[index].bad for index in order]),
        np.repeat(order, [len(parts[index].t) for index in order]),
        np.concatenate([parts[index].t for index in order]),
        np.concatenate([parts[index].fits for index in order]),
        Copies(np.concatenate([parts[index].copies for index in order]), originals) if copies else None,
    )
