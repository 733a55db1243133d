"""Systems with a few sensors: trajectories, the delay rule and drifting eigenvalues."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from enkf_dmd.experiments.figures.common import DATA, TRUTH, is_ours, line
from enkf_dmd.experiments.runs import seen_times
from enkf_dmd.experiments.scores.metrics import positive_half
from enkf_dmd.experiments.scores.saved import SHOWN_SEED, SavedExperiment
from enkf_dmd.experiments.stages.fitting import make_estimator
from enkf_dmd.views.style import band, literal, shared_legend, styled

_MOST_SENSORS = 3


def _interval(run: SavedExperiment, method: str) -> str:
    return f"95% interval of {run.estimator(method)}"


@styled
def trajectories(run: SavedExperiment, names: Sequence[str] = (), predict: bool = True) -> Figure:
    """Each sensor and its errors. A filter shows its running estimate, then its prediction."""
    truth, data, until = run.truth(), run.data(), run.block["fit_until"]
    count = min(len(data), _MOST_SENSORS)
    seen = seen_times(run.times, until)
    shown = np.ones_like(seen) if predict else seen
    times, fits = run.times[shown], list(run.shown_fits())
    figure = Figure(figsize=(9, 0.9 + 1.9 * count))
    grid = figure.subplots(count, 2, sharex=True, squeeze=False)
    for sensor, (values, errors) in enumerate(grid):
        state = truth.state[sensor, shown]
        values.plot(run.times[seen], data[sensor, seen], **DATA)
        errors.plot(run.times[seen], (data - truth.state)[sensor, seen], **DATA)
        values.plot(times, state, **TRUTH)
        errors.axhline(0, **TRUTH)
        reach = 5 * np.nanstd((data - truth.state)[sensor]) or 1.0
        for method, fit in fits:
            if "fitted" not in fit:
                continue
            estimate, style = fit["fitted"][sensor], line(run, method)
            if "filtered" in fit and not is_ours(run, method):
                estimate = np.where(
                    np.isnan(fit["filtered"][sensor]), estimate, fit["filtered"][sensor]
                )
            style["lw"] = 1.2 if is_ours(run, method) else 0.8
            values.plot(times, estimate[shown], **style)
            errors.plot(times, estimate[shown] - state, **style)
            if is_ours(run, method):
                for axes, centre in ((values, estimate[shown]), (errors, estimate[shown] - state)):
                    spread = fit["fitted_std"][sensor, shown]
                    band(axes, times, centre, spread, style["color"], _interval(run, method))
        name = names[sensor] if sensor < len(names) else f"sensor {sensor + 1}"
        margin = max(reach, 0.06 * np.ptp(state))
        values.set(ylabel=name, ylim=(state.min() - margin, state.max() + margin))
        errors.set(ylabel=f"error in {name}", ylim=(-reach, reach))
        if predict and not seen.all():
            for axes in (values, errors):
                axes.axvspan(until, times[-1], color="0.94", zorder=0, label="prediction: no data")
    for axes in grid[-1]:
        axes.set_xlabel("time")
    figure.suptitle(literal(run.title()))
    shared_legend(figure, 4)
    return figure


@styled
def delay_selection(run: SavedExperiment) -> Figure:
    """The residual of the delay rule against the stencil's length."""
    figure = Figure(figsize=(6.5, 3.8))
    axes = figure.subplots()
    for method, fit in run.shown_fits():
        if "delay_residuals" not in fit:
            continue
        settings = make_estimator("EnKFDMD", run.block["methods"][method]["settings"], 0).settings
        if settings["delay"] is not None:  # given, so the rule had no say
            continue
        colour, others = run.colour(method), run.runs(method)
        for seed, other in others.items():
            label = "other seeds" if seed != SHOWN_SEED else None
            axes.plot(other["delay_residuals"], color=colour, lw=0.4, alpha=0.15, label=label)
        axes.plot(fit["delay_residuals"], "o-", ms=4, color=colour, label=f"seed {SHOWN_SEED}")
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
        title=literal(run.title()),
    )
    shared_legend(figure, 4)
    return figure


@styled
def drifting_eigenvalues(run: SavedExperiment) -> Figure:
    """Eigenvalues of the operator from time zero, and the local rates behind them."""
    truth, times = run.truth(), run.times
    assert truth.koopman_eigs is not None and truth.local_rates is not None
    figure = Figure(figsize=(9, 5.4))
    top, bottom = figure.subplots(2, 2, sharex=True)
    fits = [(method, fit) for method, fit in run.shown_fits() if "koopman_eigs" in fit]
    for index, (part, word) in enumerate(((np.real, "real"), (np.imag, "imaginary"))):
        wanted, local = part(truth.koopman_eigs[:, 0]), part(truth.local_rates[:, 0])
        top[index].plot(times, wanted, **TRUTH)
        bottom[index].plot(times, local, **TRUTH)
        for method, fit in fits:
            column, style = positive_half(fit["local_rates"]), line(run, method)
            eigs = fit["koopman_eigs"][:, column]
            top[index].plot(times, part(eigs), **style)
            if is_ours(run, method):
                rates, spread = (
                    part(fit["local_rates"][:, column]),
                    fit["local_rates_std"][:, column, index],
                )
                bottom[index].plot(times, rates, **style)
                band(bottom[index], times, rates, spread, style["color"], _interval(run, method))
        margin = 0.15 * np.ptp(wanted)
        top[index].set(
            ylabel=f"{word} part of the\neigenvalue of $K(t, 0)$",
            ylim=(wanted.min() - margin, wanted.max() + margin),
        )
        bottom[index].set(
            xlabel="time", ylabel=("local growth rate", "local angular frequency")[index]
        )
    figure.suptitle(literal(run.title()))
    shared_legend(figure, 5)
    return figure
