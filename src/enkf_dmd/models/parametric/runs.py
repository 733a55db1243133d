"""One fit of a sweep, reduced to what can be compared with the others.

Amplitude and phase are taken at the time about which a mode's energy is centred, because there
their errors do not depend on the error of the rate.
"""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, bounded_exp, chunks
from enkf_dmd.core.fitted.model import Model
from enkf_dmd.core.result import BACKGROUND, Decomposition

_BY_ITSELF = ("steady", "ring-down", "decay", "growing", "season", "overtone")


class Mode(NamedTuple):
    """A mode, or the upper half of a pair with the size of both.

    Attributes
    ----------
    rate, rate_variance : complex, (2,)
    shape, shape_variance : (d,)
        Of unit norm, and zero where there are no data.
    start : complex
        Its amplitude at the first snapshot; NaN if noise keeps it going.
    power : float
        Its variance in time, summed over the sensors.
    """

    rate: complex
    rate_variance: Array
    shape: Array
    shape_variance: Array
    start: complex
    power: float


class Run(NamedTuple):
    """Time counts from its first snapshot, in the data's unit.

    Attributes
    ----------
    level, noise, unlisted : (d,)
        The offset, the noise's variance, and the variance of trends and of the background.
    span, length : float, int
        Of the record, in time and in snapshots.
    """

    modes: list[Mode]
    level: Array
    noise: Array
    unlisted: Array
    span: float
    length: int

    @property
    def power(self) -> float:
        """Of the whole signal."""
        return sum(mode.power for mode in self.modes) + float(np.nansum(self.unlisted)) + TINY**2

    @classmethod
    def of(
        cls,
        model: Model,
        result: Decomposition,
        times: Array,
        steps: Array,
        noise: Array,
        real: bool,
    ) -> "Run":
        """From a fit with (m,) times, the same in its own steps, and (d,) noise levels."""
        assert result.rates_std is not None and result.modes_std is not None
        shapes, spreads = (np.nan_to_num(np.asarray(x)) for x in (result.modes, result.modes_std))
        level, squares = np.zeros(len(shapes), float if real else complex), 0.0
        origin = np.asarray(model.predict(steps[:1]))  # sums about zero would cancel
        for part in chunks(len(steps), len(shapes)):
            signal = np.asarray(model.predict(steps[part])) - origin
            level += signal.sum(axis=1) / len(steps)
            squares += np.nansum(np.abs(signal) ** 2) / len(steps)
        powers = result.share * max(squares - np.nansum(np.abs(level) ** 2), 0)
        level, modes, unlisted = level + origin[:, 0], [], np.zeros(len(shapes))
        trend = () if result.trend is None else result.trend.modes
        for j, (rate, kind) in enumerate(zip(result.rates, result.kinds, strict=True)):
            halves = 2 if real and rate.imag else 1
            if j in trend or kind in ("offset", BACKGROUND):
                unlisted += powers[j] * np.abs(shapes[:, j]) ** 2
            elif not real or rate.imag >= 0:
                curve = bounded_exp(rate * (times - result.reference_time)) * result.amplitudes[j]
                start = halves * curve[0] if kind in _BY_ITSELF else np.nan
                mean = halves * shapes[:, j] * curve.mean() * (kind in _BY_ITSELF)
                level -= mean.real if real else mean
                errors = result.rates_std[j] ** 2, shapes[:, j], spreads[:, j] ** 2
                modes.append(Mode(rate, *errors, start, halves * powers[j]))
        return cls(modes, level, noise**2, unlisted, float(np.ptp(times)), len(times))
