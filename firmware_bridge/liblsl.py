"""pylsl, with a liblsl to load on any machine."""

import importlib
import importlib.util
import os
from pathlib import Path
from typing import Any

from edge.errors import InputError, require_extra


def _bundled(package: str) -> list[Path]:
    found = importlib.util.find_spec(package)
    return sorted(Path(found.origin).parent.rglob("liblsl*")) if found and found.origin else []


def load() -> Any:
    require_extra("lsl", "LSL")
    if not _bundled("pylsl") and (borrowed := _bundled("mne_lsl")):
        os.environ.setdefault("PYLSL_LIB", str(borrowed[0]))
    try:
        return importlib.import_module("pylsl")
    except RuntimeError as error:
        raise InputError("pylsl finds no liblsl. Run 'pip install mne-lsl', or name a copy in PYLSL_LIB.") from error
