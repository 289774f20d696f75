from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from edge.errors import InputError
from pilotload.commands import file_options, flight_options, options
from pilotload.commands.printing import print_json, print_warnings

if TYPE_CHECKING:
    from pilotload.trials.flight import Flight


def debrief(
    files: Annotated[list[Path], Argument(help="The flight's recording, or all that restarts split it into.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The page to write. Default: FILE-debrief.html.")
    ] = None,
    log: options.Log = None,
    sheet: options.Sheet = None,
    model: Annotated[str | None, Option(metavar="FILE", help="Estimate afresh with this model.")] = None,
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
    from edge.calibration import Calibration
    from pilotload.live.settings import parse_limits
    from pilotload.reports.debrief import tables_beside, write_debrief
    from pilotload.starters import load_model
    from pilotload.trials import sheet_out
    from pilotload.trials.clock import Alignment
    from pilotload.trials.flight import Choices, Flight
    from pilotload.trials.replay import Changes, replay

    afresh = {"limit": limits, "baseline-span": baseline_span, "calibration": calibration, "drop": drop}
    given = [flag for flag, value in afresh.items() if value] + ([] if baseline is None else ["baseline"])
    if given and not model:
        raise InputError(f"--{given[0]} acts only on estimates that are made afresh. Add --model.")
    if levels and not levels.is_file():
        raise InputError(f"There is no table of levels {levels}. Check the name; 'pilotload label' writes one.")
    saved = Calibration.load(calibration) if calibration else None
    changes = Changes(baseline, saved, drop or (), parse_limits(limits or ()))
    flight = Flight.read(
        files,
        log=log,
        sheet=sheet,
        alignment=Alignment(offset, sync, start, utc_offset, times),
        choices=Choices(maneuvers_from, baseline_span or None, levels),
        board=board,
        channels=channels,
        rate=rate,
        stream=stream,
    )
    first, inputs = flight.pieces[0].file, [*files, log, sheet, model, calibration, levels]
    page = output or first.with_name(f"{first.stem}-debrief.html")
    tables = tables_beside(page, inputs)
    if write_sheet:
        sheet_out.check_destination(write_sheet, [page, *tables])
    _ = flight.maneuvers  # Whatever is wrong with them is said before the long work.
    doubts = _doubts(flight, replayed=bool(model), calibrated=bool(saved))
    if model:
        flight = replay(flight, load_model(model), changes)
    if not flight.recording.estimates:
        raise InputError(f"{first} holds no estimates. Add --model to compute them, with a file or a starter's name.")
    if write_sheet:
        sheet_out.write_sheet(flight, write_sheet)
    result = write_debrief(flight, ", ".join(piece.file.name for piece in flight.pieces), page, doubts)
    if as_json:
        print_json(result)
    else:
        print("Wrote {page}, {csv} and {timeline}.".format_map(result))
    print_warnings(result["warnings"])


def _doubts(flight: "Flight", *, replayed: bool, calibrated: bool) -> list[str]:
    """About the baselines that the estimates rest on."""
    from pilotload.trials.replay import unheeded_baselines

    doubts = []
    if not replayed and (unheeded := unheeded_baselines(flight)):
        doubts.append(
            f"From {unheeded[0].start:.0f} s the live estimates do not rest on the flight's baseline, so their level "
            "may be offset. Add --model to estimate afresh."
        )
    if not calibrated:
        doubts += [
            f"{turn.name} took over at {turn.start:.0f} s and took no baseline, so their level may be offset."
            for turn in flight.pilots[1:]
            if not any(baseline.span.overlap(turn) for baseline in flight.baselines)
        ]
    return doubts
