from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from pilotload.commands import options
from pilotload.commands.file_options import FileRate, FileStream
from pilotload.commands.printing import print_json, print_table, print_warnings
from pilotload.score_rows import score_rows

_MOST_LISTED = 70


def inspect(
    file: Annotated[Path, Argument(help="A recording, model, calibration or avionics log.")],
    board: options.FileBoard = None,
    rate: FileRate = None,
    stream: FileStream = None,
    as_json: options.Json = False,
) -> None:
    """Describe a recording, a model or an avionics log."""
    from pilotload.describe import describe

    found = describe(file, board, rate, stream)
    if as_json:
        print_json(found)
        return
    warnings, scores = found.pop("warnings"), score_rows(found.pop("score")) if "score" in found else []
    if not found.pop("names_given", True):
        found["channels"] = f"{_shown(found['channels'])} (the file names none; give the wiring with --channels)"
    if "phases" in found:
        found["phases"] = Counter(span["phase"] for span in found["phases"])
    if lines_hz := found.pop("engine_lines_hz", None):
        found["engine_lines"] = f"{_shown(lines_hz)} Hz"
    units = {"rate": " Hz", "duration": " s"}
    print_table(
        [*((k.replace("_", " ").capitalize(), _shown(v) + units.get(k, "")) for k, v in found.items()), *scores]
    )
    print_warnings(warnings)


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} ({count})" for name, count in value.items()) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value[:_MOST_LISTED])) + ", ..." * (len(value) > _MOST_LISTED) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "unknown" if value in (None, "") else f"{round(value, 3):.10g}" if isinstance(value, float) else str(value)
