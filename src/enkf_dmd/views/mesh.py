"""A field on a mesh or on scattered points, as triangles in a plane."""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.data import mesh
from enkf_dmd.data.layout import Layout
from enkf_dmd.errors import DataError

_LAYER = 0.05  # of a cloud's points, those nearest to a plane, that stand for a slice


class Plane(NamedTuple):
    """(n, 2) points, (k, 3) triangles, a (k,) value for each, the axes' names, and a caption."""

    points: Array
    triangles: Array
    values: Array
    axes: list[str]
    caption: str


def _of_mesh(layout: Layout, values: Array, normal: int, level: float) -> tuple[Array, ...] | None:
    try:
        grid = mesh.unpack(layout.mesh or b"", "drawing a mesh")
    except DataError:  # without pyvista the cells' centres must do
        return None
    in_cells = layout.space.dims[0] == "cell"
    arrays = grid.cell_data if in_cells else grid.point_data
    arrays["parts"] = np.column_stack([values.real, values.imag])
    if grid.compute_cell_sizes(length=False, area=False)["Volume"].any():
        grid = grid.slice(normal="xyz"[normal], origin=np.eye(3)[normal] * level)
    surface = (
        grid.extract_surface(algorithm="dataset_surface").triangulate() if grid.n_cells else grid
    )
    if not surface.n_cells or not surface.is_all_triangles:
        return None
    corners = surface.regular_faces
    own = np.asarray(surface["parts"]) @ [1, 1j]
    return np.asarray(surface.points), corners, own if in_cells else own[corners].mean(axis=1)


def _of_points(points: Array, values: Array, normal: int, level: float) -> tuple[Array, ...] | None:
    away = np.abs(points[:, normal] - level)
    near = away <= np.quantile(away, _LAYER)
    points, values = points[near] * (np.arange(3) != normal), values[near]
    corners = mesh.triangles(points)
    return None if corners is None else (points, corners, values[corners].mean(axis=1))


def plane_of(layout: Layout, values: Array, sizes: Array | None = None) -> Plane | None:
    """Of (d,) values; None unless they lie on a mesh or on points that span a plane.

    A volume is cut across its thinnest side, where the (d,) ``sizes`` or else the values are
    largest.
    """
    if (points := mesh.points_of(layout.space)) is None:
        return None
    powers = np.nan_to_num(np.abs(values if sizes is None else sizes) ** 2)
    shown = mesh.widest_plane(points)
    depths = points[:, normal := int(3 - shown.sum())]
    centre = np.average(depths, weights=powers + 1e-300)
    level = float(depths[np.abs(depths - centre).argmin()])
    level += 1e-6 * (depths.mean() - level)  # just inside, as a face itself may not be cut
    found = layout.mesh and _of_mesh(layout, values, normal, level)
    if not (found := found or _of_points(points, values, normal, level)):
        return None
    is_volume = np.ptp(depths) > 1e-6 * np.ptp(points)
    caption = f"slice at {'xyz'[normal]} = {level:.3g}" if is_volume else ""
    return Plane(found[0][:, shown], found[1], found[2], ["xyz"[axis] for axis in shown], caption)
