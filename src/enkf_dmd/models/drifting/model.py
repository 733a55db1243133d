"""A fitted model of drifting rates: streaming, forecasts, uncertainty and what it stores."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from enkf_dmd.core.arrays import (
    Array,
    adjoint,
    bounded_exp,
    chunks,
    energy,
    inner_products,
    invert_gram,
    solve_gram,
)
from enkf_dmd.core.fitted.belief import Belief
from enkf_dmd.core.fitted.model import Draw, Split
from enkf_dmd.core.fitted.stored import Arrays, Stored, as_list
from enkf_dmd.core.fitted.whitened import WhitenedModel, calm_run, full_spreads, history_at
from enkf_dmd.core.numerics.draws import gaussian
from enkf_dmd.core.numerics.rows import spread
from enkf_dmd.core.result import Decomposition, as_shares, normalise, share_errors
from enkf_dmd.core.sensors.reduction import as_real, measurements
from enkf_dmd.core.sensors.whitening import SURPRISED, Sensors, Surprise
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.errors import DataError
from enkf_dmd.models.drifting.filter import DriftModel, Observations
from enkf_dmd.models.drifting.smoother import Smoothing, smooth

_LARGEST_BOOST = 30.0  # logarithm of the factor on the drift's variances
_BOOST_ALARM = 3.5  # standard errors of surprise, which chance seldom reaches
_BOOST_UP, _BOOST_DOWN = 2.0, 0.01  # catch up at once, and relax over hundreds of snapshots
_NEW_SHAPE, _NEW_SHAPE_ERRORS = 1.5, 30  # misfit, and its scatter, that no noise explains
_SLOPE_LIFE = 1 / 4  # of the record: kept up for ever, a slope makes any mode explode


def signal_of(model: DriftModel, means: Array, kept: Array | bool = True) -> Array:
    """The signal (k, m) of the (n,) kept modes in the coordinates, from (m, size) states."""
    signal = (model.contributions(means) * kept).sum(axis=-1).T
    return signal.real if model.spectrum.real else signal


def _on_sensors(lift: Array, covariances: Array) -> Array:
    """Variance (d, n) on the sensors, from (n, q, q) of real or stacked coordinates."""
    width = lift.shape[1]
    if covariances.shape[1] > width:
        parts = np.hstack([np.eye(width), 1j * np.eye(width)])
        covariances = parts @ covariances @ adjoint(parts)
    flat = covariances.reshape(len(covariances), width**2)
    variance = np.empty((len(lift), len(flat)))
    for part in chunks(len(lift), width**2 + len(flat)):
        outer = lift[part, :, None] * lift[part, None, :].conj()
        variance[part] = np.abs(outer.reshape(len(outer), -1) @ flat.T)
    return variance


@dataclass
class History:
    """The filter's start and all that it has seen, from which the smoother is run."""

    start: Belief
    times: list[float]
    values: list[Array]
    sensing: list[Array]
    exposure: list[float]

    def extend(self, seen: Observations) -> None:
        """Add snapshots."""
        self.times += seen.times.tolist()
        self.values += list(seen.values)
        self.sensing += list(seen.sensing)
        self.exposure += seen.exposure.tolist()

    def store(self) -> Arrays:
        """What a saved fit holds of it."""
        return {
            **self.start.store("past_start"),
            "past_times": self.times,
            "past_values": self.values,
            "past_sensing": self.sensing,
            "past_exposure": self.exposure,
        }

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        """Undo `store`."""
        return cls(
            start=Belief.restore(stored, "past_start"),
            times=as_list(stored["past_times"]),
            values=as_list(stored["past_values"]),
            sensing=as_list(stored["past_sensing"]),
            exposure=as_list(stored["past_exposure"]),
        )


@dataclass(kw_only=True)
class DriftingModel(WhitenedModel):
    """Time is in steps, and values are whitened.

    Attributes
    ----------
    lift : (active sensors, k)
        From the filter's coordinates to the sensors.
    lift_gram : (k, k) or None
        Of the coordinates that the lift was regressed on; None if they are the sensors.
    noise_variance : float
        Of what a measurement adds to the model's signal.
    span : float
        Of the fitted record.
    boost : float
        Logarithm of a factor on the drift, which rises while new snapshots surprise.
    """

    name = "drifting"
    takes_events = False

    sensors: Sensors
    model: DriftModel
    belief: Belief
    lift: Array
    lift_gram: Array | None
    noise_variance: float
    span: float
    past: History | None
    surprise: Surprise = field(default_factory=Surprise)
    boost: float = 0.0
    _smoothing: Smoothing | None = field(default=None, init=False, repr=False)

    def estimates(self) -> tuple[ArrayLike, ...]:
        """See `Model`."""
        return self.belief.mean, self.belief.covariance, self.lift

    def noise_variances(self) -> Array:
        """See `WhitenedModel`."""
        return np.full(len(self.sensors.units), self.noise_variance)

    def drift_std(self) -> Array:
        """See `WhitenedModel`."""
        return full_spreads(self.model.spectrum, self.model.rate_drift)

    def forget_history(self) -> None:
        """See `WhitenedModel`."""
        self.past = self._smoothing = None

    def remember(self, smoothing: Smoothing) -> None:
        """Keep a smoother's pass over the history, to save running it again."""
        self._smoothing = smoothing if self.past else None

    def smoothing(self) -> tuple[Array, Smoothing]:
        """The times (m,) that had data, and the estimates at them."""
        if self.past is None:
            raise DataError("this model keeps no history; fit it with keep_history=True")
        past = self.past
        if self._smoothing is None:
            seen = map(np.array, (past.times, past.values, past.sensing, past.exposure))
            self._smoothing = smooth(self.model, past.start, Observations(*seen))
        return np.array(past.times), self._smoothing

    def absorb(self, values: Array, times: Array, limit: float) -> tuple[int, list[str]]:
        """See `WhitenedModel`."""
        width, lifted = self.lift.shape[1], self.lift_gram is not None
        values, warnings = self.sensors.known(values[:, :1] if lifted else values)
        counts = np.sum(values == values, axis=0)
        if not counts[0]:
            return 1, warnings
        values = values[:, : calm_run(counts[:, None] == 0, 0)]
        information, sums = inner_products(values.T, self.lift)
        if lifted:  # the innovations do not show single sensors
            coordinates = solve_gram(information[0], sums.T)[:, 0]
            missed = np.abs(values[:, 0] - self.lift @ coordinates)
            if np.any(missed > limit * np.sqrt(self.noise_variance)):
                return 0, warnings
        reduced, sensing = as_real(*measurements(information, sums))
        sensing = np.broadcast_to(sensing, (len(sums), *sensing.shape[1:]))
        boosts = np.maximum(self.boost - _BOOST_DOWN * np.arange(len(sums)), 0)
        seen = Observations(times[: len(sums)], reduced, sensing, np.exp(boosts))
        found = self.model.run(self.belief, seen)
        channels = np.minimum(counts, width) * (1 if self.model.spectrum.real else 2)
        taken = self._watch(found.scaled[: calm_run(found.scaled, limit)], channels)
        if not taken:
            return 0, warnings
        if taken < len(sums):
            found = self.model.run(self.belief, seen := seen.part(slice(taken)))
        self.belief, self._smoothing = found.last, None
        if self.past is not None:
            self.past.extend(seen)
        if lifted and counts[0] > 2 * width:
            warnings += self._refine_lift(values[:, 0], ~np.isnan(values[:, 0]), coordinates)
        return taken, warnings + [SURPRISED] * bool(self.boost >= _LARGEST_BOOST)

    def _watch(self, scaled: Array, channels: Array) -> int:
        """Go through (n, q) innovations until they raise the boost; return how many that took."""
        pairs = zip(energy(scaled, axis=1).tolist(), channels.tolist(), strict=False)
        for taken, (squares, count) in enumerate(pairs, 1):
            # A drift that the fitted record did not show would else leave the filter behind.
            if self.surprise.observe(squares, count) > _BOOST_ALARM:
                self.boost = min(self.boost + _BOOST_UP, _LARGEST_BOOST)
                self.surprise.level = 1.0  # the next rise needs fresh evidence
                return taken
            self.boost = max(self.boost - _BOOST_DOWN, 0.0)
        return len(scaled)

    def _refine_lift(self, values: Array, seen: Array, coordinates: Array) -> list[str]:
        """One step of recursive least squares, on the part that the coordinates miss."""
        self.lift_gram = self.lift_gram + np.outer(coordinates, coordinates.conj())
        missed = values[seen] - self.lift[seen] @ coordinates
        gain = solve_gram(self.lift_gram, coordinates[:, None])[:, 0]
        self.lift = self.lift.copy()
        self.lift[seen] += np.outer(missed, gain.conj())
        count = len(missed) - len(coordinates)
        level = energy(missed) / (count * self.noise_variance)
        return [SURPRISED] if level > _NEW_SHAPE + _NEW_SHAPE_ERRORS / np.sqrt(count) else []

    def _lift_variance(self, signal: Array) -> Array:
        """What the lift's own error adds (n,) to each sensor's variance, for a (k, n) signal."""
        if self.lift_gram is None:
            return np.zeros(signal.shape[1])
        weighted = invert_gram(self.lift_gram) @ signal
        return self.noise_variance * np.sum(signal.conj() * weighted, axis=0).real

    def decompose(self) -> Decomposition:
        """The result at the last snapshot."""
        model, belief, spectrum = self.model, self.belief, self.model.spectrum
        halves = (1 + spectrum.oscillates * spectrum.real)[spectrum.maps.owner]
        present = spectrum.full(model.contributions(belief.mean)) / halves
        lift = self.lift * self.sensors.units[:, None]
        modes, sizes = normalise(lift @ present)

        width, place = model.coordinates, model.slices[0]
        table = belief.covariance[place, place].reshape(width, spectrum.size, width, spectrum.size)
        to_full = spectrum.maps.to_full / halves[:, None]
        covariances = np.einsum("ra,kalb,rb->rkl", to_full, table, to_full.conj())
        errors = np.sqrt(_on_sensors(self.lift, covariances) + self._lift_variance(present))

        variances = (sizes / max(sizes.max(initial=0), 1e-300)) ** 2
        if self.past is not None:
            series = spectrum.full(model.contributions(self.smoothing()[1].smoothed.means))
            series = (series - series.mean(axis=0)) / halves
            lift = lift / self.sensors.units.max()
            variances = np.einsum("mkr,kl,mlr->r", series.conj(), adjoint(lift) @ lift, series).real
        rates, share = spectrum.full(model.rates(belief.mean)), as_shares(variances)
        along = np.einsum("kr,rkl,lr->r", present.conj(), covariances, present).real
        along /= (energy(present, axis=0) + 1e-100) ** 2 * halves
        return Decomposition(
            rates,
            spread(modes, self.sensors.active),
            sizes.astype(complex),
            belief.time,
            share,
            spectrum.full_covariance(belief.covariance[model.slices[1], model.slices[1]]),
            self.sensors.unwhiten(errors) / np.where(sizes > 0, sizes, 1),
            share_errors(rates, share, np.abs(along)),
            named_kinds=("drifting",) * len(rates),
        )

    def _extrapolate(self, belief: Belief, time: float) -> tuple[Array, Array]:
        """The state and the signal's covariance at a time outside the record."""
        model, elapsed = self.model, time - belief.time
        lead, fade = abs(elapsed), self.span * _SLOPE_LIFE
        bend = fade * (lead + fade * np.expm1(-lead / fade))
        mean, jacobian = model.propagate(belief.mean, elapsed, bend)
        readout = model.readout @ jacobian
        covariance = readout @ belief.covariance @ readout.T
        contributions, _, slopes = model.slices
        if lead:
            # A slope's random walk, integrated twice, moves the exponent by lead^5 / 20.
            levers = readout[:, slopes] / bend
            boost = np.exp(self.boost)
            covariance += (levers * model.rate_drift * boost * lead**5 / 20) @ levers.T
            growth = np.minimum(2 * model.rates(belief.mean).real * elapsed, 60) + 1e-300
            walk = (model.mode_drift * boost * lead * np.expm1(growth) / growth)[:, model.owner]
            direct = model.readout[:, contributions]
            covariance += (direct * walk.ravel()) @ direct.T
        return mean, covariance

    def _evaluate(
        self, times: Array, smoothed: bool, kept: Array | bool = True
    ) -> tuple[Array, Array]:
        """The signal (k, n) of the kept modes, and the whole one's covariance (n, q, q)."""
        model, width = self.model, len(self.model.readout)
        signal = np.empty((model.coordinates, len(times)), self.lift.dtype)
        covariances = np.empty((len(times), width, width))
        ahead = times >= self.belief.time
        for place in np.flatnonzero(ahead):
            mean, covariances[place] = self._extrapolate(self.belief, times[place])
            signal[:, place] = signal_of(model, mean[None], kept)[:, 0]
        if ahead.all():
            return signal, covariances

        known, smoothing = self.smoothing()
        track = smoothing.smoothed if smoothed else smoothing.filtered
        wanted = times[~ahead]
        left = np.clip(np.searchsorted(known, wanted, side="right") - 1, 0, len(known) - 2)
        share = np.clip((wanted - known[left]) / (known[left + 1] - known[left]), 0, 1) * smoothed
        total, spreads = 0.0, 0.0
        for index, weight in ((left, 1 - share), (left + 1, share)):
            means, elapsed = track.means[index], (wanted - known[index])[:, None]
            moved = model.contributions(means) * bounded_exp(model.rates(means) * elapsed)[:, None]
            total = total + (moved * kept).sum(axis=-1).T * weight
            spreads = spreads + track.signal_covariances[index] * weight[:, None, None]
        signal[:, ~ahead] = np.real(total) if model.spectrum.real else total
        covariances[~ahead] = spreads
        # Away from any snapshot, the drift adds what it would in a forecast of that reach.
        reach = np.minimum(np.abs(wanted - known[left]), np.abs(known[left + 1] - wanted))
        for place in np.flatnonzero(reach > 1):
            mean = track.means[left[place]]
            variances = np.zeros(model.size)
            variances[model.slices[1]] = track.rate_variances[left[place]]
            extra = self._extrapolate(Belief(0.0, mean, np.diag(variances)), reach[place])[1]
            covariances[np.flatnonzero(~ahead)[place]] += extra
        return signal, covariances

    def signal(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        return self.lift[rows] @ self._evaluate(times, smoothed=True)[0]

    def _split(self, signal: Callable[[Array], Array]) -> Split:
        """From the ``signal`` of any stored modes. Either half of a pair stands for both."""
        spectrum = self.model.spectrum

        def part(modes: Array, sensor: int | None) -> Array:
            kept = np.isin(np.arange(len(spectrum.rates)), spectrum.maps.owner[modes])
            return self._in_units(self.lift[self._rows(sensor)] @ signal(kept), sensor)

        return part

    def split(self, steps: Array) -> Split:
        """See `Model`."""
        return self._split(lambda kept: self._evaluate(steps, True, kept)[0])

    def simulate(self, steps: Array, rng: np.random.Generator) -> Draw:
        """See `Model`. Inside the record the rates drift as they did, and after it at random."""
        model, belief, later = self.model, self.belief, steps > self.belief.time
        state, states = belief.mean + gaussian(rng, belief.covariance)[0], []
        spread, fade = np.sqrt(model.process * np.exp(self.boost)), self.span * _SLOPE_LIFE
        for gap in np.diff(steps[later], prepend=belief.time):
            state = model.propagate(state, gap, fade * (gap + fade * np.expm1(-gap / fade)))[0]
            state[model.slices[2]] *= np.exp(-gap / fade)
            states.append(state := state + np.sqrt(gap) * spread * rng.standard_normal(model.size))

        def signal(kept: Array | bool) -> Array:
            ahead = signal_of(model, np.reshape(states, (len(states), model.size)), kept)
            return np.hstack([self._evaluate(steps[~later], True, kept)[0], ahead])

        values = self.sensors.unwhiten(self.lift @ signal(True))
        return Draw(values, self.random_noise(steps, rng, values), self._split(signal))

    def filtered(self, steps: Array) -> Array:
        """See `WhitenedModel`."""
        return self.sensors.unwhiten(self.lift @ self._evaluate(steps, smoothed=False)[0])

    def signal_variance(self, times: Array, rows: slice) -> Array:
        """See `WhitenedModel`."""
        signal, covariances = self._evaluate(times, smoothed=True)
        return _on_sensors(self.lift[rows], covariances) + self._lift_variance(signal)

    def history(self, steps: Array, smoothed: bool) -> tuple[Array, Array]:
        """See `Model`."""
        times, smoothing = self.smoothing()
        track = smoothing.smoothed if smoothed else smoothing.filtered
        rates = self.model.rates(track.means)
        return history_at(
            steps, self.model.spectrum, (times, rates, track.rate_variances), smoothed
        )

    def store(self) -> Arrays:
        """See `Model`."""
        model, past = self.model, self.past
        return {
            **self.sensors.store(),
            **model.spectrum.store("model_spectrum"),
            "model_coordinates": model.coordinates,
            "model_mode_drift": model.mode_drift,
            "model_rate_drift": model.rate_drift,
            "model_variance": model.variance,
            **self.belief.store("belief"),
            "lift": self.lift,
            "lift_gram": self.lift_gram,
            "noise_variance": self.noise_variance,
            "span": self.span,
            "surprise_level": self.surprise.level,
            "boost": self.boost,
            **(past.store() if past else {}),
        }

    @classmethod
    def restore(cls, stored: Stored, settings: Any) -> Self:
        """See `Model`."""
        return cls(
            sensors=Sensors.restore(stored),
            model=DriftModel(
                spectrum=Spectrum.restore(stored, "model_spectrum"),
                coordinates=int(stored["model_coordinates"]),
                mode_drift=stored["model_mode_drift"],
                rate_drift=stored["model_rate_drift"],
                variance=float(stored["model_variance"]),
            ),
            belief=Belief.restore(stored, "belief"),
            lift=stored["lift"],
            lift_gram=stored.get("lift_gram"),
            noise_variance=float(stored["noise_variance"]),
            span=float(stored["span"]),
            past=History.restore(stored) if "past_times" in stored else None,
            surprise=Surprise(float(stored["surprise_level"])),
            boost=float(stored["boost"]),
        )
