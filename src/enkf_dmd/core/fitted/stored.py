"""A model's state on its way to and from a file: arrays under names that never change."""

from collections.abc import Mapping
from typing import Any

from enkf_dmd.core.arrays import Array

Arrays = dict[str, Any]  # numbers, arrays, or lists of equal arrays; None is left out
Stored = Mapping[str, Array]  # the same, read back


def as_list(values: Array) -> list[Any]:
    """A stored list again: of numbers, or of the array's rows."""
    return values.tolist() if values.ndim == 1 else list(values)
