"""What a score supports: a test over people, and an offset that the ROC area hides."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from edge.arrays import Floats

_RANKS_WELL = 0.8
_OFFSET_LOSS = 0.15


def sign_flip(gains: Floats) -> float:
    """Two-sided, as the interval is. Exact up to 13 people, and never below 0.125 for four."""
    test = stats.permutation_test(
        (gains,), np.mean, permutation_type="samples", vectorized=True, batch=1000, random_state=0
    )
    return float(test.pvalue)


def person_offsets(areas: Mapping[str, float], accuracies: Mapping[str, float]) -> list[str]:
    """Offsets of opposite sign cancel in the overall recalls, so each person is also checked alone."""
    names = [name for name, area in areas.items() if area >= _RANKS_WELL and area - accuracies[name] > 2 * _OFFSET_LOSS]
    if not names or len(accuracies) == 1:
        return []
    return [
        f"For {len(names)} of {len(accuracies)} people ({', '.join(names)}), the classes are ranked well but offset, "
        "so the level is often wrong. Adapt the model to each with `pilotload personalise`."
    ]


def offset_warnings(score: Mapping[str, Any]) -> list[str]:
    area, recalls = score["roc_auc"], score["recall_by_class"]
    if area is None or area < _RANKS_WELL or max(recalls.values()) - min(recalls.values()) < 2 * _OFFSET_LOSS:
        return []
    worst = min(recalls, key=recalls.get)
    return [
        f"The estimates look offset: {1 - recalls[worst]:.0%} of '{worst}' is missed at a ROC area of {area:.2f}. "
        "Record each baseline under the conditions of the task, or adapt the model with `pilotload personalise`."
    ]
