"""A lasting jump of the level, with a size of its own on each sensor.

y(t) = ... + c [t ≥ time]
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.estimates.penalty import event_penalty
from enkf_dmd.core.fitted.events import LEVEL_SHIFT, Event
from enkf_dmd.core.rules import SAME_TIME
from enkf_dmd.models.linear.component import Component, Penalty, Proposal, register
from enkf_dmd.models.linear.components.trend import with_offset
from enkf_dmd.models.linear.estimates import Estimates, Part, Past
from enkf_dmd.models.linear.statespace.likelihood import Trial, attempt
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import Regressor, Role
from enkf_dmd.models.linear.structural.jumps import Jumps, are_apart
from enkf_dmd.models.linear.structural.periodogram import Periodogram

_BRIEF, _FAULTY = 20, 4.0  # snapshots, and standard deviations
_CHANGED = "changes of the level shifts"


@register
@dataclass(frozen=True)
class LevelShift(Component):
    """See the module. It is part of the trend, which the offset's row stands for."""

    name, place, role, is_event = LEVEL_SHIFT, 33, Role.TREND, True

    time: float

    def regressors(self, real: bool) -> list[Regressor]:
        """See `Term`."""
        return [Regressor()]

    def envelope(self, times: Array, centre: float, span: float) -> Array:
        """See `Term`."""
        return 1.0 * (times > self.time - SAME_TIME)

    @classmethod
    def allows(cls, structure: Structure, series: Series) -> bool:
        """See `Component`."""
        times = [shift.time for shift in structure.of(cls)]
        return not times or (series.rules.has_events and are_apart(times, series.times))

    def penalty(self, trial: Trial) -> Penalty:
        """A brief stretch at either end must not owe its level to one faulty value."""
        place, squares = np.searchsorted(trial.series.times, self.time), trial.innovations**2
        for stretch in (squares[:place], squares[place:]):
            if len(stretch) < _BRIEF and stretch.max(initial=0) > _FAULTY**2:
                return Penalty(nats=np.inf)
        return Penalty(nats=super().penalty(trial).nats + event_penalty(len(trial.series.times)))

    @classmethod
    def proposals(cls, trial: Trial, periodogram: Periodogram) -> Iterator[Proposal]:
        """One more, one fewer, or one at a better time."""
        structure, series = trial.structure, trial.series
        if not series.rules.has_events or series.is_several:
            return
        if new := _likeliest(trial, periodogram.jumps):
            yield Proposal("add a level shift", [with_offset(structure).adding(new)])
        for shift in structure.of(cls):
            yield Proposal("drop a level shift", [fewer := structure.without(shift)], _CHANGED)
            rest = attempt(series, fewer, trial)
            if rest and (moved := _likeliest(rest, Jumps(rest))) and moved != shift:
                yield Proposal("move a level shift", [fewer.adding(moved)], _CHANGED)

    def parts(self, structure: Structure) -> list[Part]:
        """None: it shares the offset's rate."""
        return []

    def events(self, estimates: Estimates, past: Past) -> list[Event]:
        """Its size is the new level less the old."""
        place = estimates.structure.regressors_of(self).start
        weights = estimates.weights(Part(False, [place], []))
        sizes = estimates.value(weights), estimates.variance(weights)
        return [Event.whitened(self.time, self.name, *sizes, estimates.sensors)]


def _likeliest(trial: Trial, jumps: Jumps) -> LevelShift | None:
    place = jumps.of_level([shift.time for shift in trial.structure.of(LevelShift)])
    return None if place is None else LevelShift(float(trial.series.times[place]))
