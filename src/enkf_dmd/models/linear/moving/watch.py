"""Read the rates from the latest snapshots of a stream, and say if constant ones still hold."""

from dataclasses import replace

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.judging.verdict import Check
from enkf_dmd.core.judging.whiteness import FALSE_ALARM
from enkf_dmd.core.result import SIGNIFICANT
from enkf_dmd.models.linear.errors import ParameterErrors
from enkf_dmd.models.linear.general.drift import MATTERS, MISLEADS
from enkf_dmd.models.linear.moving.course import values_at
from enkf_dmd.models.linear.moving.monitor import (
    WINDOW,
    Monitor,
    amplitudes_of,
    modes_to_follow,
    spans_of,
)
from enkf_dmd.models.linear.moving.scores import FREQUENCY, STRENGTH, Readings, epoch_starts, read
from enkf_dmd.models.linear.statespace.series import Series, as_channels
from enkf_dmd.models.linear.statespace.system import System
from enkf_dmd.models.linear.tracker import Tracker

_DIFFUSE = 100  # times the variance that would let one state explain all the data


def in_mid_record(tracker: Tracker, recent: Series) -> tuple[System, Array]:
    """The system, ready for any first state, and the (m, c) channels without the regressors."""
    system = tracker.system
    channels = recent.channels - as_channels(tracker.regression(recent.times), recent.real)
    seen = np.sum(system.sensing**2, axis=0)
    size = _DIFFUSE * np.sum((channels * recent.seen) ** 2) / len(channels)
    start = system.start + np.diag(size / np.where(seen > 0, seen, np.inf))
    return system._replace(start=start, first=0 * system.first), channels


def with_latest(monitor: Monitor, tracker: Tracker, recent: Series, new: int) -> Monitor:
    """After so many ``new`` snapshots, which are the last of the ``recent``."""
    structure, times = tracker.structure, recent.times
    modes, new = monitor.modes_in(structure), min(new, len(times))
    starts = len(times) - new + epoch_starts(times[-new:], new)
    system, channels = in_mid_record(tracker, recent)
    with np.errstate(all="ignore"):  # an unstable system may overflow, and then gives no reading
        found = read(structure, system, recent, channels, amplitudes_of(modes, structure), starts)
    readings = found._replace(values=found.values + values_at(structure, modes, times[starts]))
    monitor = replace(monitor, rates=np.array([mode.rate for mode in modes]))
    return monitor.followed_by(spans_of(times, starts), readings)


def watched(
    monitor: Monitor | None, tracker: Tracker, errors: ParameterErrors, recent: Series, new: int
) -> Monitor | None:
    """Of a model with constant rates, whose own estimates are the first reading."""
    structure = tracker.structure
    if monitor is None:
        if not (modes := modes_to_follow(structure, recent)):
            return None
        time = recent.times[-min(new + 1, len(recent.times))] - 0.5
        values = values_at(structure, modes, np.array([time]))
        variances = errors.rates[[structure.index(mode) for mode in modes]].diagonal(0, 1, 2)
        information = np.zeros(values.shape)
        information[0, :-1, :STRENGTH] = 1 / np.where(variances > 0, variances, np.inf)
        rates = np.array([mode.rate for mode in modes])
        monitor = Monitor(rates, np.full((1, 2), time), Readings(values, information))
    monitor = with_latest(monitor, tracker, recent, new).last(WINDOW)
    monitor.readings.information[..., STRENGTH] = 0  # a change of the force is none of the system
    return monitor.judged()


def constancy(monitor: Monitor, step: float) -> Check:
    """Whether the latest readings still agree with a model's constant rates."""
    sizes = {(0, 0): 0.0}
    for (column, part), curve in monitor.curves.items():
        rate, (value, variance) = monitor.rates[column], curve.smoothed[:, -1]
        apart = value - (rate.real, rate.imag)[part]
        if curve.constant < FALSE_ALARM and apart**2 > SIGNIFICANT**2 * variance:
            sizes[column, part] = apart / max(abs(rate.real), monitor.half_widths[column])
    (column, part), size = max(sizes.items(), key=lambda each: abs(each[1]))
    words = (
        ("a lower frequency", "a higher frequency")
        if part == FREQUENCY
        else ("more damping", "less damping")
    )
    cycles = monitor.rates[column].imag / (2 * np.pi * step)
    advice = (
        f"the mode near frequency {cycles:.4g} now has {words[int(size > 0)]} than the table says"
    )
    return Check.of("constancy", abs(size), abs(size) > MATTERS, advice, abs(size) > MISLEADS)
