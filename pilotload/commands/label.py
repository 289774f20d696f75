import math
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from edge.errors import InputError
from pilotload.commands import file_options, flight_options, options
from pilotload.commands.printing import print_json, print_table, print_warnings

_ALWAYS = ("output", "replace", "as_json")
_OF_FORMS = ("scales", "weighted", "residuals", "control")
_OF_ROWS = ("output", "replace", "session", "during")
_OF_RATINGS = ("rating_scale", "rating_levels")
_WHO = (
    "Give a recording and who wore the headset, as in 'label flight.xdf --person P01'. Scores hold out whole "
    "people, so the name matters. Or give --tlx or --ratings."
)


def label(
    files: Annotated[
        list[Path] | None,
        Argument(help="The recording, or all that restarts split it into; with --tlx, the study table to relabel."),
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The table to write or add to. Default: study.csv.")
    ] = None,
    person: Annotated[str | None, Option(help="Who wore the headset. Default: the flight's only pilot.")] = None,
    session: Annotated[str | None, Option(help="The day or flight. Default: the file's name.")] = None,
    sheet: options.Sheet = None,
    log: options.Log = None,
    levels: Annotated[
        Path | None, Option(help="The table from maneuver to level. Written for you if it is missing.")
    ] = None,
    baseline: Annotated[
        float | None, Option(metavar="SECONDS", help="Take the opening as the baseline; 0 for none.")
    ] = None,
    baseline_span: flight_options.BaselineSpan = None,
    during: Annotated[
        str | None, Option(metavar="20:00-45:00", help="When this person wore the headset, if another did too.")
    ] = None,
    maneuvers_from: flight_options.ManeuversFrom = None,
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
    ratings: Annotated[Path | None, Option(help="Combine raters' scores into a table of levels.")] = None,
    tlx: Annotated[Path | None, Option(help="Label from NASA-TLX forms, split at the median.")] = None,
    scales: Annotated[str | None, Option(metavar="mental,effort", help="The TLX scales to use. Default: all.")] = None,
    weighted: Annotated[bool, Option("--weighted", help="Weigh the TLX scales by their columns of weights.")] = False,
    residuals: Annotated[
        bool, Option("--residuals", help="Remove each person's own level from the TLX first.")
    ] = False,
    control: Annotated[str | None, Option(metavar="COLUMNS", help="Remove these columns' effects too.")] = None,
    replace: Annotated[bool, Option("--replace", help="Replace what the table already says of this.")] = False,
    as_json: options.Json = False,
    fitting: Annotated[bool, Option("--fitting", help="Label the fitting's easy and hard blocks instead.")] = False,
    from_ratings: Annotated[bool, Option("--from-ratings", help="Take levels from the pilot's ratings.")] = False,
    rating_scale: Annotated[str | None, Option(metavar="isa|bedford", help="Which, if the flight has both.")] = None,
    rating_levels: Annotated[
        str | None, Option(metavar="low=1-2,high=4-5", help="The level of each rating. Others are left out.")
    ] = None,
) -> None:
    """Write a study table from a maneuver sheet, an avionics log, markers or NASA-TLX forms."""
    _refuse_idle_flags(locals())
    from edge.files import atomic
    from edge.recordings.writers import write_csv_rows
    from pilotload.trials import sheet_out, study_rows
    from pilotload.trials.clock import Alignment
    from pilotload.trials.flight import Choices, Flight
    from pilotload.trials.labels import writing
    from pilotload.trials.labels.levels import combine_ratings
    from pilotload.trials.spans import parse_span

    files, output = files or [], output or Path("levels.csv" if ratings else "study.csv")
    inputs = [*files, sheet, log, levels, ratings, tlx]
    result: dict[str, Any] = {"table": str(output)}
    if ratings:
        atomic.check_writable(output, ".csv", inputs, columns=("maneuver", "level"))
        writing.check_new(output, replace=replace)
        rows, result["raters"], result["agreement"] = combine_ratings(ratings)
        write_csv_rows(output, rows)
    elif tlx:
        atomic.check_writable(output, ".csv", inputs, columns=("file", "person", "label"))
        writing.check_new(output, replace=replace)
        columns = control.split(",") if control else [] if residuals else None
        rows = writing.from_forms(output, tlx, files[0] if files else None, scales, weighted, columns)
    else:
        wants_rows = bool(person or fitting or from_ratings or not write_sheet)
        if wants_rows:
            atomic.check_writable(output, ".csv", inputs, columns=("file", "person", "label"))
            if levels and levels.resolve() == output.resolve():
                raise InputError(f"{output} is given as both the levels and the study. Give each its own file.")
        if write_sheet:
            sheet_out.check_destination(write_sheet, [output if wants_rows else None, levels])
        flight = Flight.read(
            files,
            log=log,
            sheet=sheet,
            alignment=Alignment(offset, sync, start, utc_offset, times),
            choices=Choices(maneuvers_from, _baseline_spans(baseline, baseline_span), levels),
            board=board,
            channels=channels,
            rate=rate,
            stream=stream,
        )
        if baseline and baseline >= flight.recording.duration:
            raise InputError(
                f"--baseline is {baseline:g}. Give 0 for none, or less than the recording's "
                f"{flight.recording.duration:g} s."
            )
        print_warnings(flight.warnings)
        result["warnings"], rows = flight.warnings, []
        if wants_rows:
            if not (person := person or study_rows.only_pilot(flight)):
                names = ", ".join(dict.fromkeys(turn.name for turn in flight.pilots))
                raise InputError(f"The flight names the pilots {names}. Choose one with --person." if names else _WHO)
            levelled = study_rows.fitting_spans(flight) if fitting else None
            if from_ratings:
                levelled, result["rating_levels"] = study_rows.rated_spans(flight, rating_scale, rating_levels)
            shared: dict[str, Any] = {"person": person, "session": session or flight.pieces[0].file.stem}
            reading = {"board": board, "channels": channels, "rate": rate, "stream": stream}
            shared |= {name: value for name, value in reading.items() if value}
            turn = parse_span(during, "--during", flight.recording.duration) if during else None
            spans = study_rows.labelled_spans(flight, person, turn, levelled)
            rows = study_rows.add_flight(output, flight, spans, shared, replace=replace)
        if write_sheet:
            count, result["sheet"] = sheet_out.write_sheet(flight, write_sheet), str(write_sheet)
            if not as_json:
                print(f"Wrote {count} maneuvers to {write_sheet}. Correct it, and give it to --sheet.")
        if not person:
            if as_json:
                print_json(result | {"table": None, "labels": {}, "rows": []})
            return
    counts = Counter(row["level" if ratings else "label"] for row in rows)
    if as_json:
        print_json(result | {"labels": counts, "rows": rows})
        return
    lines = [("Wrote", f"{len(rows)} rows to {output}"), *((name, str(count)) for name, count in counts.items())]
    if from_ratings:
        lines.append(("Levels", result["rating_levels"]))
    if ratings:
        alpha = result["agreement"]
        lines.append(("Raters", ", ".join(result["raters"])))
        lines.append(
            ("Agreement", "undefined" if alpha is None else f"{alpha:.2f} (Krippendorff's alpha; 0.8 is good)")
        )
    print_table(lines)


def _refuse_idle_flags(flags: dict[str, Any]) -> None:
    given = [name for name, value in flags.items() if value is not None and value is not False and value != []]
    if flags["ratings"]:
        purpose, idle = "with --ratings", [name for name in given if name not in (*_ALWAYS, "ratings")]
    elif flags["tlx"]:
        purpose, idle = "with --tlx", [name for name in given if name not in (*_ALWAYS, *_OF_FORMS, "tlx", "files")]
        if len(flags["files"] or ()) > 1:
            raise InputError("--tlx relabels one study table. Give only one.")
    elif not flags["files"] or (flags["person"] is not None and not flags["person"].strip()):
        raise InputError(_WHO)
    elif not flags["from_ratings"] and (idle := [name for name in given if name in _OF_RATINGS]):
        purpose = "without --from-ratings"
    elif flags["fitting"] and flags["from_ratings"]:
        purpose, idle = "with --fitting", ["from_ratings"]
    elif flags["write_sheet"] and not (flags["person"] or flags["fitting"] or flags["from_ratings"]):
        purpose, idle = "without --person", [name for name in given if name in (*_OF_FORMS, *_OF_ROWS)]
    else:
        purpose, idle = "without --tlx", [name for name in given if name in _OF_FORMS]
    if idle:
        flag = "A recording" if idle[0] == "files" else f"--{idle[0].replace('_', '-')}"
        raise InputError(f"{flag} has no effect {purpose}. Leave it out.")


def _baseline_spans(opening: float | None, spans: list[str] | None) -> list[str] | None:
    if opening is None:
        return spans or None
    if spans:
        raise InputError("--baseline and --baseline-span each name the baseline. Give only one.")
    if not 0 <= opening < math.inf:
        raise InputError(f"--baseline is {opening:g}. Give 0 for none, or the seconds of the recording's opening.")
    return [f"0-{opening:f}"] if opening else []
