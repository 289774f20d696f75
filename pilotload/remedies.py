"""What to do about each of the quality gate's words."""

_REMEDIES = {
    "gap": "Bring the dongle closer to the headset.",
    "railed": "Reseat it, and check the reference and ground.",
    "flat": "Check its lead.",
    "nonfinite": "Check the sender.",
    "mains": "Part the hair under it, and move away from chargers.",
    "muscle": "Relax the jaw and neck.",
    "movement": "Tighten the headset, and sit still.",
}


def remedy_for(word: str) -> str:
    if word == "good":
        return ""
    return _REMEDIES.get(word, "Check that the headset is on a head, and that each electrode touches the scalp alone.")
