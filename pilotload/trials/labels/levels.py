"""The table from maneuver to workload level, and how several raters' scores make one."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from edge.errors import InputError
from edge.files import text
from edge.files.tables import Row, folded, read_table
from pilotload.trials.labels.sheet import ALIASES
from training.study.blocks import BASELINE, LEVELS

# A starting point, in the manner of Taheri Gorji et al. 2023. It has not been rated by pilots.
DEFAULT_LEVELS = {
    BASELINE: BASELINE,
    **{level: level for level in LEVELS},
    **dict.fromkeys(("taxi", "level flight", "straight and level", "cruise"), "low"),
    **dict.fromkeys(("climb", "descent", "turn"), "medium"),
    **dict.fromkeys(("take-off", "steep turn", "approach", "landing", "go-around", "missed approach"), "high"),
}


_NO_RATER = re.compile(
    r"(maneuver|note|remark|comment|description|total|sum|mean|average|median|sd|id|no|number|#)s?\.?"
)


def key(maneuver: str) -> str:
    """`Take-off`, `takeoff` and `Take off` are one maneuver, and so are `steep turn` and `steep turns`."""
    return re.sub(r"[\s_-]+|s$", "", folded(maneuver))


def read_levels(path: Path | None) -> dict[str, str]:
    """By `key`. An empty level leaves that maneuver out."""
    levels = {key(name): level for name, level in DEFAULT_LEVELS.items() if not path or name == level}
    given: dict[str, Row] = {}
    for row in read_table(path, ("maneuver", "level"), ALIASES) if path else ():
        first = given.setdefault(key(row.required("maneuver")), row)
        if folded(first["level"]) != folded(row["level"]):
            raise row.error(f"'{row['maneuver']}' has another level in row {first.number}. Keep one.")
        levels[key(row["maneuver"])] = plain_level(row["level"])
    return levels


def plain_level(level: str) -> str:
    return folded(level) if folded(level) in (BASELINE, *LEVELS) else level


def combine_ratings(path: Path) -> tuple[list[dict[str, Any]], list[str], float | None]:
    """A level for each maneuver, who was taken as a rater, and their agreement.

    The table has a column for each rater, or the columns rater and score. Words go by their median. Numbers go by
    their mean, into thirds of the range that the maneuvers span.
    """
    scores: dict[str, list[float]] = defaultdict(list)
    names: dict[str, str] = {}
    kinds, counted = set(), dict[str, None]()
    for row in read_table(path, ("maneuver",), ALIASES | {"rating": "score"}):
        if _NO_RATER.fullmatch(folded(row["maneuver"])):
            continue
        long = "rater" in row.cells
        raters = (
            ["score" if "score" in row.cells else "level"]
            if long
            else [c for c in row.cells if not _NO_RATER.fullmatch(c)]
        )
        name = names.setdefault(key(row.required("maneuver")), row["maneuver"])
        for rater in (rater for rater in raters if row[rater]):
            counted[row["rater"] if long else rater] = None
            kinds.add(is_word := folded(row[rater]) in LEVELS)
            if len(kinds) > 1:
                raise row.error(f"'{row[rater]}' mixes numbers and words. Use low, medium and high, or numbers.")
            scores[name].append(LEVELS.index(folded(row[rater])) if is_word else row.parsed(rater, text.number))
    if not scores:
        raise InputError(f"{path} holds no scores. Add a column for each rater.")
    middles = np.array([(np.median if kinds == {True} else np.mean)(values) for values in scores.values()])
    thirds = 3 * (middles - middles.min()) / (np.ptp(middles) or 1)
    ranks = np.floor(middles + 0.5 if kinds == {True} else thirds).clip(0, 2).astype(int)
    rows = [
        {
            "maneuver": name,
            "level": LEVELS[rank],
            "score": round(float(middle), 2),
            "spread": round(float(np.std(values)), 2),
            "raters": len(values),
        }
        for (name, values), rank, middle in zip(scores.items(), ranks, middles, strict=True)
    ]
    return rows, list(counted), agreement(list(scores.values()))


def agreement(scores: list[list[float]]) -> float | None:
    """Krippendorff's alpha for interval data, which allows missing scores: 1 is unanimous and 0 is chance."""
    rated = [np.array(values) for values in scores if len(values) > 1]
    if not rated or not np.ptp(pooled := np.concatenate(rated)):
        return None
    return float(1 - sum(len(values) * values.var(ddof=1) for values in rated) / len(pooled) / pooled.var(ddof=1))
