"""Log band power from a Butterworth filter bank, which touches each sample once.

With `local`, each band also gives the power of what is an electrode's own: the rest, after the other electrodes
have predicted it as well as they could during the baseline. It is a Laplacian fitted to the person and the montage.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from edge import filters
from edge.arrays import Codes, Floats, Ints
from edge.errors import InputError
from edge.features.bands import FLOOR, checked_bands
from edge.filters import biquad, forget
from edge.jit import kernel, step
from edge.simd import WIDTH, lanes, load, splat, store
from edge.spec import Feature, SignalSpec
from edge.stages.verdicts import GOOD

DEFAULTS = {"bands": {}, "order": 4, "local": False}
LOCAL = "local "
# As a share of the mean variance. It keeps the prediction sane when electrodes are bridged.
RIDGE = 1e-3


def design(options: dict[str, Any], spec: SignalSpec) -> dict[str, Any]:
    if options["order"] not in (2, 4, 6, 8):
        raise InputError(f"The filter bank's order is {options['order']}. Give 2, 4, 6 or 8.")
    bands = checked_bands(options["bands"], spec)
    sections = {name: filters.bandpass(*edges, spec.rate_hz, options["order"]) for name, edges in bands.items()}
    local = bool(options.get("local") and spec.subtract_baseline and len(spec.channels) > 1)
    return {"bands": bands, "sections": {name: rows.tolist() for name, rows in sections.items()}, "local": local}


def catalogue(settings: dict[str, Any], spec: SignalSpec) -> list[Feature]:
    kinds = [prefix + band for prefix in ("", LOCAL)[: 1 + settings["local"]] for band in settings["bands"]]
    return [Feature("power", kind, (name,)) for kind in kinds for name in spec.channels]


class Stage:
    def __init__(self, spec: SignalSpec, wanted: Sequence[Feature], out: Floats, baseline: Sequence[Floats]) -> None:
        designed, count = spec.families["power"]["sections"], len(spec.channels)
        parts = [(0, f.kind) if f.kind in designed else (1, f.kind.removeprefix(LOCAL)) for f in wanted]
        bands, any_local = list(dict.fromkeys(band for _, band in parts)), any(local for local, _ in parts)
        self._sections = np.vstack([designed[band] for band in bands])
        self._state = lanes(len(self._sections), 2, count)
        self._filtered = lanes(len(bands), spec.hop_samples, count)
        self._precision = lanes(len(bands) * any_local, count, count)
        self._precision[:, :, :count] = np.eye(count)
        self._energy = lanes(spec.window_hops + 1, 2 * len(bands), count)
        rows = (local * len(bands) + bands.index(band) for local, band in parts)
        self._picks = np.array(
            [(row, spec.channels.index(f.electrodes[0])) for row, f in zip(rows, wanted, strict=True)]
        )
        self._out = out
        self._hops = 0
        if baseline and any_local:
            self._learn_precision(baseline, count)

    def _learn_precision(self, baseline: Sequence[Floats], count: int) -> None:
        products, all_good = np.zeros((len(self._filtered), count, count)), np.zeros(count, np.uint8)
        for stretch in baseline:
            self._state[:] = 0
            for block in stretch:
                self.push(block, all_good)
                products += self._filtered[:, :, :count].transpose(0, 2, 1) @ self._filtered[:, :, :count]
        covariance = products / (sum(map(len, baseline)) * self._filtered.shape[1])
        ridge = RIDGE * np.trace(covariance, axis1=1, axis2=2) / count + FLOOR
        self._precision[:, :, :count] = np.linalg.inv(covariance + ridge[:, None, None] * np.eye(count))

    def push(self, block: Floats, verdicts: Codes) -> None:
        self._hops += 1
        _band_power(
            block, verdicts, self._hops, self._sections, self._state, self._filtered, self._precision, self._energy,
            self._picks, self._out,
        )  # fmt: skip


@step
def _local_energy(filtered: Floats, verdicts: Codes, precision: Floats, energy: Floats) -> None:
    """A row of the precision matrix, times the signal, is that electrode's residual up to a constant."""
    count = len(verdicts)
    for e in range(count):
        if verdicts[e] != GOOD:  # Stand in for a blank electrode with what the others predict.
            for t in range(len(filtered)):
                residual = 0.0
                for j in range(count):
                    residual += precision[e, j] * filtered[t, j]
                filtered[t, e] -= residual / precision[e, e]
    for lane in range(0, count, WIDTH):
        total = splat(0.0)
        for t in range(len(filtered)):
            y = splat(0.0)
            for j in range(count):
                y += filtered[t, j] * load(precision, (j, lane))
            total += y * y
        for e in range(count):
            if verdicts[e] != GOOD:  # And add what its own part would have added, on average.
                total += load(precision, (e, lane)) * load(precision, (e, lane)) * (len(filtered) / precision[e, e])
        store(energy, (lane,), total)


@kernel
def _band_power(
    block: Floats,
    verdicts: Codes,
    hop: int,
    sections: Floats,
    state: Floats,
    filtered: Floats,
    precision: Floats,
    energy: Floats,
    picks: Ints,
    out: Floats,
) -> None:
    """`energy` (hop, kind, electrode) is a ring. Its extra last row is summed afresh, so rounding cannot build up."""
    bands, hops, width = len(filtered), len(energy) - 1, block.shape[1]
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
                store(filtered, (band, t, lane), y)
            store(energy, (slot, band, lane), total)
        if len(precision):
            _local_energy(filtered[band], verdicts, precision[band], energy[slot, bands + band])
    for kind in range(bands + len(precision)):
        for lane in range(0, width, WIDTH):
            total = splat(0.0)
            for past in range(hops):
                total += load(energy, (past, kind, lane))
            store(energy, (hops, kind, lane), total * (1.0 / (hops * len(block))) + FLOOR)
    for i in range(len(out)):
        out[i] = math.log(energy[hops, picks[i, 0], picks[i, 1]])
