"""The level of the record: an offset, a straight line, a random walk, and a slope that wanders.

    level(t + 1) = level(t) + slope(t) + w(t)        slope(t + 1) = exp(rate) slope(t) + w'(t)

This is the damped local linear trend of Harvey (1989). Any part but the offset may be absent.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import TINY, Array, energy
from enkf_dmd.core.judging.whiteness import FALSE_ALARM
from enkf_dmd.core.result import Trend
from enkf_dmd.models.linear.component import (
    Component,
    Penalty,
    Proposal,
    components,
    register,
)
from enkf_dmd.models.linear.components.mode import Loaded
from enkf_dmd.models.linear.components.oscillator import (
    RANDOM_CHANGES,
    is_narrow,
    is_slow,
    real_loading,
    unforced,
)
from enkf_dmd.models.linear.estimates import Estimates, Part, Row
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import (
    LOG_DECAY,
    Amplitude,
    Covariances,
    Limits,
    Parameter,
    Regressor,
    Role,
    Scales,
    Term,
)
from enkf_dmd.models.linear.structural import penalties
from enkf_dmd.models.linear.structural.periodogram import Periodogram

_SLOPE_DECAYS = (1.0, 0.5)  # slowest over the record, and fastest per step: then it is a level
_LASTING = 2  # e-foldings over the record: a slope that lasts longer has no decay to fit
_ALL_BUT_ZERO = 1e-7  # over the record: as a straight line's rate, it errs as little as rounding
_SURE_OF_ZERO = 0.25  # of the data's spread: an offset that is known less well stays
_NO_SIGNAL = Part(False, [], [])  # the offset's row stands for the whole trend


def _trend_terms(structure: Structure) -> list[Component]:
    return [term for term in components(structure) if term.role == Role.TREND]


def _trend_row(estimates: Estimates, rate: complex, weights: Array, errors: Array) -> Row:
    """Of an exponential whose present value is a sum with those `Estimates.weights`."""
    shape, variance = estimates.value(weights), estimates.variance(weights)
    return Row("trend", rate, False, shape, 1, np.zeros(len(shape)), 0, variance, errors)


@register
@dataclass(frozen=True)
class Offset(Component):
    """A constant on each sensor. It lists the trend as a whole."""

    name, place, role = "offset", 30, Role.TREND

    def regressors(self, real: bool) -> list[Regressor]:
        """See `Term`."""
        return [Regressor(certain=True)]

    @classmethod
    def required(cls, series: Series) -> list[Term]:
        """See `Component`."""
        return [cls()]

    @classmethod
    def allows(cls, structure: Structure, series: Series) -> bool:
        """A trend needs an offset, and one time axis."""
        offsets = len(structure.of(cls))
        return len(_trend_terms(structure)) == offsets or (offsets > 0 and not series.is_several)

    def penalty(self, trial: Trial) -> Penalty:
        """None beyond that of its diffuse prior."""
        return Penalty()

    @classmethod
    def resized(cls, trial: Trial, periodogram: Periodogram, larger: bool) -> Iterator[Proposal]:
        """See `Component`."""
        structure = trial.structure
        yield Proposal("add the offset", [with_offset(structure, cls())])
        if len(terms := _trend_terms(structure)) > 1:
            yield Proposal("drop the trend", [structure.without(*terms)])

    def parts(self, structure: Structure) -> list[Part]:
        """See `Component`."""
        places = [structure.regressors_of(term) for term in _trend_terms(structure)]
        regressors = [j for each in places for j in range(each.start, each.stop)]
        return [Part(False, regressors, structure.amplitudes_in(Role.TREND).tolist())]

    def rows(self, estimates: Estimates) -> list[Row]:
        """It takes whatever of the level the slopes' rows do not."""
        structure, (level, slope) = estimates.structure, _level_and_slope(estimates)
        slopes: list[Slope | WanderingSlope] = [*structure.of(Slope), *structure.of(WanderingSlope)]
        weights = level - sum(each.as_exponential(estimates)[1] for each in slopes)
        weights -= (estimates.now - estimates.reference) * slope * estimates.is_coefficient
        row = _trend_row(estimates, 0j, weights, np.zeros((2, 2)))
        kind = "trend" if sum(not x.is_event for x in _trend_terms(structure)) > 1 else "offset"
        power, variance = estimates.trend_power() + TINY, estimates.held_variance(self)
        return [row._replace(kind=kind, power=power, shape_variance=row.shape_variance + variance)]

    def summary(self, estimates: Estimates) -> dict[str, Any]:
        """See `Component`."""
        structure, sensors = estimates.structure, estimates.sensors
        level, slope = _level_and_slope(estimates)
        mean = sensors.units @ estimates.view.lift.loadings / len(sensors.units)
        values = estimates.value(level), estimates.value(slope), np.sqrt(estimates.variance(slope))
        on_sensors = [sensors.unwhiten(each[:, None])[:, 0] for each in values]
        named = {WanderingSlope: "damped trend", Level: "wandering trend", Slope: "straight trend"}
        trend = Trend(
            kind=next((name for kind, name in named.items() if structure.of(kind)), "offset"),
            modes=np.arange(sum(len(term.parts(structure)) for term in _trend_terms(structure))),
            level=on_sensors[0],
            slope=on_sensors[1],
            slope_std=on_sensors[2],
            mean_slope_std=float(np.sqrt(np.abs(mean @ estimates.covariance(slope) @ mean.conj()))),
        )
        return {"trend": trend}


def _level_and_slope(estimates: Estimates) -> tuple[Array, Array]:
    """The `Estimates.weights` of the trend's present value, and of its change in a step."""
    design, structure = estimates.tracker.design, estimates.structure
    now, later = design.basis(estimates.now + np.array([0, design.span])).real * design.is_trend
    amplitudes = np.isin(range(len(structure.amplitudes)), structure.amplitudes_in(Role.TREND))
    slope = np.append((later - now) / design.span, amplitudes * estimates.tracker.system.rates.real)
    return np.append(now, amplitudes), slope


def with_offset(structure: Structure, *terms: Term) -> Structure:
    """With an offset, and with one of each of those terms."""
    missing = {type(x): x for x in (Offset(), *terms) if not structure.of(type(x))}
    return structure.adding(*missing.values())


@register
@dataclass(frozen=True)
class Slope(Component):
    """A straight line on each sensor."""

    name, place, role = "slope", 31, Role.TREND

    def regressors(self, real: bool) -> list[Regressor]:
        """See `Term`."""
        return [Regressor()]

    def envelope(self, times: Array, centre: float, span: float) -> Array:
        """See `Term`."""
        return (times - centre) / span

    @classmethod
    def allows(cls, structure: Structure, series: Series) -> bool:
        """See `Component`."""
        return series.rules.growth == "free" or not structure.of(cls)

    def penalty(self, trial: Trial) -> Penalty:
        """See `Component`."""
        return Penalty(nats=super().penalty(trial).nats + penalties.slope(len(trial.series.times)))

    @classmethod
    def proposals(cls, trial: Trial, periodogram: Periodogram) -> Iterator[Proposal]:
        """See `Component`."""
        structure = trial.structure
        if own := structure.of(cls):
            yield Proposal("drop the slope", [structure.without(*own)], RANDOM_CHANGES)
        elif structure.of(Offset):
            yield Proposal("add a slope", [structure.adding(cls())])

    def parts(self, structure: Structure) -> list[Part]:
        """See `Component`."""
        return [_NO_SIGNAL]

    def as_exponential(self, estimates: Estimates) -> tuple[complex, Array]:
        """A rate and weights. A line is the limit of an offset less a slow exponential."""
        rate = -_ALL_BUT_ZERO / estimates.tracker.design.span
        return complex(rate), _level_and_slope(estimates)[1] * estimates.is_coefficient / rate

    def rows(self, estimates: Estimates) -> list[Row]:
        """See `Component`."""
        return [_trend_row(estimates, *self.as_exponential(estimates), np.zeros((2, 2)))]


@register
@dataclass(frozen=True, eq=False)
class Level(Loaded):
    """A random walk along its loading. Its rate is zero."""

    name, place, role = "wandering level", 32, Role.TREND

    def amplitudes(self, real: bool, sensors: int) -> list[Amplitude]:
        """See `Term`."""
        return [Amplitude(0j, self.loading, self.width, walk=1.0)]

    def penalty(self, trial: Trial) -> Penalty:
        """One that stays within the noise changes no forecast, and only mislabels the trend."""
        levels = trial.structure.of(Level)
        spread = sum(np.abs(each.loading) ** 2 for each in levels) * trial.series.span
        sign = -1 if np.any(spread > trial.structure.noise) else 1
        return Penalty(self.loading_count, sign * penalties.LEVEL_DISCOUNT / len(levels))

    @classmethod
    def proposals(cls, trial: Trial, periodogram: Periodogram) -> Iterator[Proposal]:
        """One more, one fewer, or one for red noise."""
        structure, series = trial.structure, trial.series
        if series.rules.driven is not False and len(structure.of(cls)) < series.sensors:
            level = cls(0j, periodogram.slow_bump.loading)
            yield Proposal("add a wandering level", level.added_to(with_offset(structure)))
        for level in structure.of(cls):
            yield Proposal("drop a wandering level", [structure.without(level)], RANDOM_CHANGES)
        for mode in unforced(structure):
            if is_slow(mode, series) and is_narrow(mode, series):
                walk = structure.swapping(mode, cls(0j, real_loading(mode, series)))
                versions = [with_offset(walk), with_offset(walk, Slope())]
                yield Proposal("red noise to level", versions, RANDOM_CHANGES)

    def parts(self, structure: Structure) -> list[Part]:
        """None: it shares the offset's rate."""
        return []


def _slope_limits(scales: Scales) -> Limits:
    return Limits(low=np.log(_SLOPE_DECAYS[0] / scales.span), high=np.log(_SLOPE_DECAYS[1]))


@register
@dataclass(frozen=True, eq=False)
class WanderingSlope(Loaded):
    """A slope that is red noise.

    Its sum is the difference of two amplitudes, at rate zero and at its own, with the same noise.
    """

    name, place, role = "wandering slope", 32, Role.TREND

    def amplitudes(self, real: bool, sensors: int) -> list[Amplitude]:
        """See `Term`."""
        memory = -1 / self.rate.real
        return [
            Amplitude(0j, self.loading * memory, self.width, walk=1.0, start=memory / 2),
            Amplitude(self.rate, -self.loading * memory, self.width, stationary=memory / 2),
        ]

    def couple(self, covariances: Covariances) -> None:
        """See `Term`."""
        memory, first = -1 / self.rate.real, covariances.states_of(self).start
        for kept in range(first, first + self.width):
            fading = kept + self.width
            covariances.stationary[kept, fading] = covariances.stationary[fading, kept] = memory
            covariances.start[kept, fading] = covariances.start[fading, kept] = memory / 2

    def parameters(self) -> list[Parameter]:
        """See `Term`."""
        return [Parameter("rate", LOG_DECAY, _slope_limits), *super().parameters()]

    def penalty(self, trial: Trial) -> Penalty:
        """See `Component`."""
        decays = -self.rate.real * trial.series.span > _LASTING
        return Penalty(self.loading_count + decays)

    @classmethod
    def proposals(cls, trial: Trial, periodogram: Periodogram) -> Iterator[Proposal]:
        """One more, one fewer, or one for a level."""
        structure, series, own = trial.structure, trial.series, trial.structure.of(cls)
        if series.rules.driven is not False and len(own) < series.sensors:
            rate, loading = periodogram.slow_bump
            slope = cls(complex(min(rate.real / 2, -2 / series.span)), loading * -rate.real)
            yield Proposal("add a wandering slope", slope.added_to(with_offset(structure)))
        for level in structure.of(Level):
            slope = cls(complex(-min(9 / series.span, 0.9)), level.loading / 5)
            versions = slope.added_to(structure.without(level))
            yield Proposal("level to wandering slope", versions, RANDOM_CHANGES)
        for slope in own:
            yield Proposal("drop a wandering slope", [structure.without(slope)], RANDOM_CHANGES)

    def parts(self, structure: Structure) -> list[Part]:
        """See `Component`."""
        return [_NO_SIGNAL]

    def as_exponential(self, estimates: Estimates) -> tuple[complex, Array]:
        """The rate and the weights of its fading amplitude."""
        fading = estimates.structure.amplitudes_of(self).stop - 1
        return self.rate, estimates.weights(Part(False, [], [fading])).real

    def rows(self, estimates: Estimates) -> list[Row]:
        """See `Component`."""
        errors = estimates.errors.rates[estimates.structure.index(self)]
        return [_trend_row(estimates, *self.as_exponential(estimates), errors)]


def without_zero_offset(trial: Trial) -> Trial:
    """The same model with no offset, not yet tuned, if the record clearly averages zero."""
    series, diffuse = trial.series, trial.diffuse
    if len(terms := _trend_terms(trial.structure)) != 1:
        return trial
    channels = series.channels.shape[1]
    covariance = diffuse.root[:channels] @ diffuse.root[:channels].T
    scores = np.linalg.solve(np.linalg.cholesky(covariance), diffuse.mean[:channels])
    sure = np.all(covariance.diagonal() < _SURE_OF_ZERO**2 * series.variance.repeat(series.parts))
    if not sure or special.chdtrc(channels, energy(scores)) < FALSE_ALARM:
        return trial
    return Trial(series, trial.structure.without(*terms))
