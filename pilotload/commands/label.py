from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from edge.errors import InputError
from pilotload.commands import options
from pilotload.commands.printing import print_json, print_table


def label(
    file: Annotated[Path | None, Argument(help="The recording; with --tlx, the study table to relabel.")] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The table to write or add to. Default: study.csv.")
    ] = None,
    person: Annotated[str | None, Option(help="Who wore the headset.")] = None,
    session: Annotated[str | None, Option(help="The day or flight. Default: the file's name.")] = None,
    sheet: options.Sheet = None,
    log: options.Log = None,
    levels: Annotated[
        Path | None, Option(help="The table from maneuver to level. Written for you if it is missing.")
    ] = None,
    baseline: Annotated[
        float | None, Option(metavar="SECONDS", help="Take the opening as the baseline; 0 for none.")
    ] = None,
    offset: options.Offset = None,
    sync: options.Sync = None,
    start: options.Start = None,
    utc_offset: options.UtcOffset = None,
    times: options.Times = None,
    board: options.FileBoard = None,
    channels: options.Wiring = None,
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
) -> None:
    """Write a study table from a maneuver sheet, an avionics log, markers or NASA-TLX forms."""
    from edge import recordings
    from edge.recordings.writers import write_csv_rows
    from pilotload.trials.avionics.garmin import read_log
    from pilotload.trials.labels import writing
    from pilotload.trials.labels.flight import Alignment, Flight
    from pilotload.trials.labels.levels import combine_ratings

    output = output or Path("levels.csv" if ratings else "study.csv")
    result: dict[str, Any] = {"table": str(output)}
    if ratings:
        writing.check_new(output, replace=replace)
        rows, result["raters"], result["agreement"] = combine_ratings(ratings)
        write_csv_rows(output, rows)
    elif tlx:
        writing.check_new(output, replace=replace)
        columns = control.split(",") if control else [] if residuals else None
        rows = writing.from_forms(output, tlx, file, scales, weighted, columns)
    elif file and person and person.strip():
        alignment = Alignment(offset, sync, start, utc_offset, times)
        recording = recordings.read(file, board)
        flight = Flight(
            recording.wired(channels, str(file)) if channels else recording,
            read_log(log) if log else None,
            sheet,
            alignment,
        )
        shared = {"person": person, "session": session or file.stem}
        shared |= {name: value for name, value in (("board", board), ("channels", channels)) if value}
        rows = writing.add_flight(
            output, file, writing.labelled_spans(flight, levels, baseline), shared, replace=replace
        )
    else:
        raise InputError(
            "Give a recording and who wore the headset, as in 'label flight.xdf --person P01'. Scores hold out whole "
            "people, so the name matters. Or give --tlx or --ratings."
        )
    counts = Counter(row["level" if ratings else "label"] for row in rows)
    if as_json:
        print_json(result | {"labels": counts, "rows": rows})
        return
    lines = [("Wrote", f"{len(rows)} rows to {output}"), *((name, str(count)) for name, count in counts.items())]
    if ratings:
        alpha = result["agreement"]
        lines.append(("Raters", ", ".join(result["raters"])))
        lines.append(
            ("Agreement", "undefined" if alpha is None else f"{alpha:.2f} (Krippendorff's alpha; 0.8 is good)")
        )
    print_table(lines)
