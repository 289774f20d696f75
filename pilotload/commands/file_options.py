"""The flags that say how a recording is to be read."""

from typing import Annotated

from typer import Option

FileRate = Annotated[float | None, Option(metavar="HZ", help="The sampling rate, for a file that states none.")]
FileStream = Annotated[str | None, Option(metavar="NAME", help="The EEG stream, for an XDF that has several.")]
