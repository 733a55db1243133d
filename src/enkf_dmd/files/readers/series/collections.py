"""Files and folders that list the times of a series of meshes."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

from enkf_dmd.errors import DataError

_TIME_FOLDER = re.compile(r"\d+(\.\d*)?(e[-+]?\d+)?")


def is_foam_case(path: Path) -> bool:
    """Whether it is the folder of an OpenFOAM case."""
    return (path / "system" / "controlDict").is_file()


def _foam_times(folder: Path) -> set[float]:
    names = (each.name for each in folder.iterdir())
    return {float(name) for name in names if _TIME_FOLDER.fullmatch(name)} - {0.0}


def is_decomposed(case: Path) -> bool:
    """Whether an OpenFOAM case must be read from its processors' folders, to have all its times."""
    parts = next((x for x in (case / "processor0", *case.glob("processors*")) if x.is_dir()), None)
    whole, apart = _foam_times(case), _foam_times(parts) if parts else set()
    if whole - apart and apart - whole:
        raise DataError(
            f"time {min(apart - whole):g} is not yet reconstructed, and others are only there "
            "reconstructed; run reconstructPar -newTimes"
        )
    return bool(apart - whole) or not (case / "constant" / "polyMesh").is_dir()


def series_entries(path: Path) -> list[tuple[float, str]]:
    """The times and the names in one of ParaView's ``.series`` files."""
    try:
        return [(float(x["time"]), x["name"]) for x in json.loads(path.read_bytes())["files"]]
    except (ValueError, KeyError, TypeError) as error:
        raise DataError(f"this list of a series is truncated or damaged ({error})") from error


def collection_entries(datasets: list[Any]) -> list[tuple[float, str]] | None:
    """The same of a ``.pvd`` file, or None if every time has several parts.

    A run that was restarted may list a file twice.
    """
    entries = list(dict.fromkeys((each.time, each.path) for each in datasets))
    return entries if min(Counter(time for time, _ in entries).values(), default=1) == 1 else None
