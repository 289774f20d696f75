"""What adapting to one person gains, against the labelled minutes used. The tested signal always comes later."""

import numpy as np
from scipy import stats

from benchmarks import common
from edge.arrays import Ints
from training.fitting.fit import fit
from training.personalise import adapted, earlier_and_later, tally_of, weights_of
from training.recipe import load_recipe
from training.scoring.evaluate import prepare
from training.scoring.splits import make_split
from training.study.windows import Windows
from training.train import export

RECIPE = load_recipe("default")


def first_minutes(windows: Windows, rows: Ints, minutes: float) -> Ints:
    """Shared equally between the classes."""
    each = round(minutes * 60 / windows.spec.hop_seconds / len(windows.study.classes))
    return np.concatenate(
        [rows[windows.clean[rows] & (windows.label[rows] == k)][:each] for k in np.unique(windows.label)]
    )


def rows_for(name: str, windows: Windows, later_part: str, minutes: tuple[float, ...]) -> list[tuple[object, ...]]:
    accuracies = []
    for others, own in make_split(windows, "person").folds:
        pooled, person = fit(RECIPE, windows, others), windows.taking(own)
        if later_part == "time":
            train, test = earlier_and_later(person, 1 / 3)
        else:
            parts = list(dict.fromkeys(person.groups(later_part).tolist()))
            later = np.isin(person.groups(later_part), parts[len(parts) // 2 :])
            train, test = np.flatnonzero(~later), np.flatnonzero(later)
        if any(
            len(np.unique(person.label[part[person.clean[part]]])) < len(windows.study.classes)
            for part in (train, test)
        ):
            continue
        weights, bias = weights_of(export(RECIPE, person, pooled, "", {}), person)
        models = [pooled, *(adapted(pooled, weights, bias, person, first_minutes(person, train, m)) for m in minutes)]
        accuracies.append([tally_of(model, person, test, RECIPE.smoothing_seconds).accuracy() for model in models])
    table = np.array(accuracies)
    gains = table[:, 1:] - table[:, :1]
    return [
        (
            name,
            len(table),
            used,
            f"{table[:, 0].mean():.3f}",
            f"{(table[:, 0] + gain).mean():.3f}",
            f"{gain.mean():+.3f} ± {stats.sem(gain):.3f}",
        )
        for used, gain in zip(minutes, gains.T, strict=True)
    ]


def main() -> None:
    options = common.arguments(__doc__)
    eegmat, graded = (
        prepare(options.data / "eegmat", common.SIX, RECIPE, None),
        prepare(options.data / "graded_dry", None, RECIPE, None),
    )
    rows = rows_for("`eegmat`, later in the same recordings", eegmat, "time", (0.25, 0.5, 1))
    rows += rows_for("`graded_dry`, later tasks", graded, "task", (1, 3, 6))
    header = ("Tested on", "People", "Minutes used", "Pooled", "Adapted", "Gain ± s.e.")
    common.publish("personal", common.table(header, rows), options.write)


if __name__ == "__main__":
    main()
