"""How the files behind a saved fit were read, so that later ones are read the same way."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import netCDF4
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.data.snapshots import COUNTED
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers import Reading, ReadOptions, read
from enkf_dmd.files.readers.account import Content, Data
from enkf_dmd.files.readers.joining import arrays_of, time_index
from enkf_dmd.files.readers.times.formats import PLAIN
from enkf_dmd.files.readers.times.names import names_a_date
from enkf_dmd.fitted import Fitted


def _inferred(fit: Fitted[Any]) -> dict[str, Any]:
    """What the labels say, for a fit that Python or format 1 saved without its decisions."""
    layout = fit.layout
    if layout.kind not in ("frame", "series"):
        return {"unnamed_dimensions": any("phony" in str(dim) for dim in layout.space.dims)}
    known: dict[str, Any] = {"sensors": list(map(str, layout.sensor_names()))}
    if layout.axis.kind == "number" and names_a_date(layout.axis.name):
        known["time_format"] = PLAIN
    if layout.axis.name != "time":
        known["time_columns"] = {"number": layout.axis.name}
    return known


@dataclass(frozen=True)
class Habits:
    """The flags and decisions of a fit, and how many steps of forecast it stores."""

    options: ReadOptions
    decisions: dict[str, Any]
    forecast: int | None = None

    @classmethod
    def of(cls, path: Path, fit: Fitted[Any]) -> "Habits":
        """Those of the fit that was loaded from ``path``."""
        with netCDF4.Dataset(path) as file:
            options = ReadOptions(**json.loads(getattr(file, "read_options", "{}")))
            decisions = json.loads(getattr(file, "read_decisions", "null"))
            forecast = len(file.dimensions.get("forecast_time", ())) or None
        if decisions is None:  # --dt was then only for files with no times
            decisions = _inferred(fit) | {"dt_is_idle": bool(options.dt)}
        if fit.inputs and fit.inputs.names and not options.inputs:
            options = replace(options, inputs=",".join(fit.inputs.names))
        return cls(options, decisions, forecast)

    def read_more(self, paths: list[Path], typed: ReadOptions, fit: Fitted[Any]) -> Reading:
        """Later data. Flags that are ``typed`` come first."""
        given = {key: value for key, value in asdict(typed).items() if value is not None}
        options = replace(self.options, **given)
        earlier = {
            key: value
            for key, value in self.decisions.items()
            if not (typed.dt and key == "dt_is_idle")
        }
        reading = read(paths, options, earlier=earlier, typed=typed)
        if not typed.variable:
            _require_same_variable(reading.records[0].data, fit)
        if options.errors and not (typed.errors or typed.variable):  # they are in the fit's order
            reading.records[0] = _in_order_of(reading.records[0], fit)
        return reading

    def read_plan(self, path: Path, fit: Fitted[Any]) -> tuple[pd.DataFrame, Array | None]:
        """Planned inputs with a row for each time, and those (n,) times if the file has any."""
        if fit.inputs is None:
            raise DataError("this model was fitted without inputs, so a forecast takes none")
        names = self.options.inputs
        options = replace(
            self.options, variable=names, errors=None, layout=None, header_row=None, sheet=None
        )
        kept = ("date_order", "decimal", "time_format", "time_columns", "counter_step")
        earlier = {key: value for key, value in self.decisions.items() if key in kept}
        content = _plan_in(path, options, earlier)
        plan: Any = content.data if content.inputs is None else content.inputs
        plan = plan if isinstance(plan, pd.DataFrame) else plan.to_pandas().T
        if content.data.attrs[COUNTED]:
            return plan.reset_index(drop=True), None
        times = fit.layout.axis.encode(time_index(content.data))
        return plan.iloc[times.argsort()].reset_index(drop=True), times[times.argsort()]


def _plan_in(path: Path, options: ReadOptions, earlier: dict[str, Any]) -> Content:
    """It need not have times. Those of a table are known by their name, and not by ``--time``."""
    if options.time and "time_columns" not in earlier:
        with suppress(DataError):
            (content,) = read([path], options, earlier=earlier, typed=ReadOptions()).records
            if not isinstance(content.data, pd.DataFrame):
                return content
    untimed = replace(options, time=None)
    return read([path], untimed, earlier=earlier, typed=ReadOptions()).records[0]


def _in_order_of(content: Content, fit: Fitted[Any]) -> Content:
    names = list(fit.layout.sensor_names()) if fit.layout.kind == "frame" else []
    is_same = isinstance(content.data, pd.DataFrame) and {*content.data} == {*names}
    return content._replace(data=content.data[names]) if is_same else content


def _require_same_variable(data: Data, fit: Fitted[Any]) -> None:
    ours = fit.layout.space.name
    if fit.layout.kind != "xarray" or ours is None or isinstance(data, pd.DataFrame):
        return
    theirs = ",".join(str(array.name) for array in arrays_of(data))
    if theirs not in (str(ours), "data") and ours != "data":  # a .npy file names nothing
        raise DataError(
            f"the new data do not match the fit: they hold {theirs!r}, and the fit is of "
            f"{ours!r}; if that is the same quantity, give --variable {theirs}"
        )
