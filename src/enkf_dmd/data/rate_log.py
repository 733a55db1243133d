"""The course of the rates, for a fit that keeps no snapshots."""

from typing import NamedTuple, Self

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.stored import Arrays, Stored

_MOST = 2048  # entries: a quarter of a year of hourly files


class RateLog(NamedTuple):
    """Rates (n, r) and their standard errors (n, r, 2) at (n,) steps."""

    steps: Array
    rates: Array
    spreads: Array

    def thinned(self) -> Self:
        """If it is too long, every second entry of its older half goes, and again if need be."""
        kept = np.arange(len(self.steps))
        while len(kept) > _MOST:
            kept = np.delete(kept, slice(1, len(kept) // 2, 2))
        return type(self)(*(each[kept] for each in self))

    def followed_by(self, later: "RateLog") -> Self:
        """With more entries."""
        return type(self)(*map(np.concatenate, zip(self, later, strict=True))).thinned()

    def store(self) -> Arrays:
        """What a saved fit holds of it."""
        return {f"logged_{name}": each for name, each in self._asdict().items()}

    @classmethod
    def restore(cls, stored: Stored) -> Self | None:
        """Undo `store`; None for a fit that has none."""
        return (
            cls(*(stored[f"logged_{x}"] for x in cls._fields)) if "logged_steps" in stored else None
        )
