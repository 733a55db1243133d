"""The outliers that a fit has set aside, and the watch for more in a stream."""

from dataclasses import dataclass, field, replace

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.stored import Arrays, Stored, as_list
from enkf_dmd.core.rules import SAME_TIME
from enkf_dmd.core.sensors.blocks import SensorBlocks

LEAST_LIMIT = 6.0  # standard deviations: chance gives one such value in 500 million
NOTE = "set aside as "
_FORGIVEN = 0.9  # of a sensor's strikes, what is left after one step
_FORGOTTEN = 0.01
_STRIKES = 5  # from that many, it is the model that is wrong: seven in a row, or most of twenty


@dataclass(kw_only=True)
class Outliers:
    """Time is in steps.

    Attributes
    ----------
    sensors, steps : list
        The place of each, if the fit keeps its history.
    limit : float
        The misfit, in standard deviations, from which a later value is an outlier.
    strikes, strike_time : dict, float
        A fading count of each sensor's outliers, and the time at which it holds.
    """

    count: int = 0
    sensors: list[int] = field(default_factory=list)
    steps: list[float] = field(default_factory=list)
    limit: float = LEAST_LIMIT
    strikes: dict[int, float] = field(default_factory=dict)
    strike_time: float = 0.0

    @property
    def note(self) -> str:
        """Empty if there are none."""
        if self.count == 1:
            return f"1 value was {NOTE}an outlier"
        return f"{self.count} values were {NOTE}outliers" * bool(self.count)

    @property
    def are_too_many(self) -> bool:
        """Whether some sensor has had so many of late that the model must be wrong."""
        return max(self.strikes.values(), default=0) >= _STRIKES

    def _places(self, steps: Array) -> tuple[Array, Array]:
        return np.array(self.sensors, int), np.searchsorted(steps, np.array(self.steps) - SAME_TIME)

    def mask(self, sensors: range, steps: Array) -> Array:
        """Their (sensors, m) places among snapshots at ``steps``."""
        mask, (rows, columns) = np.zeros((len(sensors), len(steps)), bool), self._places(steps)
        here = (rows >= sensors.start) & (rows < sensors.stop)
        mask[rows[here] - sensors.start, columns[here]] = True
        return mask

    def taken_from(self, blocks: SensorBlocks) -> SensorBlocks:
        """The data with gaps in their places."""
        return blocks.without(*self._places(blocks.all_times)) if self.count else blocks

    def copy(self) -> "Outliers":
        """One that later snapshots do not change."""
        return replace(self, sensors=[*self.sensors], steps=[*self.steps], strikes={**self.strikes})

    def since(self, start: float) -> "Outliers":
        """With only the places from ``start`` on, which becomes step zero."""
        kept = np.array(self.steps) >= start
        steps = (np.array(self.steps)[kept] - start).tolist()
        return replace(self, sensors=np.array(self.sensors, int)[kept].tolist(), steps=steps)

    def judge(self, misfits: Array, step: float) -> Array:
        """Which of one snapshot's (d,) values to set aside, by their standardised misfits."""
        outlying = misfits > self.limit
        if outlying.any():
            fading = _FORGIVEN ** (step - self.strike_time)
            strikes = {
                key: n * fading for key, n in self.strikes.items() if n * fading > _FORGOTTEN
            }
            for sensor in np.flatnonzero(outlying).tolist():
                strikes[sensor] = strikes.get(sensor, 0) + 1
                outlying[sensor] = strikes[sensor] < _STRIKES
            self.strikes, self.strike_time = strikes, step
            self.count += int(outlying.sum())
            self.sensors += np.flatnonzero(outlying).tolist()
            self.steps += [step] * int(outlying.sum())
        return outlying

    def store(self) -> Arrays:
        """What a saved fit holds of them."""
        return {
            "outlier_count": self.count,
            "outlier_sensors": np.array(self.sensors, "i8"),
            "outlier_steps": self.steps,
            "outlier_limit": self.limit,
            "outlier_struck": np.array(list(self.strikes), "i8"),
            "outlier_strikes": np.array(list(self.strikes.values()), float),
            "outlier_strike_time": self.strike_time,
        }

    @classmethod
    def restore(cls, stored: Stored) -> "Outliers":
        """Undo `store`."""
        return cls(
            count=int(stored["outlier_count"]),
            sensors=as_list(stored["outlier_sensors"]),
            steps=as_list(stored["outlier_steps"]),
            limit=float(stored["outlier_limit"]),
            strikes=dict(
                zip(
                    as_list(stored["outlier_struck"]),
                    as_list(stored["outlier_strikes"]),
                    strict=True,
                )
            ),
            strike_time=float(stored["outlier_strike_time"]),
        )
