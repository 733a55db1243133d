"""The labels of a user's data, as the files that this package writes hold them."""

import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from enkf_dmd.data.layout import Layout
from enkf_dmd.data.time_axis import TimeAxis

_PLAIN = re.compile(r"[^\W\d]\w*")
_RESERVED = re.compile(
    r"mode|time|forecast_time|rate_covariance|kind|(state|record|modes|forecast|line)_.*"
    r"|(period|growth_rate|(angular_)?frequency(_hz)?|damping_ratio|slope|share|amplitude"
    r"|modes|forecast)(_std|_history|_real|_imag)?"
)
_RESERVED_ENDINGS = re.compile(r"time|(.*_)?(std|real|imag)")
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")
# Each key of the stored time axis, and the attribute that it holds.
_AXIS = {key: key for key in ("name", "kind", "unit", "epoch", "calendar", "zone")}


@dataclass(frozen=True)
class StoredSpace:
    """The sensors of one variable, or of the whole, in a file.

    Attributes
    ----------
    rows : slice
        Their places among all sensors.
    aliases : dict
        The name in the file of each of their dimensions and coordinates.
    suffix : str
        What ends the names of results on them; empty for the whole.
    """

    layout: Layout
    rows: slice
    aliases: dict[str, str]
    suffix: str

    @property
    def dims(self) -> list[str]:
        """In the file."""
        return [self.aliases[str(dim)] for dim in self.layout.space.dims]

    @property
    def coords(self) -> dict[str, xr.Variable]:
        """Copies that NetCDF can hold, and that describe themselves."""
        return {
            self.aliases[str(key)]: _storable(coordinate, str(key), self.aliases)
            for key, coordinate in self.layout.space.coords.variables.items()
        }

    def key(self, name: str) -> str:
        """The name of a result on these sensors, such as ``modes_u`` or ``modes_u_std``."""
        return name.removesuffix("_std") + self.suffix + "_std" * name.endswith("_std")


def _storable(coordinate: xr.Variable, name: str, aliases: dict[str, str]) -> xr.Variable:
    values = coordinate.values
    if values.dtype == object:
        values = np.array([str(value) for value in values.flat], object).reshape(values.shape)
    attrs = {
        key: value
        for key, value in coordinate.attrs.items()
        if key != "bounds" and np.asarray(value).dtype.kind in "iufU" and np.ndim(value) < 2
    }
    defaults = {"long_name": name} | ({} if values.dtype.kind in "Mm" else {"units": "1"})
    return xr.Variable([aliases[str(dim)] for dim in coordinate.dims], values, defaults | attrs)


def stored_spaces(layout: Layout) -> list[StoredSpace]:
    """The whole, and then each variable if it has several."""
    spans = [(layout, slice(None)), *(layout.spans() if layout.parts else ())]
    aliases: dict[str, str] = {}
    stored = []
    for number, (part, rows) in enumerate(spans):
        names = list(map(str, dict.fromkeys([*part.space.dims, *part.space.coords])))
        for name in names:
            plain = _PLAIN.fullmatch(name) and not _RESERVED.fullmatch(name)
            aliases.setdefault(name, name if plain else f"input_coordinate_{len(aliases)}")
        name = str(part.space.name)
        plain = _PLAIN.fullmatch(name) and not _RESERVED_ENDINGS.fullmatch(name)
        suffix = "" if not number else f"_{name}" if plain else f"_variable_{number}"
        stored.append(StoredSpace(part, rows, {name: aliases[name] for name in names}, suffix))
    return stored


def time_coordinate(dim: str, times: Any, axis: TimeAxis) -> xr.Variable:
    """The (m,) numbers of an axis, as CF describes them."""
    dated = {"standard_name": "time"} if axis.epoch else {}
    if axis.epoch and axis.calendar in _REAL_CALENDARS:
        dated["units_metadata"] = "leap_seconds: none"
    return xr.Variable(dim, times, {"long_name": "time"} | dated | axis.attributes)


def _describe_space(stored: StoredSpace) -> dict[str, Any]:
    layout = stored.layout
    return {
        "kind": layout.kind,
        "name": layout.space.name,
        "attributes": layout.space.attrs,
        "dimensions": list(map(str, layout.space.dims)),
        "aliases": stored.aliases,
        "time_position": layout.time_position,
    }


def describe_layout(stored: list[StoredSpace]) -> dict[str, Any]:
    """What the coordinates do not say of a layout."""
    whole, *parts = stored
    axis = {key: getattr(whole.layout.axis, name) for key, name in _AXIS.items()}
    return _describe_space(whole) | {"time_axis": axis, "parts": list(map(_describe_space, parts))}


def _read_space(dataset: xr.Dataset, description: dict[str, Any], axis: TimeAxis) -> Layout:
    aliases = description["aliases"]
    originals = {alias: name for name, alias in aliases.items()}
    stored = xr.Dataset(
        {alias: dataset.variables[alias] for alias in originals if alias in dataset.variables}
    )
    coords = {}
    for alias, variable in xr.decode_cf(stored).variables.items():
        attrs = {k: v for k, v in variable.attrs.items() if (k, str(v)) != ("units", "1")}
        dims = [originals[dim] for dim in variable.dims]
        coords[originals[alias]] = xr.Variable(dims, variable.values, attrs)
    sizes = {dim: dataset.sizes[aliases[dim]] for dim in description["dimensions"]}
    name = description["name"]
    name = tuple(name) if isinstance(name, list) else name
    space = Layout.blank_space(sizes, coords, name, description["attributes"])
    parts = tuple(_read_space(dataset, part, axis) for part in description.get("parts", ()))
    return Layout(description["kind"], space, axis, description["time_position"], parts)


def read_layout(dataset: xr.Dataset) -> Layout:
    """The layout of a saved fit."""
    description = json.loads(dataset.attrs["layout"])
    axis = TimeAxis(**{name: description["time_axis"][key] for key, name in _AXIS.items()})
    return _read_space(dataset, description, axis)
