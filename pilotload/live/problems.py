"""What a run is doing without. Each problem is logged once, and shown until it is over."""

import logging

log = logging.getLogger("pilotload")
_standing: dict[str, str] = {}


def report(subject: str, text: str) -> None:
    if _standing.get(subject) != text:
        _standing[subject] = text
        log.error("%s", text)


def resolve(subject: str) -> None:
    _standing.pop(subject, None)


def forget() -> None:
    _standing.clear()


def standing() -> list[str]:
    return list(_standing.copy().values())
