"""The one signal path, from raw samples to a model's features. Training and flight both run it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from edge.arrays import Floats, Singles
from edge.calibration import Calibration, Collector
from edge.errors import InputError
from edge.features import Features
from edge.spec import SignalSpec
from edge.stages.asr import Asr
from edge.stages.condition import Conditioner
from edge.stages.contact import Contact
from edge.stages.gate import Gate
from edge.stages.lines import Lines
from edge.stages.motion import Motion
from edge.stages.noise_watch import NoiseWatch
from edge.stages.origin import Origin
from edge.stages.reference import Reference
from edge.stages.resample import Resampler
from edge.stages.verdicts import GAP

MAX_RATE_HZ = 32_768
_RESTING_WINDOWS = 24


def check_rate(spec: SignalSpec, rate_hz: float, holder: str) -> None:
    lowest_hz = min(spec.rate_hz, math.ceil(2.2 * spec.top_hz))
    if not rate_hz >= lowest_hz:
        raise InputError(
            f"{holder} is sampled at {rate_hz:g} Hz, too low for bands that reach {spec.top_hz:g} Hz. "
            f"Record at {lowest_hz} Hz or more, or train with a recipe whose top_hz is lower."
        )
    if rate_hz > MAX_RATE_HZ:
        raise InputError(f"{holder} claims {rate_hz:g} Hz, above the limit of {MAX_RATE_HZ} Hz. Check the rate.")


class SignalPath:
    """Cuts input into hops and passes each through the stages, so chunking cannot change a result.

    `picks` says which input rows are the spec's electrodes. A path that `succeeds` another takes over its calibration
    without playing the baseline again, and the other must not be used afterwards.
    """

    def __init__(
        self, spec: SignalSpec, rate_hz: float, picks: Sequence[int], succeeds: "SignalPath | None" = None
    ) -> None:
        self.spec = spec
        in_order = list(picks) == list(range(len(picks)))
        self._rows: Any = slice(len(picks)) if in_order else np.array(picks)
        self._verdicts = np.zeros(len(picks), np.uint8)
        self.contact = Contact(spec.limits, rate_hz, self._verdicts)
        self.conditioner = Conditioner(spec, rate_hz, self._verdicts)
        self.resampler = Resampler(spec, rate_hz, self._verdicts)
        self.origin = Origin(spec, rate_hz, self._verdicts)
        self.lines = Lines(spec, self._verdicts) if spec.remove_lines else None
        self.gate = Gate(spec, self._verdicts, self.conditioner.fresh, self.conditioner.restless)
        self._motion = Motion(spec.limits.jolt_g, len(self.resampler.inlet))
        self._inlet = self.resampler.inlet.T[: len(picks)]
        self._filled = 0
        self._has_motion = False
        self._window_hops = spec.window_hops
        self.hops = 0
        self.collector: Collector | None = None
        if succeeds:
            self._take_over(succeeds)
        else:
            self.calibrate(None)

    def feed(self, data: Floats, motion: Floats | None = None) -> Iterator[int]:
        """Take samples (electrode, time). At each whole window, yield how many electrodes are bad in it.

        `read` then gives the window's features.
        """
        start, end = 0, data.shape[1]
        while start < end:
            filled, count = self._filled, self.resampler.hop_length
            taken = min(end - start, count - filled)
            self._inlet[:, filled : filled + taken] = data[self._rows, start : start + taken]
            if motion is not None:
                self._has_motion = True
                self._motion.inlet[filled : filled + taken] = motion[:, start : start + taken].T
            start += taken
            self._filled = (filled + taken) % count
            if not self._filled:
                bad = self._hop(count)
                if self.hops >= self._window_hops:
                    yield bad

    def read(self, out: Singles) -> None:
        self.reference.push(self.features.values, out)

    def _hop(self, count: int) -> int:
        raw, block = self.resampler.inlet, self.resampler.block
        self.conditioner.push(raw, count, self.contact.push(raw, count))
        self.resampler.push()
        self.origin.push(block)
        if self.lines:
            self.lines.push(block)
        if self.collector:
            self.collector.hold(block)
        if self.cleaner:
            self.cleaner.push(block, self._verdicts)
        bad = self.gate.push(block, self._has_motion and self._motion.push(count))
        if self.watch:
            self.watch.push(block, self._verdicts)
        for stage in self.features.stages:
            stage.push(block, self._verdicts)
        self.hops += 1
        return bad

    def calibrate(self, calibration: Calibration | None, *, just_taken: bool = False) -> Singles:
        """Rebuild the stages that depend on the baseline, and play the baseline through them.

        If it was `just_taken` it ends at the present hop, and the stages carry on from there.
        Returns the features (window, feature) of some of the baseline's windows, as a model would get them.
        """
        baseline = calibration.signal_for(self.spec) if calibration else []
        self.origin.learn(baseline, calibration.lacks(self.spec) if calibration else ())
        self.cleaner = self._cleaned(baseline) if baseline and self.spec.cleaning != "none" else None
        self.watch = NoiseWatch(self.spec, baseline) if baseline else None
        self.features = Features(self.spec, baseline)
        all_good, windows = np.zeros_like(self._verdicts), []
        for stretch in baseline:
            self._clear_features()
            for hop, block in enumerate(stretch, start=1):
                for stage in self.features.stages:
                    stage.push(block, all_good)
                if hop >= self._window_hops and (self.spec.subtract_baseline or hop % self._window_hops == 0):
                    windows.append(self.features.values.copy())
        self.reference = Reference(self.spec, np.array(windows))
        if not just_taken:
            self._forget()
        some = windows[:: len(windows) // _RESTING_WINDOWS + 1]
        resting = np.zeros((len(some), len(self.spec.features)), np.float32)
        for values, out in zip(some, resting, strict=True):
            self.reference.push(values, out)
        return resting

    def _take_over(self, other: "SignalPath") -> None:
        self.origin.take_over(other.origin)
        self.cleaner = other.cleaner
        self.watch = other.watch
        self.features = other.features
        self.reference = other.reference
        self._forget()

    def _forget(self) -> None:
        """Drop the signal that the stages have seen, and keep what they have learnt from the baseline."""
        self._clear_features()
        for stage in (self.cleaner, self.watch, *self.features.stages):
            if stage and hasattr(stage, "reset"):
                stage.reset()

    def _cleaned(self, baseline: list[Floats]) -> Asr:
        """Calibrate ASR, and clean the baseline with it in place, as later signal will be."""
        cleaner = Asr(self.spec, baseline)
        for stretch in baseline:
            cleaner.reset()
            for block in stretch:
                cleaner.push(block, np.zeros_like(self._verdicts))
        return cleaner

    def _clear_features(self) -> None:
        for stage in self.features.stages:
            stage.push(np.zeros_like(self.resampler.block), np.full_like(self._verdicts, GAP))
