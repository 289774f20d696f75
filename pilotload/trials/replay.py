"""A model over a recording, calibrated as the flight was."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from edge import electrodes
from edge.calibration import Calibration
from edge.errors import InputError
from edge.estimate import Estimate
from edge.live.session import Message, Session
from edge.model import Model
from edge.monitor import Monitor
from edge.recordings import Recording, references
from edge.recordings.player import Player
from pilotload.starters import starter_hint

DEFAULT_BASELINE_SECONDS = 60.0


def limits_for(flown: dict[str, Any], given: Mapping[str, float] | None) -> dict[str, float]:
    """The limits that the flight was run with, and over them those that are given now."""
    return {**flown.get("limits", {}), **(given or {})}


def reference_warning(model: Model, holder: str, stated: str) -> str | None:
    spec = model.spec
    trained = references.of_model(spec.reference, spec.description, spec.signal.channels)
    return references.mismatch(holder, stated, model.name, trained)


def monitor_for(
    model: Model,
    source: Any,
    flown: dict[str, Any],
    baseline: float | None,
    calibration: Calibration | None = None,
    limits: Mapping[str, float] | None = None,
) -> Monitor:
    """`flown` is the header of the recording that is replayed, if any. It decides what the arguments leave open."""
    if calibration is None and baseline is None and flown.get("calibration"):
        calibration = Calibration.from_dict(flown["calibration"])
    if baseline is None:
        baseline = flown.get("baseline", DEFAULT_BASELINE_SECONDS)
    limits = limits_for(flown, limits)
    try:
        return Monitor(model, source.rate, source.channels, baseline, calibration, source.name, limits=limits)
    except InputError as error:
        missing = set(map(electrodes.key, model.spec.signal.channels)) - set(map(electrodes.key, source.channels))
        if missing and (hint := starter_hint(source.channels)):
            raise InputError(f"{error} {hint}") from error
        raise


def header_for(monitor: Monitor) -> dict[str, Any]:
    """What a recording must say for its estimates to be understood and made again."""
    model, spec = monitor.model, monitor.model.spec
    about = {name: getattr(spec, name) for name in ("classes", "recipe", "description", "score", "reference")}
    return {
        "baseline": monitor.baseline_seconds,
        "calibration": monitor.calibration and monitor.calibration.to_dict(),
        "model": {"name": model.name, "sha256": model.sha256, "channels": spec.signal.channels} | about,
    }


class Replay:
    def __init__(
        self,
        recording: Recording,
        model: Model,
        baseline: float | None = None,
        name: str = "The recording",
        speed: float | None = None,
        limits: Mapping[str, float] | None = None,
    ) -> None:
        source = Player(recording, name, speed)
        monitor = monitor_for(model, source, recording.header, baseline, limits=limits)
        header = recording.header | header_for(monitor) | {"limits": limits_for(recording.header, limits)}
        self._recording = replace(recording, estimates=[], header=header)
        self.session = Session(source, monitor)
        self.session.add_outlet("replay", self._keep)

    def _keep(self, message: Message) -> None:
        if isinstance(message, Estimate):
            self._recording.estimates.append(message.to_dict())

    def run(self) -> Recording:
        """The recording, with this model's estimates in place of its own."""
        self.session.run()
        return self._recording
