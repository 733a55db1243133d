"""Compile inner loops with numba. Import this late: a fit that needs none should not wait."""

import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "nogil": True,
}


def _private_folder() -> Path:
    """A cache holds code, so nobody else may be able to write to it."""
    folder = Path(tempfile.gettempdir(), f"enkf-dmd-{os.getuid()}")
    folder.mkdir(0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


class _Cache(FunctionCache):
    """numba's own, but a full disk only costs time, and a changed constant is noticed."""

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # numba watches only the function's own file, but builds imported constants in.
        names = vars(sys.modules[self._py_func.__module__]).items()
        constants = sorted((name, x) for name, x in names if isinstance(x, int | float))
        return super()._index_key(sig, codegen), repr(constants)


def _cache(function: Callable[..., Any]) -> _Cache | None:
    with suppress(RuntimeError):  # neither the source's folder nor the user's can be written to
        return _Cache(function)
    usual = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    try:
        numba.config.CACHE_DIR = str(_private_folder())  # type: ignore[attr-defined]
        return _Cache(function)
    except (AttributeError, OSError, RuntimeError):
        return None
    finally:
        numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]


def compiled(function: Callable[..., Any]) -> Any:
    """The function as machine code, kept beside its source, in the user's cache, or in /tmp."""
    machine = numba.njit(**_OPTIONS)(function)
    if cache := _cache(function):
        machine._cache = cache  # what ``cache=True`` sets
    return machine
