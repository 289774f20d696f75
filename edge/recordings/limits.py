"""How much a recording may hold. A 12-hour recording of 64 electrodes at 1,000 Hz fits."""

from pathlib import Path

from edge.errors import InputError
from edge.spec import MAX_ELECTRODES

MAX_FILE_BYTES = 64 * 2**30
MAX_VALUES = 2**32
MAX_SECONDS = 48 * 3600
MAX_SIGNALS = 2 * MAX_ELECTRODES


def check_size(path: Path, electrodes: int, samples: float, rate_hz: float) -> None:
    """Refuse what a header claims, before any memory is taken for it."""
    if not 0 < rate_hz < float("inf"):
        raise InputError(f"{path} gives its sampling rate as {rate_hz:g} Hz. Export it again.")
    if electrodes > MAX_ELECTRODES or electrodes * samples > MAX_VALUES or samples > MAX_SECONDS * rate_hz:
        raise InputError(
            f"{path} spans {samples / rate_hz / 3600:,.1f} hours on {electrodes} electrodes at {rate_hz:g} Hz. "
            f"The limits are {MAX_SECONDS // 3600} hours, {MAX_ELECTRODES} electrodes and {MAX_VALUES:,} values. "
            "Split it, or export it again if its header or clock is wrong."
        )
