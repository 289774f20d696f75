"""Changes to the disk that a power cut leaves either undone or whole."""

import ctypes
import errno
import os
import shutil
from pathlib import Path

_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


def remove(path: Path) -> None:
    if is_folder(path):
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def beside(path: Path) -> Path:
    """A free name from which to rename. systemd, udev and NetworkManager all pass over it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    spare = path.with_name(f".{path.name}.new~")
    remove(spare)
    return spare


def put(new: Path, path: Path) -> None:
    """`new` takes the place of `path`. A folder that was there is left under the name `new`."""
    os.sync()
    if is_folder(path):
        _exchange(new, path)
    else:
        new.replace(path)
    os.sync()


def _exchange(first: Path, second: Path) -> None:
    """A plain rename cannot put a link in the place of a folder."""
    libc = ctypes.CDLL(None, use_errno=True)
    if libc.renameat2(_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE) == 0:
        return
    code = ctypes.get_errno()
    if code not in (errno.EINVAL, errno.ENOSYS):
        raise OSError(code, os.strerror(code), str(second))
    # The Pi's ext4 can exchange. On a file system that cannot, the name is missing for an instant.
    aside = second.with_name(f".{second.name}.old~")
    remove(aside)
    second.rename(aside)
    first.rename(second)
    aside.rename(first)


def write(path: Path, content: bytes, mode: int) -> None:
    spare = beside(path)
    spare.touch(mode)
    spare.write_bytes(content)
    put(spare, path)


def points_at(path: Path, target: str) -> bool:
    return path.is_symlink() and str(path.readlink()) == target


def link(path: Path, target: str) -> None:
    spare = beside(path)
    if not points_at(path, target):
        spare.symlink_to(target)
        put(spare, path)
        remove(spare)


def share(source: Path | str, target: Path | str) -> None:
    """A hard link, which costs no time and no room, or else a copy."""
    Path(target).parent.mkdir(parents=True, exist_ok=True)
    Path(target).unlink(missing_ok=True)
    try:
        os.link(source, target, follow_symlinks=False)
    except OSError:
        shutil.copy2(source, target, follow_symlinks=False)


def share_all(source: Path, target: Path) -> None:
    """Without bytecode, which nothing vouches for."""
    if is_folder(source):
        bytecode = shutil.ignore_patterns("__pycache__")
        shutil.copytree(source, target, symlinks=True, ignore=bytecode, copy_function=share, dirs_exist_ok=True)
    else:
        share(source, target)


def copy(source: Path, target: Path) -> None:
    """A file or a folder, with its modes and owners."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, target, symlinks=True)
    else:
        shutil.copy2(source, target)
    if os.geteuid() == 0:
        for path in (source, *source.rglob("*")):
            status = path.stat() if path == source else path.lstat()
            os.lchown(target / path.relative_to(source), status.st_uid, status.st_gid)
