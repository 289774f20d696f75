"""What the watchdog needs from a headset's driver."""

from typing import Protocol

from edge.chunk import Chunk


class Headset(Protocol):
    name: str
    rate: float
    channels: list[str]
    has_motion: bool
    counter_period: int | None
    """After how many samples its packet counter repeats, if `poll` opens gaps from one."""

    def connect(self) -> None:
        """Start the stream, or raise InputError. May take seconds."""

    def poll(self) -> Chunk:
        """Whatever has arrived, at once. Raises ConnectionError when the link is known to be gone."""

    def disconnect(self) -> None:
        """Never raises."""
