"""A model over a recording, calibrated as the flight was."""

from dataclasses import replace
from typing import Any

from edge.calibration import Calibration
from edge.estimate import Estimate
from edge.model import Model
from edge.monitor import Monitor
from edge.recordings import Recording
from edge.recordings.player import Player
from edge.session import Message, Session

DEFAULT_BASELINE_SECONDS = 60.0


def monitor_for(
    model: Model, source: Any, flown: dict[str, Any], baseline: float | None, calibration: Calibration | None = None
) -> Monitor:
    """`flown` is the header of the recording that is replayed, if any. It decides what the arguments leave open."""
    if calibration is None and baseline is None and flown.get("calibration"):
        calibration = Calibration.from_dict(flown["calibration"])
    if baseline is None:
        baseline = flown.get("baseline", DEFAULT_BASELINE_SECONDS)
    return Monitor(model, source.rate, source.channels, baseline, calibration, source.name)


def header_for(monitor: Monitor) -> dict[str, Any]:
    """What a recording must say for its estimates to be understood and made again."""
    model, spec = monitor.model, monitor.model.spec
    about = {name: getattr(spec, name) for name in ("classes", "recipe", "description", "score")}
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
    ) -> None:
        source = Player(recording, name, speed)
        monitor = monitor_for(model, source, recording.header, baseline)
        self._recording = replace(recording, estimates=[], header=recording.header | header_for(monitor))
        self.session = Session(source, monitor)
        self.session.add_outlet("replay", self._keep)

    def _keep(self, message: Message) -> None:
        if isinstance(message, Estimate):
            self._recording.estimates.append(message.to_dict())

    def run(self) -> Recording:
        """The recording, with this model's estimates in place of its own."""
        self.session.run()
        return self._recording
