"""Live pilot workload from a few dry EEG electrodes.

The names below are the public API. Everything else, in this package and its siblings, is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pilotload.siblings import ours_first

with ours_first("edge"):
    import edge  # noqa: F401  (Turns onnxruntime's telemetry off.)

if TYPE_CHECKING:
    from edge.calibration import Calibration
    from edge.errors import InputError
    from edge.estimate import Estimate
    from edge.recordings import Event, Recording, read
    from pilotload.api.debrief import debrief
    from pilotload.api.label import label
    from pilotload.api.trial import trial
    from pilotload.monitor import Monitor
    from pilotload.studies import compare, electrodes, evaluate, personalise, train
    from pilotload.table import Table

__version__ = "0.1.0"
__all__ = [
    "Calibration",
    "Estimate",
    "Event",
    "InputError",
    "Monitor",
    "Recording",
    "Table",
    "compare",
    "debrief",
    "electrodes",
    "evaluate",
    "label",
    "personalise",
    "read",
    "train",
    "trial",
]

# Imported on first use, so that `pilotload --help` does not wait for numba.
_HOMES = {
    "Calibration": "edge.calibration",
    "Estimate": "edge.estimate",
    "Event": "edge.recordings",
    "InputError": "edge.errors",
    "Monitor": "pilotload.monitor",
    "Recording": "edge.recordings",
    "Table": "pilotload.table",
    "compare": "pilotload.studies",
    "debrief": "pilotload.api.debrief",
    "electrodes": "pilotload.studies",
    "evaluate": "pilotload.studies",
    "label": "pilotload.api.label",
    "personalise": "pilotload.studies",
    "read": "edge.recordings",
    "train": "pilotload.studies",
    "trial": "pilotload.api.trial",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pilotload' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
