"""Feature families. Each is one module, listed in `FAMILIES`, that offers:

- `design(options, spec)`: the settings that the model file stores, from a recipe's options;
- `catalogue(settings, spec)`: every feature that it can compute on these electrodes;
- `Stage(spec, wanted, out, baseline)`: whose `push(block, verdicts)` takes one hop and writes the `wanted`
  features of the latest window to `out`. It forgets the past of any electrode whose verdict is bad.
  A stage with a longer memory than the window has a `reset()` too.

A feature with no electrodes describes the baseline itself. Its stage writes it once, and has no `push`.
"""

import importlib
from collections.abc import Sequence
from itertools import groupby
from types import ModuleType

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.spec import SignalSpec

FAMILIES = ("power", "slope", "spectrum", "statistics", "entropy", "locking", "tangent", "waveform")


def family(name: str) -> ModuleType:
    """Imported on demand, so that the device loads only what its model uses."""
    if name not in FAMILIES:
        raise InputError(
            f"There is no feature family '{name}'. Choose from {', '.join(FAMILIES)}, or upgrade pilotload."
        )
    return importlib.import_module(f"{__name__}.{name}")


class Features:
    """The stages that a spec needs, writing side by side into `values`."""

    def __init__(self, spec: SignalSpec, baseline: Sequence[Floats] = ()) -> None:
        self.values = np.zeros(len(spec.features))
        self.stages = []
        start = 0
        for name, group in groupby(spec.features, lambda feature: feature.family):
            wanted = tuple(group)
            out = self.values[start : start + len(wanted)]
            stage = family(name).Stage(spec, wanted, out, baseline)
            if hasattr(stage, "push"):
                self.stages.append(stage)
            start += len(wanted)
