from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pilotload.commands import file_options, flight_options, options
from pilotload.commands.printing import print_json, print_warnings


def debrief(
    files: Annotated[list[Path], Argument(help="The flight's recording, or all that restarts split it into.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The page to write. Default: FILE-debrief.html.")
    ] = None,
    log: options.Log = None,
    sheet: options.Sheet = None,
    model: Annotated[
        str | None,
        Option(
            metavar="FILE", help="Estimate afresh with this model, or 'flown' for the one that the recording holds."
        ),
    ] = None,
    baseline: options.Baseline = None,
    baseline_span: flight_options.BaselineSpan = None,
    calibration: Annotated[Path | None, Option(help="Start from this saved calibration.")] = None,
    drop: flight_options.Drop = None,
    limits: options.Limits = None,
    maneuvers_from: flight_options.ManeuversFrom = None,
    levels: Annotated[Path | None, Option(help="A table of levels that calls further maneuvers a baseline.")] = None,
    write_sheet: flight_options.WriteSheet = None,
    offset: options.Offset = None,
    sync: options.Sync = None,
    start: options.Start = None,
    utc_offset: options.UtcOffset = None,
    times: options.Times = None,
    board: options.FileBoard = None,
    channels: options.Wiring = None,
    rate: file_options.FileRate = None,
    stream: file_options.FileStream = None,
    as_json: options.Json = False,
) -> None:
    """Write a page to go through with the pilot, and a CSV of the same."""
    from pilotload.api.debrief import debrief as write

    result = write(
        files,
        output,
        log=log,
        sheet=sheet,
        model=model,
        baseline=baseline,
        baseline_span=baseline_span,
        calibration=calibration,
        drop=drop,
        limits=limits,
        maneuvers_from=maneuvers_from,
        levels=levels,
        write_sheet=write_sheet,
        offset=offset,
        sync=sync,
        start=start,
        utc_offset=utc_offset,
        times=times,
        board=board,
        channels=channels,
        rate=rate,
        stream=stream,
    )
    if as_json:
        print_json(result)
    else:
        print("Wrote {page}, {csv} and {timeline}.".format_map(result))
    print_warnings(result["warnings"])
