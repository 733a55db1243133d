"""Whether uneven stamps say when the values were measured, or only scatter about a steady clock.

If a stamp is late by d steps and is right, its value is about x + d x' + d² x'' / 2 where the tick
would have had x. The likelihood ratio between the two follows from an autoregression of the values.
"""

import numpy as np
from scipy import fft

from enkf_dmd.core.arrays import Array, energy, interpolate_gaps
from enkf_dmd.core.estimates.autoregression import autoregression, most_lags, whitening_filter
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import coordinates_of
from enkf_dmd.core.whole_steps import are_whole_steps
from enkf_dmd.data.clock import Clock

_FEWEST = 100  # snapshots: an autoregression of fewer cannot tell
_SERIES, _LAGS = 4, 40  # the leading ones stand for more
_CLEARLY = 3.0  # nats by which the stamps must win: chance gives that to one clock in seventy


def _evidence(values: Array, lateness: Array) -> tuple[float, float]:
    """The score and the information for the stamps, from one (m,) series with NaN in gaps."""
    seen, count = values == values, len(values)
    values = interpolate_gaps(values[None] - np.nanmean(values), np.arange(count))[0]
    order = autoregression([values[:, None]], 1, most_lags([count], 1, _LAGS)).order
    taps = whitening_filter([values[:, None]], order)[:, 0, 0]
    # Wiener's estimate of the signal: white noise, which is the spectrum's floor, is not shifted.
    precisions, turns = np.abs(fft.fft(taps, 2 * count)) ** 2, 2j * np.pi * fft.fftfreq(2 * count)
    smooth = fft.fft(np.append(values, values[::-1])) * (1 - precisions / precisions.max())
    slope, bend = (fft.ifft(smooth * turns**power)[:count] for power in (1, 2))
    shifts = seen * (lateness * slope + (lateness**2 - np.mean(lateness**2)) * bend / 2)
    shifts = shifts if np.iscomplexobj(values) else shifts.real
    errors, effects = ((np.convolve(x, taps)[: len(x)] * seen)[order:] for x in (values, shifts))
    parts = 1 + np.iscomplexobj(values)
    return parts * np.vdot(effects, errors).real, parts * energy(effects)


def steady_clock(stamps: Array, blocks: SensorBlocks) -> Clock | None:
    """The steady clock about which (m,) uneven stamps scatter, unless the values follow them."""
    if len(blocks.times) < _FEWEST or are_whole_steps(blocks.times):
        return None
    if (clock := Clock.steady(stamps)) is None:
        return None
    ticks = clock.snapshot_steps(stamps).astype(int)
    if ticks[-1] >= 2 * len(blocks.times):
        return None
    series = coordinates_of(blocks, None, limit=_SERIES).values[:, :_SERIES].T
    table, lateness = (
        np.full((len(series), ticks[-1] + 1), np.nan, series.dtype),
        np.zeros(ticks[-1] + 1),
    )
    table[:, ticks[blocks.columns]], lateness[ticks] = series, clock.steps(stamps) - ticks
    usable = [row for row in table if np.sum(row == row) >= _FEWEST]
    if not usable:
        return None
    score, information = np.sum([_evidence(row, lateness) for row in usable], axis=0)
    # A wave that is faster than the ticks can show seems to have the opposite slope.
    return clock if abs(score) - information / 2 < _CLEARLY else None


def scatter_of_stamps(stamps: Array, clock: Clock) -> str:
    """A note on a record that is put on a steady clock."""
    off = np.abs(clock.steps(stamps) - clock.snapshot_steps(stamps)).max()
    return (
        f"the time stamps are up to {off:.2g} steps off a steady clock, but the values do not "
        "follow them, so the clock is used; robust=False takes the stamps as they stand"
    )
