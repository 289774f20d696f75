"""What to do about each of the quality gate's words."""

_REMEDIES = {
    "gap": "Bring the dongle closer to the headset.",
    "railed": "Reseat it, and check the reference and ground.",
    "flat": "Check its lead.",
    "nonfinite": "Check the sender.",
    "mains": "Part the hair under it, and move away from chargers.",
    "muscle": "Relax the jaw and neck.",
    "movement": "Tighten the headset, and sit still.",
    "noise": "Put the headset on, and check that the electrode and the reference touch the skin.",
    "shorted": "Dry any sweat or gel between electrodes, and check that their leads do not touch.",
    "excluded": "Reseat it, and take a new baseline.",
}


def remedy_for(word: str) -> str:
    if word == "good":
        return ""
    return _REMEDIES.get(word, "Reseat it.")
