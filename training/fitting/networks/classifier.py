"""A network behind scikit-learn's interface."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin
from torch import nn

from edge.arrays import Ints, Singles
from edge.errors import InputError
from training.fitting.networks.architectures import ARCHITECTURES

_BATCH = 32
_LEARNING_RATE = 1e-3


@contextmanager
def _repeatable() -> Iterator[None]:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(0)
            yield
    finally:
        torch.set_num_threads(threads)


class _Flown(nn.Module):
    """From a row of microvolts to probabilities."""

    def __init__(self, body: nn.Module, deviations: torch.Tensor) -> None:
        super().__init__()
        self.body = body
        self.register_buffer("deviations", deviations[:, None])

    def scores(self, features: torch.Tensor) -> torch.Tensor:
        return self.body(features.reshape(features.shape[0], 1, self.deviations.shape[0], -1) / self.deviations)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        return self.scores(features).softmax(dim=1)


class NetworkClassifier(ClassifierMixin, BaseEstimator):
    def __init__(self, architecture: str, electrodes: int, width: float, epochs: int, least_steps: int) -> None:
        self.architecture = architecture
        self.electrodes = electrodes
        self.width = width
        self.epochs = epochs
        self.least_steps = least_steps

    def fit(self, features: Singles, labels: Ints) -> Self:
        """Each epoch draws as many windows from every class as the smallest has."""
        if self.architecture not in ARCHITECTURES:
            raise InputError(f"'{self.architecture}' is no architecture. Choose from: {', '.join(ARCHITECTURES)}.")
        self.classes_, counts = np.unique(labels, return_counts=True)
        inputs, targets, random = torch.tensor(features), torch.tensor(labels), np.random.default_rng(0)
        by_electrode = inputs.reshape(len(inputs), self.electrodes, -1)
        batches = max(1, int(counts.min()) * len(counts) // _BATCH)
        epochs = max(1, self.epochs, self.least_steps // batches)  # A small study needs more passes.
        with _repeatable():
            body = ARCHITECTURES[self.architecture](self.electrodes, by_electrode.shape[2], len(counts), self.width)
            self.module_ = _Flown(body, by_electrode.std(dim=(0, 2)))
            optimiser = torch.optim.AdamW(self.module_.parameters(), _LEARNING_RATE)
            schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, epochs * batches)
            for _ in range(epochs):
                drawn = [random.choice(np.flatnonzero(labels == k), counts.min(), replace=False) for k in self.classes_]
                for batch in np.array_split(random.permutation(np.concatenate(drawn)), batches):
                    optimiser.zero_grad()
                    nn.functional.cross_entropy(self.module_.scores(inputs[batch]), targets[batch]).backward()
                    optimiser.step()
                    schedule.step()
        self.module_.eval()
        return self

    def predict_proba(self, features: Singles) -> Any:
        with _repeatable(), torch.no_grad():
            return torch.cat([self.module_(batch) for batch in torch.tensor(features).split(64)]).numpy()
