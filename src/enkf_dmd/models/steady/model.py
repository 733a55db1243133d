"""A fitted model of constant rates: streaming, forecasts, uncertainty and what it stores."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from enkf_dmd.core.arrays import Array, bounded_exp, energy, solve_gram
from enkf_dmd.core.estimates.growth import limited
from enkf_dmd.core.fitted.field import Field
from enkf_dmd.core.fitted.stored import Arrays, Stored, as_list
from enkf_dmd.core.fitted.whitened import BRIEF_GAP, Later, WhitenedModel, calm_run, history_at
from enkf_dmd.core.judging.diagnostics import CHECKED_SERIES, Evidence, residual_evidence
from enkf_dmd.core.numerics.rows import kept_ready, spread, sum_rows
from enkf_dmd.core.result import Decomposition, normalise, share_errors, steady_shares
from enkf_dmd.core.sensors.whitening import ALARM, SURPRISED, Sensors, Surprise
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.models.steady.curvature import Curvature, rate_covariance
from enkf_dmd.models.steady.moments import Moments, central_anchors, regressors

UNKNOWN_RATE = np.pi**2 / 3  # variance of a rate that could be anything the sampling allows
_FILTER_PRIOR = 0.1**2  # variance, a step, of the rates before any snapshot
_YOUNG = 100  # snapshots, up to which each one moves the rates enough to get a step of its own
_BATCH_SHARE = 1 / 12  # of the rest: the rates then move by a third of their error at most
_LONGEST_BATCH = 256  # snapshots; a step then costs each less than its innovation does
_WAITING_VALUES = 2**12  # with many sensors a step costs little more than a snapshot
_SURE = 0.1  # of the noise's variance: a forecast with less doubt cannot pass for a surprise
_BRIEF = 0.15  # per step: such modes together can make any first few values
_VISIBLE = 16  # noise variances
_FULL_MISFIT_LEAD = 1 / 8  # of the record: about the mean lead of the held-out forecast


@dataclass
class Opening:
    """The fitted record in a few rows (NaN in gaps), and the rates found on it."""

    times: Array
    rows: Array
    rates: Array


class Waiting(NamedTuple):
    """Snapshots that are not in the moments yet. The arrays keep their size, as memory should."""

    times: Array  # (room,)
    values: Array  # (d, room)
    taken: int = 0
    squares: float = 0.0  # of their innovations

    @classmethod
    def room_for(cls, moments: Moments, most: int = _LONGEST_BATCH) -> "Waiting":
        """Empty."""
        sensors = len(moments.cross)
        room = max(min(most, _WAITING_VALUES // sensors), 1)
        return cls(np.zeros(room), np.zeros((sensors, room), moments.cross.dtype))

    def adding(self, values: Array, times: Array, squares: float) -> "Waiting":
        """With (d, n) more."""
        places = slice(self.taken, self.taken + len(times))
        more = Waiting(self.times.copy(), self.values.copy(), places.stop, self.squares + squares)
        more.times[places], more.values[:, places] = times, values
        return more


@dataclass(kw_only=True)
class SteadyModel(WhitenedModel):
    """Time is in steps, and values are whitened.

    Attributes
    ----------
    given_variance : float or None
        Of the noise, if the user gave it; else it is ``squares / freedom``.
    mode_inflation, rate_inflation : (n,)
        Widen the variances of each mode and its rate where the residuals are correlated.
    forecast_inflation : float
        The error of a held-out forecast, in noise variances, if the residuals are not white.
    insignificant : (n,) bool
        Modes that noise could explain. Their rates are unknown, and updates leave them.
    growth : {"free", "stable", "zero"}
    is_unsure : bool
        Whether a gap has left the forecast in such doubt that each snapshot gets a step.
    """

    name = "steady"
    errors_include_size = True

    sensors: Sensors
    moments: Moments
    given_variance: float | None
    squares: float
    freedom: float
    mode_inflation: Array
    rate_inflation: Array
    forecast_inflation: float
    insignificant: Array
    last_time: float
    opening: Opening | None
    surprise: Surprise = field(default_factory=Surprise)
    later_times: list[float] = field(default_factory=list)
    later_rates: list[Array] = field(default_factory=list)
    later_variances: list[Array] = field(default_factory=list)
    waiting: Waiting
    growth: str
    is_calm: bool = False
    is_unsure: bool = False
    _present: "SteadyModel | None" = field(default=None, init=False, repr=False)

    @property
    def variance(self) -> float:
        """Of the whitened noise."""
        return self.given_variance or self.squares / self.freedom

    def estimates(self) -> tuple[ArrayLike, ...]:
        """See `Model`."""
        return self.squares + self.waiting.squares, self.moments.gram, self.moments.cross

    def noise_variances(self) -> Array:
        """See `WhitenedModel`."""
        return np.full(len(self.sensors.units), self._now().variance)

    def absorb(self, values: Array, times: Array, limit: float) -> tuple[int, list[str]]:
        """See `WhitenedModel`. Snapshots wait until they make a batch that is worth a step."""
        self.moments.cross = np.asarray(self.moments.cross)  # snapshots arrive here, not remotely
        if not np.isnan(values[~self.sensors.active, 0]).all():
            self._take_batch()
            self.moments.add_sensors(self.sensors.admit(values[:, 0]))
            self.waiting = Waiting.room_for(self.moments, len(self.waiting.times))
        latest = (
            self.waiting.times[self.waiting.taken - 1] if self.waiting.taken else self.last_time
        )
        doubt = self._doubt(times[:1]) if self.is_unsure or times[0] > latest + BRIEF_GAP else None
        room = 1 if self.is_unsure else self._batch_size() - self.waiting.taken
        values = values[:, :room]
        values = values[:, : calm_run(~np.isnan(values[~self.sensors.active].T), 0)]
        values = self.sensors.known(values)[0]
        scaled = self.moments.innovations(
            values, times[: values.shape[1]], doubt if self.is_unsure else None
        )
        taken = calm_run(scaled.T / np.sqrt(self.variance), limit)
        counts = np.sum(values[:, :taken] == values[:, :taken], axis=0)
        squares = np.nansum(np.abs(scaled[:, :taken]) ** 2, axis=0)
        relative = (squares / self.variance).tolist()
        excess = max(map(self.surprise.observe, relative, counts.tolist()), default=0)
        self.waiting = self.waiting.adding(values[:, :taken], times[:taken], float(squares.sum()))
        self._present = None if taken else self._present
        if taken == room:
            self._take_batch()
        return taken, [SURPRISED] if excess > ALARM else []

    def _doubt(self, time: Array) -> Array:
        """The forecast's variance (d, 1) over the noise's, with the error of the rates."""
        self._take_batch()
        doubt = np.asarray(self.signal_variance(time, slice(None))) / self.variance
        self.is_unsure = bool(doubt.mean() > _SURE)
        return doubt

    def recent_evidence(self, later: Later, count: int, step: float) -> Evidence | None:
        """See `WhitenedModel`. It keeps no snapshots, so they must have come in one update."""
        values = self.sensors.known(later.values)[0][:CHECKED_SERIES]
        if 2 * len(later.steps) < count or np.isnan(values).any():
            return None
        errors = values - self.signal(later.steps, slice(len(values)))
        return residual_evidence(later.steps, values, errors, 1.0)

    def _batch_size(self) -> int:
        size = int((self.freedom / len(self.sensors.units) - _YOUNG) * _BATCH_SHARE)
        return max(min(size, len(self.waiting.times)), 1)

    def _take_batch(self) -> None:
        """It changes only this object and its lists, so `_now` can work on a shallow copy."""
        if not (taken := self.waiting.taken):
            return
        times, values = self.waiting.times[:taken], self.waiting.values[:, :taken]
        self.last_time, count = float(times[-1]), int(np.sum(values == values))
        self.squares, self.freedom = self.squares + self.waiting.squares, self.freedom + count
        self.waiting = self.waiting._replace(taken=0, squares=0.0)
        if count:
            self.moments = self.moments.adding(values, times)
            local = self.moments.refine(self.variance, self.insignificant, self.growth)
            if self.opening is not None:
                self.later_times.append(self.last_time)
                self.later_rates.append(self.moments.spectrum.rates)
                self.later_variances.append(self._covariance(local).diagonal().copy())

    def _now(self) -> "SteadyModel":
        """With the waiting snapshots taken in. To look at results then changes none to come."""
        if self.waiting.taken and self._present is None:
            self._present = replace(self, later_times=[], later_rates=[], later_variances=[])
            self._present._take_batch()
        return self._present if self._present and self.waiting.taken else self

    def field(self, steps: Array) -> Field:
        """The signal as a sum of its modes, at (m,) steps."""
        return Field.of_exponentials(self.decompose(), steps, self.moments.spectrum.real)

    def forget_history(self) -> None:
        """See `WhitenedModel`."""
        self.opening = None

    def _plain_covariance(self, local: Curvature) -> Array:
        spectrum = self.moments.spectrum
        if self.growth != "zero":
            return rate_covariance(local, self.variance, spectrum.real)
        free = np.arange(spectrum.size) >= len(spectrum.rates)
        covariance = rate_covariance(local.obeying(spectrum, "zero"), self.variance, spectrum.real)
        return covariance * np.outer(free, free)

    def _covariance(self, local: Curvature | None = None) -> Array:
        """Of the packed rates (p, p), as far as the cost's curvature tells."""
        spectrum = self.moments.spectrum
        if not spectrum.rank:
            return np.zeros((0, 0))
        covariance = self._plain_covariance(local or self.moments.curvature())
        factor = np.sqrt(self.rate_inflation[spectrum.maps.packed_owner])
        factor /= np.maximum(1, factor * np.sqrt(covariance.diagonal() / UNKNOWN_RATE))
        return covariance * np.outer(factor, factor)

    def _reported(self, covariance: Array) -> Array:
        """A peak of noise is sharp too, so curvature says nothing about an insignificant mode."""
        insignificant = self.insignificant[self.moments.spectrum.maps.packed_owner]
        return covariance * np.outer(~insignificant, ~insignificant) + np.diag(
            insignificant * UNKNOWN_RATE
        )

    def decompose(self) -> Decomposition:
        """The present result."""
        if self.waiting.taken:
            return self._now().decompose()
        moments, spectrum = self.moments, self.moments.spectrum
        maps, rank, covariance = spectrum.maps, spectrum.rank, self._covariance()
        rates, anchors = spectrum.full(spectrum.rates), moments.anchors[maps.owner]
        units, variance = (
            self.sensors.units[:, None],
            self.variance * self.mode_inflation[maps.owner],
        )

        def contributions(part: Moments, units: Array) -> Array:
            return part.coefficients() @ maps.to_modal.T * units

        def unit_modes(part: Moments, units: Array) -> Array:
            return contributions(part, units) * (np.exp(-1j * rates.imag * anchors) / divisors)

        def unit_errors(part: Moments, units: Array) -> Array:
            variances = part.variance_of(maps.to_modal, None, variance, covariance)
            return np.sqrt(variances) * units / divisors

        norms = moments.total(lambda *part: [normalise(contributions(*part))[1]], units)
        sizes = np.hypot.reduce(norms, axis=0)
        divisors = np.where(sizes > 0, sizes, 1)
        modes = kept_ready(moments.stack(unit_modes, units))
        errors = kept_ready(moments.stack(unit_errors, units, width=4 * rank**2))
        along = sum_rows(lambda m, e: energy(m * e, axis=0), modes, errors, width=16 * rank)
        modes, errors = (spread(each, self.sensors.active) for each in (modes, errors))
        share = steady_shares(rates, sizes, anchors, self.last_time)
        along *= (self.rate_inflation / self.mode_inflation / (1 + spectrum.oscillates))[maps.owner]
        return Decomposition(
            rates,
            modes,
            sizes * bounded_exp(-rates.real * anchors),
            0.0,
            share,
            spectrum.full_covariance(self._reported(covariance)),
            errors,
            share_errors(rates, share, along),
        )

    def present_rates(self) -> Array:
        """See `Model`."""
        spectrum = self._now().moments.spectrum
        return spectrum.full(spectrum.rates)

    def signal(self, times: Array, rows: slice) -> Array:
        """The whitened signal (active sensors or ``rows`` of them, n)."""
        moments = self._now().moments.of_sensors(rows)
        basis = moments.spectrum.basis(times, moments.anchors)
        return moments.stack(lambda part: part.coefficients() @ basis.T, width=len(times))

    def trusted_signal(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`. Brief modes that only make a few values are left out."""
        moments, spectrum = self.moments.of_sensors(rows), self.moments.spectrum
        coefficients, basis = moments.coefficients(), spectrum.basis(times, moments.anchors)
        brief = (np.abs(spectrum.rates.real) > _BRIEF)[spectrum.maps.column_owner]
        lasting = coefficients[:, ~brief] @ basis[:, ~brief].T
        if not brief.any():
            return lasting
        passing = coefficients[:, brief] @ basis[:, brief].T
        powers = np.abs(passing) ** 2 / self.variance
        padded = np.pad(powers, [(0, 0), (1, 1)])
        beside = np.maximum(padded[:, 2:], padded[:, :-2])
        lone = (powers > _VISIBLE) & (beside < _VISIBLE)
        mostly = 2 * powers[lone].sum() > powers[powers > _VISIBLE].sum()
        on_few = 4 * np.sum((powers > _VISIBLE).any(axis=1)) < len(powers)
        return lasting if mostly or on_few else lasting + passing

    def signal_variance(self, times: Array, rows: slice) -> Array:
        """The variance (active, n) of `signal`."""
        if self.waiting.taken:
            return self._now().signal_variance(times, rows)
        moments, rank = self.moments.of_sensors(rows), self.moments.spectrum.rank
        columns = regressors(moments.spectrum, moments.anchors, times)
        if not rank:
            return np.zeros((len(moments.cross), len(times)))
        # One factor for all modes: the errors of close modes cancel, and must go on doing so.
        covariance = self._plain_covariance(self.moments.curvature())
        basis, timed = columns[:, :rank], columns[:, rank : 2 * rank]
        variance = self.variance * self.mode_inflation.mean()
        covariance = covariance * self.rate_inflation.mean()
        lead = np.maximum(times - self.last_time, -times) / self.last_time
        misfit = (
            (self.forecast_inflation - 1) * np.clip(lead / _FULL_MISFIT_LEAD, 0, 2) * self.variance
        )
        return moments.stack(
            lambda part: part.variance_of(basis, timed, variance, covariance) + misfit,
            width=4 * rank * len(times),
        )

    def _replay(self, opening: Opening) -> tuple[list[Array], list[Array]]:
        """The filter over the fitted record, linearised about the rates found on all of it."""
        spectrum = self.moments.spectrum.with_rates(opening.rates)
        width, dtype = 3 * spectrum.rank, opening.rows.dtype
        moments = Moments(
            spectrum,
            central_anchors(spectrum, opening.times),
            np.zeros((1, width, width), dtype),
            np.zeros((len(opening.rows), width), dtype),
        )
        variance = self.variance / (1 if spectrum.real else 2)
        identity = np.eye(spectrum.size)
        rates, variances = [], []
        for index, (values, time) in enumerate(zip(opening.rows.T, opening.times, strict=True)):
            moments = moments.adding(values[:, None], np.array([time]))
            step, inverse = np.zeros(spectrum.size), identity * _FILTER_PRIOR / variance
            if index > 2 * spectrum.rank:
                local = moments.curvature()
                inverse = solve_gram(
                    local.gauss_newton + identity * variance / _FILTER_PRIOR, identity
                )
                step = inverse @ local.descent
            moved = spectrum.rates + spectrum.unpack(step) * ~self.insignificant
            rates.append(limited(moved, self.growth))
            variances.append(
                variance
                * np.abs(inverse.diagonal())
                * self.rate_inflation[spectrum.maps.packed_owner]
            )
        return rates, variances

    def history(self, steps: Array, smoothed: bool) -> tuple[Array, Array]:
        """See `Model`."""
        now = self._now()
        spectrum = now.moments.spectrum
        if smoothed or self.opening is None or not spectrum.rank:
            times, rates, variances = [0.0], [spectrum.rates], [now._covariance().diagonal()]
        else:
            (rates, variances), times = self._replay(self.opening), list(self.opening.times)
            for later in (self, now)[: 1 + (now is not self)]:
                times, rates = times + later.later_times, rates + later.later_rates
                variances = variances + later.later_variances
        insignificant = self.insignificant[spectrum.maps.packed_owner]
        track = np.array(times), np.array(rates), np.where(insignificant, UNKNOWN_RATE, variances)
        return history_at(steps, spectrum, track, smoothed)

    def store(self) -> Arrays:
        """See `Model`."""
        moments, opening = self.moments, self.opening
        return {
            **self.sensors.store(),
            **moments.spectrum.store("moments_spectrum"),
            "moments_anchors": moments.anchors,
            "moments_gram": moments.gram,
            "moments_cross": moments.cross,
            "given_variance": self.given_variance,
            "squares": self.squares,
            "freedom": self.freedom,
            "mode_inflation": self.mode_inflation,
            "rate_inflation": self.rate_inflation,
            "forecast_inflation": self.forecast_inflation,
            "doubtful": self.insignificant,
            "last_time": self.last_time,
            "surprise_level": self.surprise.level,
            "opening_times": opening and opening.times,
            "opening_rows": opening and opening.rows,
            "opening_rates": opening and opening.rates,
            "later_times": self.later_times,
            "later_rates": self.later_rates,
            "later_variances": self.later_variances,
            "unsure": self.is_unsure or None,
            "waiting_times": self.waiting.times,
            "waiting_values": self.waiting.values,
            "waiting_count": self.waiting.taken,
            "waiting_squares": self.waiting.squares,
        }

    @classmethod
    def restore(cls, stored: Stored, settings: Any) -> Self:
        """See `Model`."""
        opening = None
        if "opening_times" in stored:
            opening = Opening(
                stored["opening_times"], stored["opening_rows"], stored["opening_rates"]
            )
        return cls(
            sensors=Sensors.restore(stored),
            moments=Moments(
                spectrum=Spectrum.restore(stored, "moments_spectrum"),
                anchors=stored["moments_anchors"],
                gram=stored["moments_gram"],
                cross=stored["moments_cross"],
            ),
            given_variance=float(stored.get("given_variance", 0)) or None,
            squares=float(stored["squares"]),
            freedom=float(stored["freedom"]),
            mode_inflation=stored["mode_inflation"],
            rate_inflation=stored["rate_inflation"],
            forecast_inflation=float(stored["forecast_inflation"]),
            insignificant=stored["doubtful"],
            last_time=float(stored["last_time"]),
            opening=opening,
            growth=settings.growth,
            is_unsure="unsure" in stored,
            surprise=Surprise(float(stored["surprise_level"])),
            later_times=as_list(stored["later_times"]),
            later_rates=as_list(stored["later_rates"]),
            later_variances=as_list(stored["later_variances"]),
            waiting=Waiting(
                times=stored["waiting_times"],
                values=stored["waiting_values"],
                taken=int(stored["waiting_count"]),
                squares=float(stored["waiting_squares"]),
            ),
        )
