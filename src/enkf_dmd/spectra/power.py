"""The spectrum of each sensor. Frequencies are in cycles per unit of the data's time."""

from typing import Any

import numpy as np

from enkf_dmd.core.arrays import Array, interpolate_gaps
from enkf_dmd.errors import DataError
from enkf_dmd.fitted import Fitted
from enkf_dmd.memory import require_memory

_SEGMENTS = 4  # end to end in the record; they overlap by half, so seven are averaged
_SHORTEST_SEGMENT = 48  # steps: a short record is better seen sharp and noisy
_PAUSE = 1000  # steps
_STEPS_FOR_EACH_SNAPSHOT = 8  # at most, where the times are sparse


def even_steps(fit: Fitted[Any]) -> Array:
    """Whole steps up to the last snapshot."""
    steps = fit.past_steps()
    gaps = np.diff(steps, prepend=0)
    skipped = np.cumsum(np.floor(gaps - 1) * (gaps > _PAUSE))
    closed = steps - skipped  # a pause, as between hourly files, would dilute the power
    grid = (
        closed[-1] - np.arange(min(closed[-1] + 0.5, _STEPS_FOR_EACH_SNAPSHOT * len(steps)))[::-1]
    )
    return grid + skipped[np.searchsorted(closed[1:], grid, "right")]


def segment_length(count: int) -> int:
    """In Welch's method, for so many steps."""
    return min(max(count // _SEGMENTS, _SHORTEST_SEGMENT), count)


def _welch(fit: Fitted[Any], values: Array) -> tuple[Array, Array]:
    from scipy.signal import welch  # slow to import

    length = segment_length(values.shape[1])
    frequencies, density = welch(
        values, 1 / fit.clock.step, nperseg=length, nfft=4 * length, return_onesided=fit.real
    )
    order = np.argsort(frequencies)
    return frequencies[order], density[:, order]


def data_spectrum(fit: Fitted[Any]) -> tuple[Array, Array]:
    """Frequencies and density (n,) of the traced sensor, with gaps and outliers bridged."""
    steps = fit.past_steps()
    values = np.where(fit.outlier_mask(fit.traced_sensor), np.nan, fit.trace)
    even = np.interp(even_steps(fit), steps, interpolate_gaps(values, steps)[0])
    with np.errstate(over="ignore", invalid="ignore"):
        frequencies, density = _welch(fit, even[None])
    return frequencies, density[0]


def model_spectrum(fit: Fitted[Any], frequencies: Array, sensor: int | None = None) -> Array:
    """See `Estimator.power_spectrum`; (1, n) for one ``sensor``."""
    grid, step = even_steps(fit), fit.clock.step
    rows = fit.layout.space.size if sensor is None else 1
    require_memory(8.0 * rows * (20 * len(grid) + 3 * len(frequencies)), "this spectrum")
    known, lines = _welch(fit, fit.model.regular(grid, sensor))
    wanted = np.abs(frequencies) if fit.real else frequencies
    lines = np.array([np.interp(wanted, known, row, left=0, right=0) for row in lines])
    return lines + fit.model.background(frequencies * step, sensor) * step * (1 + fit.real)


def frequency_response(fit: Fitted[Any], frequencies: Array) -> tuple[Array, Array]:
    """See `KalmanDMD.frequency_response`."""
    if fit.inputs is None:
        raise DataError("a frequency response needs inputs: fit(X, t, inputs=U), or --inputs")
    needed = 64.0 * fit.layout.space.size * len(fit.inputs.scales) * len(frequencies)
    require_memory(needed, "this frequency response")
    if fit.model.inputs is None:  # they have no effect
        shape = fit.layout.space.size, len(fit.inputs.scales), len(frequencies)
        return np.zeros(shape, complex), np.full(shape, np.nan)
    values, spread = fit.model.response(frequencies * fit.clock.step)
    values = values * fit.inputs.delays.response(frequencies * fit.clock.step)
    return values / fit.inputs.scales[:, None], spread / fit.inputs.scales[:, None]
