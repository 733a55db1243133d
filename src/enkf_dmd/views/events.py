"""What happened in a record, and how late its inputs are, as frames and as text."""

from typing import Any

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.events import Event
from enkf_dmd.data.outliers import Outliers
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.listing import plus_minus
from enkf_dmd.views.table import unit_for


def event_times(fit: Fitted[Any]) -> Array:
    """As (n,) numbers on the layout's axis."""
    return _snapshot_times(fit, np.array([event.time for event in fit.events]))


def _snapshot_times(fit: Fitted[Any], steps: Array) -> Array:
    times = fit.clock.origin + fit.clock.step * steps
    if fit.keep_history and len(times):  # the snapshots' own, without the rounding of steps
        times = fit.past_times()[np.abs(fit.past_times() - times[:, None]).argmin(axis=1)]
    return times


def event_frame(fit: Fitted[Any]) -> pd.DataFrame:
    """See `KalmanDMD.events`."""
    frame = pd.DataFrame(fit.events, columns=list(Event._fields))
    frame = frame.astype({"size": float, "size_std": float})
    names = fit.layout.sensor_names()[frame["sensor"].to_numpy(int)] if fit.events else []
    return frame.assign(time=fit.layout.axis.index(event_times(fit)), sensor=list(names))


def event_listing(fit: Fitted[Any]) -> pd.DataFrame:
    """The same as text."""
    layout = fit.layout
    listing = pd.DataFrame(
        {
            "event": [event.kind for event in fit.events],
            "time": list(map(layout.axis.show, event_times(fit))),
            "size" + f" [{layout.units}]" * bool(layout.units): [
                plus_minus(event.size, event.size_std) for event in fit.events
            ],
        }
    )
    if layout.space.size > 1:
        listing["clearest at"] = [layout.describe_sensor(event.sensor) for event in fit.events]
    return listing


def outlier_listing(fit: Fitted[Any], most: int) -> pd.DataFrame:
    """The time and the sensor of the first values that were set aside, as text."""
    own, layout = fit.outliers or Outliers(), fit.layout
    first = np.lexsort((own.sensors, own.steps))[:most]
    times = _snapshot_times(fit, np.array(own.steps)[first])
    listing = pd.DataFrame({"outlier at": list(map(layout.axis.show, times))})
    if layout.space.size > 1:
        listing["sensor"] = [layout.describe_sensor(own.sensors[j]) for j in first]
    return listing


def delay_listing(fit: Fitted[Any]) -> pd.DataFrame:
    """A row for each input, as text, if any is late."""
    if not (fit.inputs and fit.inputs.delays.steps.any()):
        return pd.DataFrame()
    axis, longest = fit.layout.axis, fit.inputs.delays.steps.max() * fit.clock.step
    unit, length = (axis.short_unit, 1.0) if axis.kind == "number" else unit_for(longest)
    delays, errors = np.array(fit.inputs.delays) * fit.clock.step / length
    title = "delay" + f" [{unit}]" * bool(unit)
    return pd.DataFrame({"input": fit.inputs.labels, title: list(map(plus_minus, delays, errors))})
