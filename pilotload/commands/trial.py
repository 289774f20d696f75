from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pilotload.commands import options
from pilotload.commands.printing import print_json, print_table, print_warnings


def trial(
    flights: Annotated[
        list[Path], Argument(help="A table with the columns file and person, or recordings that name their pilot.")
    ],
    output: Annotated[Path, Option("--output", "-o", help="The page to write. Its CSVs go beside it.")] = Path(
        "trial.html"
    ),
    model: Annotated[str | None, Option(metavar="FILE", help="Estimate afresh with this model.")] = None,
    by: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Compare only this: maneuver, or a column of the table or sheets. Repeatable."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Write one page and tidy CSVs for a study of several pilots. It needs the 'train' extra."""
    from pilotload.api.trial import trial as run_trial

    result = run_trial(flights, output, model=model, by=by and ",".join(by))
    if as_json:
        print_json(result)
    else:
        print_table([sentence] for sentence in result.answer)
        print()
        rows = [("Maneuver", "Pilots", "Index", "95% interval")]
        for row in result.maneuvers:
            index = "" if row["mean_index"] is None else f"{row['mean_index']:.2f}"
            interval = "{:.2f} to {:.2f}".format(*row["interval"]) if row["interval"] else ""
            rows.append((row["maneuver"], row["people"], index, interval))
        print_table(rows)
        print(f"\nWrote {output}, and {len(result.tables)} tables beside it as {output.stem}-*.csv.")
    print_warnings(result.warnings)
