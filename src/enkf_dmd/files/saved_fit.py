"""A fit as a dataset: results for people and other programs, then its state."""

import json
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from enkf_dmd.core.fitted.events import Event
from enkf_dmd.core.fitted.history import Step
from enkf_dmd.core.fitted.model import Model
from enkf_dmd.core.fitted.stored import Arrays, Stored, as_list
from enkf_dmd.core.fitted.subset import Subset, whole_of
from enkf_dmd.core.judging.confirmation import Confirmation
from enkf_dmd.core.judging.verdict import Check
from enkf_dmd.core.numerics.rows import is_remote
from enkf_dmd.data.clipping import Clipping
from enkf_dmd.data.clock import Clock
from enkf_dmd.data.episode import Episode
from enkf_dmd.data.inputs import Inputs
from enkf_dmd.data.layout import Layout
from enkf_dmd.data.observed import Observed
from enkf_dmd.data.outliers import Outliers
from enkf_dmd.data.rate_log import RateLog
from enkf_dmd.errors import DataError
from enkf_dmd.files.labels import describe_layout, read_layout, stored_spaces, time_coordinate
from enkf_dmd.files.migrations import upgrade
from enkf_dmd.files.netcdf import described, read_artifact, split_complex, stamp
from enkf_dmd.files.safe import PathLike
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.equations import equation_frame, has_equations
from enkf_dmd.views.events import listed_events
from enkf_dmd.views.table import line_table, mode_table, per

Variables = dict[str, xr.Variable]
Row = TypeVar("Row")
_PLURAL = re.compile(r"^(day|hour|minute|(?:milli|micro|nano)?second)s$")


def _on_sensors(fit: Fitted[Any], layout: Layout, rows: slice, space: list[str]) -> Variables:
    """The results that have a value at each sensor of one variable."""
    result = fit.result
    found = {"modes": (result.modes[rows], "unit-norm mode", "1")}
    if result.modes_std is not None:
        found["modes_std"] = result.modes_std[rows], "standard error of the mode", "1"
    for name, (values, title, units) in line_table(fit, rows).items():
        found[f"line_{name}"] = values, title, units or layout.units
    dims, shape = [*space, "mode"], (*layout.space.shape, len(result.rates))
    return {key: described(dims, v.reshape(shape), *about) for key, (v, *about) in found.items()}


def _results(fit: Fitted[Any]) -> Variables:
    result, layout = fit.result, fit.layout
    per_time = per(layout.axis.short_unit)
    variables = {name: described("mode", *entry) for name, entry in mode_table(fit).items()}
    for name in variables.keys() & {"period", "period_std"}:
        # Some versions of xarray decode the plural as durations, and fail on an infinite one.
        variables[name].attrs["units"] = _PLURAL.sub(r"\1", variables[name].attrs["units"])
    variables["amplitude"] = described("mode", result.amplitudes, "amplitude", layout.units)
    if fit.confirmations:
        marks = [np.nan if doubt is None else float(not doubt) for doubt in fit.doubts]
        variables["confirmed"] = described("mode", np.array(marks), "1 if the mode is confirmed")
        doubts = np.array([doubt or "" for doubt in fit.doubts], object)
        variables["doubt"] = described("mode", doubts, "why the mode is not confirmed")
    if result.rates_cov is not None:
        title = "covariance of growth rate and angular frequency"
        variables["rate_covariance"] = described(
            "mode", result.rates_cov[:, 0, 1], title, per_time.replace("-1", "-2")
        )
    if fit.inputs:
        delays, errors = np.array(fit.inputs.delays) * fit.clock.step
        unit = layout.axis.short_unit
        variables["delay"] = described("input", delays, "delay of the input", unit)
        variables["delay_std"] = described("input", errors, "standard error of the delay", unit)
    if has_equations(fit):
        for name, column in equation_frame(fit).items():
            values = column.to_numpy(object if column.dtype.kind not in "if" else float)
            variables[f"term_{name}"] = described(
                "term", values, f"{name} of a term".replace("_", " ")
            )
    if events := listed_events(fit):
        times, kinds, sizes, errors, _, rows, quantities = map(np.array, zip(*events, strict=True))
        about = {"long_name": "time of the event"} | layout.axis.attributes
        units = "" if any(quantities) else layout.units
        variables["event_time"] = xr.Variable("event", times, about)
        variables["event_kind"] = described("event", kinds.astype(object), "kind of event")
        variables["event_size"] = described("event", sizes, "size of the event", units)
        variables["event_size_std"] = described("event", errors, "its standard error", units)
        variables["event_row"] = described("event", rows.astype(float), "row whose rate changed")
        variables["event_quantity"] = described("event", quantities.astype(object), "what changed")
    if fit.time_varying and fit.keep_history:
        history = fit.rate_history(smoothed=True)[0]
        for name, values in (("growth_rate", history.real), ("angular_frequency", history.imag)):
            title = f"local {name.replace('_', ' ')}"
            variables[f"{name}_history"] = described(("time", "mode"), values, title, per_time)
    return variables


def stamp_with_settings(dataset: xr.Dataset, kind: str, fit: Fitted[Any]) -> xr.Dataset:
    """Record a model's settings and seed; a dictionary is code, and is left out."""
    settings = {key: value for key, value in fit.settings.items() if key != "dictionary"}
    return stamp(dataset, kind, settings, settings.get("seed"))


def _record(fit: Fitted[Any]) -> Arrays:
    return {
        "clock_origin": fit.clock.origin,
        "clock_step": fit.clock.step,
        "clock_median_step": fit.clock.median_step,
        "clock_last_tick": fit.clock.last_tick,
        "times": fit.times,
        "real": fit.real,
        "traced_sensor": fit.traced_sensor,
        "trace": fit.trace,
        "typical_errors": fit.typical_errors,
        "weights": fit.weights,
        "mesh": fit.layout.mesh and np.frombuffer(fit.layout.mesh, np.int8),
        "resting_until": fit.resting_until,
        "unchecked": fit.unchecked,
        **fit.observed.store(),
        **(fit.rate_log.store() if fit.rate_log else {}),
        **(fit.inputs.store() if fit.inputs else {}),
        **(fit.clipping.store() if fit.clipping else {}),
        **(fit.outliers.store() if fit.outliers else {}),
    }


def _internal(prefix: str, arrays: Arrays) -> dict[str, xr.Variable]:
    variables = {}
    for key, value in arrays.items():
        if value is not None:
            name, array = f"{prefix}_{key}", value if is_remote(value) else np.asarray(value)
            dims = [f"{name}_{axis}" for axis in range(array.ndim)]
            variables[name] = described(dims, array, "internal: " + name.replace("_", " "))
    return variables


def _as_json(rows: Sequence[Check | Confirmation | Step | Event]) -> str:
    """JSON has no NaN and no infinity."""
    plain = [
        {key: None if isinstance(x, float) and not np.isfinite(x) else x for key, x in row.items()}
        for row in (each._asdict() for each in rows)
    ]
    return json.dumps(plain, default=bool)


def _from_json(text: str, kind: Callable[..., Row]) -> list[Row]:
    rows = json.loads(text)
    return [kind(**{key: np.nan if x is None else x for key, x in row.items()}) for row in rows]


def to_dataset(fit: Fitted[Any]) -> xr.Dataset:
    """Describe a fitted model."""
    layout = fit.layout
    variables, stored = _results(fit), stored_spaces(layout)
    coords: Variables = {}
    for each in stored:
        found = _on_sensors(fit, each.layout, each.rows, each.dims)
        variables |= {each.key(name): variable for name, variable in found.items()}
        coords |= each.coords
    coords["mode"] = described("mode", np.arange(len(fit.result.rates), dtype="i4"), "mode number")
    coords["time"] = time_coordinate("time", fit.times, layout.axis)
    variables |= _internal("record", _record(fit)) | _internal("state", fit.model.store())
    variables |= _internal("episode", fit.episode.store() if fit.episode else {})
    description = describe_layout(stored) | {"input_names": fit.inputs and fit.inputs.names}
    description |= {"error_columns": fit.error_columns}
    dataset = stamp_with_settings(xr.Dataset(variables, coords), "fit", fit)
    return split_complex(dataset).assign_attrs(
        estimator=fit.estimator,
        model=whole_of(fit.model).name,
        reference_time=fit.result.reference_time,
        verdict=fit.verdict,
        checks=_as_json(fit.measured),
        confirmations=_as_json(fit.confirmations),
        search_steps=_as_json(fit.steps),
        events=_as_json(fit.events),
        log_likelihood=fit.log_likelihood,
        warnings="\n".join(fit.warnings),
        notes="\n".join(fit.notes),
        layout=json.dumps(description, default=str),
    )


class SavedFit:
    """What `to_dataset` wrote, in any release. A part that is absent raises `KeyError`."""

    def __init__(self, path: PathLike) -> None:
        dataset = read_artifact(path)
        if dataset.attrs["artifact"] != "fit":
            raise DataError(f"{path} is not a saved fit: it holds a {dataset.attrs['artifact']}")
        self._dataset = dataset = upgrade(dataset)
        self.estimator: str = dataset.attrs["estimator"]
        self.settings: dict[str, Any] = json.loads(dataset.attrs["parameters"])

    def _arrays(self, prefix: str) -> Stored:
        return {
            str(name).removeprefix(prefix): np.array(variable.values)
            for name, variable in self._dataset.variables.items()
            if str(name).startswith(prefix)
        }

    def fitted(
        self, model: Callable[[str, Stored], Model], settings: dict[str, Any]
    ) -> Fitted[Any]:
        """The fit, given what restores a ``model`` from its kind and its state."""
        record, attrs, inputs = self._arrays("record_"), self._dataset.attrs, None
        description = json.loads(attrs["layout"])
        if "input_scales" in record:
            names = description["input_names"]
            inputs = Inputs.restore(record, names)
        state = self._arrays("state_")
        restored = model(attrs["model"], state)
        if "selected_modes" in state:
            restored = Subset.restore(state, (restored, bool(record["real"])))
        return Fitted(
            estimator=self.estimator,
            settings=settings,
            model=restored,
            layout=read_layout(self._dataset).on_mesh(
                record["mesh"].tobytes() if "mesh" in record else None
            ),
            clock=Clock(
                origin=float(record["clock_origin"]),
                step=float(record["clock_step"]),
                median_step=float(record["clock_median_step"]),
                last_tick=float(record["clock_last_tick"]) if "clock_last_tick" in record else None,
            ),
            real=bool(record["real"]),
            traced_sensor=int(record["traced_sensor"]),
            times=as_list(record["times"]),
            trace=as_list(record["trace"]),
            observed=Observed.restore(record),
            warnings=attrs["warnings"].splitlines(),
            notes=attrs["notes"].splitlines(),
            measured=_from_json(attrs["checks"], Check),
            confirmations=_from_json(attrs.get("confirmations", "[]"), Confirmation),
            steps=_from_json(attrs["search_steps"], Step),
            log_likelihood=float(attrs["log_likelihood"]),
            outliers=Outliers.restore(record) if "outlier_count" in record else None,
            inputs=inputs,
            clipping=Clipping.restore(record),
            weights=record.get("weights"),
            typical_errors=record.get("typical_errors"),
            error_columns=description.get("error_columns"),
            events=_from_json(attrs["events"], Event),
            episode=Episode.restore(self._arrays("episode_"), model),
            resting_until=float(record["resting_until"]),
            unchecked=int(record.get("unchecked", 0)),
            rate_log=RateLog.restore(record),
        )
