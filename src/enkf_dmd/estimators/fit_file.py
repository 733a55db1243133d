"""A fitted estimator as a dataset: results for people and other programs, then its state."""

import json
import re
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from enkf_dmd.data.layout import Layout
from enkf_dmd.data.netcdf import described, split_complex, stamp
from enkf_dmd.data.state import to_variables
from enkf_dmd.data.time_axis import TimeAxis
from enkf_dmd.numerics.arrays import Array

if TYPE_CHECKING:
    from enkf_dmd.estimators.base import Estimator

_RESERVED = re.compile(
    r"mode|time|forecast_time|rate_covariance|(state|record)_.*"
    r"|(period|growth_rate|angular_frequency|share|amplitude|modes|forecast)(_std|_history|_real|_imag)?"
)


def _per(unit: str) -> str:
    return f"{unit}-1" if unit else "1"


def mode_table(model: "Estimator[Any]") -> dict[str, tuple[Array, str, str]]:
    """Values (r,), long name and units of each quantity that describes a mode."""
    result, unit = model.result, model._layout.axis.short_unit
    growth_std, frequency_std = (None, None) if result.rates_std is None else result.rates_std.T
    table = {}
    for name, values, spread, units in (
        ("period", result.period, result.period_std, unit),
        ("growth_rate", result.rates.real, growth_std, _per(unit)),
        ("angular_frequency", result.rates.imag, frequency_std, _per(unit)),
        ("share", result.share, result.share_std, "1"),
    ):
        title = "share of the signal's variance" if name == "share" else name.replace("_", " ")
        table[name] = values, title, units
        if spread is not None:
            table[f"{name}_std"] = spread, f"standard error of the {title}", units
    return table


def _results(model: "Estimator[Any]", space: list[str]) -> dict[str, xr.Variable]:
    result, layout = model.result, model._layout
    per_time = _per(layout.axis.short_unit)
    variables = {name: described("mode", *entry) for name, entry in mode_table(model).items()}
    variables["amplitude"] = described("mode", result.amplitudes, "amplitude", layout.units)
    dims, shape = [*space, "mode"], (*layout.space.shape, len(result.rates))
    variables["modes"] = described(dims, result.modes.reshape(shape), "unit-norm mode")
    if result.modes_std is not None and result.rates_cov is not None:
        spread = result.modes_std.reshape(shape)
        variables["modes_std"] = described(dims, spread, "standard error of the mode")
        title = "covariance of growth rate and angular frequency"
        variables["rate_covariance"] = described(
            "mode", result.rates_cov[:, 0, 1], title, per_time.replace("-1", "-2")
        )
    if model.time_varying and model.keep_history:
        history = model.rate_history()
        for name, values in (("growth_rate", history.real), ("angular_frequency", history.imag)):
            title = f"local {name.replace('_', ' ')}"
            variables[f"{name}_history"] = described(("time", "mode"), values, title, per_time)
    return variables


def _storable(coordinate: xr.Variable, name: str) -> xr.Variable:
    """A copy of a user's coordinate that NetCDF can hold, and that describes itself."""
    values = coordinate.values
    if values.dtype == object:
        values = np.array([str(value) for value in values.flat], object).reshape(values.shape)
    attrs = {
        key: value
        for key, value in coordinate.attrs.items()
        if key != "bounds" and np.asarray(value).dtype.kind in "iufU" and np.ndim(value) < 2
    }
    defaults = {"long_name": name} | ({} if values.dtype.kind in "Mm" else {"units": "1"})
    return xr.Variable(coordinate.dims, values, defaults | attrs)


def storable_space(layout: Layout) -> tuple[list[str], dict[str, xr.Variable], dict[str, str]]:
    """The sensors' dimensions and coordinates in a file, and the alias there of each name."""
    aliases: dict[str, str] = {}
    for name in map(str, dict.fromkeys([*layout.space.dims, *layout.space.coords])):
        plain = re.fullmatch(r"[^\W\d]\w*", name) and not _RESERVED.fullmatch(name)
        aliases[name] = name if plain else f"input_coordinate_{len(aliases)}"
    coords = {}
    for key, coordinate in layout.space.coords.variables.items():
        stored = _storable(coordinate, str(key))
        dims = [aliases[str(dim)] for dim in stored.dims]
        coords[aliases[str(key)]] = xr.Variable(dims, stored.values, stored.attrs)
    return [aliases[str(dim)] for dim in layout.space.dims], coords, aliases


def stamp_with_settings(dataset: xr.Dataset, kind: str, model: "Estimator[Any]") -> xr.Dataset:
    """Record a model's settings and seed; a dictionary is code, and is left out."""
    settings = {key: value for key, value in model.settings.items() if key != "dictionary"}
    return stamp(dataset, kind, settings, settings.get("seed"))


def to_dataset(model: "Estimator[Any]") -> xr.Dataset:
    """Describe a fitted model."""
    layout = model._layout
    space, coords, aliases = storable_space(layout)
    coords["mode"] = described("mode", np.arange(len(model.rates), dtype="i4"), "mode number")
    coords["time"] = xr.Variable(
        "time", model._record.times, {"long_name": "time"} | layout.axis.attributes
    )
    variables = _results(model, space)
    variables |= to_variables(model._record, "record")
    variables |= to_variables(model._state, "state")
    description = {
        "kind": layout.kind,
        "name": layout.space.name,
        "attributes": layout.space.attrs,
        "dimensions": list(map(str, layout.space.dims)),
        "aliases": aliases,
        "time_position": layout.time_position,
        "time_axis": asdict(layout.axis),
    }
    dataset = stamp_with_settings(xr.Dataset(variables, coords), "fit", model)
    return split_complex(dataset).assign_attrs(
        estimator=type(model).__name__,
        reference_time=model.result.reference_time,
        warnings="\n".join(model.warnings),
        layout=json.dumps(description, default=str),
    )


def read_layout(dataset: xr.Dataset) -> Layout:
    """The layout that `to_dataset` recorded."""
    description = json.loads(dataset.attrs["layout"])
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
    axis = TimeAxis(**description["time_axis"])
    return Layout(description["kind"], space, axis, description["time_position"])
