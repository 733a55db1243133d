"""A model's run on another record, beside that record."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from enkf_dmd.views.mode_panels import WIDTH
from enkf_dmd.views.series import over_time
from enkf_dmd.views.style import COLOURS, band, limit_to, literal, styled
from enkf_dmd.views.validation import Validation

_SHOWN = 6  # sensors


def _shown(run: Validation) -> list[int]:
    """Those whose free run misses most."""
    frame = run.frame()
    worst = (frame["free_run_error"].fillna(frame["one_step_error"]) / frame["spread"]).to_numpy()
    return sorted(np.argsort(-worst)[: min(_SHOWN, int(np.isfinite(worst).sum()))])


def validation_listing(run: Validation) -> pd.DataFrame:
    """The scores of the sensors that are drawn, as text."""
    places = _shown(run)
    frame = run.frame().iloc[places].rename(columns=lambda name: name.replace("_", " "))
    frame = frame.dropna(axis=1).map("{:.3g}".format).reset_index(drop=True)
    frame.insert(0, "sensor", list(map(run.fit.layout.describe_sensor, places)))
    return frame


@styled
def plot_validation(run: Validation) -> Figure:
    """The free run or, if there is none, the forecasts one step ahead."""
    fit, places, is_free = run.fit, _shown(run), np.isfinite(run.free_run).any()
    figure, colour = Figure(figsize=(WIDTH, 0.7 + 1.8 * len(places))), COLOURS[fit.estimator]
    column = figure.subplots(max(len(places), 1), 1, squeeze=False, sharex=True)[:, 0]
    for axes, sensor in zip(column, places, strict=False):
        x, mean = (
            over_time(axes, fit, run.times),
            (run.free_run if is_free else run.one_step)[sensor],
        )
        axes.plot(x, run.values[sensor].real, ".", ms=2, color=COLOURS["data"], label="data")
        axes.plot(x, mean.real, color=colour, lw=0.9, label="free run" if is_free else "one step")
        if is_free:
            spread = run.spread[sensor] / (1 if fit.real else np.sqrt(2))
            band(axes, x, mean.real, spread, colour, "95% of measurements")
        limit_to(axes, run.values[sensor].real, room=1)
        axes.set_title(literal(fit.layout.describe_sensor(sensor)), loc="left")
        axes.label_outer()
    figure.legend(*column[0].get_legend_handles_labels(), ncols=3, loc="outside lower center")
    return figure
