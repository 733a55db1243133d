"""Systems with a few sensors: trajectories and drifting eigenvalues."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from enkf_dmd.experiments.figures.common import DATA, TRUTH, is_ours, line
from enkf_dmd.experiments.runs import seen_times
from enkf_dmd.experiments.scores.metrics import positive_half
from enkf_dmd.experiments.scores.saved import SavedExperiment
from enkf_dmd.views.style import band, literal, shared_legend, styled

_MOST_SENSORS = 3


def _interval(run: SavedExperiment, method: str) -> str:
    return f"95% interval of {run.estimator(method)}"


@styled
def trajectories(run: SavedExperiment, names: Sequence[str] = (), predict: bool = True) -> Figure:
    """Each sensor and its errors. A filter shows its running estimate, then its prediction."""
    truth, data, until = run.truth(run.level), run.data(run.level), run.block["fit_until"]
    count = min(len(data), _MOST_SENSORS)
    seen = seen_times(run.times, until)
    shown = np.ones_like(seen) if predict else seen
    times, fits = run.times[shown], list(run.shown_fits(run.level))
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
            if "filtered" in fit:  # never a smoother beside the paper's causal filter
                estimate = np.where(
                    np.isnan(fit["filtered"][sensor]), estimate, fit["filtered"][sensor]
                )
            values.plot(times, estimate[shown], **style)
            errors.plot(times, estimate[shown] - state, **style)
            if is_ours(run, method) and "filtered" not in fit:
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
    figure.suptitle(literal(run.title(run.level)))
    shared_legend(figure, 4)
    return figure


@styled
def drifting_eigenvalues(run: SavedExperiment) -> Figure:
    """Running eigenvalues of the operator from time zero; beneath, our estimators' local rates."""
    truth, times = run.truth(run.level), run.times
    assert truth.koopman_eigs is not None and truth.local_rates is not None
    fits = [(method, fit) for method, fit in run.shown_fits(run.level) if "koopman_eigs" in fit]
    rows = 1 + any(is_ours(run, method) for method, _ in fits)
    figure = Figure(figsize=(9, 1 + 2.2 * rows))
    grid = figure.subplots(rows, 2, sharex=True, squeeze=False)
    for index, (part, word) in enumerate(((np.real, "real"), (np.imag, "imaginary"))):
        top, bottom, wanted = grid[0, index], grid[-1, index], part(truth.koopman_eigs[:, 0])
        top.plot(times, wanted, **TRUTH)
        if rows > 1:
            bottom.plot(times, part(truth.local_rates[:, 0]), **TRUTH)
            bottom.set_ylabel(("local growth rate", "local angular frequency")[index])
        for method, fit in fits:
            column, style = positive_half(fit["local_rates"]), line(run, method)
            eigs = fit[
                "filtered_koopman_eigs" if "filtered_koopman_eigs" in fit else "koopman_eigs"
            ]
            top.plot(times, part(eigs[:, column]), **style)
            if is_ours(run, method):
                rates = part(fit["local_rates"][:, column])
                spread = fit["local_rates_std"][:, column, index]
                bottom.plot(times, rates, **style)
                band(bottom, times, rates, spread, style["color"], _interval(run, method))
        margin = 0.15 * np.ptp(wanted)
        top.set(
            ylabel=f"{word} part of the\neigenvalue of $K(t, 0)$",
            ylim=(wanted.min() - margin, wanted.max() + margin),
        )
        bottom.set_xlabel("time")
    figure.suptitle(literal(run.title(run.level)))
    shared_legend(figure, 4)
    return figure
