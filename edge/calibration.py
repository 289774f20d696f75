"""A person's baseline, kept as signal.

Whatever a model derives from the baseline is derived from these samples, so one calibration serves every
model with the same electrodes and filters.
"""

import base64
import json
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from edge import atomic, electrodes
from edge.arrays import Floats, Singles
from edge.errors import InputError
from edge.simd import lanes
from edge.spec import SignalSpec

FORMAT_VERSION = 1
MAX_SECONDS = 1800.0
_MAX_BYTES = 512 * 2**20


def _filtering(spec: SignalSpec) -> dict[str, float]:
    return {"rate_hz": spec.rate_hz, "highpass_hz": spec.highpass_hz, "top_hz": spec.top_hz}


@dataclass(frozen=True)
class Calibration:
    """Stretches of usable, filtered signal, each (time, electrode) in microvolts."""

    channels: tuple[str, ...]
    filtering: dict[str, float]
    stretches: tuple[Singles, ...]

    @property
    def seconds(self) -> float:
        return sum(map(len, self.stretches)) / self.filtering["rate_hz"]

    def signal_for(self, spec: SignalSpec) -> list[Floats]:
        """The stretches as (hop, time, electrode), in the order and padding of `spec`."""
        remedy = "Take a new calibration with this model."
        picks = electrodes.locate(spec.channels, self.channels, "The calibration", "the model", remedy)
        stretches = [stretch for stretch in self.stretches if len(stretch) >= spec.window_hops * spec.hop_samples]
        if self.filtering != _filtering(spec) or not stretches:
            raise InputError(f"The calibration was taken with a model that filters differently. {remedy}")
        signal = []
        for stretch in stretches:
            hops = lanes(len(stretch) // spec.hop_samples, spec.hop_samples, len(picks))
            whole = stretch[: len(hops) * spec.hop_samples, picks]
            hops[:, :, : len(picks)] = whole.reshape(len(hops), spec.hop_samples, -1)
            signal.append(hops)
        return signal

    def to_dict(self) -> dict[str, Any]:
        return {
            "pilotload_calibration": FORMAT_VERSION,
            "channels": self.channels,
            "filtering": self.filtering,
            "stretches": [base64.b64encode(s.astype("<f4").tobytes()).decode() for s in self.stretches],
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Calibration":
        if stored["pilotload_calibration"] > FORMAT_VERSION:
            raise InputError("The calibration was saved by a newer pilotload. Upgrade, or take a new one.")
        channels = tuple(stored["channels"])
        samples = (np.frombuffer(base64.b64decode(text, validate=True), "<f4") for text in stored["stretches"])
        stretches = tuple(np.asarray_chkfinite(flat).reshape(-1, len(channels)) for flat in samples)
        return cls(channels, dict(stored["filtering"]), stretches)

    def save(self, path: str | Path) -> None:
        atomic.write_bytes(Path(path), json.dumps(self.to_dict()).encode())

    @classmethod
    def load(cls, path: str | Path) -> "Calibration":
        try:
            if Path(path).stat().st_size > _MAX_BYTES:
                raise ValueError("too large")
            return cls.from_dict(json.loads(Path(path).read_bytes()))
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"Cannot read the calibration {path}: {error.strerror}. Check the name.") from error
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is damaged or is not a calibration. Take a new one with --save-calibration."
            ) from error


class Collector:
    """Gathers the hops that belong to usable windows."""

    def __init__(self, spec: SignalSpec) -> None:
        self._spec = spec
        self._waiting: deque[Singles] = deque(maxlen=spec.window_hops)
        self._stretches: list[list[Singles]] = []
        self._joined = False
        self.seconds = 0.0

    def hold(self, block: Floats) -> None:
        """Take the newest hop, before cleaning."""
        self._waiting.append(block[:, : len(self._spec.channels)].astype(np.float32))

    def judge(self, usable: bool) -> None:
        """Say whether the window that ends with the newest hop counts."""
        usable = usable and (self._joined or len(self._waiting) == self._spec.window_hops)
        if usable:
            if not self._joined:
                self._stretches.append([])
            self._stretches[-1].extend(self._waiting)
            self.seconds += len(self._waiting) * self._spec.hop_seconds
            self._waiting.clear()
        self._joined = usable

    def result(self) -> Calibration:
        stretches = tuple(np.vstack(hops) for hops in self._stretches)
        return Calibration(self._spec.channels, _filtering(self._spec), stretches)
