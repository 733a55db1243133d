"""How a method is drawn, in every figure."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from enkf_dmd.core.arrays import Array
from enkf_dmd.experiments.levels import as_text, in_words
from enkf_dmd.experiments.runs import OURS
from enkf_dmd.experiments.scores.saved import SavedExperiment
from enkf_dmd.experiments.scores.verdicts import spread
from enkf_dmd.views.style import COLOURS, SERIES, literal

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
_SPARE_COLOURS = ("#CC6677", "#999933", "#AA4499", "#661100", *SERIES)
_DASHES = ("-", ":", "-.", "--")
_MARKERS = "os^D"
_NARROW = 2  # highest level over lowest, below which a logarithmic axis heaps them in its middle


def estimator_colour(run: SavedExperiment, method: str) -> str:
    """The one colour of a method's estimator."""
    return COLOURS.get(run.estimator(method), COLOURS["other"])


def _drawn(run: SavedExperiment) -> list[str]:
    """All methods, in the order in which they claim a colour: those of the paper's figure first."""
    blocks, shown = run.block["methods"], run.block.get("shown", ())
    return sorted(run.all_methods, key=lambda name: (blocks[name]["noise_free"], name not in shown))


def _variant(run: SavedExperiment, method: str) -> int:
    """How many earlier methods have its estimator's colour."""
    earlier = _drawn(run)[: _drawn(run).index(method)]
    return sum(estimator_colour(run, name) == estimator_colour(run, method) for name in earlier)


def colour(run: SavedExperiment, method: str) -> str:
    """Its estimator's or, if another method has that, one that is not in use."""
    taken = {estimator_colour(run, name) for name in run.all_methods}
    spare = cycle(dict.fromkeys(each for each in _SPARE_COLOURS if each not in taken))
    variants = {name: next(spare) for name in _drawn(run) if _variant(run, name)}
    return variants.get(method, estimator_colour(run, method))


def line(run: SavedExperiment, method: str) -> dict[str, Any]:
    """Style of a method's curves."""
    return {"color": colour(run, method), "label": literal(run.label(method))}


def marker(run: SavedExperiment, method: str) -> str:
    """Shape of a method's points."""
    return _MARKERS[_variant(run, method) % len(_MARKERS)]


def line_by_estimator(run: SavedExperiment, method: str) -> dict[str, Any]:
    """For a legend that experiments share: the variants of an estimator differ in their dashes."""
    style = {"ls": _DASHES[_variant(run, method) % len(_DASHES)], "marker": marker(run, method)}
    return line(run, method) | style | {"color": estimator_colour(run, method)}


def is_ours(run: SavedExperiment, method: str) -> bool:
    """Whether a method is one of ours, whose uncertainty every figure draws."""
    return run.estimator(method) in OURS


def places(values: Sequence[Any]) -> Array:
    """Where each level lies on an axis: at its number or, if it is text, in its turn."""
    turns = list(dict.fromkeys(values))
    return np.array([turns.index(each) if isinstance(each, str) else each for each in values])


def against_level(axes: Axes, x: Array, samples: Sequence[Array], **style: Any) -> None:
    """Medians over seeds, with bars from the 5% to the 95% point, for each level's sample."""
    points = [
        (value, np.median(sample), *spread(sample))
        for value, sample in zip(x, samples, strict=True)
        if len(sample) and np.isfinite(np.median(sample))
    ]
    if points:
        x, middle, low, high = np.array(sorted(points)).T
        axes.plot(x, middle, ms=4, marker=style.pop("marker", "o"), **style)
        axes.vlines(x, low, np.where(np.isinf(high), middle, high), style["color"], lw=0.6)


def label_levels(axes: Axes, name: str, values: Sequence[Any]) -> None:
    """An x axis with a tick for each value, logarithmic where it can be."""
    values = list(dict.fromkeys(values))
    x, labels = places(values), [literal(as_text(value)) for value in values]
    crowded = len(x) > 2 and 0 < x.max() < _NARROW * x.min()
    logarithmic = x.min() > 0 and not crowded
    axes.set(xlabel=literal(in_words(name)), xscale="log" if logarithmic else "linear")
    if logarithmic:  # the automatic limits fail on a single level
        axes.set_xlim(x.min() / 1.3, x.max() * 1.3)
    elif isinstance(values[0], str):
        axes.set_xlim(-0.5, len(x) - 0.5)
    axes.set_xticks(x, labels, rotation=90 * (crowded or sum(map(len, labels)) > 40))
    axes.set_xticks([], minor=True)
