"""The readings of some modes so far, and the curves through them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.core.fitted.events import RateChange
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.models.linear.components.mode import Mode
from enkf_dmd.models.linear.moving.curves import Curve, Jump, dispersion
from enkf_dmd.models.linear.moving.scores import FREQUENCY, GROWTH, STRENGTH, Readings
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure

WINDOW = 256  # epochs from which a stream judges the present; changes in the older half are final
_MOST_FOLLOWED = 12  # modes; each costs three runs of the filter
_TOGETHER = 3  # epochs, within which jumps of a mode's damping and frequency are one change


class Change(NamedTuple):
    """A jump of one curve, at the start of an epoch."""

    time: float
    column: int
    part: int
    size: float
    size_std: float


def modes_to_follow(structure: Structure, series: Series) -> list[Mode]:
    """The strongest of those that noise or inputs keep going, in the order of the terms."""
    modes = [
        mode
        for mode in structure.of(Mode)
        if mode.is_listed and mode.is_sought and series.rules.is_in_band(mode.rate.imag)
    ]
    powers = [np.linalg.norm(x.loading) ** 2 / (abs(x.rate.real) + 1 / series.span) for x in modes]
    return [modes[j] for j in np.sort(np.argsort(powers)[-_MOST_FOLLOWED:])]


def amplitudes_of(modes: list[Mode], structure: Structure) -> Array:
    """Their (j,) places."""
    return np.array([structure.amplitudes_of(mode).start for mode in modes], int)


@dataclass(frozen=True)
class Monitor:
    """Of j modes in B epochs.

    Attributes
    ----------
    rates : (j,)
        Those of the model, by which the modes are known.
    spans : (B, 2)
        The first and the last time of each epoch.
    readings : Readings
    changes : tuple of Change
        Those before the time ``final`` are not judged again.
    bending : (2,) or None
        That of the growth rates and the frequencies, if the user gave it: see `Curve`.
    """

    rates: Array
    spans: Array
    readings: Readings
    changes: tuple[Change, ...] = ()
    final: float = -np.inf
    bending: tuple[float, float] | None = None

    def modes_in(self, structure: Structure) -> list[Mode]:
        """The terms that are nearest to its rates."""
        modes = structure.of(Mode)
        apart = np.abs(self.rates[:, None] - [mode.rate for mode in modes])
        return [modes[j] for j in apart.argmin(axis=1)]

    @property
    def times(self) -> Array:
        """The middle (B,) of each epoch."""
        return self.spans.mean(axis=1)

    @cached_property
    def half_widths(self) -> Array:
        """Of each (j,) mode's peak as a rule, or of one that lasts as long as the readings."""
        values, information = (each[:, :-1, GROWTH] for each in self.readings)
        decays = np.abs(np.average(values, axis=0, weights=information + TINY))
        return np.maximum(decays, 1 / (np.ptp(self.spans) + 1))

    def _curve(self, column: int, part: int) -> Curve:
        values, information = (each[:, column, part] for each in self.readings)
        starts, seen = self.spans[:, 0], information > 0
        known = [
            Jump(int(np.searchsorted(starts, x.time)), x.size, x.size_std)
            for x in self.changes
            if (x.column, x.part) == (column, part) and starts[0] < x.time < self.final
        ]
        scale = 1.0 if part == STRENGTH else self.half_widths[column]
        bending = None if self.bending is None or part == STRENGTH else self.bending[part]
        rest = scale, known, int(np.searchsorted(starts, self.final)), bending
        curve = Curve.through(self.times, values, information, *rest)
        excess = dispersion(((values - curve.smoothed[0]) * np.sqrt(information))[seen])
        return (
            curve if excess == 1 else Curve.through(self.times, values, information / excess, *rest)
        )

    @cached_property
    def curves(self) -> dict[tuple[int, int], Curve]:
        """By column and part, of each quantity that has readings."""
        exists = np.argwhere(self.readings.information.any(axis=0)).tolist()
        return {(column, part): self._curve(column, part) for column, part in exists}

    def table(self, smoothed: bool = True) -> Array:
        """The values and the variances (2, B, j + 1, 3). One without readings stays as it is."""
        table = np.array([self.readings.values, 0 * self.readings.values])
        for (column, part), curve in self.curves.items():
            table[:, :, column, part] = curve.smoothed if smoothed else curve.filtered
        return table

    def judged(self) -> Self:
        """With the changes that its curves show now."""
        changes = [x for x in self.changes if x.time < self.final]
        for (column, part), curve in self.curves.items():
            found = (Change(self.spans[b, 0], column, part, *size) for b, *size in curve.jumps)
            changes += [x for x in found if x.time >= self.final]
        twin = replace(self, changes=tuple(sorted(changes)))
        vars(twin)["curves"] = self.curves  # they are the same, and slow to find
        return twin

    def last(self, count: int) -> Self:
        """With only so many epochs."""
        readings = Readings(*(each[-count:] for each in self.readings))
        return replace(self, spans=self.spans[-count:], readings=readings)

    def followed_by(self, spans: Array, readings: Readings) -> Self:
        """With more epochs."""
        spans = np.vstack([self.spans, spans])
        readings = Readings(*map(np.concatenate, zip(self.readings, readings, strict=True)))
        final = max(spans[-WINDOW // 2, 0] if len(spans) > WINDOW // 2 else -np.inf, self.final)
        return replace(self, spans=spans, readings=readings, final=final)

    def rate_changes(self) -> list[RateChange]:
        """The clearer one, where a mode's frequency and its growth rate jump together."""
        near = _TOGETHER * (np.median(np.diff(self.spans)) + 1)
        kept: list[Change] = []
        for change in sorted(self.changes, key=lambda x: -abs(x.size) / (x.size_std + TINY)):
            twins = (x.column == change.column and abs(x.time - change.time) < near for x in kept)
            kept += [change] * (change.part != STRENGTH and not any(twins))
        return [
            RateChange(x.time, self.rates[x.column], x.part == FREQUENCY, x.size, x.size_std)
            for x in sorted(kept)
        ]

    def store(self) -> Arrays:
        """What a saved fit holds of it."""
        return {
            "monitor_rates": self.rates,
            "monitor_spans": self.spans,
            "monitor_values": self.readings.values,
            "monitor_information": self.readings.information,
            "monitor_changes": np.reshape(self.changes, (-1, len(Change._fields))),
            "monitor_final": self.final,
            "monitor_bending": self.bending,
        }

    @classmethod
    def restore(cls, stored: Stored) -> Self | None:
        """Undo `store`; None for a model that has none."""
        if "monitor_rates" not in stored:
            return None
        rows = stored["monitor_changes"].tolist()
        return cls(
            rates=stored["monitor_rates"],
            spans=stored["monitor_spans"],
            readings=Readings(stored["monitor_values"], stored["monitor_information"]),
            changes=tuple(Change(t, int(column), int(part), *x) for t, column, part, *x in rows),
            final=float(stored["monitor_final"]),
            bending=tuple(stored["monitor_bending"]) if "monitor_bending" in stored else None,
        )


def spans_of(times: Array, starts: Array) -> Array:
    """The (B, 2) `Monitor.spans` of epochs that begin at those places."""
    return np.c_[times[starts], times[np.append(starts[1:], len(times)) - 1]]
