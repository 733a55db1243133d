"""The map from the user's times to the steps in which the numerics count."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.whole_steps import STEP_SLACK

_MEMORY = 100  # stamps, over which a steady clock follows them: a tenth of their scatter is left


@dataclass(frozen=True)
class Clock:
    """Time counts in steps from the first snapshot, whatever the user's unit.

    If the stamps only scatter about a steady clock, each snapshot lies at a tick, and
    ``last_tick`` is that of the latest.
    """

    origin: float
    step: float
    median_step: float
    last_tick: float | None = None

    @classmethod
    def of(cls, times: Array) -> "Clock":
        """The clock of increasing (m,) times, which are taken as they stand."""
        gaps = np.diff(times)
        step = median = float(np.median(gaps))
        whole = np.maximum(np.round(gaps / median), 1)
        if np.abs(gaps / median - whole).max() < STEP_SLACK:
            step = float((times[-1] - times[0]) / whole.sum())
        return cls(float(times[0]), step, median)

    @classmethod
    def steady(cls, stamps: Array) -> "Clock | None":
        """The steady clock nearest to (m,) stamps, if each is within half a step of its tick."""
        gaps = np.diff(stamps)
        single = gaps[np.abs(gaps / np.median(gaps) - 1) < 0.5]
        if not len(single):
            return None
        ticks = np.append(0, np.cumsum(np.round(gaps / single.mean())))
        step = float(np.polyfit(ticks, stamps - stamps[0], 1)[0])
        return cls(0.0, step, step)._ticking_at(stamps)

    def _ticks(self, stamps: Array) -> Array:
        """From the first stamp's. They are counted gap by gap, as any real clock wanders."""
        gaps = np.diff(stamps) / self.step
        return np.append(0, np.cumsum(np.where(gaps > 0.5, np.round(gaps), gaps)))

    def _ticking_at(self, stamps: Array) -> Self | None:
        ticks = self._ticks(stamps)
        origin = float(stamps[0] + np.mean(stamps - stamps[0] - ticks * self.step))
        clock = replace(self, origin=origin, last_tick=float(ticks[-1]))
        fits = np.all(ticks % 1 == 0) and np.abs(clock.steps(stamps) - ticks).max() < 0.5
        return clock if fits else None

    def steps(self, times: Array) -> Array:
        """Any times in steps."""
        return (times - self.origin) / self.step

    def snapshot_steps(self, stamps: Array) -> Array:
        """The steps of the latest snapshots, from their (m,) stamps."""
        if self.last_tick is None:
            return self.steps(stamps)
        ticks = self._ticks(stamps)
        return ticks - ticks[-1] + self.last_tick

    def restarted(self, stamps: Array) -> Self:
        """With the same step, for another record."""
        ticking = None if self.last_tick is None else self._ticking_at(stamps)
        return ticking or replace(self, origin=float(stamps[0]), last_tick=None)

    def continued(self, last: float, stamps: Array) -> Self:
        """After (n,) more stamps, which follow the ``last``."""
        if self.last_tick is None:
            return self
        ticks = self.last_tick + self._ticks(np.append(last, stamps))[1:]
        weights = (1 - 1 / _MEMORY) ** np.arange(len(stamps))[::-1] / _MEMORY
        origin = self.origin + self.step * float(weights @ (self.steps(stamps) - ticks))
        return replace(self, origin=origin, last_tick=float(ticks[-1]))
