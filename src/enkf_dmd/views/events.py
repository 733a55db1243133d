"""What happened in a record, and how late its inputs are, as frames and as text."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from enkf_dmd.core.fitted.events import RATE_CHANGE, RateChange
from enkf_dmd.data.outliers import Outliers
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.listing import frequency_unit, one_unit, plus_minus
from enkf_dmd.views.rows import listed_modes
from enkf_dmd.views.table import persons_unit, unit_for


class Listed(NamedTuple):
    """An event in the user's units. It has a ``sensor``, or else a ``row`` and a ``quantity``."""

    time: float
    kind: str
    size: float
    size_std: float
    sensor: int | None = None
    row: int | None = None
    quantity: str = ""


def _of_rate(fit: Fitted[Any], change: RateChange) -> Listed:
    """A change of the growth rate is one of the damping ratio, if the mode oscillates."""
    step, rates = fit.clock.step, fit.result.rates[listed_modes(fit)] * fit.clock.step
    row = int(np.abs(rates - change.rate).argmin()) + 1 if len(rates) else None
    quantity, factor = "growth_rate", 1 / step
    if change.of_frequency:
        quantity, factor = "frequency", 1 / (2 * np.pi * step)
    elif change.rate.imag:
        quantity, factor = "damping_ratio", -1 / abs(change.rate)
    sizes = change.size * factor, change.size_std * abs(factor)
    return Listed(change.time, RATE_CHANGE, *sizes, None, row, quantity)


def listed_events(fit: Fitted[Any]) -> list[Listed]:
    """All of them, in the order of time, which is a number on the layout's axis."""
    found = [Listed(*event) for event in fit.events]
    found += [_of_rate(fit, change) for change in fit.model.rate_changes()]
    times = fit.times_at(np.array([each.time for each in found]))
    found = [each._replace(time=time) for each, time in zip(found, times, strict=True)]
    return sorted(found, key=lambda each: each.time)


def event_frame(fit: Fitted[Any]) -> pd.DataFrame:
    """See `KalmanDMD.events`."""
    frame = pd.DataFrame(events := listed_events(fit), columns=list(Listed._fields))
    frame = frame.astype({"size": float, "size_std": float, "row": "Int64"})
    names = fit.layout.sensor_names() if fit.events else []
    sensors = [None if each.sensor is None else names[each.sensor] for each in events]
    return frame.assign(time=fit.layout.axis.index(frame["time"].to_numpy(float)), sensor=sensors)


def _size_text(fit: Fitted[Any], event: Listed) -> str:
    length = persons_unit(fit)[1]
    factor, unit = {
        "": (1.0, fit.layout.units),
        "frequency": (length, frequency_unit(fit)),
        "damping_ratio": (100.0, "percentage points"),
        "growth_rate": (length, f"per {one_unit(fit)}"),
    }[event.quantity]
    return f"{plus_minus(event.size * factor, event.size_std * factor)} {unit}".rstrip()


def _place_text(fit: Fitted[Any], event: Listed) -> str:
    if event.sensor is None:
        return f"{event.quantity.replace('_', ' ')} of mode {event.row}"
    return fit.layout.describe_sensor(event.sensor) if fit.layout.space.size > 1 else ""


def event_listing(fit: Fitted[Any]) -> pd.DataFrame:
    """The same as text."""
    rows = [
        (each.kind, fit.layout.axis.show(each.time), _size_text(fit, each), _place_text(fit, each))
        for each in listed_events(fit)
    ]
    listing = pd.DataFrame(rows, columns=["event", "time", "size", "clearest at"])
    if fit.model.rate_changes():
        return listing.rename(columns={"clearest at": "where"})
    return listing if fit.layout.space.size > 1 else listing.drop(columns="clearest at")


def outlier_listing(fit: Fitted[Any], most: int) -> pd.DataFrame:
    """The time and the sensor of the first values that were set aside, as text."""
    own, layout = fit.outliers or Outliers(), fit.layout
    first = np.lexsort((own.sensors, own.steps))[:most]
    times = fit.times_at(np.array(own.steps)[first])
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
