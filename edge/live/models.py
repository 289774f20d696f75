"""The marker at which another model takes over."""

PREFIX = "model: "


def label(sha256: str) -> str:
    return PREFIX + sha256


def parse(text: str) -> str | None:
    """The model's SHA-256. None if the marker is something else."""
    sha256 = text.removeprefix(PREFIX)
    return sha256 if text.startswith(PREFIX) and len(sha256) == 64 else None
