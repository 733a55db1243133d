"""The paper's rule for the number of delays: its steps, and the rule at work."""

from matplotlib.figure import Figure

from enkf_dmd.experiments.figures.common import colour
from enkf_dmd.experiments.levels import method_settings
from enkf_dmd.experiments.scores.saved import SavedExperiment
from enkf_dmd.experiments.stages.fitting import make_estimator
from enkf_dmd.views.style import literal, shared_legend, styled

_STEPS = {
    "start": ((0, 4), "Find the eigenvalues $\\Lambda$ of the shortest\nstencil of rank $r$"),
    "lengthen": ((0, 3), "Lengthen the stencil by one snapshot,\nso that it has $s$ of them"),
    "decompose": ((0, 2), "Find its eigenvalues $\\Lambda'$ by DMD"),
    "test": ((0, 1), "Is $\\Vert\\Lambda' - \\Lambda\\Vert \\leq \\epsilon$ ?"),
    "end": ((0, 0), "Use $n = s$ delays"),
    "again": ((1, 2), "Let $\\Lambda = \\Lambda'$"),
}  # fmt: skip
_ARROWS = {
    ("start", "lengthen"): "arc3",
    ("lengthen", "decompose"): "arc3",
    ("decompose", "test"): "arc3",
    ("test", "end"): "arc3",
    ("test", "again"): "angle,angleA=0,angleB=90",
    ("again", "lengthen"): "angle,angleA=90,angleB=0",
}


@styled
def flowchart() -> Figure:
    """The steps of the rule."""
    figure = Figure(figsize=(9, 3.8))
    axes = figure.subplots()
    axes.set(xlim=(-1.3, 1.9), ylim=(-0.4, 4.5))
    axes.set_axis_off()
    boxes = {}
    for name, (place, words) in _STEPS.items():
        frame = {"boxstyle": "round,pad=0.5", "fc": "0.9" if name == "test" else "white"}
        boxes[name] = axes.text(*place, words, ha="center", va="center", bbox=frame)
    for (tail, head), path in _ARROWS.items():
        ends = {"patchA": boxes[tail].get_bbox_patch(), "patchB": boxes[head].get_bbox_patch()}
        arrow = {"arrowstyle": "->", "connectionstyle": path, **ends}
        axes.annotate("", _STEPS[head][0], _STEPS[tail][0], arrowprops=arrow)
    axes.text(0.04, 0.5, "yes", va="center")
    axes.text(0.6, 1.08, "no")
    return figure


@styled
def residuals(run: SavedExperiment) -> Figure:
    """The residual of the delay rule against the stencil's length."""
    figure = Figure(figsize=(6.5, 3.8))
    axes = figure.subplots()
    for method, fit in run.shown_fits(run.level):
        if "delay_residuals" not in fit:
            continue
        given = method_settings(run.block["methods"][method], run.level)
        settings = make_estimator("EnKFDMD", given, 0).settings
        if settings["delay"] is not None:  # given, so the rule had no say
            continue
        hue, others = colour(run, method), run.runs(method, run.level)
        for seed, other in others.items():
            label = "other seeds" if seed != run.seed else None
            axes.plot(other["delay_residuals"], color=hue, lw=0.4, alpha=0.15, label=label)
        axes.plot(fit["delay_residuals"], "o-", ms=4, color=hue, label=f"seed {run.seed}")
        axes.axhline(settings["delay_threshold"], color="black", ls="--", lw=0.9, label="threshold")
        capped = ", the cap" * bool(fit["delay"] == settings["max_delay"])
        axes.axvline(
            fit["delay"], color="black", ls=":", label=f"chosen n = {fit['delay']:.0f}{capped}"
        )
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.set(
        xlabel="stencil length [snapshots]",
        ylabel="change in the eigenvalues",
        yscale="log",
        title=literal(run.title(run.level)),
    )
    shared_legend(figure, 4)
    return figure
