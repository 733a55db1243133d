"""Store nested dataclasses of arrays as NetCDF variables.

Field names become variable names, so they are part of the file format.
"""

import dataclasses
import types
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import xarray as xr

from enkf_dmd.data.netcdf import described

State = TypeVar("State")


def _fields(kind: Any) -> dict[str, Any]:
    """Names and types of a dataclass's or named tuple's fields; empty for anything else."""
    if dataclasses.is_dataclass(kind):
        hints = get_type_hints(kind)
        return {field.name: hints[field.name] for field in dataclasses.fields(kind) if field.init}
    return get_type_hints(kind) if hasattr(kind, "_fields") else {}


def to_variables(value: Any, name: str) -> dict[str, xr.Variable]:
    """Flatten ``value`` into variables whose names start with ``name``."""
    if value is None:
        return {}
    if fields := _fields(type(value)):
        parts = [to_variables(getattr(value, field), f"{name}_{field}") for field in fields]
        return {key: variable for part in parts for key, variable in part.items()}
    array = np.asarray(value)
    dims = [f"{name}_{axis}" for axis in range(array.ndim)]
    return {name: described(dims, array, "internal: " + name.replace("_", " "))}


def from_variables(kind: type[State], dataset: xr.Dataset, name: str) -> State:
    """Rebuild an instance of ``kind`` from what `to_variables` gave."""
    return _rebuild(kind, dataset, name)


def _rebuild(kind: Any, dataset: xr.Dataset, name: str) -> Any:
    options = get_args(kind)
    if types.NoneType in options:
        present = any(key == name or str(key).startswith(name + "_") for key in dataset.variables)
        return _rebuild(options[0], dataset, name) if present else None
    if fields := _fields(kind):
        return kind(
            **{key: _rebuild(hint, dataset, f"{name}_{key}") for key, hint in fields.items()}
        )
    values = np.array(dataset.variables[name].values)
    if get_origin(kind) is list:
        return values.tolist() if values.ndim == 1 else list(values)
    return kind(values.item()) if kind in (int, float, bool, str) else values
