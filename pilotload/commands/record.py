from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pilotload.commands import options
from pilotload.live.settings import Settings


def record(
    file: Annotated[Path | None, Argument(help="A new XDF file, or a folder. Default: this folder.")] = None,
    output: Annotated[Path | None, Option("--output", "-o", "--record", help="The same as FILE.")] = None,
    board: options.Board = None,
    port: options.Port = None,
    channels: options.Wiring = None,
    board_options: options.BoardOptions = None,
    lsl: options.Lsl = None,
    duration: options.Duration = None,
    as_json: options.Json = False,
) -> None:
    """Record a headset to XDF, with no model.

    In a terminal, type a word and Enter to set a marker.
    """
    flags = dict(locals())
    from pilotload.live.flight import fly

    flags["record"] = flags.pop("file") or output or Path()
    del flags["output"]
    fly(Settings.from_flags(flags), needs_model=False)
