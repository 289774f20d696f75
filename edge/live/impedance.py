"""The markers that ask for a measurement of contact, and that carry its result."""

import math
import re
from collections.abc import Mapping

MEASURE_IMPEDANCE = "measure impedance"
PREFIX = "impedance: "
MEASURING = f"{PREFIX}measuring"
_READING = re.compile(r"(.+) (?:(\d+(?:\.\d+)?) kOhm|unknown)")


def label(kohms: Mapping[str, float]) -> str:
    parts = (f"{name} unknown" if math.isnan(kohm) else f"{name} {kohm:.1f} kOhm" for name, kohm in kohms.items())
    return PREFIX + ", ".join(parts)


def parse(text: str) -> dict[str, float] | None:
    """Each electrode's kOhm, NaN where unknown. None if the marker is not a result."""
    readings = [_READING.fullmatch(part) for part in text.removeprefix(PREFIX).split(", ")]
    if not text.startswith(PREFIX) or not all(readings):
        return None
    return {found[1]: float(found[2] or "nan") for found in readings if found}
