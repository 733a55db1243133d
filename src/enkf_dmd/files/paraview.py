"""Modes and forecasts on the mesh of the data, as files that ParaView opens."""

import re
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.data import mesh
from enkf_dmd.data.layout import Layout
from enkf_dmd.errors import DataError
from enkf_dmd.files.safe import PathLike, locked, write_bytes, write_text
from enkf_dmd.fitted import Fitted
from enkf_dmd.spectra.spectral_modes import Peaks, broadband_peaks
from enkf_dmd.views.rows import listed_kind, listed_modes, pair_sizes

_PURPOSE = "writing files for ParaView"
_FRAME = re.compile(r"[0-9a-f]{8}_\d+\.vtu|\.[0-9a-f]{8}_\d+\.vtu\.(lock|\w+\.part.*)")
Fields = Mapping[str, Array]  # each (d,)


def _lattice(layout: Layout, pyvista: Any) -> Any:
    """A grid whose x is the last dimension, as VTK counts x fastest."""
    space = layout.space
    if not 0 < space.ndim <= 3 or layout.kind != "xarray":
        raise DataError("only a field on a mesh, or on a labelled grid, can go to ParaView")
    axes = [space[dim].values for dim in space.dims]
    axes = [x if x.dtype.kind in "iuf" else np.arange(len(x)) for x in axes]
    places = dict(zip(space.dims, np.meshgrid(*axes, indexing="ij"), strict=True))
    if "row" in places:  # a picture's first row is its top
        places["row"] = places["row"].max() - places["row"]
    names = [str(dim).lower() for dim in space.dims]
    as_named = names[0] in ("x", "lon", "longitude")
    ordered = list(places.values())[:: 1 if as_named else -1]
    ordered += [0 * ordered[0]] * (3 - space.ndim)
    grid = pyvista.StructuredGrid()
    grid.points = np.column_stack([each.ravel() for each in ordered]).astype(float)
    grid.dimensions = (*space.shape[::-1], 1, 1)[:3]
    return grid.cast_to_unstructured_grid()


def _grid(layout: Layout) -> Any:
    first, pyvista = (layout.parts or (layout,))[0], mesh.library(_PURPOSE)
    if any(part.space.dims[:1] != first.space.dims[:1] for part in layout.parts):
        raise DataError("the variables lie on different grids; export a fit of one of them")
    if first.mesh:
        return mesh.unpack(first.mesh, _PURPOSE)
    if (points := mesh.points_of(first.space)) is None:
        return _lattice(first, pyvista)
    if (corners := mesh.triangles(points)) is None:
        return pyvista.PolyData(points).cast_to_unstructured_grid()
    return pyvista.UnstructuredGrid({pyvista.CellType.TRIANGLE: corners}, points)


def _filled(grid: Any, layout: Layout, fields: Fields) -> Any:
    """A copy that holds the fields, each named after its variable."""
    grid = grid.copy(deep=False)
    grid.clear_data()
    for part, rows in layout.spans():
        in_cells = bool(part.mesh) and part.space.dims[0] == "cell"
        target, count = (
            (grid.cell_data, grid.n_cells) if in_cells else (grid.point_data, grid.n_points)
        )
        if part.space.size % count:
            raise DataError("the variables lie on different grids; export a fit of one of them")
        variable = re.sub(r'[<>&"]', "_", str(part.space.name or "value"))
        for name, whole in fields.items():
            values = np.asarray(whole[rows]).reshape(count, -1).squeeze()
            complex_parts = {"_real": values.real, "_imag": values.imag}
            for ending, own in (complex_parts if np.iscomplexobj(values) else {"": values}).items():
                target[variable + name + ending] = np.ascontiguousarray(own)
    return grid


def _require_suffix(path: PathLike, suffix: str, what: str) -> None:
    if Path(path).suffix.lower() != suffix:
        raise DataError(f"cannot write {path}: {what} must end in {suffix}")


def _contribution(fit: Fitted[Any], mode: int) -> tuple[Array, Array | None]:
    """What a row of the table adds (d,) at the reference time, and its standard error."""
    result = fit.result
    weight = result.amplitudes[mode] * pair_sizes(fit)[mode]
    weight = weight or 1  # a mode that noise drives may have no amplitude
    errors = None if result.modes_std is None else result.modes_std[:, mode] * abs(weight)
    return np.asarray(result.modes[:, mode]) * weight, errors


def _with_polar_form(name: str, values: Array) -> dict[str, Array]:
    polar = {"_amplitude": np.abs(values), "_phase": np.degrees(np.angle(values))}
    return {name + ending: each for ending, each in ({"": values} | polar).items()}


def _spectral_fields(peaks: Peaks) -> dict[str, Array]:
    fields: dict[str, Array] = {}
    for peak, rank in np.ndindex(peaks.shapes.shape[1:]):
        fields |= _with_polar_form(f"_peak_{peak + 1}_rank_{rank + 1}", peaks.shapes[:, peak, rank])
    return fields


def write_modes(fit: Fitted[Any], path: PathLike) -> None:
    """Each row of the table, and a broadband field's spectral modes, as arrays of one .vtu file."""
    _require_suffix(path, ".vtu", "a file of modes")
    fields: dict[str, Array] = {}
    modes, result = listed_modes(fit), fit.result
    for row, mode in enumerate(modes, 1):
        (values, errors), name = _contribution(fit, mode), f"_mode_{row}"
        if result.rates[mode].imag or not fit.real:
            fields |= _with_polar_form(name, values)
        else:
            fields[name] = values.real
        fields |= {} if errors is None else {f"{name}_std": errors}
    grid, peaks = _grid(fit.layout), broadband_peaks(fit)
    grid = _filled(grid, fit.layout, fields | (_spectral_fields(peaks) if peaks else {}))
    if peaks:
        grid.field_data["peak_frequency"] = peaks.frequencies[peaks.places]
        grid.field_data["peak_energy"] = peaks.energies[peaks.places]
    if len(modes):
        grid.field_data["frequency"] = result.frequency[modes]
        grid.field_data["growth_rate"] = result.rates.real[modes]
        grid.field_data["share"] = (result.share * pair_sizes(fit))[modes]
        grid.field_data["kind"] = [listed_kind(fit, mode) for mode in modes]
    write_bytes(mesh.as_vtu(grid), path)


def _clear_unlisted(collection: Path, folder: Path) -> None:
    """Delete the frames that it does not list, and what a killed writer left of others."""
    listed = set()
    with suppress(FileNotFoundError, ElementTree.ParseError):
        entries = ElementTree.parse(collection).iter("DataSet")
        listed = {collection.parent / each.get("file", "") for each in entries}
    for each in {*folder.iterdir()} - listed:
        if _FRAME.fullmatch(each.name):
            each.unlink(missing_ok=True)


def write_series(layout: Layout, frames: Iterable[tuple[float, Fields]], path: PathLike) -> None:
    """A .pvd file, and a folder beside it with a file for each time.

    The new frames have names of their own, so the old series stays whole until the new one is.
    """
    _require_suffix(path, ".pvd", "a series for ParaView")
    grid, mark = _grid(layout), uuid.uuid4().hex[:8]
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    with locked(path) as target:
        (folder := target.with_name(f"{target.stem}_frames")).mkdir(exist_ok=True)
        _clear_unlisted(target, folder)
        try:
            for number, (time, fields) in enumerate(frames):
                name = f"{folder.name}/{mark}_{number:04d}.vtu"
                write_bytes(mesh.as_vtu(_filled(grid, layout, fields)), target.parent / name)
                ElementTree.SubElement(collection, "DataSet", timestep=repr(float(time)), file=name)
            ElementTree.indent(root)
            write_text(ElementTree.tostring(root, "unicode") + "\n", target)
        finally:
            _clear_unlisted(target, folder)


def write_cycle(fit: Fitted[Any], row: int, frames: int, path: PathLike) -> None:
    """One period of a row of the table, counted from 1, without its growth."""
    modes = listed_modes(fit)
    if not 1 <= row <= len(modes):
        raise DataError(f"there is no mode {row}: the table has {len(modes)}")
    if not (angular := fit.result.rates[modes[row - 1]].imag):
        raise DataError(f"mode {row} does not oscillate, so it has no period to play")
    values = _contribution(fit, modes[row - 1])[0]

    def frame(time: float) -> tuple[float, Fields]:
        turned = values * np.exp(1j * angular * time)
        return time, {f"_mode_{row}": turned.real if fit.real else turned}

    times = 2 * np.pi / abs(angular) * np.arange(frames) / frames
    write_series(fit.layout, map(frame, times), path)
