"""The flags of a live run. Each defaults to None, which leaves it to the settings file."""

from pathlib import Path
from typing import Annotated

from typer import Option

from pilotload.commands.options import STARTERS

Config = Annotated[Path | None, Option(metavar="FILE.toml", help="Settings, under the names of these flags.")]
Model = Annotated[str | None, Option(metavar="FILE", help=f"A model file, or a starter: {STARTERS}.")]
Board = Annotated[str | None, Option(metavar="NAME", help="A BrainFlow board, such as cyton or muse_2.")]
Port = Annotated[str | None, Option(metavar="PATH", help="The board's serial port, such as /dev/ttyUSB0.")]
BoardOptions = Annotated[
    list[str] | None, Option("--option", metavar="NAME=VALUE", help="A BrainFlow parameter, such as mac_address.")
]
BoardCommands = Annotated[
    list[str] | None, Option("--command", metavar="TEXT", help="Send this to the board after each connect.")
]
Impedance = Annotated[bool | None, Option("--impedance", help="Measure a Cyton's contact before the flight.")]
Direct = Annotated[bool | None, Option("--direct", help="Read a Cyton without BrainFlow, as on a plain ARM install.")]
Lsl = Annotated[str | None, Option(metavar="NAME", help="Read this LSL stream instead of a board.")]
Wait = Annotated[bool | None, Option("--wait", help="Unattended: wait for the board, the disk and the outputs.")]
Duration = Annotated[float | None, Option(metavar="SECONDS", help="End after this much signal.")]
Serve = Annotated[bool | None, Option("--serve", help="Serve the observer's live page.")]
Listen = Annotated[str | None, Option(metavar="HOST:PORT", help="Where to serve it. Default: 127.0.0.1:8080.")]
Token = Annotated[str | None, Option(help="The page's password. Off loopback, a random one is the default.")]
Maneuvers = Annotated[Path | None, Option(help="The page's buttons: a sheet, or a name on each line.")]
Serial = Annotated[str | None, Option(metavar="PORT", help="The serial link to a microcontroller.")]
Baud = Annotated[int | None, Option(help="Its speed. Default: 115200.")]
Udp = Annotated[str | None, Option(metavar="HOST:PORT", help="Send JSON datagrams there.")]
Telemetry = Annotated[
    str | None, Option(metavar="HOST:PORT", help="Record XGPS, GDL 90 or NMEA from there, or from a GPS's serial port.")
]
LslOut = Annotated[str | None, Option(metavar="NAME", help="Publish LSL streams under this name.")]
Priority = Annotated[int | None, Option(metavar="1-99", help="Run at this real-time priority.")]
Core = Annotated[int | None, Option(metavar="N", help="Stay on this core.")]
