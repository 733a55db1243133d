"""The fit command on runs at several values of a parameter."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from enkf_dmd.data.parameters import Parameters
from enkf_dmd.errors import DataError
from enkf_dmd.files.paths import expand


def _by_name(words: list[str], flag: str) -> Any:
    """``1,2 3`` as a list, and ``Re=1,2 angle=3,4`` as a list for each name."""
    if not any("=" in word for word in words):
        return [item for word in words for item in word.split(",") if item]
    if not all("=" in word for word in words):
        raise DataError(f"{flag} takes either plain numbers, or NAME=NUMBERS for each parameter")
    return {name: values.split(",") for name, _, values in (x.partition("=") for x in words)}


def plan_sweep(arguments: Namespace) -> tuple[list[Path], Any, Any]:
    """The path or pattern of each run, the runs' parameters, and the value that is asked for."""
    if not (arguments.parameters and arguments.at):
        raise DataError("a sweep needs both --parameters and --at")
    given, at = _by_name(arguments.parameters, "--parameters"), _by_name(arguments.at, "--at")
    count = len(next(iter(given.values())) if isinstance(given, dict) else given)
    runs = arguments.input if len(arguments.input) == count else expand(arguments.input)
    at = {name: values[0] for name, values in at.items()} if isinstance(at, dict) else at
    Parameters.of(given, len(runs)).point(at)  # fail before the work
    return runs, given, at
