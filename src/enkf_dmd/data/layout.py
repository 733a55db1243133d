"""The labels of the user's data, so that results come back in the same form."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.data.time_axis import TimeAxis
from enkf_dmd.errors import DataError

_KEPT_ATTRIBUTES = ("long_name", "standard_name", "units")


@dataclass(frozen=True)
class Layout:
    """Where each sensor sits, and what kind of object held the data.

    Attributes
    ----------
    kind : {"array", "xarray", "frame", "series", "dataset"}
    space : xarray.DataArray
        One snapshot's dimensions, coordinates, name and attributes; its values mean nothing.
    axis : TimeAxis
    time_position : int
        Of the time dimension among the input's dimensions.
    parts : tuple of Layout
        Of each variable of a dataset, whose ``space`` is just all their sensors in a row.
    mesh : bytes or None
        The packed one whose points or cells are the first dimension of ``space``.
    """

    kind: str
    space: xr.DataArray
    axis: TimeAxis
    time_position: int
    parts: tuple["Layout", ...] = ()
    mesh: bytes | None = field(default=None, repr=False)

    @classmethod
    def stacked(cls, parts: list["Layout"]) -> "Layout":
        """Several variables on one time axis."""
        space = cls.blank_space({"stacked_sensor": sum(part.space.size for part in parts)})
        return cls("dataset", space, parts[0].axis, 0, tuple(parts), parts[0].mesh)

    def on_mesh(self, mesh: bytes | None) -> "Layout":
        """The same, with that mesh for all its variables."""
        return replace(self, mesh=mesh, parts=tuple(part.on_mesh(mesh) for part in self.parts))

    def spans(self) -> Iterator[tuple["Layout", slice]]:
        """Each variable, and its sensors' places; there is at least one."""
        start = 0
        for part in self.parts or (self,):
            yield part, slice(start, start := start + part.space.size)

    def part_of(self, sensor: int) -> tuple["Layout", int]:
        """The variable that a sensor is of, and its place there."""
        return next(
            (part, sensor - rows.start) for part, rows in self.spans() if sensor < rows.stop
        )

    @staticmethod
    def blank_space(
        sizes: dict[Any, int], coords: Any = None, name: Any = None, attrs: Any = None
    ) -> xr.DataArray:
        """A `space` that takes no memory."""
        kept = {key: value for key, value in (attrs or {}).items() if key in _KEPT_ATTRIBUTES}
        values = np.broadcast_to(0.0, tuple(sizes.values()))
        return xr.DataArray(values, coords, tuple(sizes), name, kept)

    @property
    def units(self) -> str:
        """Of the data, where known."""
        return str(self.space.attrs.get("units", ""))

    @property
    def label(self) -> str:
        """What the data are, with their units."""
        name = self.space.attrs.get("long_name") or self.space.name or "value"
        return f"{name} [{self.units}]" if self.units else str(name)

    def on_space(self, values: Array, **trailing: Any) -> xr.DataArray:
        """Put (d, ...) values on the sensors' coordinates and the ``trailing`` ones."""
        coords = {key: self.space.coords[key].variable for key in self.space.coords} | trailing
        shape = (*self.space.shape, *values.shape[1:])
        return xr.DataArray(values.reshape(shape), coords, (*self.space.dims, *trailing))

    def field(self, values: Array, times: Array) -> xr.DataArray:
        """Put (d, m) values on the input's coordinates, in its order of dimensions."""
        field = self.on_space(values, **{self.axis.name: self.axis.decode(times)})
        if self.axis.kind == "number" and self.axis.unit:
            field[self.axis.name].attrs["units"] = self.axis.unit
        order = list(self.space.dims)
        order.insert(self.time_position, self.axis.name)
        return field.transpose(*order).rename(self.space.name).assign_attrs(self.space.attrs)

    def wrap_snapshots(self, values: Array, times: Array) -> Any:
        """Return (d, m) values as the kind of object that the user gave."""
        if self.kind == "array":
            return values
        if self.parts:
            return xr.Dataset(
                {p.space.name: p.field(values[rows], times) for p, rows in self.spans()}
            )
        if self.kind == "xarray":
            return self.field(values, times)
        if self.kind == "series":
            return pd.Series(values[0], self.axis.index(times), name=self.space.name)
        return pd.DataFrame(values.T, self.axis.index(times), self.sensor_names())

    def wrap_modes(self, values: Array) -> Any:
        """Return (d, r) values as the kind of object that the user gave."""
        if self.kind == "array":
            return values
        if self.parts:
            return xr.Dataset(
                {p.space.name: p.wrap_modes(values[rows]) for p, rows in self.spans()}
            )
        modes = np.arange(values.shape[1])
        if self.kind == "xarray":
            return self.on_space(values, **{self.free_name("mode"): modes})
        return pd.DataFrame(values, self.sensor_names(), pd.Index(modes, name="mode"))

    def wrap_shapes(self, values: Array, **trailing: Array) -> Any:
        """Return (d, ...) values on an xarray input's coordinates, or else as they are."""
        if self.parts:
            each = (
                (p.space.name, p.wrap_shapes(values[rows], **trailing)) for p, rows in self.spans()
            )
            return xr.Dataset(dict(each))
        if self.kind != "xarray":
            return values
        return self.on_space(values, **{self.free_name(key): x for key, x in trailing.items()})

    def wrap_parts(self, values: Array, times: Array, rows: pd.Index) -> Any:
        """Return (j, d, m) values as `wrap_snapshots` does, with one more axis for ``rows``."""
        if self.kind == "array":
            return values
        parts = [self.wrap_snapshots(each, times) for each in values]
        if not parts:  # concatenation needs one, to learn the labels from
            blank = np.zeros((1, *values.shape[1:]))
            one = self.wrap_parts(blank, times, pd.Index([0], name=rows.name))
            return one.iloc[:, :0] if hasattr(one, "iloc") else one.isel({self._row_name: []})
        if self.kind in ("frame", "series"):
            return pd.concat(parts, axis=1, keys=rows)
        return xr.concat(parts, rows.rename(self._row_name), coords="minimal", compat="override")

    @property
    def _row_name(self) -> str:
        return max((part.free_name("mode") for part, _ in self.spans()), key=len)

    def free_name(self, name: str) -> str:
        """``name``, altered if a coordinate of the data already has it."""
        taken = name in self.space.dims or name in self.space.coords
        return self.free_name(name + "_") if taken else name

    def describe_sensor(self, sensor: int) -> str:
        """Where one sensor is, in words."""
        if self.parts:
            part, place = self.part_of(sensor)
            return f"{part.space.name}, " * (part.space.size > 1) + part.describe_sensor(place)
        if self.space.size == 1 or self.kind == "frame":
            return str(self.sensor_names()[sensor] if self.kind != "array" else "the series")
        places = zip(self.space.dims, np.unravel_index(sensor, self.space.shape), strict=True)
        values = {dim: self.space[dim].values[place] for dim, place in places}
        return ", ".join(
            f"{dim} {v:.4g}" if isinstance(v, np.floating) else f"{dim} {v}"
            for dim, v in values.items()
        )

    def find_sensor(self, sensor: Any) -> int:
        """The place of a sensor that is given by its label or, failing that, by its place."""
        names = self.sensor_names()
        if sensor in names and isinstance(place := names.get_loc(sensor), int | np.integer):
            return int(place)
        if isinstance(sensor, int | np.integer) and 0 <= sensor < len(names):
            return int(sensor)
        raise DataError(f"there is no sensor {sensor!r}")

    def sensor_names(self) -> pd.Index:
        """A label (d,) for each sensor."""
        if self.parts:
            labels = [
                (part.space.name, *(label if isinstance(label, tuple) else [label]))
                if part.space.dims
                else label
                for part in self.parts
                for label in part.sensor_names()
            ]
            return pd.Index(labels, tupleize_cols=False)
        if not self.space.dims:
            return pd.Index([self.space.name if self.space.name is not None else "value"])
        indexes = [self.space.get_index(dim) for dim in self.space.dims]
        return indexes[0].rename(None) if len(indexes) == 1 else pd.MultiIndex.from_product(indexes)
