"""The decorator that compiles a kernel, with a cache that can never stop a flight."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime (`_nrt`) a kernel cannot allocate, and a call skips reference counting.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
uncached: list[str] = []


class _ForgivingCache(FunctionCache):
    """Treats a cache that a power cut has damaged, or that cannot be written, as a miss."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # The public method first loads numba's whole compiler, and SciPy if it is there. A stored kernel that
            # needs no runtime needs neither, and skipping them saves a tenth of the memory and of the start.
            return self._load_overload(signature, context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # Saving reads the damaged index first.
            super().save_overload(signature, compiled)


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and keep the result on disk where that is possible."""
    compiled = njit(**_OPTIONS)(function)
    try:
        compiled._cache = _ForgivingCache(function)
    except RuntimeError:  # No cache folder is writable.
        uncached.append(function.__name__)
    return cast(Function, compiled)


def step(function: Function) -> Function:
    """Compile a part of a kernel, which LLVM inlines into its callers."""
    return cast(Function, njit(**_OPTIONS, forceinline=True, no_cpython_wrapper=True)(function))
