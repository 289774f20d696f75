"""The commands that work on a study, as functions. Each returns what its command prints with --json."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from edge.errors import InputError, require_extra
from edge.files import atomic
from pilotload.siblings import ours_first

if TYPE_CHECKING:
    from training.scoring.evaluate import Evaluation, Result
    from training.scoring.splits import Split

Names = str | Sequence[str] | None
_REPORTED_ELECTRODES = 6
_with_our_packages = partial(ours_first, "edge", "export", "training", error=InputError)


@_with_our_packages()
def train(
    study: str | Path,
    output: str | Path = "model.onnx",
    *,
    channels: Names = None,
    recipe: str | Path = "default",
    classes: Names = None,
    description: str = "",
    score: bool = True,
    folds: int | None = None,
) -> "Result":
    """Fit `recipe` to a study and write the model, with its held-out score unless `score` is off.

    Args:
        study: The study's table, which lists recordings with their people and labels.
        output: The ONNX file to write.
        channels: The electrodes to use, as a list or separated by commas.
        recipe: A recipe's name or file.
        classes: The labels to use, from the lowest workload to the highest.
        description: A note to keep in the model.
        score: Whether to score the recipe on held-out data too.
        folds: The most folds to score on.

    Returns:
        What `pilotload train --json` prints.

    Raises:
        InputError: The study or an argument cannot be used, or the `train` extra is missing.

    >>> pilotload.train("study.csv", "model.onnx", channels="Fz,Pz")  # doctest: +SKIP
    """
    require_extra("train", "Training")
    from training.train import train

    if folds is not None and not score:
        raise InputError("--folds is for the score, which --no-score leaves out. Give only one of them.")
    _check_output(output, ".onnx", study, recipe)
    return train(
        study,
        output,
        channels=channels,
        recipe=recipe,
        classes=classes,
        description=description,
        scored=score,
        folds=folds,
    )


@_with_our_packages()
def evaluate(
    study: str | Path,
    *,
    channels: Names = None,
    recipe: str | Path = "default",
    split: str | None = None,
    classes: Names = None,
    per_person: bool = False,
    folds: int | None = None,
    report: str | Path | None = None,
    cockpit: bool = False,
) -> "Result":
    """Score `recipe` as it would fly, holding out people unless `split` names another column.

    With `cockpit`, score it again under each of nine changes of noise and gain that begin after the baseline.

    Args:
        study: The study's table, which lists recordings with their people and labels.
        channels: The electrodes to use, as a list or separated by commas.
        recipe: A recipe's name or file.
        split: The column whose values are held out in turn.
        classes: The labels to use, from the lowest workload to the highest.
        per_person: Whether to fit and score within each person.
        folds: The most folds to score on.
        report: An HTML page to write.
        cockpit: Whether to score under the changes of noise and gain too.

    Returns:
        What `pilotload evaluate --json` prints.

    Raises:
        InputError: The study or an argument cannot be used, or the `train` extra is missing.

    >>> pilotload.evaluate("study.csv", report="study.html")  # doctest: +SKIP
    """
    _prepare("Evaluating", report, study, recipe)
    from training.recipe import load_recipe
    from training.scoring.evaluate import prepare, score
    from training.scoring.splits import make_split

    loaded = load_recipe(recipe)
    windows = prepare(study, channels, loaded, classes)
    made = make_split(windows, split, per_person, folds)
    evaluation = score(loaded, windows, made, cockpit=cockpit)
    if report:
        _report(Path(report), evaluation, made, None)
    return evaluation.result


@_with_our_packages()
def compare(
    study: str | Path,
    *,
    recipes: str | Sequence[str] = "default",
    classifiers: Names = None,
    channels: Names = None,
    split: str | None = None,
    classes: Names = None,
    per_person: bool = False,
    folds: int | None = None,
) -> "Result":
    """Score several recipes, or one with several classifiers, on the same folds. Each is tested against the first.

    Args:
        study: The study's table, which lists recordings with their people and labels.
        recipes: The recipes' names or files.
        classifiers: The classifiers to try in the recipe.
        channels: The electrodes to use, as a list or separated by commas.
        split: The column whose values are held out in turn.
        classes: The labels to use, from the lowest workload to the highest.
        per_person: Whether to fit and score within each person.
        folds: The most folds to score on.

    Returns:
        What `pilotload compare --json` prints.

    Raises:
        InputError: The study or an argument cannot be used, or the `train` extra is missing.

    >>> pilotload.compare("study.csv", recipes=["default", "reference"])  # doctest: +SKIP
    """
    require_extra("train", "Comparing")
    from training.scoring.compare import compare, contenders

    chosen = contenders(_listed(recipes), _listed(classifiers))
    return compare(study, chosen, channels=channels, split=split, classes=classes, per_person=per_person, folds=folds)


@_with_our_packages()
def electrodes(
    study: str | Path,
    *,
    most: int = 4,
    channels: Names = None,
    recipe: str | Path = "default",
    split: str | None = None,
    classes: Names = None,
    folds: int | None = None,
    report: str | Path | None = None,
) -> "Result":
    """Find the best 1 to `most` electrodes among `channels`, and score the search on held-out people.

    Args:
        study: The study's table, which lists recordings with their people and labels.
        most: The largest number of electrodes to choose.
        channels: The electrodes to use, as a list or separated by commas.
        recipe: A recipe's name or file.
        split: The column whose values are held out in turn.
        classes: The labels to use, from the lowest workload to the highest.
        folds: The most folds to score on.
        report: An HTML page to write.

    Returns:
        What `pilotload electrodes --json` prints.

    Raises:
        InputError: The study or an argument cannot be used, or the `train` extra is missing.

    >>> pilotload.electrodes("study.csv", most=3)  # doctest: +SKIP
    """
    _prepare("The electrode search", report, study, recipe)
    from training.recipe import load_recipe
    from training.scoring.evaluate import prepare, score
    from training.scoring.search import search, separable
    from training.scoring.splits import make_split

    loaded = separable(load_recipe(recipe))
    windows = prepare(study, channels, loaded, classes)
    made = make_split(windows, split, folds=folds)
    found = search(loaded, windows, made, most)
    if report:
        _report(Path(report), score(loaded, windows, made), made, found)
    return found


@_with_our_packages()
def personalise(study: str | Path, output: str | Path = "personal.onnx", *, model: str | Path) -> "Result":
    """Adapt a pooled linear `model` to the one person of `study`, and score that on the study's last third.

    Args:
        study: The study's table, which lists recordings with their people and labels.
        output: The ONNX file to write.
        model: A model file or a starter's name.

    Returns:
        What `pilotload personalise --json` prints.

    Raises:
        InputError: The study or an argument cannot be used, or the `train` extra is missing.

    >>> pilotload.personalise("study.csv", model="model.onnx")  # doctest: +SKIP
    """
    require_extra("train", "Personalising")
    from pilotload.starters import load_model
    from training.personalise import personalise

    _check_output(output, ".onnx", study, model)
    return personalise(load_model(model), Path(study), Path(output))


@_with_our_packages()
def clean(study: str | Path, folder: str | Path, *, classes: Names = None) -> "Result":
    """Write a copy of a full-cap study, with bad electrodes interpolated and artifact components removed."""
    require_extra("train", "Offline cleaning")
    from training.offline_cleaning import clean_study
    from training.study.blocks import read_study

    return clean_study(read_study(study, classes), Path(folder))


def _listed(names: Names) -> list[str]:
    return [str(name).strip() for name in (names.split(",") if isinstance(names, str) else names or ())]


def _prepare(purpose: str, report: str | Path | None, study: str | Path, recipe: str | Path) -> None:
    require_extra("train", purpose)
    if report:
        _check_output(report, ".html", study, recipe)


def _check_output(output: str | Path, suffix: str, study: str | Path, source: object) -> None:
    """`source` is the recipe or the model. The study's recordings are told from the output by their content."""
    atomic.check_writable(Path(output), suffix, [study, source if isinstance(source, str | Path) else None])


def _report(path: Path, evaluation: "Evaluation", split: "Split", found: "Result | None") -> None:
    from dataclasses import replace

    from pilotload.reports.study import write_report
    from training.recipe import load_recipe
    from training.scoring.search import search
    from training.scoring.splits import make_split
    from training.study.windows import extract

    study, spec = evaluation.windows.study, evaluation.windows.spec
    plain = replace(load_recipe("reference"), signal={"top_hz": min(spec.top_hz, 45.0)})
    powers = extract(study, plain.signal_spec(spec.channels, study.has_baselines), warn=False)
    searched = found is not None
    if not searched and len(spec.channels) > 1 and not evaluation.result.leaky:
        same = make_split(powers, split.name, split.per_person, split.most_folds)
        found = search(plain, powers, same, _REPORTED_ELECTRODES)
    write_report(path, evaluation, powers, found, search_leads=searched)
