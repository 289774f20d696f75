"""Our folders have common names, which a user's own training.py, export.py or edge.py would hide."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import PathFinder
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[1]


def _is_ours(name: str, file: str | None) -> bool:
    return file is not None and Path(file).resolve().parent == (_ROOT / name).resolve()


@contextmanager
def ours_first(*names: str, error: type[Exception] = ImportError) -> Iterator[None]:
    """Within the block these names mean our packages, also in the worker processes that it starts."""
    for name in names:
        if (module := sys.modules.get(name)) and not _is_ours(name, file := getattr(module, "__file__", None)):
            place = file or next(iter(getattr(module, "__path__", ())), name)
            raise error(f"pilotload has a package named '{name}', but {place} is imported under that name. Rename it.")
    hidden = any((found := PathFinder.find_spec(name)) and not _is_ours(name, found.origin) for name in names)
    if hidden:
        sys.path.insert(0, str(_ROOT))
    try:
        yield
    finally:
        if hidden:
            sys.path.remove(str(_ROOT))
