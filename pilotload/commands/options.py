"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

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

Board = Annotated[str | None, Option(metavar="NAME", help="A BrainFlow board, such as cyton or muse_2.")]
Port = Annotated[str | None, Option(metavar="PATH", help="The board's serial port, such as /dev/ttyUSB0.")]
Wiring = Annotated[str | None, Option(metavar="Fz,Cz,Pz", help="The electrodes, in wiring order.")]
BoardOptions = Annotated[
    list[str] | None,
    Option("--option", metavar="NAME=VALUE", help="A BrainFlow parameter, such as mac_address."),
]
Duration = Annotated[float | None, Option(metavar="SECONDS", help="End after this much signal.")]
