"""The headset or file that the settings name."""

import logging
from dataclasses import replace

from edge import electrodes, recordings
from edge.errors import InputError
from edge.recordings import Recording
from firmware_bridge.headset import Headset
from pilotload.live.settings import Settings

log = logging.getLogger("pilotload")


def check_one_source(settings: Settings) -> None:
    given = [f"--{name}" for name in ("board", "file") if getattr(settings, name)]
    if len(given) != 1:
        problem = f"{' and '.join(given)} are both given" if given else "No source of signal is given"
        raise InputError(f"{problem}. Give one, as in --board cyton --port /dev/ttyUSB0.")


def find_headset(settings: Settings) -> Headset:
    """Not yet connected."""
    from firmware_bridge.board import BrainFlowBoard

    assert settings.board
    options = dict(option.split("=", 1) for option in settings.board_options)
    return BrainFlowBoard(settings.board, settings.port, settings.channels, options)


def read_file(settings: Settings) -> Recording:
    """--channels picks electrodes that the file names, or else names its rows in order."""
    assert settings.file
    recording = recordings.read(settings.file)
    for warning in recording.warnings:
        log.warning("%s: %s", settings.file.name, warning)
    if not settings.channels:
        return recording
    names = electrodes.parse(settings.channels)
    all_there = set(map(electrodes.key, names)) <= set(map(electrodes.key, recording.channels))
    named_by_file = all(map(electrodes.is_site, recording.channels)) and len(names) != len(recording.channels)
    if all_there or named_by_file or len(names) > len(recording.channels):
        remedy = "Choose among those, or give a new name for every one."
        return recording.pick(electrodes.locate(names, recording.channels, str(settings.file), "--channels", remedy))
    return replace(recording.pick(range(len(names))), channels=list(names))
