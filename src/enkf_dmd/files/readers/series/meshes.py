"""VTK's formats, Tecplot and OpenFOAM, through pyvista."""

import re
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


class _Member(NamedTuple):
    """A snapshot's name, file and format, the time to ask that file for, and its own time."""

    name: str
    path: Path
    kind: str
    place: float | None = None
    time: float | None = None


def is_foam_case(path: Path) -> bool:
    """Whether it is the folder of an OpenFOAM case."""
    return (path / "system" / "controlDict").is_file()


def _format(path: Path) -> str | None:
    """The suffix by which pyvista knows it."""
    start = start_of(path)
    if is_foam_case(path) or path.suffix.lower() in (".foam", ".openfoam"):
        return "foam"
    if start.startswith(b"# vtk DataFile"):
        return "vtk"
    if kind := re.search(rb"""<VTKFile[^>]*?\stype=["'](\w+)""", start):
        return _XML_SUFFIXES.get(kind[1].decode())
    if path.suffix.lower() == ".vtkhdf":
        return "vtkhdf"
    if start.startswith(b"#!TDV"):
        raise DataError("it is a binary Tecplot file; export it as ASCII Tecplot or as VTK")
    return "dat" if _PLACES.search(start) and re.search(rb"(?im)^\s*ZONE\b", start) else None


def _guarded(work: Callable[[], Any]) -> Any:
    """VTK only logs that a file is damaged, and goes on with what it has."""
    pyvista = mesh.library("reading a mesh")
    try:
        with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
            found = work()
    except DataError:
        raise
    except (OSError, ValueError, RuntimeError, KeyError, SyntaxError, IndexError) as error:
        raise DataError(
            f"this mesh file is damaged, or a part of it is absent ({error})"
        ) from error
    if errors := [x for x in caught.events if x.kind == "ERROR" or "Error reading" in x.alert]:
        raise DataError(f"this mesh file is truncated or damaged ({errors[0].alert.strip()})")
    return found


def _reader(path: Path, kind: str) -> Any:
    pyvista = mesh.library("reading a mesh")
    if kind != "foam":
        return pyvista.get_reader(path, force_ext=f".{kind}")
    case = path if path.is_dir() else path.parent
    reader = pyvista.POpenFOAMReader(case / "system" / "controlDict")
    if not (case / "constant" / "polyMesh").is_dir() or (
        (case / "processor0").is_dir() and reader.number_time_points < 2
    ):
        reader.case_type = "decomposed"
    reader.cell_to_point_creation, reader.skip_zero_time = False, True
    reader.disable_all_patch_arrays()
    reader.enable_patch_array("internalMesh")
    return reader


def _grid(path: Path, kind: str, time: float | None) -> Any:
    """One dataset, with the cells of all its blocks."""

    def read() -> Any:
        reader = _reader(path, kind)
        if time is not None:
            reader.set_active_time_value(time)
        return reader.read()

    grid = whole = _guarded(read)
    if hasattr(whole, "n_blocks"):
        blocks = list(whole.recursive_iterator(skip_none=True, skip_empty=True))
        grid = blocks[0] if len(blocks) == 1 else whole.combine() if blocks else None
    if grid is None or not grid.n_points:
        raise DataError("it holds no mesh, and may be truncated")
    if grid is not whole:
        grid.field_data.update({k: whole.field_data[k] for k in whole.field_data.keys()})  # noqa: SIM118
    return grid


def _time(grid: Any, path: Path, kind: str) -> float | None:
    if kind == "dat":
        stated = re.search(rb"(?i)SOLUTIONTIME\s*=\s*([-+]?[\d.]+(e[-+]?\d+)?)", start_of(path))
        return float(stated[1]) if stated else None
    names = [name for name in grid.field_data if name.lower() in _TIME_FIELDS]
    return float(np.ravel(grid.field_data[names[0]])[0]) if names else None


def _load(path: Path, kind: str, time: float | None) -> Snapshot:
    grid, fields = _grid(path, kind, time), {}
    for dim, arrays in (("point", grid.point_data), ("cell", grid.cell_data)):
        for name in arrays:
            values = np.asarray(arrays[name])
            if values.dtype.kind in "iuf" and not name.startswith("vtk"):
                values = values.reshape(len(values), -1) if values.ndim > 1 else values
                fields[name] = xr.Variable((dim, "component")[: values.ndim], values)
    cells = getattr(grid, "cell_connectivity", [grid.n_cells])
    return Snapshot(fields, fingerprint(grid.points, cells), _time(grid, path, kind))


def _collection(path: Path) -> list[_Member]:
    """Its files are read directly where each time has one, which is far quicker."""
    listed = _guarded(lambda: _reader(path, "pvd").datasets)
    times = sorted({each.time for each in listed})
    if len(times) < len(listed):
        return [_Member(f"{path} at time {time:g}", path, "pvd", time, time) for time in times]
    found = []
    for each in listed:
        if not (own := path.parent / each.path).is_file():
            raise DataError(f"it lists {each.path}, which does not exist")
        found.append(_Member(str(own), own, _format(own) or own.suffix[1:], None, each.time))
    return found


def _members(name: str, path: Path, kind: str) -> list[_Member]:
    """The snapshots in one file."""
    if kind == "pvd":
        return _collection(path)
    if kind in ("foam", "vtkhdf"):
        times = _guarded(lambda: getattr(_reader(path, kind), "time_values", []))
        if len(times) > 1 or kind == "foam":
            return [_Member(f"{name} at time {time:g}", path, kind, time, time) for time in times]
    if (
        kind == "dat"
        and len(set(re.findall(rb"(?i)SOLUTIONTIME\s*=\s*[^\s,]+", path.read_bytes()))) > 1
    ):
        raise DataError("its zones have several times; write a file for each, or export a .pvd")
    return [_Member(name, path, kind)]


def mesh_series(files: dict[str, Path], account: Account) -> Series | None:
    """If the first file is a mesh."""
    members: list[_Member] = []
    for name, path in files.items():
        with naming(name):
            kind = _format(path)
            # Tecplot also holds plain tables, such as a probe's history.
            table = kind == "dat" and account.options.layout != "snapshots" and not members
            table = table and (account.options.time not in (None, "none") or len(files) == 1)
            if not members and (kind is None or (table and "geometry" not in account.earlier)):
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
    return Series(entries, mesh.coordinates(grid), mesh.pack(grid))
