"""The flags with which label, debrief and run settle a flight's maneuvers and baselines."""

from pathlib import Path
from typing import Annotated

from typer import Option

ManeuversFrom = Annotated[
    str | None,
    Option(metavar="sheet|taps|log", help="Where the maneuvers come from. Default: the first of these that has any."),
]
BaselineSpan = Annotated[
    list[str] | None,
    Option(
        metavar="5:00-6:00",
        help="Take this stretch of the recording as the baseline, or 'flown' for the run's own. Repeatable.",
    ),
]
Drop = Annotated[
    list[str] | None, Option(metavar="ELECTRODE", help="Reconstruct this electrode of a recording. Repeatable.")
]
WriteSheet = Annotated[
    Path | None, Option(metavar="NEW.csv", help="Write the maneuvers as a sheet, to correct and give to --sheet.")
]
