"""A digest of all that a kernel's machine code is made from. It does not depend on paths or file times."""

import functools
import hashlib
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"numpy", "numba", "llvmlite", *sys.stdlib_module_names}


@functools.cache
def of_file(path: str) -> bytes:
    """Read once, so that a later edit is not taken for the code that was imported."""
    return hashlib.sha256(Path(path).read_bytes()).digest()


def of(*things: Any) -> str:
    """Follows each function to the steps, modules and constants that it names."""
    digest = hashlib.sha256()
    for part in _parts(things, set()):
        digest.update(len(part).to_bytes(8) + part)
    return digest.hexdigest()


def _parts(thing: Any, seen: set[Any]) -> Iterator[bytes]:
    thing = getattr(thing, "py_func", None) or getattr(thing, "_defn", thing)  # Inside a step, or an intrinsic.
    if isinstance(thing, tuple | list):
        yield repr((len(thing), getattr(thing, "_fields", ()))).encode()
        for item in thing:
            yield from _parts(item, seen)
    elif isinstance(thing, np.ndarray):
        yield repr((thing.dtype, thing.shape)).encode() + thing.tobytes()
    elif isinstance(thing, FunctionType | type):
        yield f"{thing.__module__}.{thing.__qualname__}".encode()
        if _is_ours(thing.__module__) and thing not in seen:
            seen.add(thing)
            yield of_file(inspect.getfile(thing))
            if isinstance(thing, FunctionType):
                yield from _parts(list(_named_by(thing)), seen)
    elif isinstance(thing, ModuleType):
        yield of_file(inspect.getfile(thing)) if _is_ours(thing.__name__) else thing.__name__.encode()
    elif isinstance(thing, int | float | complex | str | bytes | np.generic | np.dtype | np.ufunc):
        yield repr(thing).encode()
    else:
        yield f"{type(thing).__qualname__} {getattr(thing, '__name__', '')}".encode()


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] not in _LIBRARIES


def _named_by(function: FunctionType) -> Iterator[Any]:
    names = sorted(set(_names(function.__code__)))
    yield function.__defaults__
    yield [cell.cell_contents for cell in function.__closure__ or ()]
    spaces = [function.__globals__]
    for space in spaces:
        for value in (space[name] for name in names if name in space):
            yield value
            if isinstance(value, ModuleType) and _is_ours(value.__name__) and all(vars(value) is not s for s in spaces):
                spaces.append(vars(value))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
