"""A decaying mode that process noise keeps going: an oscillation, or red noise if it does not turn.

    a(t + 1) = exp(rate) a(t) + gains · u(t) + w(t)        y(t) = ... + Re(loading a(t))

Each real part of w is white, with unit variance. This is the stochastic cycle of Harvey (1989).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, adjoint, interpolate_gaps, nearest_real
from enkf_dmd.core.estimates.autoregression import stationary_moments
from enkf_dmd.core.estimates.subspace import CanonicalVariates
from enkf_dmd.core.spectrum import from_eigenvalues
from enkf_dmd.models.linear.component import Penalty, Proposal, register
from enkf_dmd.models.linear.components.mode import (
    NARROW,
    Mode,
    are_allowed,
    decay_limits,
)
from enkf_dmd.models.linear.estimates import Estimates, Row
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.series import Series, from_channels
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import (
    LOG_DECAY,
    Amplitude,
    Parameter,
    with_width,
)
from enkf_dmd.models.linear.structural import penalties
from enkf_dmd.models.linear.structural.periodogram import Periodogram

RANDOM_CHANGES = "changes of the terms with process noise"
_LAGS = 40  # lightly damped, slow modes need that many to stand apart
_SNAPSHOTS_FOR_EACH_ROW = 8  # with fewer, chance correlations swamp the true ones
_HIGHEST_ORDER = 30  # leaves room for the false modes that keep the true ones unbiased
_DECAYS = (1e-4, 3.0)  # an estimate outside them is moved there, and left to the descent
_LEAST_NOISE_SHARE = 0.02  # of the variance: a start with less is hard to descend from


@register
@dataclass(frozen=True, eq=False)
class Oscillator(Mode):
    """See the module."""

    name, place, is_stationary = "oscillator", 10, True

    @classmethod
    def estimated(cls, rate: complex, turns: bool, loading: Array, series: Series) -> "Oscillator":
        """One that a descent can start from."""
        frequency = rate.imag if turns or series.whole_steps else 0.0
        rate = complex(-np.clip(-rate.real, *_DECAYS), frequency)
        return cls(rate, with_width(loading, 1 + turns))

    @property
    def variance(self) -> float:
        """Of each real part of its amplitude."""
        return float(-1 / np.expm1(2 * self.rate.real))

    def amplitudes(self, real: bool, sensors: int) -> list[Amplitude]:
        """See `Term`."""
        variances = self.variance, 0.0, self.start**2
        return [
            Amplitude(self.rate, self.loading, self.width, *variances, self.gains, self.struck**2)
        ]

    def parameters(self) -> list[Parameter]:
        """See `Term`."""
        return [Parameter("rate", LOG_DECAY, decay_limits), *super().parameters()]

    @classmethod
    def allows(cls, structure: Structure, series: Series) -> bool:
        """See `Component`."""
        return are_allowed(structure.of(cls), series)

    def penalty(self, trial: Trial) -> Penalty:
        """See `Component`."""
        series, snapshots = trial.series, len(trial.series.times)
        if self.width == 1:
            # With inputs it pays what a free mode does, or it would always take that one's place.
            search = penalties.peak_search(snapshots) / 2 * (self.gains is not None)
            return Penalty(self.size_count + 1, search)
        nats = penalties.peak_search(snapshots)
        could_be_a_line = self.gains is None and not (series.rules.driven or series.is_several)
        if could_be_a_line and -self.rate.real * series.span < 1:
            nats += penalties.line_like_peak(snapshots, series.sensors)
        return Penalty(self.size_count + 2, nats)

    @classmethod
    def proposals(cls, trial: Trial, periodogram: Periodogram) -> Iterator[Proposal]:
        """One more, one fewer, or a slow one as red noise."""
        structure, series = trial.structure, trial.series
        if series.rules.driven is not False:
            for rate, loading in periodogram.bumps(2):
                yield Proposal("add an oscillator", cls(rate, loading).added_to(structure))
            yield Proposal("add red noise", cls(*periodogram.slow_bump).added_to(structure))
        for mode in structure.of(cls):
            versions = [fewer := structure.without(mode)]
            if series.given_noise is None:
                noise = structure.noise + np.abs(mode.loading) ** 2 * mode.variance
                versions.append(fewer.with_noise(noise))
            yield Proposal("drop an oscillator", versions, RANDOM_CHANGES)
        pairs = [mode for mode in unforced(structure) if mode.width == 2]
        for mode in (x for x in pairs if series.real and is_slow(x, series)):
            red = cls(complex(-abs(mode.rate)), real_loading(mode, series))
            yield Proposal(
                "oscillator to red noise", [structure.swapping(mode, red)], RANDOM_CHANGES
            )

    @classmethod
    def completions(cls, base: Trial) -> Iterator[Proposal]:
        """See `Component`."""
        if base.series.rules.driven is not False and base.series.rules.growth != "zero":
            yield Proposal("oscillators by canonical variates", _subspace_estimates(base))

    def label(self) -> str:
        """See `Component`."""
        return "oscillator" if self.rate.imag else "red noise"

    def rows(self, estimates: Estimates) -> list[Row]:
        """See `Component`."""
        driven = self.rate.imag or self.gains is not None
        return self.row_as("driven" if driven else "red noise", estimates)


def unforced(structure: Structure) -> list[Oscillator]:
    """The oscillators that have nothing but their process noise."""
    return [
        mode
        for mode in structure.of(Oscillator)
        if mode.gains is None and not (mode.start or mode.struck)
    ]


def is_slow(mode: Oscillator, series: Series) -> bool:
    """Whether its peak can hardly be told from one at frequency zero."""
    return abs(mode.rate.imag) < 2 * -mode.rate.real + 2 * np.pi / series.span


def is_narrow(mode: Oscillator, series: Series) -> bool:
    """Whether it could be a line or a level."""
    return -mode.rate.real * series.span < NARROW


def real_loading(mode: Oscillator, series: Series) -> Array:
    """Its loading if it did not turn."""
    if series.real and mode.width == 2:
        return nearest_real(mode.loading)
    return mode.loading


def first_noise(series: Series, variance: Array, total: Array) -> Array:
    """The sensor noise (k,) of a start that leaves a ``variance`` of the ``total``."""
    if series.given_noise is not None:
        return series.given_noise
    usual = 1.0 if series.errors is None else np.nanmean(series.errors**2, axis=0)
    noise = np.maximum(variance, _LEAST_NOISE_SHARE * total) / (series.parts * usual)
    return noise + series.least_noise


def even_residual(trial: Trial) -> Array:
    """The (steps, k) residual at whole steps, with gaps bridged."""
    series = trial.series
    residual = from_channels(np.where(series.seen, trial.residual, np.nan), series.real)
    rows = interpolate_gaps(residual.T, series.times)
    count = min(int(series.span + 1.5), 2 * len(series.times))
    grid = series.times[-1] - np.arange(count)[::-1]
    return np.array([np.interp(grid, series.times, row) for row in rows]).T


def _subspace_estimates(base: Trial) -> Iterator[Structure]:
    """``base`` with the modes of each order of a canonical variate analysis."""
    series, values, k = base.series, even_residual(base), base.series.sensors
    lags = min(_LAGS, len(values) // (_SNAPSHOTS_FOR_EACH_ROW * k))
    if lags < 2 or not (total := np.mean(np.abs(values) ** 2, axis=0)).all():
        return
    variates = CanonicalVariates(stationary_moments(values, 2 * lags), k, np.zeros(k), False)
    for order in range(1, min(_HIGHEST_ORDER, (lags - 1) * k) + 1):
        matrices, residual, _ = variates.regression(order)
        step, sensing = np.split(matrices, [order])
        eigs, vectors = np.linalg.eig(step)
        # The covariance of the next state with the values is free of the sensor noise.
        gains = np.linalg.pinv(vectors) @ (step @ adjoint(sensing) + residual[:order, order:])
        shapes = sensing @ vectors
        spectrum, kept = from_eigenvalues(eigs, series.real)
        modes, explained = [], np.zeros(k)
        for rate, turns, j in zip(spectrum.rates, spectrum.oscillates, kept, strict=True):
            shape = shapes[:, j] / (np.linalg.norm(shapes[:, j]) + TINY)
            power = (gains[j] @ shape / (eigs[j] + TINY)).real * np.linalg.norm(shapes[:, j])
            if power > 0 and -rate.real < _DECAYS[1]:
                power *= 2 if series.real and turns else 1
                process = power * -np.expm1(-2 * np.clip(-rate.real, *_DECAYS)) / series.parts
                modes.append(Oscillator.estimated(rate, turns, shape * np.sqrt(process), series))
                explained += power * np.abs(shape) ** 2
        if modes:
            noise = first_noise(series, total - explained, total)
            yield base.structure.adding(*modes).with_noise(noise)
