"""An experiment is a grid of runs: a level (see `levels`) by a seed."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.files.netcdf import described

Block = Mapping[str, Any]  # a part of the config
OURS = ("KalmanDMD", "NonlinearDMD")  # the estimators that are not the paper's
LARGE = 10_000  # values in one run's array, beyond which it is stored in single precision
_ROUNDING = 1e-9  # of a simulated time


def stream(master_seed: int, name: str, purpose: str, seed: int) -> np.random.Generator:
    """Random numbers that depend on these names alone, and never on the order of jobs."""
    words = [zlib.crc32(word.encode()) for word in (name, purpose)]
    return np.random.default_rng([master_seed, *words, seed])


def seen_times(times: Array, fit_until: float | None) -> Array:
    """Which of the (m,) times a method is given."""
    return times <= (np.inf if fit_until is None else fit_until + _ROUNDING)


def scored_times(times: Array, score_from: float) -> Array:
    """Which of the (m,) times count for tracking and local rates."""
    return times >= score_from - _ROUNDING


def stack(arrays: list[Array | None]) -> Array:
    """Stack along a new first axis, with NaN for whatever an array lacks."""
    present = [array for array in arrays if array is not None]
    shape = np.max([array.shape for array in present], axis=0).astype(int)
    kind = np.result_type(np.float32, *{array.dtype for array in present})
    stacked = np.full((len(arrays), *shape), np.nan, kind)
    for index, array in enumerate(arrays):
        if array is not None:
            stacked[index, ...][tuple(slice(size) for size in array.shape)] = array
    return stacked


def collect(
    records: list[dict[str, Any]], along: str, catalogue: Mapping[str, tuple[tuple[str, ...], str]]
) -> xr.Dataset:
    """One variable for each key of the records; ``catalogue`` gives its dimensions and name."""
    variables = {}
    for key, (dims, title) in catalogue.items():
        values = [None if each.get(key) is None else np.asarray(each[key]) for each in records]
        if any(value is not None for value in values):
            variables[key] = described((along, *dims), stack(values), title)
    return xr.Dataset(variables)
