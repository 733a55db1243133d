"""What the user knows of a system, with time in steps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.whole_steps import are_whole_steps

SAME_TIME = 1e-9  # steps


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What a model may hold. Frequencies are angular.

    Attributes
    ----------
    driven : bool or None
        Whether noise keeps the modes going; None leaves that open.
    growth : {"free", "stable", "zero"}
    frequencies : tuple of float
        Those that are known.
    band : (lowest, highest) or None
        Where other lines are sought. Driven modes outside it are background.
    overtones : int or None
        Exactly that many for a known frequency, and at most that many for another.
    calendar : tuple of float or None
        The periods of the day, the week and the year that the steps resolve; None without dates.
    moving : bool
        Whether the rates will be let move.
    step : float
        In the user's unit, for messages.
    """

    driven: bool | None = None
    growth: str = "free"
    frequencies: tuple[float, ...] = ()
    band: tuple[float, float] | None = None
    overtones: int | None = None
    calendar: tuple[float, ...] | None = None
    moving: bool = False
    step: float = 1.0

    def is_in_band(self, frequencies: Array | float) -> Array:
        """Which (n,) frequencies lie in the band, in either sense of rotation."""
        low, high = self.band or (0, np.inf)
        return (low <= np.abs(frequencies)) & (np.abs(frequencies) <= high)

    @property
    def has_events(self) -> bool:
        """Whether onsets and level shifts are sought. A plain sum of exponentials has none."""
        return self.driven is not False

    @property
    def names_lines(self) -> bool:
        """Whether they say anything about frequencies."""
        return bool(self.frequencies or self.band or self.overtones)


class HeldInputs(NamedTuple):
    """Inputs (m, u), each held from its time until the next."""

    times: Array
    values: Array

    def places(self, times: Array) -> Array:
        """Which row holds at each of (n,) times."""
        return np.maximum(np.searchsorted(self.times, times + SAME_TIME) - 1, 0)

    def between(self, start: float, end: float) -> "HeldInputs":
        """The part that acts from ``start`` to ``end``."""
        first, last = self.places(np.array([start, end]))
        times = np.append(start, self.times[first + 1 : last + 1])
        return HeldInputs(times, self.values[first : last + 1])

    def followed_by(self, later: "HeldInputs") -> "HeldInputs":
        """With more inputs."""
        return HeldInputs(*(np.concatenate(pair) for pair in zip(self, later, strict=True)))

    def delayed(self, delays: Array, restarts: Array) -> "HeldInputs":
        """Each input later by its entry of (u,) steps; a fraction mixes two whole steps.

        Before a record begins, at the first time or at a restart, its first row holds.
        """
        if not delays.any():
            return self
        own = np.round(self.times) if are_whole_steps(self.times) else self.times
        whole, fractions = np.divmod(delays, 1)
        changes = np.add.outer(own, np.union1d(whole, np.ceil(delays))).ravel()
        between = np.setdiff1d(changes[changes < own[-1]].round(6), own.round(6))
        order = np.argsort(steps := np.append(own, between))
        steps, counted = steps[order], HeldInputs(own, self.values)
        firsts = np.append(own[0], restarts)[np.searchsorted(restarts, steps + SAME_TIME)]
        early, late = (
            np.take_along_axis(
                self.values, counted.places(np.maximum(x, firsts[:, None]) + 1e-6), 0
            )
            for x in (steps[:, None] - whole, steps[:, None] - whole - 1)
        )
        return HeldInputs(np.append(self.times, between)[order], early + fractions * (late - early))

    def after(self, time: float) -> "HeldInputs":
        """The rows that begin later."""
        later = self.times > time + SAME_TIME
        return HeldInputs(self.times[later], self.values[later])

    def store(self) -> Arrays:
        """What a saved fit holds of them."""
        return {"drive_times": self.times, "drive_values": self.values}

    @classmethod
    def restore(cls, stored: Stored) -> "HeldInputs | None":
        """Undo `store`; None for a fit without inputs."""
        if "drive_times" not in stored:
            return None
        return cls(stored["drive_times"], stored["drive_values"])
