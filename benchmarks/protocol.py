"""The reference protocol on EEGMAT: the baseline, half of the remaining rest, the task, the other half."""

import csv
from pathlib import Path

from training.study.blocks import Block, read_study

Rows = list[tuple[object, ...]]


def write_study(path: Path, rows: Rows) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("file", "person", "label", "start", "end"), *rows])
    return path


def sessions(study_path: Path) -> list[list[Block]]:
    """Each session's blocks in playing order."""
    study = read_study(study_path)
    return [[study.blocks[index] for index in session] for session in study.sessions()]


def reference_rows(eegmat: Path) -> Rows:
    rows = []
    for baseline, rest, task in sessions(eegmat):
        middle = (rest.start + (rest.end or 0)) / 2
        spans = [
            (baseline, 0.0, baseline.end),
            (rest, rest.start, middle),
            (task, 0.0, task.end),
            (rest, middle, rest.end),
        ]
        rows += [(block.file, block.person, block.label, start, end) for block, start, end in spans]
    return rows
