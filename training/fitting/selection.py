"""Ways to keep the best few features. Each takes standardised features and returns the columns, best first."""

import warnings
from collections.abc import Callable

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import RFE
from sklearn.linear_model import LassoCV
from sklearn.metrics import mutual_info_score
from sklearn.svm import LinearSVC

from edge.arrays import Floats, Ints
from training.scoring.splits import Folds

_BINS = 10


def _rfe(features: Floats, labels: Ints, count: int, _: Folds) -> Ints:
    """Big steps down to twice the count, then one at a time, where the order matters."""
    kept = np.arange(features.shape[1])
    for target, step in ((2 * count, 0.1), (count, 1)):
        if len(kept) > target:
            ranker = LinearSVC(class_weight="balanced", max_iter=30_000, random_state=0)
            kept = kept[RFE(ranker, n_features_to_select=target, step=step).fit(features[:, kept], labels).support_]
    return kept


def _correlations(features: Floats, labels: Ints) -> Floats:
    """As WEKA ranks them: with each class's indicator, weighted by the class's share."""
    indicators = (labels[:, None] == np.unique(labels)).astype(float)
    standard = (indicators - indicators.mean(axis=0)) / indicators.std(axis=0)
    return np.asarray(abs(features.T @ standard / len(labels)) @ indicators.mean(axis=0))


def _correlation(features: Floats, labels: Ints, count: int, _: Folds) -> Ints:
    return np.argsort(-_correlations(features, labels), kind="stable")[:count]


def _lasso(features: Floats, labels: Ints, count: int, folds: Folds) -> Ints:
    """Regresses the class's rank. If it leaves too few, the most correlated of the rest fill up."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Only the order of the weights is used.
        weights = LassoCV(eps=1e-3, alphas=150, max_iter=1500, cv=folds).fit(features, labels).coef_
    return np.lexsort((-_correlations(features, labels), -abs(weights)))[:count]


def _information_gain(features: Floats, labels: Ints, count: int, _: Folds) -> Ints:
    edges = np.quantile(features, np.arange(1, _BINS) / _BINS, axis=0)
    gains = [mutual_info_score(labels, np.searchsorted(e, x)) for e, x in zip(edges.T, features.T, strict=True)]
    return np.argsort(-np.array(gains), kind="stable")[:count]


METHODS: dict[str, Callable[[Floats, Ints, int, Folds], Ints]] = {
    "rfe": _rfe,
    "lasso": _lasso,
    "information_gain": _information_gain,
    "correlation": _correlation,
}
