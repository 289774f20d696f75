"""The public face of the monitor."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from edge import monitor
from edge.calibration import Calibration
from pilotload.starters import load_model


class Monitor(monitor.Monitor):
    """Estimates workload from samples as they come. How they are cut into calls changes nothing.

    `model` is a file or a starter's name. `rate` (Hz) and `channels` describe the rows given to `push`; rows that
    the model does not use are ignored. The first `baseline` seconds of usable signal calibrate a model that needs
    it, unless a saved `calibration` is given. `limits` replaces some of the model's quality limits, as in
    `{"muscle_rms": 30}`; `edge.spec.Limits` names them.
    """

    def __init__(
        self,
        model: str | Path,
        rate: float,
        channels: str | Sequence[str],
        baseline: float = 60.0,
        calibration: Calibration | str | Path | None = None,
        limits: Mapping[str, float] | None = None,
    ) -> None:
        if isinstance(calibration, str | Path):
            calibration = Calibration.load(calibration)
        names = channels.split(",") if isinstance(channels, str) else channels
        super().__init__(load_model(model), rate, names, baseline, calibration, limits=limits)
