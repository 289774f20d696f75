from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pilotload.commands import file_options, flight_options, options
from pilotload.commands.printing import print_json, print_table, print_warnings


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
    flags = {name: value for name, value in locals().items() if name != "as_json"}
    from pilotload.api import label as api

    result = api.label(**flags, on_warnings=print_warnings)
    if as_json:
        print_json(result)
        return
    if write_sheet:
        print(f"Wrote {result.sheet_rows} maneuvers to {write_sheet}. Correct it, and give it to --sheet.")
    if not result.table:
        return
    lines = [("Wrote", f"{len(result.rows)} rows to {result.table}")]
    lines += [(name, str(count)) for name, count in result.labels.items()]
    if from_ratings:
        lines.append(("Levels", result["rating_levels"]))
    if ratings:
        alpha = result["agreement"]
        lines.append(("Raters", ", ".join(result["raters"])))
        lines.append(
            ("Agreement", "undefined" if alpha is None else f"{alpha:.2f} (Krippendorff's alpha; 0.8 is good)")
        )
    print_table(lines)
