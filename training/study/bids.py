"""A BIDS folder as a study: each event with a duration is a block, labelled by its trial_type."""

import re
from collections.abc import Sequence
from pathlib import Path

from edge.errors import InputError
from edge.files.tables import Row, folded, read_table

_RECORDINGS = (".edf", ".bdf", ".vhdr", ".set", ".fif")


def is_bids(folder: Path) -> bool:
    return (folder / "dataset_description.json").is_file() and not (folder / "study.csv").is_file()


def read_rows(folder: Path, classes: Sequence[str]) -> list[Row]:
    """An event with no duration lasts until the next. With `classes`, other trial types are left out."""
    wanted, rows = {"baseline", *map(folded, classes)}, []
    for file in sorted(path for path in folder.glob("sub-*/**/*_eeg.*") if path.suffix.lower() in _RECORDINGS):
        table = file.with_name(f"{file.stem.removesuffix('_eeg')}_events.tsv")
        entities = dict(re.findall(r"(?:^|_)([a-z]+)-([^_]+)", file.stem))
        events = read_table(table, ("onset",)) if table.is_file() else []
        events.sort(key=lambda event: event.value("onset"))
        for event, following in zip(events, [*events[1:], None], strict=False):
            label, onset = event["trial type"] or event["value"], event.value("onset")
            duration = 0.0 if event["duration"].lower() in ("", "n/a") else event.value("duration")
            end = onset + duration if duration else following.value("onset") if following else None
            if (
                label not in ("", "n/a")
                and (not classes or folded(label) in wanted)
                and (end is None or end > max(onset, 0))
            ):
                cells = {"file": file.name, "person": entities.get("sub", ""), "session": entities.get("ses", "")}
                span = {
                    "label": label,
                    "start": f"{max(onset, 0):.10g}",
                    "duration": "",
                    "end": "" if end is None else f"{end:.10g}",
                }
                rows.append(Row(table, event.number, entities | event.cells | cells | span, False))
    if not rows:
        raise InputError(f"{folder} has no EEG recording with labelled events in an _events.tsv. Write a study table.")
    return rows
