"""Recordings, recognised by their content.

A format is one module, listed in `FORMATS`, with `recognises(head, path)` and `read(path)`.
"""

import importlib.util
import inspect
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.errors import InputError
from edge.recordings import limits
from edge.recordings.recording import Event, Recording

__all__ = ["Event", "Recording", "read"]

FORMATS = (
    "formats.edf",
    "reader",
    "formats.xdf",
    "formats.through_mne",
    "formats.openbci",
    "formats.enobio",
    "formats.cyton_sd",
    "formats.neurosity",
    "formats.delimited",
    "formats.brainflow_file",
)
_USUAL_STEP = (0.05, 2000)
_HEAD_BYTES = 65_536


def read(path: str | Path, board: str | None = None, rate: float | None = None) -> Recording:
    """Read the EEG of a recording, in microvolts. `board` is for BrainFlow's own files, which do not name theirs."""
    path = Path(path)
    try:
        head = _head(path)
        for name in FORMATS:
            if not importlib.util.find_spec(f"{__name__}.{name}"):
                continue
            reader = importlib.import_module(f"{__name__}.{name}")
            if reader.recognises(head, path):
                given = {"board": board, "rate": rate}
                taken = inspect.signature(reader.read).parameters
                recording: Recording = reader.read(path, **{k: v for k, v in given.items() if k in taken})
                if not recording.data.size:
                    raise InputError(f"{path} holds no samples. Check that the recording was started.")
                return _with_doubts(recording.with_clock_read().with_reference_read())
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the name.") from error
    except MemoryError as error:
        raise InputError(f"{path} does not fit in this machine's memory. Split it, or use a larger one.") from error
    except (ValueError, TypeError, LookupError, ArithmeticError, SyntaxError, struct.error) as error:
        raise InputError(f"{path} is damaged ({error}). Copy or export it again.") from error
    raise InputError(
        f"{path} is not a recording in a format that pilotload knows. "
        "Export it as EDF, or as CSV with a header: time, then the electrodes."
    )


def _with_doubts(recording: Recording) -> Recording:
    """Whatever the format, a wrong unit shows in the size of the signal."""
    steps = np.abs(np.diff(recording.data[:, :20_000]))
    typical = float(np.median(moving)) if (moving := steps[np.isfinite(steps) & (steps > 0)]).size else 1.0
    if _USUAL_STEP[0] < typical < _USUAL_STEP[1]:
        return recording
    doubt = f"From sample to sample the signal moves by {typical:.2g} microvolts, which EEG does not. Check its unit."
    return replace(recording, warnings=[*recording.warnings, doubt])


def _head(path: Path) -> bytes:
    if path.stat().st_size > limits.MAX_FILE_BYTES:
        raise InputError(f"{path} is over the limit of {limits.MAX_FILE_BYTES >> 30} GiB. Split it.")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise InputError(f"{path} is empty. Copy it again, or choose another file.")
    return head
