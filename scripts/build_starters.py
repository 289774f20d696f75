"""Rebuild the starter models from EEGMAT (Zyma et al. 2019, ODC-By 1.0) and SAM 40 (Ghosh et al. 2022, CC BY 4.0).

    python scripts/build_starters.py FOLDER [FOLDER ...]

The folders hold the two sets, as their publishers give them or with a study.csv. data_sets.py describes the layouts.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import data_sets

import pilotload
from pilotload.starters import FOLDER, MONTAGES


def description(sets: list[str]) -> str:
    credits = " and on ".join(data_sets.CREDITS[name] for name in sets)
    return (
        "Starter model: rest (low) against mental tasks (high), with wet electrodes in a laboratory. "
        f"Not validated in flight. Trained on {credits}."
    )


def build(folders: list[Path], output: Path, names: list[str], scratch: Path) -> None:
    spans = data_sets.find_spans(folders, scratch)
    sets = sorted({span.set for span in spans})
    for missing in data_sets.CREDITS.keys() - sets:
        print(f"{missing} is in none of the folders, so the models are trained without it.", file=sys.stderr)
    study = data_sets.write_study(scratch / "study.csv", spans)
    for name in names:
        result = pilotload.train(study, output / f"{name}.onnx", channels=MONTAGES[name], description=description(sets))
        print(f"{name}: {result.bytes} bytes, balanced accuracy {result.score.get('balanced_accuracy', 0):.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--output", type=Path, default=FOLDER, help="where the models go")
    parser.add_argument("--only", action="append", choices=MONTAGES, help="build just this starter; repeatable")
    arguments = parser.parse_args()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            build(arguments.folders, arguments.output, arguments.only or list(MONTAGES), Path(scratch))
    except pilotload.InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
