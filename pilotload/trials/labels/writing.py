"""Writing the study table."""

import itertools
import logging
import os
import shutil
from pathlib import Path
from typing import Any

from edge import recordings
from edge.errors import InputError
from edge.files.tables import Row, folded
from edge.recordings.writers import write_csv_rows
from pilotload.trials.labels import levels, tlx
from pilotload.trials.labels.flight import Flight, Maneuver
from pilotload.trials.labels.markers import calibrations
from training.study.blocks import BASELINE, file_of, read_rows

Cells = dict[str, Any]
_SHORTEST_SECONDS = 2.0
log = logging.getLogger("pilotload")


def _relative(file: Path, table: Path) -> str:
    return Path(os.path.relpath(file.resolve(), table.resolve().parent)).as_posix()


def labelled_spans(flight: Flight, table: Path | None, baseline_seconds: float | None) -> list[Maneuver]:
    """A `table` of levels that does not exist yet is written for editing."""
    source, maneuvers = flight.maneuvers()
    if not maneuvers:
        raise InputError("The recording has no markers to label by. Give --sheet or --log.")
    if table and not table.exists():
        defaults, names = levels.read_levels(None), {levels.key(m.name): m.name for m in maneuvers}
        write_csv_rows(table, [{"maneuver": name, "level": defaults.get(key, "")} for key, name in names.items()])
        log.warning("Wrote %s with default levels. Edit it, and label again with --replace.", table)
    known = levels.read_levels(table)
    if unknown := list(dict.fromkeys(m.name for m in maneuvers if not m.level and levels.key(m.name) not in known)):
        log.warning(
            "Left out, since they have no level: %s. Give them one with --levels levels.csv.", ", ".join(unknown)
        )
    spans = [m._replace(level=levels.plain_level(m.level) or known.get(levels.key(m.name), "")) for m in maneuvers]
    spans = _around_baselines(flight.recording, [span for span in spans if span.level], baseline_seconds)
    if all(span.level == BASELINE for span in spans):
        raise InputError(f"No maneuver from {source} has a level. Give --levels levels.csv, and fill that table in.")
    return spans


def _around_baselines(recording: recordings.Recording, spans: list[Maneuver], seconds: float | None) -> list[Maneuver]:
    """With no marked or given baseline, the flight's own calibrations serve. What precedes the first is left out."""
    if seconds is not None and not 0 <= seconds < recording.duration:
        raise InputError(
            f"--baseline is {seconds:g}. Give 0 for none, or less than the recording's {recording.duration:g} s."
        )
    baselines = [span for span in spans if span.level == BASELINE]
    if seconds is not None:
        baselines = [Maneuver(0.0, seconds, BASELINE, BASELINE)] * bool(seconds)
    elif not baselines:
        baselines = [Maneuver(c.t, c.t + c.duration, BASELINE, BASELINE) for c in calibrations(recording)]
    kept = [span for span in spans if span.level != BASELINE]
    for number, baseline in enumerate(baselines):
        before = [span._replace(end=min(span.end, baseline.start)) for span in kept if number]
        kept = before + [span._replace(start=max(span.start, baseline.end)) for span in kept]
        kept = [span for span in kept if span.end > span.start]
    return sorted([*baselines, *(span for span in kept if span.end - span.start >= _SHORTEST_SECONDS)])


def add_flight(table: Path, file: Path, spans: list[Maneuver], shared: Cells, *, replace: bool) -> list[Cells]:
    """Add a recording's rows to the study table, and keep those of other recordings."""
    name = _relative(file, table)
    rows: list[Cells] = [_plain(row) for row in read_rows(table)] if table.exists() else []
    others = [row for row in rows if Path(row["file"].replace("\\", "/")) != Path(name)]
    if len(others) < len(rows) and not replace:
        raise InputError(f"{table} already labels {name}. Add --replace to label it afresh, or write another table.")
    first = {"file": name, "person": shared.pop("person"), "session": shared.pop("session")}
    added = [
        first | {"label": s.level, "start": round(s.start, 3), "end": round(s.end, 3), "maneuver": s.name} | shared
        for s in spans
    ]
    _write(table, others + added)
    return added


def _plain(row: Row) -> Cells:
    """With its times as plain seconds, which mean the same whatever the delimiter."""
    return row.cells | {column: row.seconds(column) for column in ("start", "end") if row[column]}


def _write(table: Path, rows: list[Cells]) -> None:
    if table.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"pilotload writes tables as CSV. End the name {table} in .csv.")
    if table.exists():  # Writing it again drops titles, comments and the spelling of headings.
        kept = (table.with_name(f"{table.name}.~{number}~") for number in itertools.count(1))
        if not _is_plain(table):
            shutil.copyfile(table, backup := next(path for path in kept if not path.exists()))
            log.warning("%s is rewritten as plain CSV. It is kept as it was in %s.", table, backup)
    write_csv_rows(table, rows)


def _is_plain(table: Path) -> bool:
    """Whether it is as pilotload writes it."""
    lines = table.read_bytes().splitlines()
    return (
        lines[0].startswith(b"file,person,") and lines[0].islower() and not any(line.startswith(b"#") for line in lines)
    )


def check_new(table: Path, *, replace: bool) -> None:
    if table.exists() and not replace:
        raise InputError(f"{table} exists. Add --replace to overwrite it, or give another name with -o.")


def from_forms(
    output: Path, forms_path: Path, study: Path | None, scales: str | None, weighted: bool, control: list[str] | None
) -> list[Cells]:
    """`control` is None for raw scores. The forms name their own files, or are matched to the rows of `study`."""
    forms, scores = tlx.read_forms(forms_path, tlx.chosen_scales(scales), weighted)
    split_on = scores if control is None else tlx.residuals(forms, scores, control)
    results = [
        {"label": label, "tlx": round(float(score), 2)}
        | ({} if control is None else {"residual": round(float(value), 2)})
        for label, score, value in zip(tlx.median_split(split_on), scores, split_on, strict=True)
    ]
    if study is None and "file" not in forms[0].cells:
        raise InputError(f"{forms_path} has no column 'file'. Add one, or name the study table that it belongs to.")
    pairs = _matched(read_rows(study), forms, results) if study else zip(forms, results, strict=True)
    rows = [_plain(row) | {"file": _relative(file_of(row), output)} | result for row, result in pairs]
    _write(output, rows)
    return rows


def _matched(blocks: list[Row], forms: list[Row], results: list[Cells]) -> list[tuple[Row, Cells]]:
    shared = [name for name in ("person", "session", "maneuver") if name in forms[0].cells and name in blocks[0].cells]

    def key(row: Row) -> tuple[str, ...]:
        return tuple((levels.key if name == "maneuver" else folded)(row[name]) for name in shared)

    result_of: dict[tuple[str, ...], Cells] = {}
    known = set(map(key, blocks))
    for form, result in zip(forms, results, strict=True):
        if key(form) in result_of or key(form) not in known:
            problem = "an earlier form has" if key(form) in result_of else "no row of the study has"
            raise form.error(
                f"{problem} the same {' and '.join(shared)}. Correct it, or add a column that tells them apart."
            )
        result_of[key(form)] = result
    baselines = [folded(row["label"]) == BASELINE for row in blocks]
    pairs = [
        (row, {} if keep else result_of[key(row)])
        for row, keep in zip(blocks, baselines, strict=True)
        if keep or key(row) in result_of
    ]
    if len(pairs) < len(blocks):
        log.warning("%d rows of the study have no form, and are left out.", len(blocks) - len(pairs))
    return pairs
