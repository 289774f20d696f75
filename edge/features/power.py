"""Log band power from a Butterworth filter bank, which touches each sample once.

With `local`, each band also gives the power of what is an electrode's own: the rest, after the other electrodes
have predicted it as well as they could during the baseline. It is a Laplacian fitted to the person and the montage.
With `contrast`, it gives the power of an electrode less the mean of all, which does not depend on the reference.
With `steady`, noise_floor.py takes changes of noise and of gain out of all three.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from edge.arrays import Codes, Floats, Ints
from edge.errors import InputError
from edge.features.bands import FLOOR, checked_bands
from edge.features.noise_floor import NoiseFloor
from edge.kernels import filters
from edge.kernels.covariances import precision_of
from edge.kernels.filters import biquad, forget
from edge.kernels.jit import kernel, step
from edge.kernels.local_power import local_energy
from edge.kernels.simd import WIDTH, lanes, load, splat, store
from edge.spec import Feature, SignalSpec
from edge.stages.verdicts import GOOD

DEFAULTS = {"bands": {}, "order": 4, "local": False, "contrast": False, "steady": False}
LOCAL, CONTRAST = "local ", "contrast "
# In the order of the rows of a stage's energies.
_PREFIXES = ("", LOCAL, CONTRAST)
# As a share of the mean variance. It keeps the prediction sane when electrodes are bridged.
RIDGE = 1e-3


def design(options: dict[str, Any], spec: SignalSpec) -> dict[str, Any]:
    if options["order"] not in (2, 4, 6, 8):
        raise InputError(f"The filter bank's order is {options['order']}. Give 2, 4, 6 or 8.")
    bands = checked_bands(options["bands"], spec)
    sections = {name: filters.bandpass(*edges, spec.rate_hz, options["order"]) for name, edges in bands.items()}
    local = bool(options.get("local") and spec.subtract_baseline and len(spec.channels) > 1)
    return {
        "bands": bands,
        "sections": {name: rows.tolist() for name, rows in sections.items()},
        "local": local,
        "contrast": bool(options.get("contrast") and local),
        "steady": bool(options.get("steady") and local),
    }


def catalogue(settings: dict[str, Any], spec: SignalSpec) -> list[Feature]:
    prefixes = _PREFIXES if settings.get("contrast") else ("", LOCAL) if settings["local"] else ("",)
    kinds = [prefix + band for prefix in prefixes for band in settings["bands"]]
    return [Feature("power", kind, (name,)) for kind in kinds for name in spec.channels]


def _kind_and_band(feature: Feature, bands: Collection[str]) -> tuple[int, str]:
    if feature.kind in bands:
        return 0, feature.kind
    prefix, _, band = feature.kind.partition(" ")
    return _PREFIXES.index(f"{prefix} "), band


class Stage:
    def __init__(self, spec: SignalSpec, wanted: Sequence[Feature], out: Floats, baseline: Sequence[Floats]) -> None:
        settings, count = spec.families["power"], len(spec.channels)
        designed = settings["sections"]
        parts = [_kind_and_band(feature, designed) for feature in wanted]
        if settings.get("steady"):  # Each feature then rests on all the others, whichever of them a model selects.
            bands, kinds = list(designed), len(_PREFIXES)
        else:
            bands, kinds = list(dict.fromkeys(band for _, band in parts)), 1 + max(kind for kind, _ in parts)
        local_bands = len(bands) if kinds > 1 else 0
        self._sections = np.vstack([designed[band] for band in bands])
        self._state = lanes(len(self._sections), 2, count)
        self._filtered = lanes(len(bands), spec.hop_samples, count)
        self._precision = lanes(local_bands, count, count)
        self._precision[:, :, :count] = np.eye(count)
        self._energy = lanes(spec.window_hops + 1, kinds * len(bands), count)
        rows = [kind * len(bands) + bands.index(band) for kind, band in parts]
        self._picks = np.column_stack([rows, [spec.channels.index(feature.electrodes[0]) for feature in wanted]])
        self._scales = lanes(count) + 1
        self._out = out
        self._hops = 0
        self._floor: NoiseFloor | None = None
        if baseline and local_bands:
            covariance = self._covariance(baseline, count)
            self._precision[:, :, :count] = precision = precision_of(covariance, RIDGE)
            if settings.get("steady"):
                self._floor = NoiseFloor(spec, covariance, precision, self._energy[-1], self._scales, self._picks, out)
                self._picks = self._picks[:0]

    def _covariance(self, baseline: Sequence[Floats], count: int) -> Floats:
        """(band, electrode, electrode)."""
        products, all_good = np.zeros((len(self._filtered), count, count)), np.zeros(count, np.uint8)
        for stretch in baseline:
            self._state[:] = 0
            for block in stretch:
                self.push(block, all_good)
                products += self._filtered[:, :, :count].transpose(0, 2, 1) @ self._filtered[:, :, :count]
        return products / (sum(map(len, baseline)) * self._filtered.shape[1])

    def reset(self) -> None:
        if self._floor:
            self._floor.reset()

    def push(self, block: Floats, verdicts: Codes) -> None:
        self._hops += 1
        _band_power(
            block, verdicts, self._hops, self._sections, self._state, self._filtered, self._precision, self._energy,
            self._scales, self._picks, self._out,
        )  # fmt: skip
        if self._floor:
            self._floor.push(verdicts)


@step
def _contrast_energy(filtered: Floats, count: int, energy: Floats) -> None:
    for lane in range(0, count, WIDTH):
        store(energy, (lane,), 0.0)
    for t in range(len(filtered)):
        total = 0.0
        for e in range(count):
            total += filtered[t, e]
        for lane in range(0, count, WIDTH):
            y = load(filtered, (t, lane)) - total * (1.0 / count)
            store(energy, (lane,), load(energy, (lane,)) + y * y)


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
    scales: Floats,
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
                y *= load(scales, (lane,))
                total += y * y
                store(filtered, (band, t, lane), y)
            store(energy, (slot, band, lane), total)
        if len(precision):
            local_energy(filtered[band], verdicts, precision[band], energy[slot, bands + band])
        if energy.shape[1] > 2 * bands:
            _contrast_energy(filtered[band], len(verdicts), energy[slot, 2 * bands + band])
    for kind in range(energy.shape[1]):
        for lane in range(0, width, WIDTH):
            total = splat(0.0)
            for past in range(hops):
                total += load(energy, (past, kind, lane))
            store(energy, (hops, kind, lane), total * (1.0 / (hops * len(block))) + FLOOR)
    for i in range(len(picks)):
        out[i] = math.log(energy[hops, picks[i, 0], picks[i, 1]])
