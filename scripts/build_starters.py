"""Rebuild the starter models from EEG During Mental Arithmetic Tasks (Zyma et al. 2019, ODC-By 1.0).

    python scripts/build_starters.py FOLDER

FOLDER holds SubjectNN_1.edf (rest) and SubjectNN_2.edf (arithmetic), as PhysioNet publishes them.
"""

import argparse
import csv
import math
import tempfile
from pathlib import Path

import pilotload
from pilotload.starters import FOLDER, MONTAGES

DESCRIPTION = (
    "Starter model: rest (low) against mental arithmetic (high), with wet electrodes in a laboratory. "
    "Not validated in flight. Trained on PhysioNet's EEG During Mental Arithmetic Tasks "
    "(Zyma et al., Data 4(1):14, 2019; doi:10.13026/C2JQ1P; ODC-By 1.0)."
)
BASELINE_SECONDS = 60
PADDING_SECONDS = 2


def spans(folder: Path) -> list[tuple[Path, str, str, float, float]]:
    """(file, person, label, start, end) for each person's baseline, rest and task."""
    rows = []
    for rest in sorted(folder.resolve().rglob("Subject*_1.edf")):
        task, person = rest.with_name(rest.name.replace("_1", "_2")), rest.name.split("_")[0]
        rest_end, task_end = (math.floor(pilotload.read(path).duration) - PADDING_SECONDS for path in (rest, task))
        rows += [
            (rest, person, "baseline", 0.0, BASELINE_SECONDS),
            (rest, person, "low", BASELINE_SECONDS, rest_end),
            (task, person, "high", 0.0, task_end),
        ]
    if not rows:
        raise pilotload.InputError(f"{folder} holds no SubjectNN_1.edf. Give the folder of the data set.")
    return rows


def write_study(path: Path, rows: list[tuple[Path, str, str, float, float]]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("file", "person", "label", "start", "end"), *rows])
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", type=Path, default=FOLDER, help="where the models go")
    arguments = parser.parse_args()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            study = write_study(Path(scratch, "study.csv"), spans(arguments.folder))
            for name, channels in MONTAGES.items():
                model = arguments.output / f"{name}.onnx"
                result = pilotload.train(study, model, channels=channels, description=DESCRIPTION)
                print(f"{name}: {result.bytes} bytes, balanced accuracy {result.score.get('balanced_accuracy', 0):.3f}")
    except pilotload.InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
