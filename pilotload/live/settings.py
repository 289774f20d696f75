"""Everything that shapes a run."""

import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from edge.errors import InputError


@dataclass(frozen=True)
class Settings:
    model: str | None = None
    board: str | None = None
    port: str | None = None
    channels: str | None = None
    board_options: list[str] = field(default_factory=list)
    lsl: str | None = None
    file: Path | None = None
    paced: bool = False
    baseline: float | None = None
    calibration: Path | None = None
    save_calibration: Path | None = None
    record: Path | None = None
    duration: float | None = None
    as_json: bool = False

    @classmethod
    def from_flags(cls, flags: dict[str, Any]) -> "Settings":
        return cls(**{name: value for name, value in flags.items() if value is not None})

    def __post_init__(self) -> None:
        if self.duration is not None and not 0 < self.duration < math.inf:
            raise InputError(f"--duration is {self.duration:g}. Give a number of seconds above 0.")
        for option in self.board_options:
            if "=" not in option:
                raise InputError(f"--option is '{option}'. Write it as NAME=VALUE.")

    def for_header(self) -> dict[str, Any]:
        given = {name: value for name, value in asdict(self).items() if value}
        return {name: str(value) if isinstance(value, Path) else value for name, value in given.items()}
