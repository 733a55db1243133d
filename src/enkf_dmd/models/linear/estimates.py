"""The sizes of a fitted model's parts on the whitened sensors, with their errors."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, bounded_exp, energy
from enkf_dmd.core.rules import Rules
from enkf_dmd.core.sensors.whitening import Sensors
from enkf_dmd.models.linear.errors import ParameterErrors, rate_covariances
from enkf_dmd.models.linear.on_sensors import OnSensors, Spread
from enkf_dmd.models.linear.statespace.term import Role, Term

_SAMPLES = 1001  # times at which a regressor's power is taken


class Part(NamedTuple):
    """A mode, or a pair; the places of the regressors and the amplitudes that make its signal."""

    paired: bool
    regressors: list[int]
    amplitudes: list[int]


class Row(NamedTuple):
    """A part on the d whitened sensors. With no ``kind``, the error of its growth rate names it."""

    kind: str
    rate: complex
    paired: bool
    shape: Array  # (d,)
    weight: complex  # of the shape at the reference time
    power: Array  # (d,) variance in time of its signal
    size_variance: float  # relative
    shape_variance: Array  # (d,)
    rate_covariance: Array  # (2, 2)


class Past(NamedTuple):
    """The fitted record: its (m,) times, and functions of any (n,) of them."""

    times: Array
    amplitudes: Callable[[Array], Array]  # (n, h), given the whole record
    variance: Callable[[Array], Array]  # (d, n) of the signal


class Estimates:
    """At the tracker's last snapshot. See `LinearModel` for the arguments."""

    def __init__(
        self,
        view: OnSensors,
        sensors: Sensors,
        errors: ParameterErrors,
        regressor_errors: Array,
        varying: Spread,
        first_time: float,
        rules: Rules,
    ) -> None:
        self.view, self.sensors, self.errors, self.rules = view, sensors, errors, rules
        self.tracker, self.structure, self._varying = view.tracker, view.tracker.structure, varying
        self._rate_errors = rate_covariances(self.tracker, regressor_errors)
        self.now = self.tracker.belief.time
        self.span = max(self.now - first_time, 1.0)
        self.reference = self.now if self.structure.has_states else 0.0
        self._amplitudes = self.tracker.amplitudes(np.array([self.now]))[0]
        self._squared_loadings = np.abs(view.lift.loadings) ** 2
        #: Which of the (p + h,) `weights` are those of coefficients.
        self.is_coefficient = np.arange(-self.tracker.design.size, len(self._amplitudes)) < 0

    def weights(self, part: Part) -> Array:
        """Those (p + h,) on the coefficients and the present amplitudes whose sum is the part."""
        coefficients = self.tracker.design.to_complex[part.regressors].sum(axis=0)
        return np.append(coefficients, np.isin(range(len(self._amplitudes)), part.amplitudes))

    def _split(self, weights: Array) -> tuple[Array, Array]:
        return weights[self.is_coefficient], weights[~self.is_coefficient]

    def _sum(self, weights: Array) -> Array:
        regular, random = self._split(weights)
        return regular @ self.view.coefficients + (random * self._amplitudes) @ self.view.shapes

    def value(self, weights: Array) -> Array:
        """The sum (d,) with those `weights`; of real data, its real part."""
        return self._sum(weights).real if self.structure.real else self._sum(weights)

    def covariance(self, weights: Array) -> Array:
        """Of that sum, between the coordinates (k, k)."""
        (regular, random), system = self._split(weights), self.tracker.system
        channels = np.kron(
            np.eye(len(self.structure.noise)), [1] if self.structure.real else [1, 1j]
        )
        states = (system.loadings * random) @ system.packing.to_complex
        rows = np.hstack([states, np.kron(regular, channels)])
        covariance = self.tracker.belief.covariance[: rows.shape[1], : rows.shape[1]]
        return rows @ covariance @ rows.conj().T

    def variance(self, weights: Array) -> Array:
        """Of that sum, on each (d,) sensor."""
        regular, random = self._split(weights)
        rest = np.concatenate([regular, self._amplitudes * random @ self.view.to_shapes])
        lifted = self._squared_loadings @ np.abs(self.covariance(weights).diagonal())
        return lifted + self.view.lift.variance(rest[None], slice(None))[:, 0]

    def held_variance(self, term: Term) -> Array:
        """What the error of a term's coefficient adds (d,), if the filter holds that fixed."""
        return self._squared_loadings @ self.errors.shapes[self.structure.index(term)]

    def trend_power(self) -> Array:
        """The variance in time (d,) of the whole trend."""
        squares = self._varying.squares[: len(self.structure.noise)]
        return self._squared_loadings @ squares / self._varying.snapshots

    def row(self, kind: str, part: Part) -> Row:
        """Of a part that is one regressor with any amplitudes at its rate, or one amplitude."""
        return (self._of_regressor if part.regressors else self._of_amplitude)(kind, part)

    @cached_property
    def _curves(self) -> Array:
        return self.tracker.design.curves(self.now - np.linspace(0, self.span, _SAMPLES))

    def _of_regressor(self, kind: str, part: Part) -> Row:
        design, (index,) = self.tracker.design, part.regressors
        rate, owner = design.rates[index], design.owners[index]
        orders = design.regressors[index].orders
        anchor, curve, halves = design.anchors[owner], self._curves[:, index], 1 + part.paired
        weights = self.weights(part).astype(complex)
        weights[~self.is_coefficient] *= bounded_exp(-rate * (self.now - anchor))
        shape, variance = self._sum(weights), self.variance(weights)
        power = np.var(curve.real) if design.real and not rate.imag else np.mean(np.abs(curve) ** 2)
        envelope = design.terms[owner].envelope(np.array([self.now]), design.centre, design.span)
        weight = complex(bounded_exp(np.array(rate * (self.reference - anchor))))
        return Row(
            kind=kind,
            rate=rate,
            paired=part.paired,
            shape=shape,
            weight=weight if envelope is None else weight * envelope[0],
            power=np.abs(shape) ** 2 * power / halves,
            size_variance=np.abs(shape) ** 2 @ variance / (energy(shape) ** 2 + TINY**2) / halves,
            shape_variance=variance,
            rate_covariance=self._rate_errors[owner] * np.outer(orders, orders),
        )

    def _of_amplitude(self, kind: str, part: Part) -> Row:
        """If only process noise moves it, its power is where that noise and its decay balance."""
        view, system, structure, (j,) = (
            self.view,
            self.tracker.system,
            self.structure,
            part.amplitudes,
        )
        own, owner, snapshots = (
            structure.amplitudes[j],
            structure.owners[j],
            self._varying.snapshots,
        )
        power = driven = system.stationary.diagonal()[system.packing.owner == j].sum()
        if own.start or own.walk or own.struck or own.gains is not None:
            column = len(structure.noise) + np.searchsorted(structure.amplitudes_in(Role.STATE), j)
            power = self._varying.squares[column] / snapshots + TINY
        rest = np.concatenate([np.zeros(self.tracker.design.size), view.to_shapes[j]])
        variance = self._squared_loadings @ self.errors.shapes[owner] * energy(own.loading)
        size_variance = structure.noise.mean() / (power * energy(own.loading) * snapshots + TINY)
        if driven:
            size_variance = min(driven / power, 1) / (4 * -own.rate.real * self.span)
        return Row(
            kind=kind,
            rate=own.rate,
            paired=part.paired,
            shape=view.shapes[j],
            weight=self._amplitudes[j],
            power=np.abs(view.shapes[j]) ** 2 * power / (1 + part.paired),
            size_variance=size_variance,
            shape_variance=variance + view.lift.variance(rest[None], slice(None))[:, 0],
            rate_covariance=self.errors.rates[owner],
        )
