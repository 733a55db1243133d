"""The shape of one mode, as lines or as maps."""

import re
from collections.abc import Sequence
from dataclasses import replace
from os.path import commonprefix
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.tri import Triangulation

from enkf_dmd.core.arrays import Z95, Array, energy
from enkf_dmd.data.layout import Layout
from enkf_dmd.data.mesh import points_of
from enkf_dmd.views.mesh import Plane, plane_of
from enkf_dmd.views.style import band, limit_to, literal

_SHOWN_VARIABLES = 6
_MOST_COMPONENTS = 3  # along a dimension of a grid that is not named as theirs
_LONGEST_SIDE = 1000  # cells that are drawn
_SLENDER = 3  # a mesh that is much longer than wide is stretched to fill its panel
_NAMED = 30  # sensors that each get a marker and a name
_LETTERS, _LETTERS_IN_A_ROW = 16, 56  # of a name, and of all the names if they are not turned
_COMPLEX = 0.05  # of a shape's energy: with less out of phase, it is drawn as real
_ROUNDING = 1e-12  # of a vector: a smaller component is drawn as zero
_PHASE: dict[str, Any] = {"cmap": "twilight", "vmin": -180, "vmax": 180}


def _axis(field: xr.DataArray, dim: object) -> tuple[Array, str]:
    values, units = field[dim].values, str(field[dim].attrs.get("units", ""))
    units = {"degrees_north": "°N", "degrees_east": "°E"}.get(units, units)
    ordered = (
        values.dtype.kind in "iuf" and abs(np.sign(np.diff(values * 1.0)).sum()) == len(values) - 1
    )
    return values if ordered else np.arange(len(values)), literal(
        f"{dim} [{units}]" if units else dim
    )


def _map(axes: Axes, field: xr.DataArray, label: str, **style: object) -> None:
    if str(field.dims[0]).lower() in ("x", "lon", "longitude"):
        field = field.T
    (y, y_label), (x, x_label) = (_axis(field, dim) for dim in field.dims)
    axes.set(xlabel=x_label, ylabel=y_label, facecolor="0.8")
    axes.yaxis.set_inverted(field.dims[0] == "row")  # a picture's first row is its top
    mesh = axes.pcolormesh(x, y, field.values, rasterized=True, **style)  # type: ignore[arg-type]
    axes.figure.colorbar(mesh, ax=axes, label=label, pad=0.02, aspect=10)


def _triangles(axes: Axes, plane: Plane, values: Array, label: str, **style: Any) -> None:
    axes.set(xlabel=plane.axes[0], ylabel=plane.axes[1], facecolor="0.8", xmargin=0, ymargin=0)
    sides = np.ptp(plane.points, axis=0)
    axes.set_aspect("equal" if 1 / _SLENDER < sides[0] / sides[1] < 2 * _SLENDER else "auto")
    axes.set_title(plane.caption, loc="right", fontsize=8)
    drawn = axes.tripcolor(
        Triangulation(plane.points[:, 0], plane.points[:, 1], plane.triangles),
        facecolors=values,
        rasterized=True,
        **style,
    )
    axes.figure.colorbar(drawn, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)


def _without_stem(names: list[str]) -> tuple[str, list[str]]:
    """The words with which long names all begin, and the rest of each."""
    stem = re.sub(r"[^ _]*$", "", commonprefix([name[:-1] for name in names]))
    stem *= sum(map(len, names)) > _LETTERS_IN_A_ROW / 2
    return stem.strip(" _"), [name.removeprefix(stem) for name in names]


def _line(
    axes: Axes,
    field: xr.DataArray,
    spread: Array | None,
    label: str,
    colour: str,
    joined: bool = False,
) -> None:
    x, x_label = _axis(field, field.dims[0])
    axes.set(xlabel=x_label, ylabel=label)
    axes.axhline(0, color="0.7", lw=0.6)
    if len(x) > _NAMED:
        axes.plot(x, field.values, color=colour)
        if spread is not None:
            band(axes, x, field.values, spread, colour)
    else:
        errors = None if spread is None else Z95 * spread
        axes.errorbar(
            x, field.values, errors, fmt="o-" if joined else "o", ms=4, lw=0.9, color=colour
        )
    axes.margins(x=max(0.3 / len(x), 0.02))
    limit_to(axes, np.append(field.values, 0), room=0.5)
    if len(x) <= _NAMED and field[field.dims[0]].dtype.kind not in "iuf":
        stem, names = _without_stem([str(name) for name in field[field.dims[0]].values])
        names = [x if len(x) <= _LETTERS else f"{x[: _LETTERS - 7]}…{x[-6:]}" for x in names]
        is_crowded = len(names) * (max(map(len, names)) + 2) > _LETTERS_IN_A_ROW
        axes.set_xticks(x, list(map(literal, names)), rotation=90 * is_crowded, fontsize=8)
        axes.set_xlabel(literal(stem))
    elif x.dtype.kind in "iu":
        axes.locator_params("x", integer=True, nbins=6)


def in_phase(values: Array, spread: Array | None) -> Array | None:
    """A (d,) shape turned onto the real axis, or None if more than its errors lie off that."""
    known = np.nan_to_num(values) / (size := np.nanmax(np.abs(values)) or 1)
    turned = known * np.exp(-0.5j * np.angle(known @ known))
    chance = 0 if spread is None else np.nansum((spread / size) ** 2) / 2
    if energy(turned.imag) - min(chance, _COMPLEX * energy(known)) > _COMPLEX * energy(known):
        return None
    sign = np.sign(turned.real[np.abs(turned).argmax()])
    return np.where(values == values, turned.real * sign * size, np.nan)


class Scalar(NamedTuple):
    """One component of a variable, and the places (c, d) of all that variable's sensors."""

    layout: Layout
    title: str
    places: Array
    component: int


def _component_dims(space: xr.DataArray) -> list[Any]:
    if points_of(space) is not None:
        return list(space.dims[1:])
    if "component" in space.dims:
        return ["component"] * (space.ndim > 1)
    spread = [dim for dim, size in space.sizes.items() if size > 1]
    few = [dim for dim in spread if space.sizes[dim] <= _MOST_COMPONENTS]
    return few[:1] * (len(spread) > 2)


def scalar_fields(layout: Layout) -> list[Scalar]:
    """Every component of the first variables, each of which gets a row of axes."""
    found = []
    for part, rows in list(layout.spans())[:_SHOWN_VARIABLES]:
        space, dims = part.space, _component_dims(part.space)
        places = xr.Variable(space.dims, np.arange(rows.start, rows.stop).reshape(space.shape))
        indices = list(np.ndindex(*(space.sizes[dim] for dim in dims)))
        table = places.transpose(*dims, ...).values.reshape(len(indices), -1)
        one = replace(part, space=space.isel(dict.fromkeys(dims, 0), drop=True))
        for component, index in enumerate(indices):
            names = [str(space.name)] * bool(layout.parts)
            names += [f"{dim} {space[dim].values[j]}" for dim, j in zip(dims, index, strict=True)]
            found.append(Scalar(one, ", ".join(names), table, component))
    return found


def is_map(layout: Layout) -> bool:
    """Whether its shapes are drawn over a plane."""
    space = scalar_fields(layout)[0].layout.space
    return points_of(space) is not None or sum(size > 1 for size in space.shape) > 1


def _colours(values: Array) -> dict[str, Any]:
    """Values of both signs get a scale that is white at zero."""
    known = values[np.isfinite(values)]
    if not known.min(initial=0) < 0 < known.max(initial=0):
        return {"cmap": "viridis"}
    return {"cmap": "RdBu_r", "vmin": -np.abs(known).max(), "vmax": np.abs(known).max()}


def _draw_mode(
    axes: Sequence[Axes],
    scalar: Scalar,
    whole: Array,
    spread: Array | None,
    colour: str,
    label: str,
) -> None:
    """Amplitude and phase of a mode's (d,) contribution, or its signed value if it is real."""
    oscillates, layout, rows = len(axes) > 1, scalar.layout, scalar.places[scalar.component]
    values, spread = whole[rows], None if spread is None else spread[rows]
    sizes = np.abs(np.nan_to_num(whole[scalar.places])).max(axis=0)
    if not np.any(np.abs(values) > _ROUNDING * sizes.max()):
        values = 0 * values.real + 0.0
    if plane := plane_of(layout, values, sizes):
        shown = np.abs(plane.values) if oscillates else plane.values.real
        _triangles(axes[0], plane, shown, label, **_colours(shown))
        if oscillates:
            _triangles(axes[1], plane, np.degrees(np.angle(plane.values)), "phase [°]", **_PHASE)
        return
    field = layout.on_space(values).squeeze(drop=True)
    field = field if field.ndim else field.expand_dims("sensor")
    # Of three or more dimensions, the first slice with data stands for the rest.
    while field.ndim > 2:
        field = field[int(field.notnull().any(field.dims[1:]).values.argmax())]
    strides = {
        dim: slice(None, None, size // _LONGEST_SIDE + 1) for dim, size in field.sizes.items()
    }
    field = field.isel(strides)
    size = abs(field) if oscillates else field.real
    phase = field.copy(data=np.degrees(np.angle(field.values)))
    if field.ndim == 2:
        _map(axes[0], size, label, **_colours(size.values))
        if oscillates:
            _map(axes[1], phase, "phase [°]", **_PHASE)
        return
    if spread is not None:
        spread = spread[next(iter(strides.values()))] / (np.sqrt(2) if oscillates else 1)
    _line(axes[0], size, spread, label, colour, joined=True)
    if oscillates:
        angle = (
            None if spread is None else np.minimum(np.degrees(spread / (size.values + 1e-300)), 90)
        )
        _line(axes[1], phase, angle, "phase [°]", colour)
        axes[1].set(ylim=(-200, 200), yticks=range(-180, 181, 90))


def draw_variables(
    panel: SubFigure,
    layout: Layout,
    values: Array,
    spread: Array | None,
    oscillates: bool,
    colour: str,
    name: str = "value",
    units: str | None = None,
) -> None:
    """`_draw_mode` in a row for each of the `scalar_fields`, by default in their own ``units``."""
    scalars, name = scalar_fields(layout), "amplitude" if oscillates else name
    grid = panel.subplots(len(scalars), 1 + oscillates, squeeze=False)
    for axes, scalar in zip(grid, scalars, strict=True):
        unit = scalar.layout.units if units is None else units
        label = name + literal(f" [{unit}]" if unit else "")
        _draw_mode(axes, scalar, np.asarray(values), spread, colour, label)
        axes[0].set_title(literal(scalar.title), loc="left")
