"""Log band power from a Butterworth filter bank, which touches each sample once."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from edge import filters
from edge.arrays import Codes, Floats, Ints
from edge.errors import InputError
from edge.features.bands import FLOOR, checked_bands
from edge.filters import biquad, forget
from edge.jit import kernel
from edge.simd import WIDTH, lanes, load, splat, store
from edge.spec import Feature, SignalSpec
from edge.stages.verdicts import GOOD

DEFAULTS = {"bands": {}, "order": 4}


def design(options: dict[str, Any], spec: SignalSpec) -> dict[str, Any]:
    if options["order"] not in (2, 4, 6, 8):
        raise InputError(f"The filter bank's order is {options['order']}. Give 2, 4, 6 or 8.")
    bands = checked_bands(options["bands"], spec)
    sections = {name: filters.bandpass(*edges, spec.rate_hz, options["order"]) for name, edges in bands.items()}
    return {"bands": bands, "sections": {name: rows.tolist() for name, rows in sections.items()}}


def catalogue(settings: dict[str, Any], spec: SignalSpec) -> list[Feature]:
    return [Feature("power", band, (name,)) for band in settings["bands"] for name in spec.channels]


class Stage:
    def __init__(self, spec: SignalSpec, wanted: Sequence[Feature], out: Floats, _: Sequence[Floats]) -> None:
        bands = list(dict.fromkeys(feature.kind for feature in wanted))
        self._sections = np.vstack([spec.families["power"]["sections"][band] for band in bands])
        self._state = lanes(len(self._sections), 2, len(spec.channels))
        self._energy = lanes(spec.window_hops, len(bands), len(spec.channels))
        self._picks = np.array([(bands.index(f.kind), spec.channels.index(f.electrodes[0])) for f in wanted])
        self._out = out
        self._hops = 0

    def push(self, block: Floats, verdicts: Codes) -> None:
        self._hops += 1
        _band_power(block, verdicts, self._hops, self._sections, self._state, self._energy, self._picks, self._out)


@kernel
def _band_power(
    block: Floats,
    verdicts: Codes,
    hop: int,
    sections: Floats,
    state: Floats,
    energy: Floats,
    picks: Ints,
    out: Floats,
) -> None:
    """`energy` (hop, band, electrode) is a ring that is summed afresh each hop, so rounding cannot build up."""
    hops, bands, width = energy.shape
    order, slot = len(sections) // bands, hop % hops
    for e in range(len(verdicts)):
        if verdicts[e] != GOOD:
            forget(state, e)
    for band in range(bands):
        for lane in range(0, width, WIDTH):
            total = splat(0.0)
            for t in range(len(block)):
                y = load(block, (t, lane))
                for section in range(band * order, (band + 1) * order):
                    y = biquad(sections, state, np.uint64(section), lane, y)
                total += y * y
            store(energy, (slot, band, lane), total)
    for i in range(len(out)):
        window = 0.0
        for past in range(hops):
            window += energy[past, picks[i, 0], picks[i, 1]]
        out[i] = math.log(window / (hops * len(block)) + FLOOR)
