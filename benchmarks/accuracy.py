"""The default recipe against the reference on new people, and the checks that its gain is real."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks import common, protocol
from edge.arrays import Floats
from pilotload.starters import MONTAGES
from training.fitting.fit import fit
from training.fitting.smoothing import play
from training.recipe import Recipe, load_recipe
from training.scoring.evaluate import Result, prepare, score
from training.scoring.scores import Tally
from training.scoring.splits import make_split
from training.study.blocks import read_study

DEFAULT, REFERENCE = load_recipe("default"), load_recipe("reference")
# The first three were looked at while the default was chosen. The others were not.
SEEN = tuple(" ".join(MONTAGES[name]) for name in ("arch", "six", "cyton"))
UNSEEN = ("Fz Pz", "F3 F4 P3 P4", "F7 F8 T7 T8 P3 P4", "Fp1 Fp2 T7 T8")


def scored(
    recipe: Recipe, study: Path, channels: str | None, classes: str | None = None, *, whole: bool = False
) -> Result:
    windows = prepare(study, channels, recipe, classes)
    return score(recipe, windows, make_split(windows, "person"), also_uncalibrated=whole).result


def against_reference(study: Path, channels: str | None, classes: str | None = None) -> tuple[str, ...]:
    old, new = scored(REFERENCE, study, channels, classes), scored(DEFAULT, study, channels, classes, whole=True)
    gains = [new.people[name] - old.people[name] for name in new.people]
    return (
        f"{old.balanced_accuracy:.3f}",
        "{:.3f} ({:.2f} to {:.2f})".format(new.balanced_accuracy, *new.interval),
        f"{np.mean(gains):+.3f} ± {stats.sem(gains):.3f}",
        "" if new.uncalibrated is None else f"{new.uncalibrated:.3f}",
        f"{new.calibration_error:.3f}",
        f"{new.coverage:.0%}",
    )


def with_baselines(data: Path, folder: Path) -> dict[str, tuple[Path, str | None]]:
    """The other two data sets have no baseline, so one is set aside from each."""
    muse = read_study(data / "muse_states", "relaxed,neutral,concentrating").blocks
    order = sorted(muse, key=lambda block: (block.person, block.session, block.label != "neutral"))
    rows: protocol.Rows = [(b.file, b.person, b.label.replace("neutral", "baseline"), 0, "") for b in order]
    graded, graded_rows, taken = read_study(data / "graded_dry").blocks, [], dict[tuple[str, str], int]()
    for block in graded:
        place = taken[block.person, block.row["task"]] = taken.get((block.person, block.row["task"]), 0) + 1
        if block.label != "medium":
            graded_rows.append(
                (block.file, block.person, "baseline" if place <= 3 else block.label, block.start, block.end)
            )
    return {
        "`muse_states`, three classes": (data / "muse_states", "relaxed,neutral,concentrating"),
        "`muse_states`, neutral as the baseline": (
            protocol.write_study(folder / "muse.csv", rows),
            "relaxed,concentrating",
        ),
        "`graded_dry`, three classes": (data / "graded_dry", None),
        "`graded_dry`, low against high, a task's first three blocks as the baseline": (
            protocol.write_study(folder / "graded.csv", graded_rows),
            None,
        ),
    }


def reordered(eegmat: Path, folder: Path) -> dict[str, Path]:
    """Rest was always recorded first. These change what the model meets first, and what differs from the baseline."""
    study, layouts = read_study(eegmat), dict[str, protocol.Rows]()
    for session in study.sessions():
        _, rest, task = (study.blocks[index] for index in session)
        if (end := rest.end or 0) < 160:
            continue
        (copy := folder / rest.file.name).write_bytes(rest.file.read_bytes())
        for name, spans in {
            "The task is played before the rest": [
                (rest.file, "baseline", 0, 60),
                (task.file, "high", 0, 60),
                (rest.file, "low", 60, end),
            ],
            "The baseline is the end of the rest, and the rest before it is scored": [
                (copy, "baseline", end - 60, end),
                (rest.file, "low", 0, end - 60),
                (task.file, "high", 0, 60),
            ],
            "The baseline is the first half of the task, so the rest is what differs from it": [
                (task.file, "baseline", 0, 30),
                (task.file, "high", 30, 60),
                (rest.file, "low", 60, end),
            ],
            "Time alone: later rest is called the task": [
                (rest.file, "baseline", 0, 60),
                (rest.file, "low", 60, 110),
                (rest.file, "high", end - 50, end),
            ],
        }.items():
            layouts.setdefault(name, []).extend((file, rest.person, *span) for file, *span in spans)
    return {
        name: protocol.write_study(folder / f"order{n}.csv", rows) for n, (name, rows) in enumerate(layouts.items())
    }


def order_rows(study: Path, layouts: dict[str, Path]) -> list[tuple[str, ...]]:
    """Models come from the usual protocol, without the person tested."""
    taught = prepare(study, common.SIX, DEFAULT, None)
    models = {
        taught.study.blocks[taught.block[test[0]]].person: fit(DEFAULT, taught, train)
        for train, test in make_split(taught, "person").folds
    }
    rows = []
    for name, layout in layouts.items():
        windows = prepare(layout, common.SIX, DEFAULT, None)
        smoothed, settled, higher = np.full((len(windows.t), 2), np.nan), np.zeros(len(windows.t), bool), []
        for _, test in make_split(windows, "person").folds:
            model = models[windows.study.blocks[windows.block[test[0]]].person]
            smoothed[test], settled[test] = play(
                windows, test, model.predict(windows, test), DEFAULT.smoothing_seconds, model.sharpness
            )
            means: Floats = np.array(
                [np.nanmean(smoothed[test[settled[test] & (windows.label[test] == k)], 1]) for k in (0, 1)]
            )
            higher.append(means[1] > means[0])
        rows.append((name, f"{Tally(windows, smoothed, settled).accuracy():.3f}", f"{sum(higher)} of {len(higher)}"))
    return rows


def main() -> None:
    options = common.arguments(__doc__)
    columns = ("Reference", "Default", "Gain ± s.e.", "Uncalibrated", "Calibration error", "Coverage")
    with tempfile.TemporaryDirectory() as scratch:
        folder, eegmat = Path(scratch), options.data / "eegmat"
        study = protocol.write_study(folder / "study.csv", protocol.reference_rows(eegmat))
        rows = [
            (montage + " †" * (montage in UNSEEN), *against_reference(study, montage)) for montage in (*SEEN, *UNSEEN)
        ]
        common.publish("accuracy/montages", common.table(("Electrodes", *columns), rows), options.write)
        rows = [
            (name, *against_reference(path, None, classes))
            for name, (path, classes) in with_baselines(options.data, folder).items()
        ]
        common.publish("accuracy/other", common.table(("Data", *columns), rows), options.write)
        header = ("Change", "Balanced accuracy", "People whose task has the higher index")
        common.publish(
            "accuracy/order", common.table(header, order_rows(study, reordered(eegmat, folder))), options.write
        )


if __name__ == "__main__":
    main()
