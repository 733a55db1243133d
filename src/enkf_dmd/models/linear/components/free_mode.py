"""A mode with no process noise, which only its inputs, impulses and its start in each record move.

a(t + 1) = exp(rate) a(t) + gains · u(t)        y(t) = ... + Re(loading a(t))
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import TINY, Array, adjoint, bounded_exp, interpolate_gaps, solve_gram
from enkf_dmd.core.estimates.autoregression import most_lags, window_moments
from enkf_dmd.core.estimates.growth import limited
from enkf_dmd.core.estimates.subspace import CanonicalVariates
from enkf_dmd.core.judging.whiteness import FALSE_ALARM
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.spectrum import Spectrum, from_eigenvalues
from enkf_dmd.models.linear.component import Penalty, Proposal, register
from enkf_dmd.models.linear.components.correlation import sharing
from enkf_dmd.models.linear.components.feedthrough import FORCED_CHANGES, Feedthrough
from enkf_dmd.models.linear.components.known_periods import known_combs
from enkf_dmd.models.linear.components.mode import FASTEST_DECAY, Mode, are_allowed
from enkf_dmd.models.linear.components.oscillator import Oscillator
from enkf_dmd.models.linear.estimates import Estimates, Row
from enkf_dmd.models.linear.statespace.forcing import forced_amplitudes
from enkf_dmd.models.linear.statespace.likelihood import Trial, attempt
from enkf_dmd.models.linear.statespace.series import Series, from_channels
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.system import system_of
from enkf_dmd.models.linear.statespace.term import (
    GROWTH,
    Amplitude,
    Limits,
    Parameter,
    Scales,
    Term,
    with_width,
)
from enkf_dmd.models.linear.structural import penalties
from enkf_dmd.models.linear.structural.comparison import (
    TUNED,
    best_change,
    note,
    rated,
    rescaled,
    tuned,
)
from enkf_dmd.models.linear.structural.criterion import criterion, is_allowed
from enkf_dmd.models.linear.structural.periodogram import Periodogram

_RISE_LIMIT = 12  # e-foldings over a record
_HIGHEST_ORDER = 14  # of a first estimate; later changes can add more
_LAGS = 20
_FIRST_DECAY, _FIRST_RISE = 3.0, 3.0  # the most of a first estimate: per step, and over a record
_SPREADS = (0.1, 0.4, 1.5)  # in innovations, that process noise is tried with
_MOST_RECORDS = 100  # that a first estimate of the shapes is taken from


class Held(IntEnum):
    """How much of a mode is not tuned. The numbers are part of the file format."""

    NOTHING = 0
    GROWTH = 1
    RATE = 2
    ALL = 3


@register
@dataclass(frozen=True, eq=False)
class FreeMode(Mode):
    """See the module."""

    name, place = "free mode", 20

    held: int = Held.NOTHING

    @property
    def is_sought(self) -> bool:
        """See `Mode`."""
        return self.held < Held.RATE

    def amplitudes(self, real: bool, sensors: int) -> list[Amplitude]:
        """See `Term`."""
        moved = self.start**2, self.gains, self.struck**2
        return [Amplitude(self.rate, self.loading, self.width, 0.0, 0.0, *moved)]

    def _growth_limits(self, scales: Scales) -> Limits:
        series = scales.series
        span = series.longest if series.is_several else scales.span
        rise = _RISE_LIMIT / span * (series.rules.growth == "free")
        return Limits(abs(self.rate.real) + 1 / span, -FASTEST_DECAY, rise)

    def parameters(self) -> list[Parameter]:
        """See `Term`."""
        growth = [Parameter("rate", GROWTH, self._growth_limits)] * (self.held < Held.GROWTH)
        return [] if self.held == Held.ALL else growth + super().parameters()

    @classmethod
    def required(cls, series: Series) -> list[Term]:
        """Known periods in several records, each of which has a phase of its own."""
        # Equal loadings would leave a descent no way to part them.
        spread = np.sqrt(series.variance) * np.exp(1j * np.arange(series.sensors))
        widths = {x.frequency: 2 - (x.whole and series.real) for x in known_combs(series)}
        return [
            cls(1j * frequency, with_width(spread, width), start=1.0, held=Held.RATE)
            for frequency, width in (widths.items() if series.is_several else ())
        ]

    @classmethod
    def allows(cls, structure: Structure, series: Series) -> bool:
        """See `Component`."""
        modes = structure.of(cls)
        if series.is_several and sum(not x.is_sought for x in modes) != len(known_combs(series)):
            return False
        return are_allowed(modes, series) and not (series.rules.driven and _sought(structure))

    def penalty(self, trial: Trial) -> Penalty:
        """Its start takes the place of the loading's size."""
        series, rate_count = trial.series, self.width * self.is_sought
        nats = penalties.peak_search(len(series.times)) * rate_count / 2
        return Penalty(
            self.size_count + rate_count - 1, nats + penalties.rise(self.rate.real * series.longest)
        )

    @classmethod
    def proposals(cls, trial: Trial, periodogram: Periodogram) -> Iterator[Proposal]:
        """See `Component`."""
        structure, series = trial.structure, trial.series
        if not (series.needs_free_modes or structure.impulses):
            return
        for more in _with_more_modes(trial, range(1, 3)) if series.needs_free_modes else ():
            yield Proposal("add free modes", [more])
        for mode in structure.of(Mode) if series.inputs else ():
            if series.inputs and mode.gains is None:
                zeros = np.zeros(series.inputs.values.shape[1], mode.loading.dtype)
                tied = mode.but(gains=zeros, start=mode.start or 1.0)
                yield Proposal(
                    "tie a mode to the inputs",
                    [structure.replacing([mode], [tied])],
                    starts_neutral=True,
                )
        for change, *versions in _changes(trial):
            yield Proposal(change, versions, FORCED_CHANGES)

    @classmethod
    def better_start(cls, plain: Trial, best: Trial) -> Trial:
        """See `Component`."""
        if not plain.series.needs_free_modes:
            return best
        found = _subspace_start(plain)
        note("free modes by subspace identification", found, criterion(found) <= criterion(best))
        return min(found, best, key=criterion)

    def rows(self, estimates: Estimates) -> list[Row]:
        """If it runs by itself, only the error of its growth rate can tell its kind."""
        return self.row_as("" if self.gains is None else "forced", estimates)


def responds(trial: Trial) -> bool:
    """Whether the response to the inputs raises the likelihood by more than chance would."""
    structure, direct = trial.structure, trial.structure.of(Feedthrough)
    moved = [mode for mode in structure.of(Mode) if mode.gains is not None]
    count = structure.input_count * sum(mode.width for mode in moved)
    count += trial.series.parts * sum(each.matrix.size for each in direct)
    if not count:
        return False
    idle = structure.replacing(moved, (mode.but(gains=None) for mode in moved)).without(*direct)
    rival, limit = attempt(trial.series, idle, trial), special.chdtri(count, FALSE_ALARM) / 2
    rival = rival and tuned(rival, trial.cost + limit)
    return rival is None or rival.cost > trial.cost + limit


def _sought(structure: Structure) -> list[FreeMode]:
    return [mode for mode in structure.of(FreeMode) if mode.is_sought]


def _driven(mode: FreeMode, trial: Trial, spread: float) -> Oscillator:
    """The same mode, with process noise that keeps up a ``spread`` of so many innovations."""
    rate = complex(min(mode.rate.real, -1 / trial.series.span), mode.rate.imag)
    seen = np.linalg.norm(mode.loading * trial.weights) + TINY
    factor = spread * np.sqrt(-np.expm1(2 * rate.real)) / seen
    gains = None if mode.gains is None else mode.gains / factor
    return Oscillator(rate, mode.loading * factor, gains, mode.start / factor, mode.struck / factor)


def _changes(trial: Trial) -> Iterator[tuple[str, *tuple[Structure, ...]]]:
    """A mode dropped, given process noise or rid of it, or cut off from the inputs."""
    structure, series, sought = trial.structure, trial.series, _sought(trial.structure)
    for mode in sought:
        yield "drop a free mode", structure.without(mode)
        driven = (structure.swapping(mode, _driven(mode, trial, each)) for each in _SPREADS)
        yield "free mode to oscillator", *driven
    for own in structure.of(Oscillator):
        spread = float(np.sqrt(own.start**2 + own.variance))
        if own.gains is not None or series.is_several or own.struck:
            free = FreeMode(own.rate, own.loading, own.gains, spread, own.struck)
            yield "oscillator to free mode", structure.swapping(own, free)
        if series.is_several:
            other = own.but(start=0.0 if own.start else spread)
            yield "give or take a start", structure.replacing([own], [other])
        if own.gains is not None:
            other = own.but(gains=None, start=own.start * series.is_several)
            yield "cut a mode off from the inputs", structure.replacing([own], [other])


def _even_records(series: Series, values: Array) -> Iterator[Array]:
    """Each record's (k + u, steps) values and inputs at whole steps, with gaps bridged."""
    edges = np.flatnonzero(np.diff(series.records(series.times))) + 1
    for times, part in zip(np.split(series.times, edges), np.split(values, edges), strict=True):
        grid = times[0] + np.arange(min(int(times[-1] - times[0] + 1.5), 2 * len(times)))
        rows = np.array([np.interp(grid, times, row) for row in interpolate_gaps(part.T, times)])
        if series.inputs is not None:
            places = series.inputs.places(grid + (0.2 if series.whole_steps else 0))
            rows = np.vstack([rows, series.inputs.values[places].T])
        yield rows


def _spectra(series: Series, values: Array, orders: range) -> Iterator[Spectrum]:
    """Those of each order, by canonical variate analysis."""
    tables, k = [rows.T for rows in _even_records(series, values)], series.sensors
    means, limit = np.vstack(tables).mean(axis=0), min(_LAGS, 8 + 2 * _HIGHEST_ORDER // k)
    lags = max(most_lags([len(each) for each in tables], len(means), limit), 1)
    if 2 * lags >= max(map(len, tables)):
        return
    (moments,) = window_moments([each - means for each in tables], 2 * lags)
    try:
        variates = CanonicalVariates(moments, k, means, offset=True)
        estimates = [variates.poles(order) for order in orders if order <= lags * k]
    except np.linalg.LinAlgError:
        return
    for poles in estimates:
        spectrum = from_eigenvalues(poles, series.real)[0]
        growth = np.clip(spectrum.rates.real, -_FIRST_DECAY, _FIRST_RISE / series.longest)
        turning = spectrum.rates.imag * (spectrum.oscillates | series.whole_steps)
        yield spectrum.with_rates(limited(growth + 1j * turning, series.rules.growth))


def _regress(
    columns: Array, values: Array, spectrum: Spectrum, others: Array
) -> tuple[Array, Array]:
    """Weights (j, n, k) of (m, j, n) complex columns, and those (o, k) of (m, o) others."""
    basis = np.hstack([spectrum.columns(columns).reshape(len(columns), -1), others])
    found = solve_gram(adjoint(basis) @ basis, adjoint(basis) @ values)
    count = basis.shape[1] - others.shape[1]
    weights = found[:count].reshape(columns.shape[1], -1, values.shape[1]).swapaxes(1, 2)
    weights = spectrum.unpack(weights).conj() if spectrum.real else weights
    return weights.swapaxes(1, 2), found[count:]


def _factors(table: Array, width: int) -> tuple[Array, Array]:
    """The (j,) and the (k,) of unit norm whose outer product is nearest to a table."""
    left, sizes, right = np.linalg.svd(with_width(table, width), full_matrices=False)
    return left[:, 0] * sizes[0], right[0]


def modes_of(
    series: Series, values: Array, spectrum: Spectrum
) -> tuple[list[FreeMode], Array | None]:
    """Modes of those rates for (m, k) values, by least squares, and the feed-through."""
    widths, records = 1 + spectrum.oscillates, series.records(series.times)
    held = Held.GROWTH if series.rules.growth == "zero" else Held.NOTHING
    elapsed = series.times - series.times[np.searchsorted(records, records)]
    curves, direct = bounded_exp(elapsed[:, None] * spectrum.rates), None
    if series.inputs is None:
        parts = [records == each for each in np.unique(records)[:_MOST_RECORDS]]
        none = np.zeros((len(values), 0))
        found = [_regress(curves[p, None], values[p], spectrum, none[p])[0] for p in parts]
        weights = np.concatenate(found) / np.sqrt(len(parts))
    else:
        inputs = series.inputs.values[series.inputs.places(series.times)]
        probes = tuple(
            FreeMode(rate, np.ones(1, complex), gains)
            for gains in np.eye(inputs.shape[1])
            for rate in spectrum.rates
        )
        system = system_of(Structure(np.ones(1), series.real, probes), series.whole_steps)
        forced = forced_amplitudes(system, series).reshape(len(values), inputs.shape[1], -1)
        columns = np.concatenate([forced, curves[:, None]], axis=1)
        weights, others = _regress(
            columns, values, spectrum, np.pad(inputs, [(0, 0), (0, 1)], constant_values=1)
        )
        weights, first, direct = weights[:-1], weights[-1], np.ascontiguousarray(others[:-1].T)
    modes = []
    for j, (rate, width) in enumerate(zip(spectrum.rates.tolist(), widths, strict=True)):
        weight, shape = _factors(weights[:, j], width)
        gains, start = None, 1.0
        if series.inputs is None:
            size = np.linalg.norm(weight) / np.sqrt(width) + TINY
        else:
            size = np.sqrt(np.mean(np.abs(forced[:, :, j] @ weight) ** 2)) + TINY
            gains = weight / size
            start = start if series.is_several else abs(first[j] @ shape.conj()) / size + 0.01
        modes.append(FreeMode(rate, shape * size, gains, start, held=held))
    return modes, direct


def _with_more_modes(trial: Trial, orders: range, driven: bool = False) -> Iterator[Structure]:
    """The model with each number of further modes, for what it has not yet explained."""
    series, structure, left = trial.series, trial.structure, trial.residual
    if series.inputs is None and structure.has_states:
        left = trial.innovations / trial.filter.weights.max(axis=0)
    left = from_channels(np.where(series.seen, left, np.nan), series.real)
    filled = interpolate_gaps(left.T, series.times).T
    driven = driven or bool(series.rules.driven)
    for spectrum in _spectra(series, left, orders):
        (modes, direct), more, old = (
            modes_of(series, filled, spectrum),
            structure,
            structure.of(Feedthrough),
        )
        if direct is not None:
            more = more.without(*old).adding(Feedthrough(direct + sum(x.matrix for x in old)))
        yield more.adding(*(_driven(x, trial, _SPREADS[1]) if driven else x for x in modes))


def _subspace_start(plain: Trial) -> Trial:
    """The best of the subspace estimates. Unless it leaves white noise, they get process noise."""
    series, orders, best = plain.series, range(1, _HIGHEST_ORDER + 1), plain
    versions = [rated(series, Proposal("", [x]), plain) for x in _with_more_modes(plain, orders)]
    for _, structure, _ in sorted(versions, key=lambda each: each.outlook)[:TUNED]:
        if structure is not None:
            best = min(
                best, tuned(rescaled(Trial(series, structure)), criterion(best)), key=criterion
            )
    best, failures, last = tuned(best), 0, np.inf
    effort.reached(criterion(best))
    if best.is_white:
        return best
    for structure in _with_more_modes(plain, orders[1::2] if series.real else orders, True):
        if failures > 1 or effort.is_spent():
            break
        if not is_allowed(structure, series) or not (start := attempt(series, structure)):
            break
        found = tuned(rescaled(start))
        if not found.is_white:  # on a rig, one disturbance mostly moves all the modes
            shared = best_change(found, sharing(found.structure), np.inf)
            found = min(found, shared or found, key=criterion)
        failures = 0 if criterion(found) < last else failures + 1
        best, last = min(best, found, key=criterion), min(last, criterion(found))
        effort.reached(last)
        if found.is_white and best is found:
            break
    return best
