"""Compiled kernels on disk. Each is one file, named by its key, that opens with a checksum of key and content."""

import contextlib
import hashlib
import os
import secrets
from pathlib import Path

from edge.files.atomic import sync_folder

MOST_BYTES = 64 * 2**20
_CHECKSUM_BYTES = 32
damaged: list[str] = []
"""The files that failed their checksum in this process."""
_in_use: set[str] = set()


def folders() -> list[Path]:
    """In order of preference. A folder that cannot be written is still read."""
    given = [Path(folder) / "kernels"] if (folder := os.environ.get("NUMBA_CACHE_DIR")) else []
    if given and _may_write(given[0]):
        return given
    home = Path(os.environ.get("XDG_CACHE_HOME", ""))
    with contextlib.suppress(RuntimeError):  # A service's user may have no home.
        home = home if home.is_absolute() else Path.home() / ".cache"
    own = [home / "pilotload" / "kernels"] if home.is_absolute() else []
    return [*given, *own, Path(__file__).with_name("__pycache__") / "kernels"]


def load(key: str) -> bytes | None:
    for folder in folders():
        path = folder / f"{key}.nbc"
        try:
            stored = path.read_bytes()
        except OSError:
            continue
        if stored[:_CHECKSUM_BYTES] == _checksum(key, stored[_CHECKSUM_BYTES:]):
            _in_use.add(path.name)
            with contextlib.suppress(OSError):
                os.utime(path)
            return stored[_CHECKSUM_BYTES:]
        damaged.append(str(path))
    return None


def save(key: str, content: bytes) -> bool:
    """False if no folder took it."""
    _in_use.add(f"{key}.nbc")
    for folder in filter(_may_write, folders()):
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            _write(folder / f"{key}.nbc", _checksum(key, content) + content)
            _trim(folder)
            return True
    return False


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _may_write(folder: Path) -> bool:
    """Root keeps out of another user's cache, where its files could not be replaced."""
    with contextlib.suppress(OSError, StopIteration):
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        intrudes = os.name == "posix" and os.geteuid() == 0 and nearest.stat().st_uid != 0
        return not intrudes and nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)
    return False


def _write(path: Path, content: bytes) -> None:
    scratch = path.with_name(f"{secrets.token_hex(8)}.part")
    try:
        with scratch.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
        sync_folder(path.parent)
    finally:
        scratch.unlink(missing_ok=True)


def _trim(folder: Path) -> None:
    """Those used longest ago go first, but none that this process uses: a Pi's clock can run backwards."""
    with contextlib.suppress(OSError):  # Another process may be trimming too.
        files = {path: path.stat() for path in folder.iterdir() if path.suffix in (".nbc", ".part")}
        excess = sum(stat.st_size for stat in files.values()) - MOST_BYTES
        for path in sorted(files, key=lambda path: files[path].st_mtime):
            if excess > 0 and path.name not in _in_use:
                path.unlink()
                excess -= files[path].st_size
