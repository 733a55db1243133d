"""One look for all figures, and one colour-blind-safe colour for each method."""

import functools
import io
from collections.abc import Callable
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from enkf_dmd.core.arrays import Z95, Array

# Okabe and Ito's palette for our methods; Tol's muted one for the peers.
COLOURS = {
    "truth": "#000000",
    "data": "#999999",
    "ExactDMD": "#E69F00",
    "CompressedDMD": "#D55E00",
    "ExtendedDMD": "#CC79A7",
    "EnKFDMD": "#0072B2",
    "KalmanDMD": "#009E73",
    "InterpolatedDMD": "#009E73",  # it is made of KalmanDMD's fits
    "NonlinearDMD": "#56B4E9",
    "pysindy_weak": "#882255",
    "pysindy_control": "#882255",
    "pydmd_extended": "#999933",
    "pydmd_lando": "#332288",
    "pydmd_exact": "#E69F00",
    "pydmd_total": "#999933",
    "pydmd_forward_backward": "#88CCEE",
    "pydmd_optimized": "#882255",
    "pydmd_bagged": "#332288",
    "pydmd_control": "#882255",
    "pyoma2_covariance": "#332288",
    "pyoma2_sliding": "#332288",
    "pyspod_welch": "#882255",
    "odmd_online": "#CC6677",
    "odmd_window": "#AA4499",
    "truncated_svd": "#882255",
    "other": "#332288",
}
SERIES = ("#332288", "#CC6677", "#999933", "#88CCEE", "#882255", "#44AA99")  # not methods

_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
    "lines.linewidth": 1.2,
    "figure.constrained_layout.use": True,
    "date.converter": "concise",
}

_LABEL_SIZE = np.array([0.045, 0.09])  # of two digits, as a share of a panel of half the width
_LABEL_OFFSETS = 0.55 * np.array([(1, 1), (-1, 1), (1, -1), (-1, -1)])

Arguments = ParamSpec("Arguments")


def as_png(figure: Figure, dpi: int = 100) -> bytes:
    """The bytes of a PNG file."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=dpi)
    return picture.getvalue()


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Apply the look to one figure, and leave the user's Matplotlib settings alone."""

    @functools.wraps(draw)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with mpl.rc_context(_SETTINGS):  # type: ignore[arg-type]
            figure = draw(*args, **kwargs)
        # Jupyter cannot show a figure by itself until pyplot has drawn one.
        vars(figure)["_repr_png_"] = functools.partial(as_png, figure)
        return figure

    return wrapper


def literal(text: object) -> str:
    """A user's text, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def band(
    axes: Axes, x: Array, mean: Array, std: Array, colour: str, label: str | None = None
) -> None:
    """Shade a 95% interval."""
    axes.fill_between(
        x, mean - Z95 * std, mean + Z95 * std, color=colour, alpha=0.25, lw=0, label=label
    )


def limit_to(axes: Axes, values: Array, room: float) -> None:
    """Let nothing stretch the vertical axis by more than ``room`` times the range of the values."""
    values = values[np.isfinite(values)]
    if values.size and (reach := room * np.ptp(values)):
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, values.min() - reach), min(high, values.max() + reach))


def number_points(axes: Axes, points: dict[int, tuple[float, float]]) -> None:
    """Write each number beside its point, but none over an earlier one. Set the limits first."""
    to_panel, taken = axes.transScale + axes.transLimits, np.zeros((0, 2))
    axes.get_xlim(), axes.get_ylim()  # reading them brings automatic limits up to date
    for number, point in points.items():
        place = to_panel.transform(point)
        for offset in _LABEL_OFFSETS:
            spot = place + offset * _LABEL_SIZE
            inside = np.all((place >= 0) & (place <= 1))
            if inside and not np.all(np.abs(taken - spot) < _LABEL_SIZE, axis=1).any():
                style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 8}
                axes.text(spot[0], spot[1], str(number), transform=axes.transAxes, **style)
                taken = np.vstack([taken, spot])
                break


def ellipse(axes: Axes, centre: tuple[float, float], covariance: Array, colour: str) -> None:
    """Outline the 95% region of a two-dimensional Gaussian."""
    variances, directions = np.linalg.eigh(covariance)
    width, height = 2 * np.sqrt(-2 * np.log(0.05) * np.abs(variances))
    angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
    axes.add_patch(Ellipse(centre, width, height, angle=angle, fc=colour, ec=colour, alpha=0.4))


def shared_legend(figure: Figure, columns: int) -> None:
    """One legend under the figure, for all its axes."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
