"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edge.errors import InputError

# Written out, since importing pilotload.starters would load onnxruntime for every --help.
STARTERS = "arch, six, cyton, unicorn, epoc"

Json = Annotated[bool, Option("--json", help="Print JSON instead of text.")]
Study = Annotated[Path, Argument(metavar="STUDY", help="A table with the columns file, person and label.")]
Channels = Annotated[str | None, Option(metavar="Fz,Cz,Pz", help="The electrodes to use. Default: all.")]
Recipe = Annotated[str, Option(metavar="NAME", help="A built-in recipe, or your own TOML file.")]
Classes = Annotated[str | None, Option(metavar="A,B,C", help="The labels, lowest workload first.")]
Split = Annotated[
    str | None, Option(metavar="COLUMN", help="person (the default), session, block, any column, or shuffled.")
]
PerPerson = Annotated[bool, Option("--per-person", help="Fit a model for each person.")]
Report = Annotated[Path | None, Option(metavar="OUT.html", help="Also write a page with figures.")]
Folds = Annotated[int | None, Option(metavar="N", help="At most this many folds, to save time.")]

Wiring = Annotated[str | None, Option(metavar="Fz,Cz,Pz", help="The electrodes, in wiring order.")]
BoardOptions = Annotated[
    list[str] | None,
    Option("--option", metavar="NAME=VALUE", help="A BrainFlow parameter, such as mac_address."),
]
FileBoard = Annotated[str | None, Option(metavar="NAME", help="The board, for a BrainFlow file that is ambiguous.")]
Baseline = Annotated[float | None, Option(metavar="SECONDS", help="How much usable signal calibrates. Default: 60.")]
Limits = Annotated[
    list[str] | None,
    Option(
        "--limit", metavar="NAME=VALUE", help="Change a limit of the quality gate, as in muscle_rms=30. Repeatable."
    ),
]

Log = Annotated[Path | None, Option(help="A Garmin log, or a track: GPX, ForeFlight, X-Plane or any CSV.")]
Sheet = Annotated[Path | None, Option(help="A maneuver sheet, CSV or xlsx.")]
Offset = Annotated[float | None, Option(metavar="SECONDS", help="How far into the log the recording starts.")]
Sync = Annotated[
    str | None,
    Option(
        metavar="MARKER",
        help="The marker set at the first take-off roll; without a log, at the sheet's row of that name.",
    ),
]
Start = Annotated[str | None, Option(metavar="TIME", help="The true time of the recording's first sample.")]
UtcOffset = Annotated[str | None, Option(metavar="-05:00", help="The time zone of the sheet, where no log gives it.")]
Times = Annotated[str | None, Option(metavar="clock|offset", help="What the sheet's times are, where that is unclear.")]


def refuse_unused(when: str, **flags: object) -> None:
    """Refuse any of these flags that was given, since it would have no effect."""
    for name, value in flags.items():
        if value is not None and value is not False and value != []:
            raise InputError(f"--{name.replace('_', '-')} has no effect {when}. Leave it out.")


def check_scheduling(priority: int | None, core: int | None) -> None:
    if priority is not None and not 1 <= priority <= 99:
        raise InputError(f"--priority is {priority}. Give 1 to 99.")
    if core is not None and not 0 <= core < 4096:
        raise InputError(f"--core is {core}. Give the number of a core, counted from 0.")
