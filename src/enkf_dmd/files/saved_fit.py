"""A fit as a dataset: results for people and other programs, then its state."""

import json
import re
from typing import Any

import numpy as np
import xarray as xr

from enkf_dmd.core.model import Model
from enkf_dmd.core.stored import Arrays, Stored, as_list
from enkf_dmd.data.inputs import Inputs
from enkf_dmd.data.layout import Layout
from enkf_dmd.data.outliers import Outliers
from enkf_dmd.data.time_axis import Clock, TimeAxis
from enkf_dmd.errors import DataError
from enkf_dmd.files.migrations import upgrade
from enkf_dmd.files.netcdf import PathLike, described, read_artifact, split_complex, stamp
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.table import line_table, mode_table, per

_RESERVED = re.compile(
    r"mode|time|forecast_time|rate_covariance|kind|(state|record)_.*"
    r"|(period|growth_rate|(angular_)?frequency(_hz)?|damping_ratio|slope|share|(line_)?amplitude"
    r"|line_phase|modes|forecast)(_std|_history|_real|_imag)?"
)
# Each key of the stored time axis, and the attribute that it holds.
_AXIS = {key: key for key in ("name", "kind", "unit", "epoch", "calendar", "zone")}


def _results(fit: Fitted[Any], space: list[str]) -> dict[str, xr.Variable]:
    result, layout = fit.result, fit.layout
    per_time = per(layout.axis.short_unit)
    variables = {name: described("mode", *entry) for name, entry in mode_table(fit).items()}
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
    for name, (values, title, units) in line_table(fit, slice(None)).items():
        variables[f"line_{name}"] = described(dims, values.reshape(shape), title, units)
    if fit.time_varying and fit.keep_history:
        history = fit.rate_history(smoothed=True)[0]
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


def stamp_with_settings(dataset: xr.Dataset, kind: str, fit: Fitted[Any]) -> xr.Dataset:
    """Record a model's settings and seed; a dictionary is code, and is left out."""
    settings = {key: value for key, value in fit.settings.items() if key != "dictionary"}
    return stamp(dataset, kind, settings, settings.get("seed"))


def _record(fit: Fitted[Any]) -> Arrays:
    return {
        "clock_origin": fit.clock.origin,
        "clock_step": fit.clock.step,
        "clock_median_step": fit.clock.median_step,
        "times": fit.times,
        "real": fit.real,
        "traced_sensor": fit.traced_sensor,
        "trace": fit.trace,
        "input_centres": fit.inputs and fit.inputs.centres,
        "input_scales": fit.inputs and fit.inputs.scales,
        **(fit.outliers.store() if fit.outliers else {}),
    }


def _internal(prefix: str, arrays: Arrays) -> dict[str, xr.Variable]:
    variables = {}
    for key, value in arrays.items():
        if value is not None:
            name, array = f"{prefix}_{key}", np.asarray(value)
            dims = [f"{name}_{axis}" for axis in range(array.ndim)]
            variables[name] = described(dims, array, "internal: " + name.replace("_", " "))
    return variables


def to_dataset(fit: Fitted[Any]) -> xr.Dataset:
    """Describe a fitted model."""
    layout = fit.layout
    space, coords, aliases = storable_space(layout)
    coords["mode"] = described("mode", np.arange(len(fit.result.rates), dtype="i4"), "mode number")
    coords["time"] = xr.Variable("time", fit.times, {"long_name": "time"} | layout.axis.attributes)
    variables = _results(fit, space)
    variables |= _internal("record", _record(fit)) | _internal("state", fit.model.store())
    description = {
        "kind": layout.kind,
        "name": layout.space.name,
        "attributes": layout.space.attrs,
        "dimensions": list(map(str, layout.space.dims)),
        "aliases": aliases,
        "time_position": layout.time_position,
        "input_names": fit.inputs and fit.inputs.names,
        "time_axis": {key: getattr(layout.axis, name) for key, name in _AXIS.items()},
    }
    dataset = stamp_with_settings(xr.Dataset(variables, coords), "fit", fit)
    return split_complex(dataset).assign_attrs(
        estimator=fit.estimator,
        model=fit.model.name,
        reference_time=fit.result.reference_time,
        warnings="\n".join(fit.notes),
        notes="\n".join(fit.remarks),
        layout=json.dumps(description, default=str),
    )


def _read_layout(dataset: xr.Dataset) -> Layout:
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
    axis = TimeAxis(**{name: description["time_axis"][key] for key, name in _AXIS.items()})
    return Layout(description["kind"], space, axis, description["time_position"])


class SavedFit:
    """What `to_dataset` wrote, in any release. A part that is absent raises `KeyError`."""

    def __init__(self, path: PathLike) -> None:
        dataset = read_artifact(path)
        if dataset.attrs["artifact"] != "fit":
            raise DataError(f"{path} is not a saved fit: it holds a {dataset.attrs['artifact']}")
        self._dataset = dataset = upgrade(dataset)
        self.estimator: str = dataset.attrs["estimator"]
        self.settings: dict[str, Any] = json.loads(dataset.attrs["parameters"])
        self.model: str = dataset.attrs["model"]
        self.state = self._arrays("state_")

    def _arrays(self, prefix: str) -> Stored:
        return {
            str(name).removeprefix(prefix): np.array(variable.values)
            for name, variable in self._dataset.variables.items()
            if str(name).startswith(prefix)
        }

    def fitted(self, model: Model, settings: dict[str, Any]) -> Fitted[Any]:
        """The fit around a ``model`` that was restored from `state`."""
        record, attrs, inputs = self._arrays("record_"), self._dataset.attrs, None
        if "input_scales" in record:
            names = json.loads(attrs["layout"])["input_names"]
            inputs = Inputs(names, record["input_centres"], record["input_scales"])
        return Fitted(
            estimator=self.estimator,
            settings=settings,
            model=model,
            layout=_read_layout(self._dataset),
            clock=Clock(
                origin=float(record["clock_origin"]),
                step=float(record["clock_step"]),
                median_step=float(record["clock_median_step"]),
            ),
            real=bool(record["real"]),
            traced_sensor=int(record["traced_sensor"]),
            times=as_list(record["times"]),
            trace=as_list(record["trace"]),
            notes=attrs["warnings"].splitlines(),
            remarks=attrs["notes"].splitlines(),
            outliers=Outliers.restore(record) if "outlier_count" in record else None,
            inputs=inputs,
        )
