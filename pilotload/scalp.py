"""Where a site lies on a head seen from above, nose up, with the ring through Fpz, T7 and Oz at radius 1."""

import math
import re

from edge import electrodes

# Tenths of the way from nasion to inion, counted forward from Cz.
_FORWARD = {
    "FP": 4, "AFP": 3.5, "AF": 3, "AFF": 2.5, "F": 2, "FFC": 1.5, "FFT": 1.5, "FC": 1, "FT": 1, "FCC": 0.5, "FTT": 0.5,
    "C": 0, "T": 0, "CCP": -0.5, "TTP": -0.5, "CP": -1, "TP": -1, "CPP": -1.5, "TPP": -1.5, "P": -2, "PPO": -2.5,
    "PO": -3, "POO": -3.5, "O": -4, "OI": -4.5, "I": -5,
}  # fmt: skip


def position(label: str) -> tuple[float, float] | None:
    """Schematic: each row runs straight from the midline to its site on the ring. None for an unknown label."""
    if not (row := electrodes.row_of(label)):
        return None
    forward = _FORWARD[row]
    if not (digits := re.search(r"\d+", electrodes.key(label))):
        return 0.0, forward / 4
    number, angle = int(digits[0]), math.radians(18 * min(max(forward, -4), 4))
    along = 1.0 if abs(forward) >= 4 else (number + 1) // 2 / 4
    x, y = along * math.cos(angle), forward / 4 + along * (math.sin(angle) - forward / 4)
    return -x if number % 2 else x, y
