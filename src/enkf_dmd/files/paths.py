"""The files that a user's paths and patterns stand for."""

import glob
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from enkf_dmd.errors import DataError


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """Sorted so that run2 comes before run10."""
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))


def expand(paths: Sequence[Path]) -> list[Path]:
    """The files, with each pattern replaced by its matches."""
    found = []
    for path in paths:
        matches = [path] if path.exists() else map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
        if not (matches := in_natural_order(matches)):
            raise DataError(
                f"no file matches {path}" if "*" in str(path) else f"{path} does not exist"
            )
        found += matches
    for path in (path for path in found if not path.is_file() and not path.is_dir()):
        raise DataError(f"{path} is not a file")
    return list(dict.fromkeys(found))


def start_of(path: Path, count: int = 4096) -> bytes:
    """A file's first bytes; none for a folder."""
    if path.is_dir():
        return b""
    with path.open("rb") as file:
        return file.read(count)
