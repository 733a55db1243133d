"""The mesh that a field lies on. It is kept as the bytes of a .vtu file, which need no library."""

from typing import Any

import numpy as np
import xarray as xr

from enkf_dmd import optional
from enkf_dmd.core.arrays import Array

MESH = "enkf_dmd_mesh"  # encoding key of a labelled array: the mesh, and its count of sensors
VOLUME = "volume"  # the coordinate that holds the size of each cell, or each point's part of them
_LONG_EDGE = 4  # times the shortest that its corners have elsewhere: such a triangle spans a hole


def library(purpose: str) -> Any:
    """pyvista, which is slow to import."""
    return optional.require("pyvista", purpose, "mesh")


def _bare(grid: Any) -> Any:
    grid = grid.cast_to_unstructured_grid().copy(deep=False)
    grid.clear_data()
    return grid


def as_vtu(grid: Any) -> bytes:
    """An unstructured grid's file. VTK must not write that itself, as it ignores a full disk."""
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    writer.Write()
    return writer.GetOutputString().encode()


def pack(grid: Any) -> bytes:
    """The points and cells of a pyvista dataset."""
    return as_vtu(_bare(grid))


def unpack(packed: bytes, purpose: str) -> Any:
    """Undo `pack`."""
    pyvista = library(purpose)
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader = vtkXMLUnstructuredGridReader()
    reader.ReadFromInputStringOn()
    reader.SetInputString(packed.decode())
    reader.Update()
    return pyvista.wrap(reader.GetOutput())


def _volumes(grid: Any) -> tuple[Array, Array] | None:
    """Of the cells of the highest dimension; and of the points, which share them equally."""
    sizes = grid.compute_cell_sizes().cell_data
    kinds = [np.abs(np.asarray(sizes[name])) for name in ("Volume", "Area", "Length")]
    if (cells := next((each for each in kinds if each.any()), None)) is None:
        return None
    corners = np.diff(grid.offset)
    return cells, np.bincount(
        grid.cell_connectivity, np.repeat(cells / corners, corners), grid.n_points
    )


def coordinates(grid: Any) -> dict[str, dict[str, xr.Variable]]:
    """For the dimensions ``cell`` and ``point``: x, y, z and any volume."""
    grid, found = _bare(grid), {}
    centres = grid.cell_centers().points if grid.n_cells else np.zeros((0, 3))
    volumes = _volumes(grid) if grid.n_cells else None
    for place, (dim, points) in enumerate((("cell", centres), ("point", grid.points))):
        values = dict(zip("xyz", np.array(points, float).T, strict=True))
        values |= {VOLUME: volumes[place]} if volumes else {}
        found[dim] = {name: xr.Variable(dim, own) for name, own in values.items()}
    return found


def points_of(space: xr.DataArray) -> Array | None:
    """The (n, 3) places of scattered points or cells, if the sensors are such."""
    known = [axis for axis in "xyz" if axis in space.coords and space[axis].dims == space.dims[:1]]
    if not known or not space.dims or space.dims[0] not in ("point", "cell"):
        return None
    return np.column_stack([space[x].values if x in known else np.zeros(len(space)) for x in "xyz"])


def widest_plane(points: Array) -> Array:
    """The two axes, in order, along which (n, 3) points spread most."""
    return np.sort(np.argsort(-np.ptp(points, axis=0), kind="stable")[:2])


def triangles(points: Array) -> Array | None:
    """Delaunay's (k, 3) of (n, 3) points, if they span a plane of two axes and nothing more."""
    from scipy.spatial import Delaunay, QhullError

    if np.count_nonzero(np.ptp(points, axis=0)) != 2 or not np.isfinite(points).all():
        return None
    try:
        corners = Delaunay(flat := points[:, widest_plane(points)]).simplices
    except QhullError:
        return None
    longest = np.linalg.norm(flat[corners] - flat[np.roll(corners, 1, 1)], axis=2).max(axis=1)
    usual = np.full(len(points), np.inf)
    np.minimum.at(usual, corners, longest[:, None])
    return corners[longest <= _LONG_EDGE * usual[corners].max(axis=1)]
