"""Calibrations on disk: the one that the operator asks for, and the one that survives a crash."""

import contextlib
import json
import logging
from pathlib import Path

from edge.calibration import Calibration, check_destination, is_calibration
from edge.errors import InputError
from edge.files import atomic
from edge.model import Model
from pilotload.hardware import read_text
from pilotload.live.settings import Settings

log = logging.getLogger("pilotload")


def boot() -> str:
    return read_text("/proc/sys/kernel/random/boot_id")


def starting_calibration(settings: Settings, model: Model) -> Calibration | None:
    if settings.resume and (resumed := _resumed(settings.resume, model)):
        log.info("Going on with the calibration from before the restart.")
        return resumed
    return Calibration.load(settings.calibration) if settings.calibration else None


def _resumed(path: Path, model: Model) -> Calibration | None:
    """Only within one boot: after another, someone else may be wearing the headset."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, OverflowError, RecursionError):
        stored = json.loads(path.read_bytes())
        if boot() and stored["boot"] == boot():
            calibration = Calibration.from_dict(stored)
            calibration.signal_for(model.spec.signal)
            return calibration
    return None


def keep(settings: Settings, calibration: Calibration | None) -> None:
    """None means that the last one no longer holds: it is being retaken, or the run has ended as it should."""
    if settings.resume and calibration:
        atomic.write_bytes(settings.resume, json.dumps(calibration.to_dict() | {"boot": boot()}).encode())
    elif settings.resume and is_calibration(settings.resume):
        settings.resume.unlink()
    if settings.save_calibration and calibration:
        calibration.save(settings.save_calibration)


def check_destinations(settings: Settings) -> None:
    """A slip of the hand must not put a calibration over a recording."""
    for path in filter(None, (settings.resume, settings.save_calibration)):
        atomic.check_writable(path)
        others = [
            settings.record,
            *([settings.calibration, settings.save_calibration] if path is settings.resume else []),
        ]
        if path.resolve() in [other.resolve() for other in others if other]:
            raise InputError(f"{path} is given for two purposes. Give each its own file.")
        check_destination(path)
