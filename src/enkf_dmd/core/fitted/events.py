"""What has happened in a record, at one time."""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.core.sensors.whitening import Sensors

ONSET, LEVEL_SHIFT, RATE_CHANGE = "onset", "level shift", "rate change"


class RateChange(NamedTuple):
    """A jump of the frequency, or else the growth rate, of the mode that now has that ``rate``.

    All is in steps, and a frequency is angular.
    """

    time: float
    rate: complex
    of_frequency: bool
    size: float
    size_std: float


class Event(NamedTuple):
    """Its ``time``, in steps, is that of the first snapshot that shows it.

    The ``size`` is in the unit of the ``sensor``, which is the one that shows it most clearly.
    """

    time: float
    kind: str
    size: float
    size_std: float
    sensor: int

    @classmethod
    def of(cls, time: float, kind: str, sizes: Array, errors: Array) -> "Event":
        """From its (d,) sizes on all sensors, which are NaN where there are no data."""
        sensor = int(np.nan_to_num(np.abs(sizes) / np.maximum(errors, TINY), nan=-1).argmax())
        size = sizes[sensor] if np.isrealobj(sizes) else abs(sizes[sensor])
        return cls(float(time), kind, float(size), float(errors[sensor]), sensor)

    @classmethod
    def whitened(
        cls, time: float, kind: str, sizes: Array, variances: Array, sensors: Sensors
    ) -> "Event":
        """The same, from sizes on the whitened sensors."""
        sizes, errors = (sensors.unwhiten(x[:, None] * 1.0)[:, 0] for x in (sizes, variances**0.5))
        return cls.of(time, kind, sizes, errors)
