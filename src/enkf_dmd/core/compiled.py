"""Compile inner loops with numba. Import this late: a fit that needs none should not wait."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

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


def compiled(function: Callable[..., Any]) -> Any:
    """The function as machine code, kept beside its source, in the user's cache, or in /tmp."""
    with suppress(RuntimeError):  # neither of the first two can be written to
        return numba.njit(cache=True, **_OPTIONS)(function)
    usual = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    try:
        numba.config.CACHE_DIR = str(_private_folder())  # type: ignore[attr-defined]
        return numba.njit(cache=True, **_OPTIONS)(function)
    except (AttributeError, OSError, RuntimeError):
        return numba.njit(**_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]
