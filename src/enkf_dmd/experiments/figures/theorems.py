"""The quantity that the paper's two theorems bound."""

import numpy as np
from matplotlib.figure import Figure

from enkf_dmd.experiments.figures.common import against_level, label_levels, line, places
from enkf_dmd.experiments.levels import as_text, in_words
from enkf_dmd.experiments.scores.saved import SavedExperiment
from enkf_dmd.views.style import literal, shared_legend, styled


@styled
def misfit(run: SavedExperiment) -> Figure:
    """The running mean misfit against the number of steps, and its last value against the level."""
    name, steps = list(run.axes)[-1], np.arange(1, len(run.times) + 1)
    levels = [run.level] if run.has_level else run.sweep(name, run.level)
    values = [run.axes[name][level] for level in levels]
    figure = Figure(figsize=(9, 4))
    running, final = figure.subplots(1, 2, sharey=True)
    for method in run.methods:
        for score, words in (("misfit", "before"), ("filtered_misfit", "after")):
            samples = [run.values(score, method, level) for level in levels]
            samples = [each[run.seed : run.seed + 1] if run.has_seed else each for each in samples]
            if not all(map(len, samples)):
                continue
            style = line(run, method) | {"ls": "-" if score == "misfit" else ":"}
            style["label"] += f", {words} the update"
            against_level(final, places(values), [sample[:, -1] for sample in samples], **style)
            for value, sample in zip(values, samples if score == "misfit" else [], strict=False):
                middle, text = np.median(sample, axis=0), literal(f" {as_text(value)}")
                running.plot(steps, middle, color=style["color"])
                running.annotate(text, (steps[-1], middle[-1]), va="center", fontsize=8)
    running.set(
        xlabel="steps T", ylabel="running mean misfit", xscale="log", yscale="log",
        xlim=(1, 2 * steps[-1]), title=literal(f"a curve for each {in_words(name)}"),
    )  # fmt: skip
    final.set_title(f"at T = {steps[-1]}")
    label_levels(final, name, values)
    figure.suptitle(literal(run.block["title"]))
    shared_legend(figure, 3)
    return figure
