"""VTK's formats, Tecplot and OpenFOAM, through pyvista."""

import re
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from enkf_dmd.data import mesh
from enkf_dmd.errors import DataError, naming
from enkf_dmd.files.paths import start_of
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.series.collections import (
    collection_entries,
    is_decomposed,
    is_foam_case,
    series_entries,
)
from enkf_dmd.files.readers.series.columns import axis_of, without_invalid
from enkf_dmd.files.readers.series.snapshot import Entry, Series, Snapshot, fingerprint

_XML_SUFFIXES = {
    "UnstructuredGrid": "vtu",
    "PolyData": "vtp",
    "ImageData": "vti",
    "RectilinearGrid": "vtr",
    "StructuredGrid": "vts",
}
_XML_SUFFIXES |= {f"P{kind}": f"p{suffix}" for kind, suffix in _XML_SUFFIXES.items()}
_XML_SUFFIXES |= {"vtkMultiBlockDataSet": "vtm", "Collection": "pvd"}
_FORMS = {"pvd": "a ParaView collection", "foam": "an OpenFOAM case", "dat": "Tecplot"}
_TIME_FIELDS = ("timevalue", "time")
_PLACES = re.compile(rb'(?i)VARIABLES\s*=\s*"?(coordinate)?x\b')
_ZONE = re.compile(rb"(?im)^\s*ZONE\b")
_SPANS_A_FIELD = re.compile(rb"(?i)\b(J|E|ELEMENTS)\s*=\s*([2-9]|\d\d)")
_SOLUTION_TIME = re.compile(rb"(?i)SOLUTIONTIME\s*=\s*([-+]?[\d.]+(?:e[-+]?\d+)?)")
_SEVERAL_TIMES = "its zones are of several times; write a file for each, or export a .pvd"
_GHOSTS, _NOT_OWN = "vtkGhostType", 1 | 8 | 32  # the bits of a duplicate, refined or hidden cell
_ONE_AT_A_TIME = threading.Lock()  # VTK's readers and its log are shared by all threads


class _Member(NamedTuple):
    """A snapshot's name, file and format, the time to ask that file for, and its own time."""

    name: str
    path: Path
    kind: str
    place: float | None = None
    time: float | None = None


def _format(path: Path) -> str | None:
    """The suffix by which pyvista knows it."""
    start = start_of(path)
    if is_foam_case(path) or path.suffix.lower() in (".foam", ".openfoam"):
        return "foam"
    if start.startswith(b"# vtk DataFile"):
        return "vtk"
    if kind := re.search(rb"""<VTKFile[^>]*?\stype=["'](\w+)""", start):
        return _XML_SUFFIXES.get(kind[1].decode())
    if path.suffix.lower() == ".vtkhdf" or (start.startswith(b"\x89HDF") and b"VTKHDF" in start):
        return "vtkhdf"
    if re.match(rb"\s*{", start) and (
        b'"file-series-version"' in start or path.suffix == ".series"
    ):
        return "series"
    if start.startswith(b"#!TDV"):
        raise DataError("it is a binary Tecplot file; export it as ASCII Tecplot or as VTK")
    return "dat" if _PLACES.search(start) and _ZONE.search(start) else None


def _guarded(work: Callable[[], Any]) -> Any:
    """VTK only logs that a file is damaged, and goes on with what it has."""
    pyvista = mesh.library("reading a mesh")
    try:
        with (
            _ONE_AT_A_TIME,
            pyvista.vtk_verbosity("off"),
            pyvista.VtkErrorCatcher(send_to_logging=False) as caught,
        ):
            found = work()
    except DataError:
        raise
    except (OSError, ValueError, RuntimeError, KeyError, SyntaxError, IndexError) as error:
        raise DataError(
            f"this mesh file is damaged, or a part of it is absent ({error})"
        ) from error
    if errors := [x for x in caught.events if x.kind == "ERROR" or "Error reading" in x.alert]:
        cause = errors[0].alert.strip().partition("\n")[0]
        raise DataError(f"this mesh file is truncated or damaged ({cause})")
    return found


def _reader(path: Path, kind: str) -> Any:
    pyvista = mesh.library("reading a mesh")
    if kind != "foam":
        return pyvista.get_reader(path, force_ext=f".{kind}")
    case = path if path.is_dir() else path.parent
    reader = pyvista.POpenFOAMReader(case / "system" / "controlDict")
    if is_decomposed(case):
        reader.case_type = "decomposed"
    reader.cell_to_point_creation, reader.skip_zero_time = False, True
    reader.disable_all_patch_arrays()
    reader.enable_patch_array("internalMesh")
    return reader


def _placed(zone: Any) -> Any:
    """VTK takes a Tecplot coordinate whose name has a unit for one more variable."""
    for name in list(zone.point_data):
        if (axis := axis_of(name)) and not zone.points[:, "xyz".index(axis)].any():
            zone.points[:, "xyz".index(axis)] = zone.point_data.pop(name)
    return zone


def _joined(whole: Any, kind: str) -> Any:
    """One dataset, with the cells of all the blocks; None if there are none."""
    whole = whole.cast_to_multiblock() if hasattr(whole, "n_partitions") else whole
    if not hasattr(whole, "n_blocks"):
        return whole
    blocks = list(whole.recursive_iterator(skip_none=True, skip_empty=True))
    if kind == "dat" and len({fingerprint(_placed(x).points) for x in blocks}) < len(blocks):
        raise DataError(_SEVERAL_TIMES)
    return blocks[0] if len(blocks) == 1 else whole.combine() if blocks else None


def _grid(path: Path, kind: str, time: float | None) -> Any:
    """One dataset, without the cells that are hidden or only copies of others."""

    def read() -> Any:
        reader = _reader(path, kind)
        if time is not None and kind == "vtkhdf":
            reader.reader.UpdateTimeStep(time)
        elif time is not None:
            reader.set_active_time_value(time)
        return reader.read()

    grid = _joined(whole := _guarded(read), kind)
    if grid is None or not grid.n_points:
        raise DataError("it holds no mesh, and may be truncated")
    if _GHOSTS in grid.cell_data:
        ghosts = grid.cell_data.pop(_GHOSTS) & _NOT_OWN
        grid = grid.extract_cells(np.flatnonzero(ghosts == 0)) if ghosts.any() else grid
    if grid is not whole:
        grid.field_data.update({k: whole.field_data[k] for k in whole.field_data.keys()})  # noqa: SIM118
    return grid


def _time(grid: Any, path: Path, kind: str) -> float | None:
    if kind == "dat":
        stated = _SOLUTION_TIME.search(start_of(path))
        return float(stated[1]) if stated else None
    names = [name for name in grid.field_data if name.lower() in _TIME_FIELDS]
    return float(np.ravel(grid.field_data[names[0]])[0]) if names else None


def _load(path: Path, kind: str, time: float | None) -> Snapshot:
    grid, fields = _grid(path, kind, time), {}
    for dim, arrays in (("point", grid.point_data), ("cell", grid.cell_data)):
        for name in arrays:
            values = np.asarray(arrays[name])
            if values.dtype.kind in "iuf":
                values = values.reshape(len(values), -1) if values.ndim > 1 else values
                fields[name] = xr.Variable((dim, "component")[: values.ndim], values)
    cells = getattr(grid, "cell_connectivity", [grid.n_cells])
    fields = {name: x for name, x in without_invalid(fields).items() if not name.startswith("vtk")}
    return Snapshot(fields, fingerprint(grid.points, cells), _time(grid, path, kind))


def _listed(path: Path, entries: list[tuple[float, str]]) -> list[_Member]:
    found = []
    for time, name in entries:
        if not (own := path.parent / name).is_file():
            raise DataError(f"it lists {name}, which does not exist")
        found.append(_Member(str(own), own, _format(own) or own.suffix[1:], None, time))
    return found


def _times_within(path: Path, kind: str) -> list[float]:
    reader = _reader(path, kind)
    if kind != "vtkhdf":
        return list(reader.time_values)
    reader.reader.UpdateInformation()
    steps = reader.reader.GetExecutive().TIME_STEPS()
    return list(reader.reader.GetOutputInformation(0).Get(steps) or ())


def _members(name: str, path: Path, kind: str) -> list[_Member]:
    """The snapshots in one file. Those of a collection are read directly, which is far quicker."""
    if kind == "series":
        return _listed(path, series_entries(path))
    if kind == "pvd" and (
        own := collection_entries(_guarded(lambda: _reader(path, kind).datasets))
    ):
        return _listed(path, own)
    if kind in ("pvd", "foam", "vtkhdf"):
        times = _guarded(partial(_times_within, path, kind))
        if len(times) > 1 or kind != "vtkhdf":
            return [_Member(f"{name} at time {time:g}", path, kind, time, time) for time in times]
    if kind == "dat" and len(set(_SOLUTION_TIME.findall(path.read_bytes()))) > 1:
        raise DataError(_SEVERAL_TIMES)
    return [_Member(name, path, kind)]


def _is_table(path: Path, alone: bool, account: Account) -> bool:
    """Tecplot also holds plain tables, such as a probe's history."""
    if account.options.layout == "snapshots" or "geometry" in account.earlier:
        return False
    if account.options.time not in (None, "none"):
        return True
    text = path.read_bytes() if alone else b""
    return len(_ZONE.findall(text)) == 1 and not _SPANS_A_FIELD.search(text)


def mesh_series(files: dict[str, Path], account: Account) -> Series | None:
    """If the first file is a mesh."""
    members: list[_Member] = []
    for name, path in files.items():
        with naming(name):
            kind = _format(path)
            if not members and (
                kind is None or (kind == "dat" and _is_table(path, len(files) == 1, account))
            ):
                return None
            if kind is None:
                raise DataError("it is no mesh, as the files before it are")
            if not (own := _members(name, path, kind)):
                raise DataError("it holds no snapshots")
            members += own
    name, path, first_kind, place, _ = members[0]
    with naming(name):
        grid = _grid(path, first_kind, place)
    account.form = _FORMS.get(kind or "", "VTK")
    entries = [
        Entry(name, partial(_load, path.absolute(), kind, place), time)
        for name, path, kind, place, time in members
    ]
    is_rounded = first_kind in ("foam", "dat")
    return Series(entries, mesh.coordinates(grid), mesh.pack(grid), is_rounded=is_rounded)
