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


def offset_warnings(score: Mapping[str, Any]) -> list[str]:
    area, recalls = score["roc_auc"], score["recall_by_class"]
    if area is None or area < _RANKS_WELL or max(recalls.values()) - min(recalls.values()) < 2 * _OFFSET_LOSS:
        return []
    worst = min(recalls, key=recalls.get)
    return [
        f"The estimates look offset: {1 - recalls[worst]:.0%} of '{worst}' is missed at a ROC area of {area:.2f}. "
        "Record each baseline under the conditions of the task, or adapt the model with `pilotload personalise`."
    ]
