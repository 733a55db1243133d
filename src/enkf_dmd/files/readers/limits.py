"""Refuse a small file that claims a huge content, before any of it is loaded."""

import os
from pathlib import Path

from enkf_dmd.errors import DataError

LIMIT_VARIABLE = "ENKF_DMD_MAX_UNPACKED_GB"
ARCHIVE_RATIO = 200  # tables of measurements pack 3 to 30 times
ARRAY_RATIO = 2000  # zlib cannot reach this, even on a field that is all land
_ALWAYS_ALLOWED = 128e6  # bytes


def stored_size(path: Path) -> int:
    """Bytes in a file, or in all the files of a folder."""
    files = path.rglob("*") if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files if file.is_file())


def require_plausible(unpacked: float, stored: float, ratio: int) -> None:
    """Raise if ``stored`` bytes stand for more than ``ratio`` times as many."""
    setting = os.environ.get(LIMIT_VARIABLE)
    try:
        allowed = float(setting) * 1e9 if setting else _ALWAYS_ALLOWED
    except ValueError:
        raise DataError(f"{LIMIT_VARIABLE} must be a number, not {setting!r}") from None
    if unpacked > max(allowed, ratio * stored):
        raise DataError(
            f"it is too large for its size on disk: {stored / 1e6:.3g} MB unpack to "
            f"{unpacked / 1e9:.3g} GB or more, and the limit is {ratio} times; "
            f"if that is right, set {LIMIT_VARIABLE}"
        )
