"""How a method is drawn, in every figure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from enkf_dmd.core.arrays import Array
from enkf_dmd.experiments.runs import OURS
from enkf_dmd.experiments.scores.saved import SavedExperiment
from enkf_dmd.experiments.scores.verdicts import spread
from enkf_dmd.views.style import COLOURS

TRUTH: dict[str, Any] = {
    "color": COLOURS["truth"],
    "lw": 0.9,
    "ls": (0, (4, 3)),
    "label": "truth",
    "zorder": 5,
}
DATA: dict[str, Any] = {
    "color": COLOURS["data"], "ls": "", "marker": ".", "ms": 2.5, "label": "noisy data",
    "rasterized": True,
}  # fmt: skip
_DASHES = ("-", ":", "-.", "--")
_MARKERS = "os^D"
_NARROW = 2  # highest level over lowest, below which a logarithmic axis heaps them in its middle


def line(run: SavedExperiment, method: str) -> dict[str, Any]:
    """Style of a method's curves; variants of one estimator differ in their dashes."""
    dashes = _DASHES[run.variant(method) % len(_DASHES)]
    return {"color": run.colour(method), "ls": dashes, "label": run.label(method)}


def marker(run: SavedExperiment, method: str) -> str:
    """Shape of a method's points."""
    return _MARKERS[run.variant(method) % len(_MARKERS)]


def is_ours(run: SavedExperiment, method: str) -> bool:
    """Whether a method is one of ours, whose uncertainty every figure draws."""
    return run.estimator(method) in OURS


def against_level(axes: Axes, run: SavedExperiment, samples: list[Array], **style: Any) -> None:
    """Medians over seeds, with bars from the 5% to the 95% point, for each level's sample."""
    points = [
        (value, np.median(sample), *spread(sample))
        for value, sample in zip(run.levels()[1], samples, strict=True)
        if len(sample) and np.isfinite(np.median(sample))
    ]
    if points:
        x, middle, low, high = np.array(sorted(points)).T
        axes.plot(x, middle, ms=4, marker=style.pop("marker", "o"), **style)
        axes.vlines(x, low, np.where(np.isinf(high), middle, high), style["color"], lw=0.6)


def label_levels(axes: Axes, run: SavedExperiment) -> None:
    """An x axis with a tick for each level, logarithmic where it can be."""
    name, values = run.levels()
    crowded = len(values) > 2 and 0 < values.max() < _NARROW * values.min()
    logarithmic = values.min() > 0 and not crowded
    axes.set(xlabel=name, xscale="log" if logarithmic else "linear")
    if logarithmic:  # the automatic limits fail on a single level
        axes.set_xlim(values.min() / 1.3, values.max() * 1.3)
    axes.set_xticks(values, [f"{value:g}" for value in values], rotation=90 * crowded)
    axes.set_xticks([], minor=True)
