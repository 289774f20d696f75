from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edge.errors import InputError
from pilotload.commands import options
from pilotload.commands.printing import print_json, print_warnings


def debrief(
    file: Annotated[Path, Argument(help="The flight's recording.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The page to write. Default: FILE-debrief.html.")
    ] = None,
    log: options.Log = None,
    sheet: options.Sheet = None,
    model: Annotated[str | None, Option(metavar="FILE", help="Estimate afresh with this model.")] = None,
    baseline: options.Baseline = None,
    limits: options.Limits = None,
    offset: options.Offset = None,
    sync: options.Sync = None,
    start: options.Start = None,
    utc_offset: options.UtcOffset = None,
    times: options.Times = None,
    board: options.FileBoard = None,
    channels: options.Wiring = None,
    as_json: options.Json = False,
) -> None:
    """Write a page to go through with the pilot, and a CSV of the same."""
    from edge import recordings
    from pilotload.live.settings import parse_limits
    from pilotload.reports.debrief import write_debrief
    from pilotload.starters import load_model
    from pilotload.trials.avionics.garmin import read_log
    from pilotload.trials.labels.flight import Alignment, Flight
    from pilotload.trials.replay import Replay

    changed_limits = parse_limits(limits or ())
    if changed_limits and not model:
        raise InputError("--limit acts only on estimates that are made afresh. Add --model.")
    alignment, recording = Alignment(offset, sync, start, utc_offset, times), recordings.read(file, board)
    recording = recording.wired(channels, str(file)) if channels else recording
    if model:
        recording = Replay(recording, load_model(model), baseline, str(file), limits=changed_limits).run()
    if not recording.estimates:
        raise InputError(f"{file} holds no estimates. Add --model to compute them, with a file or a starter's name.")
    flight = Flight(recording, read_log(log) if log else None, sheet, alignment)
    result = write_debrief(flight, file.name, output or file.with_name(f"{file.stem}-debrief.html"))
    if as_json:
        print_json(result)
    else:
        print("Wrote {page}, {csv} and {timeline}.".format_map(result))
    print_warnings(result["warnings"])
