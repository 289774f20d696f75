"""The cells of an xlsx workbook, as the text that a person would have typed."""

import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from edge.errors import InputError

_MAX_ROWS, _MAX_COLUMNS = 100_000, 200


def worksheets(path: Path, max_bytes: int) -> Iterator[list[tuple[int, list[str]]]]:
    """For each worksheet, the rows that hold anything, with their numbers."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > max_bytes:
            raise InputError(f"{path} unpacks to over {max_bytes >> 20} MiB, the limit for a table. Save it as CSV.")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and validation, which do not matter here.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = [
                list(islice(sheet.iter_rows(max_col=_MAX_COLUMNS, values_only=True), _MAX_ROWS)) for sheet in book
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zip or XML raised.
        raise InputError(f"{path} is not a readable xlsx workbook. Save it again as xlsx or CSV.") from error
    for rows in sheets:
        lines = [(number, list(map(_text, row))) for number, row in enumerate(rows, start=1)]
        yield [(number, cells) for number, cells in lines if any(cells)]


def _text(value: Any) -> str:
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.10g}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value).strip()
