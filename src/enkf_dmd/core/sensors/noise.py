"""Noise levels of the sensors, from their residuals.

A broadband signal raises the floor of a sensor's spectrum just as noise does, but only the noise is
independent from one sensor to the next. So the floor is a first upper bound on each sensor's noise.
The directions above that bound are taken out, and what they leave gives a closer one.
"""

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import Array, energy, interpolate_gaps
from enkf_dmd.core.judging.whiteness import FALSE_ALARM
from enkf_dmd.core.sensors.blocks import SensorBlocks

IMPRECISE = 2**0.5  # times the usual error, beyond which a value makes a plain mean worse
_FLOOR_FREEDOM = 1 / 6  # for each value: a median of tapered powers wastes the rest
_LEAST_USED = 1 / 3  # of the values, so that they still cover the record
_ROUGH = np.log(2)  # a periodogram's floor is no surer than this
_LONE_SENSOR = 50  # squared standard errors: too far for chance, even among millions
_OWN_LEVEL = 25  # the same: a sensor so far from the others is not one of their kind


def relative_noise(squares: Array, freedom: Array, stuck: Array, real: bool) -> Array:
    """Each sensor's noise level relative to a typical one; all ones unless they clearly differ.

    Parameters
    ----------
    squares, freedom : (d,)
        Residual sums of squares and their degrees of freedom.
    stuck : (d,) bool
        Sensors that never change, and so say nothing about noise.
    real : bool
        Complex residuals count twice.
    """
    usable = ~stuck & (freedom >= 2) & (squares > 0)
    relative = np.ones(len(squares))
    if usable.sum() < 2:
        return relative
    half = freedom[usable] / (2 if real else 1)
    half, which = np.unique(half, return_inverse=True)  # mostly one value, and these are slow
    bias, scatter = (special.digamma(half) - np.log(half))[which], special.polygamma(1, half)[which]
    logs = np.log(squares[usable] / freedom[usable]) - bias
    centre = np.average(logs, weights=1 / scatter)
    statistic = np.sum((logs - centre) ** 2 / scatter)
    # One bad sensor hides among many.
    none_far = np.all((logs - centre) ** 2 < _LONE_SENSOR * scatter)
    if none_far and special.chdtrc(len(logs) - 1, statistic) > FALSE_ALARM:
        return relative
    # Empirical Bayes: a short series is pulled towards the others.
    spread = max(np.var(logs, ddof=1) - scatter.mean(), 0.0)
    spread = np.where((logs - centre) ** 2 > _OWN_LEVEL * scatter, np.inf, spread)
    logs = logs - (logs - centre) * scatter / (scatter + spread)
    relative[usable] = np.exp((logs - np.median(logs)) / 2)
    return np.clip(relative, 1e-100, 1e100)


def noise_floor(rows: Array) -> Array:
    """Noise variance (d,) of ``rows`` (d, m), from the median of their periodograms.

    It needs no model, only that the signal leaves most frequencies alone.
    """
    count = rows.shape[1]
    taper = np.hanning(count + 2)[1:-1]
    filled = interpolate_gaps(rows, np.arange(count))
    power = np.abs(np.fft.fft((filled - filled.mean(axis=1, keepdims=True)) * taper)) ** 2
    return np.median(power, axis=1) / (np.log(2) * energy(taper))


def levelled(noise: Array, variances: Array, finest: float) -> Array:
    """Noise variances (d,), equal for the sensors where they are below ``finest`` of the signal."""
    clean = noise < finest**2 * variances
    return np.where(clean, finest**2 * variances[clean].max(initial=0), noise)


def noise_floors(blocks: SensorBlocks, finest: float = 0.0) -> Array:
    """The `noise_floor` of each active sensor, `levelled`."""
    found = blocks.each(lambda block: (noise_floor(block), np.nanvar(block, axis=1)))
    floors, variances = map(np.concatenate, zip(*found, strict=True))
    return levelled(floors, variances, finest)


def rough_noise(blocks: SensorBlocks, floors: Array) -> Array:
    """`relative_noise` (active sensors,) before any fit, from their `noise_floors`."""
    freedom = blocks.counts * _FLOOR_FREEDOM
    relative = relative_noise(floors * blocks.counts, freedom, blocks.stuck, real=True)
    return relative if differ(relative, np.ones(1), _ROUGH) else np.ones(len(floors))


def differ(old: Array, new: Array, tolerance: float) -> bool:
    """Whether some sensor's weight has changed by more than ``tolerance``, in log terms."""
    change = np.log(new / old)
    return bool(np.abs(change - np.median(change)).max() > tolerance)


def are_precise(errors: Array) -> Array:
    """Which (d, m) values a method that cannot weigh them should use, by their errors.

    They are those of each sensor whose plain mean has the least variance.
    """
    ranked = np.sort(errors, axis=1)
    variances = np.cumsum(ranked**2, axis=1) / np.arange(1, errors.shape[1] + 1) ** 2
    least = int(_LEAST_USED * errors.shape[1])
    return errors <= np.take_along_axis(ranked, least + variances[:, least:].argmin(1)[:, None], 1)
