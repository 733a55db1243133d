"""A linear model whose rates move. Its terms have the present ones, and a monitor the past."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.judging.verdict import Check
from enkf_dmd.models.linear.components.drift import Drift
from enkf_dmd.models.linear.components.pole import Pole
from enkf_dmd.models.linear.errors import with_drawn_modes
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.linear.moving.course import values_at, with_values
from enkf_dmd.models.linear.moving.monitor import WINDOW, Monitor, amplitudes_of
from enkf_dmd.models.linear.moving.poles import described
from enkf_dmd.models.linear.moving.scores import FREQUENCY, GROWTH, STRENGTH
from enkf_dmd.models.linear.moving.watch import with_latest
from enkf_dmd.models.linear.statespace.term import Term
from enkf_dmd.models.linear.tracker import Tracker

MOVING = "moving"
_READINGS = 3  # of one epoch at most, each from the rates that the last has led to
_FAR = 0.5  # half-widths, or the logarithm of a strength, beyond which a reading is only rough
_FORGETS = 3  # e-foldings, after which a driven amplitude has a new size
_FLICKER = 0.5  # median change of the logarithm of its power by then; Gaussian noise gives 1.1


def _flickers(power: Array, lag: int) -> bool:
    """Whether (m,) powers change as a driven mode's do in that lag, which fits several times."""
    if _FORGETS * lag > len(power):
        return False
    return bool(np.median(np.abs(np.log(power[lag:] / power[:-lag]))) > _FLICKER)


@dataclass(kw_only=True)
class MovingModel(LinearModel):
    """The rates are read anew after each ``epoch`` of so many snapshots. The shapes stay."""

    epoch: int

    @classmethod
    def of(cls, plain: LinearModel, monitor: Monitor | None, epoch: int) -> Self:
        """From a model whose terms hold their whole course."""
        structure = plain.tracker.structure
        poles, drifts = structure.of(Pole), structure.of(Drift)
        present: list[Term] = [Drift(x.edges[:0], x.shifts[-1:], x.strengths[-1:]) for x in drifts]
        present += [described(pole, plain) for pole in poles]
        tracker = replace(plain.tracker, structure=structure.replacing([*drifts, *poles], present))
        model = cls(**vars(replace(plain, monitor=monitor, tracker=tracker)), epoch=epoch)
        if monitor:
            model._take_errors(monitor.table()[1, -1])
        return model

    @property
    def name(self) -> str:
        """See `Model`."""
        return MOVING

    @property
    def _batch(self) -> int:
        return self.epoch

    def _under(self, monitor: Monitor, edges: Array, values: Array) -> Tracker:
        structure, span = self.tracker.structure, self.tracker.belief.time - self.first_time + 1
        known = edges, values, span, self.growth != "free"
        moved = with_values(structure, monitor.modes_in(structure), *known)
        return replace(self.tracker, structure=moved)

    def with_its_past(self, since: float) -> Tracker:
        """See `LinearModel`."""
        if not (monitor := self.monitor):
            return self.tracker
        if len(monitor.spans) > WINDOW and since >= monitor.spans[-WINDOW, 0]:
            monitor = monitor.last(WINDOW)
        return self._under(monitor, monitor.spans[1:, 0], monitor.table()[0])

    def _take_errors(self, variances: Array) -> None:
        assert self.monitor is not None
        structure, rates = self.tracker.structure, self.errors.rates.copy()
        places = [structure.index(mode) for mode in self.monitor.modes_in(structure)]
        rates[places] = variances[:-1, :STRENGTH, None] * np.eye(2)
        self.errors = self.errors._replace(rates=rates)

    def _renew(self) -> None:
        if not (monitor := self.monitor):
            return
        recent, structure = self._recent(self.pending), self.tracker.structure
        places = [structure.index(mode) for mode in monitor.modes_in(structure)]
        for _ in range(_READINGS):
            longer = with_latest(monitor, self.tracker, recent, self.pending)
            latest, structure = longer.last(WINDOW).judged(), self.tracker.structure
            old = values_at(structure, monitor.modes_in(structure), recent.times[-1:])
            values, variances = latest.table()[:, -1]
            self.tracker = self._under(monitor, np.zeros(0), values[None])
            rates = np.array([vars(self.tracker.structure.terms[j])["rate"] for j in places])
            monitor, moves = replace(monitor, rates=rates), np.abs(values - old[0])
            moves[:-1, :STRENGTH] /= latest.half_widths[:, None]
            if moves.max() < _FAR:
                break
        kept = longer if self.keep_history else latest
        self.monitor = replace(kept, rates=rates, changes=latest.changes)
        self._take_errors(variances)

    def drawn(self, rng: np.random.Generator) -> Tracker:
        """See `LinearModel`. The present rates are far less sure than the other parameters."""
        return with_drawn_modes(self.tracker, self.errors, rng)

    def _watch_checks(self, step: float) -> list[Check]:
        return []

    def _columns(self) -> Iterator[tuple[int, Array, Array]]:
        """For each followed mode: its column, its places among the rates, and their senses."""
        rates, real = self.present_rates(), self.tracker.design.real
        for column, rate in enumerate(self.monitor.rates if self.monitor else ()):
            own = np.flatnonzero((rates == rate) | (real & (rates == rate.conj())))
            yield column, own, np.where(rates[own] == rate, 1, -1)

    def history(self, steps: Array, smoothed: bool) -> tuple[Array, Array]:
        """See `Model`. A snapshot that is not ``smoothed`` has the last epoch that was complete."""
        rates, spreads = super().history(steps, smoothed)
        if not (monitor := self.monitor):
            return rates, spreads
        table, jumps = monitor.table(smoothed), [x.time for x in monitor.rate_changes()]
        place = np.maximum(np.searchsorted(monitor.spans[:, 1], steps, "right") - 1.0, 0)
        if smoothed:
            place = np.interp(steps, monitor.times, np.arange(len(monitor.times)))
            sudden = np.isin(monitor.spans[np.ceil(place).astype(int), 0], jumps)
            place[sudden] = np.searchsorted(monitor.spans[1:, 0], steps[sudden], "right")
        for column, own, senses in self._columns():
            growth, frequency, *variances = (
                np.interp(place, np.arange(table.shape[1]), table[kind, :, column, part])[:, None]
                for kind in (0, 1)
                for part in (GROWTH, FREQUENCY)
            )
            rates[:, own] = growth + 1j * senses * frequency
            spreads[:, own] = np.sqrt(np.stack(variances, axis=-1))
        return rates, spreads

    def history_times(self) -> Array | None:
        """See `Model`."""
        if not self.monitor:
            return np.array([self.tracker.belief.time])
        return np.unique([*self.monitor.times.round(), self.tracker.belief.time])

    def drift_std(self) -> Array:
        """See `WhitenedModel`."""
        found = super().drift_std()
        for column, own, _ in self._columns():
            for part in (GROWTH, FREQUENCY):
                curve = self.monitor and self.monitor.curves.get((column, part))
                found[own, part] = curve.bending**0.5 if curve else 0.0
        return found

    def filtered(self, steps: Array) -> Array:
        """See `WhitenedModel`. The curves are those of the whole record."""
        amplitudes = self._smoothing(steps).filtered()
        return self.sensors.unwhiten(self._view().signal(steps, amplitudes))

    def random_shares(self) -> tuple[float, float]:
        """Of the data's variance and of the modes', in those that come and go, as no chirp does."""
        if not (monitor := self.monitor):
            return 0.0, 0.0
        structure, times = self.tracker.structure, np.array(self.times)
        places = amplitudes_of(monitor.modes_in(structure), structure)
        powers = np.abs(self._amplitudes(times)[:, places]) ** 2 + TINY
        sizes = energy(self.tracker.system.loadings[:, places], axis=0) / (1 + structure.real)
        variances, lags = powers.mean(axis=0) * sizes, _FORGETS / monitor.half_widths
        random = variances @ list(map(_flickers, powers.T, lags.astype(int) + 1))
        return random / np.nanvar(self.values, axis=0).sum(), random / variances.sum()

    def store(self) -> Arrays:
        """See `Model`."""
        return super().store() | {"epoch": self.epoch}

    @classmethod
    def restore(cls, stored: Stored, settings: Any, tuner: Any = None) -> Self:
        """See `Model`."""
        return cls(**vars(LinearModel.restore(stored, settings)), epoch=int(stored["epoch"]))
