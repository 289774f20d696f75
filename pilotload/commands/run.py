from pathlib import Path
from typing import Annotated

from typer import Option

from pilotload.commands import options
from pilotload.live.settings import Settings


def run(
    model: Annotated[str | None, Option(metavar="FILE", help="A model file, or a starter: arch, six, cyton.")] = None,
    board: options.Board = None,
    port: options.Port = None,
    channels: options.Wiring = None,
    board_options: options.BoardOptions = None,
    lsl: options.Lsl = None,
    file: Annotated[Path | None, Option(help="Play a recording instead of a headset.")] = None,
    paced: Annotated[bool, Option("--paced", help="Play the file in real time.")] = False,
    baseline: options.Baseline = None,
    calibration: Annotated[Path | None, Option(help="Start from this saved calibration.")] = None,
    save_calibration: Annotated[Path | None, Option(help="Save each calibration here once it is taken.")] = None,
    record: Annotated[Path | None, Option(help="Record to this new XDF file, or into this folder.")] = None,
    duration: options.Duration = None,
    as_json: Annotated[bool, Option("--json", help="Print one line of JSON for each hop.")] = False,
) -> None:
    """Estimate workload live from a headset, or from a recording.

    In a terminal, type a word and Enter to set a marker. The word 'recalibrate', or SIGUSR1, retakes the baseline.
    """
    flags = dict(locals())
    from pilotload.live.flight import fly

    fly(Settings.from_flags(flags), needs_model=True)
