"""Which of a file's signals are EEG, and in what unit."""

import re
from collections.abc import Sequence

from edge import electrodes

_MICROVOLTS_PER = {
    "v": 1e6, "volt": 1e6, "mv": 1e3, "millivolt": 1e3, "uv": 1.0, "microvolt": 1.0, "nv": 1e-3, "nanovolt": 1e-3,
}  # fmt: skip
_NOT_EEG = re.compile(
    r"(ecg|ekg|[hv]?eog|emg|resp|temp|sao2|spo2|pleth|ppg|gsr|eda|pol\b|status|trig|trg|stim?\b|mark|event|acc|gyro"
    r"|aux|right aux|ext\b|count|batt|time|sample|index|packet|valid)",
    re.IGNORECASE,
)
_EAR_REFERENCE = re.compile(r"(EEG[\s_.]+)?[AM][12](-.*)?", re.IGNORECASE)
_BIOSEMI_BANK = re.compile(r"[A-H]\d\d?")


def microvolts_per(unit: str) -> float | None:
    """None if `unit` is no voltage."""
    plain = unit.strip().replace("Âµ", "u").replace("Î¼", "u").replace("µ", "u").replace("μ", "u")
    return _MICROVOLTS_PER.get(plain.lower().removesuffix("s"))


def eeg_rows(labels: Sequence[str]) -> list[int]:
    """Where a file names scalp sites, those and whatever else it calls EEG. Otherwise all but the known others."""
    rows = range(len(labels))
    if "A3" in labels and "A16" in labels:  # BioSemi's banks, in which C3 is no site.
        return [row for row in rows if _BIOSEMI_BANK.fullmatch(labels[row])]
    if not any(map(electrodes.is_site, labels)):
        return [row for row in rows if not _NOT_EEG.match(labels[row].strip())]
    return [
        row
        for row, label in enumerate(labels)
        if electrodes.is_site(label) or (label.upper().startswith("EEG ") and not _EAR_REFERENCE.fullmatch(label))
    ]
