"""What a Kalman filter knows."""

from typing import NamedTuple

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.stored import Arrays, Stored


class Belief(NamedTuple):
    """A Gaussian over the state at one time."""

    time: float
    mean: Array
    covariance: Array

    def store(self, name: str) -> Arrays:
        """What a saved fit holds of it, under names that start with ``name``."""
        return {
            f"{name}_time": self.time,
            f"{name}_mean": self.mean,
            f"{name}_covariance": self.covariance,
        }

    @classmethod
    def restore(cls, stored: Stored, name: str) -> "Belief":
        """Undo `store`."""
        time = float(stored[f"{name}_time"])
        return cls(time, stored[f"{name}_mean"], stored[f"{name}_covariance"])
