"""The cells of an xlsx workbook, as the text that a person would have typed."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from edge.errors import InputError

_MAX_ROWS, _MAX_COLUMNS = 100_000, 200
_ROWS_IN_EXCEL = 2**20


class HoursAndMinutes(str):
    """A time such as 01:05:00 that was typed as 1:05, and so may have meant a minute and five seconds."""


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
            sheets = [_lines(sheet, path) for sheet in book]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zip or XML raised.
        raise InputError(f"{path} is not a readable xlsx workbook. Save it again as xlsx or CSV.") from error
    yield from sheets


def _lines(sheet: Any, path: Path) -> list[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # The size that a file states can be wrong either way.
    lines = []
    for number, row in enumerate(sheet.iter_rows(), start=1):
        cells = [_text(cell.value, cell.number_format) if cell.value is not None else "" for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if (cells and number > _MAX_ROWS) or len(cells) > _MAX_COLUMNS or number > _ROWS_IN_EXCEL:
            raise InputError(
                f"{path} has cells past {_MAX_ROWS:,} rows or {_MAX_COLUMNS} columns, the limit for a worksheet. "
                "Delete them, or save it as CSV."
            )
        if cells:
            lines.append((number, cells))
    width = max((len(cells) for _, cells in lines), default=0)
    return [(number, cells + [""] * (width - len(cells))) for number, cells in lines]


def _text(value: Any, shown_as: str) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        if seconds or minutes < 0:
            return f"{value.total_seconds():.10g}"
        # Excel shows a typed 25:30 as 25:30:00.
        kind = HoursAndMinutes if "s" not in shown_as.lower() or minutes >= 24 * 60 else str
        return kind(f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:00")
    if isinstance(value, time) and not value.second and not re.search("s|am/pm", shown_as.lower()):
        return HoursAndMinutes(value.isoformat())
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, int) and re.fullmatch("0{2,6}", shown_as):
        return str(value).zfill(len(shown_as))
    return f"{value:.10g}" if isinstance(value, float) else str(value).strip()
