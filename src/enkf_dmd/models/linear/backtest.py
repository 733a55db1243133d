"""What a linear model would have forecast for the end of its own record."""

from dataclasses import replace

import numpy as np

from enkf_dmd.core.judging.held_back import held_back_check, origins_and_leads
from enkf_dmd.core.judging.verdict import Check
from enkf_dmd.core.whole_steps import fill_their_steps, on_steps
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.linear.statespace.likelihood import attempt
from enkf_dmd.models.linear.statespace.run import Run
from enkf_dmd.models.linear.statespace.series import as_channels

_RECENT = 20_000  # snapshots, which stand for more


def backtest(model: LinearModel) -> list[Check]:
    """The check, unless the steps are uneven, or there are inputs or events that explain the end.

    The rates and the noise are those of the whole record, so it flatters the model a little. The
    regressors' coefficients and the states know only the snapshots before each forecast.
    """
    series, structure = model.record().part(slice(-_RECENT, None)), model.tracker.structure
    if series.needs_free_modes or not fill_their_steps(series.times):
        return []
    values = on_steps(series.times, series.values)
    (origins, leads), times = (
        origins_and_leads(len(values)),
        series.times[0] + np.arange(len(values)),
    )
    if (
        not len(origins)
        or np.isnan(values).all(axis=0).any()
        or model.events(since=times[origins[0]])
    ):
        return []
    earlier = attempt(series.part(slice(np.sum(series.times < times[origins[0]] + 0.5))), structure)
    if earlier is None:
        return []
    regression = earlier.design.basis(times) @ earlier.coefficients(earlier.shrunk.mean)
    errors = None if series.errors is None else on_steps(series.times, series.errors)
    whole = replace(series, times=times, values=values, errors=errors)
    run = Run(system := earlier.system, whole)
    track = run.track(whole.channels - as_channels(regression, series.real))
    amplitudes = run.amplitudes(track.predicted)[origins + 1, None] * system.turns(leads - 1.0)
    forecasts = regression[origins[:, None] + leads] + amplitudes @ system.loadings.T
    return [held_back_check(values, forecasts.real if series.real else forecasts)]
