"""What a command returns."""

from typing import Any


class Result(dict[str, Any]):
    """What the command prints with --json. Its keys can also be read as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None
