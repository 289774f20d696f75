"""The window's samples themselves, electrode by electrode, for a neural network."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from edge.arrays import Codes, Floats
from edge.features.window import slide
from edge.kernels.simd import lanes
from edge.spec import Feature, SignalSpec

DEFAULTS: dict[str, Any] = {}


def design(options: dict[str, Any], spec: SignalSpec) -> dict[str, Any]:
    return {}


def catalogue(settings: dict[str, Any], spec: SignalSpec) -> list[Feature]:
    samples = range(spec.window_hops * spec.hop_samples)
    return [Feature("waveform", str(sample), (name,)) for name in spec.channels for sample in samples]


class Stage:
    def __init__(self, spec: SignalSpec, wanted: Sequence[Feature], out: Floats, _: Sequence[Floats]) -> None:
        self._window = lanes(spec.window_hops * spec.hop_samples, len(spec.channels))
        width = self._window.shape[1]
        self._picks = np.array([int(f.kind) * width + spec.channels.index(f.electrodes[0]) for f in wanted])
        self._out = out

    def push(self, block: Floats, verdicts: Codes) -> None:
        slide(self._window, block, verdicts)
        self._window.take(self._picks, out=self._out, mode="clip")
