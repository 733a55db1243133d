"""Jumps of the level, on the sensors. The system describes the data without them."""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.stored import Arrays, Stored


class Shifts(NamedTuple):
    """Their (j,) times, and their (d, j) sizes on the whitened sensors, with variances."""

    times: Array
    sizes: Array
    variances: Array

    @classmethod
    def none(cls, sensors: int) -> "Shifts":
        """As after a fit."""
        return cls(np.zeros(0), np.zeros((sensors, 0)), np.zeros((sensors, 0)))

    def _begun(self, times: Array) -> Array:
        return times > self.times[:, None] - 0.5

    def at(self, times: Array, rows: slice = slice(None)) -> Array | float:
        """What they add (rows, n) to the signal."""
        return self.sizes[rows] @ self._begun(times) if len(self.times) else 0.0

    def variance(self, times: Array, rows: slice) -> Array | float:
        """That of `at`."""
        return self.variances[rows] @ self._begun(times) if len(self.times) else 0.0

    def store(self) -> Arrays:
        """What a saved fit holds of them."""
        own = {f"shift_{name}": values for name, values in self._asdict().items()}
        return own if len(self.times) else {}

    @classmethod
    def restore(cls, stored: Stored) -> "Shifts":
        """Undo `store`."""
        if "shift_times" not in stored:
            return cls.none(len(stored["sensors_units"]))
        return cls(*(stored[f"shift_{name}"] for name in cls._fields))
