"""The regressors of a model, as a matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.estimates.growth import limited
from enkf_dmd.core.numerics.even_times import exponentials
from enkf_dmd.models.linear.statespace.series import Series, as_channels
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.system import packing
from enkf_dmd.models.linear.statespace.term import Regressor, Role, Term


@dataclass(frozen=True)
class Design:
    """There are g regressors. Each coordinate has p coefficients: one for each, or two for a phase.

    Attributes
    ----------
    terms : tuple of Term
        The j that have regressors.
    anchors : (j,)
        The whole step at which each term's exponentials are one.
    centre, span : float
        Of the record that was fitted.
    """

    terms: tuple[Term, ...]
    anchors: Array
    centre: float
    span: float
    real: bool

    @classmethod
    def of(cls, structure: Structure, series: Series) -> "Design":
        """Anchored where each term is largest, so that none overflows."""
        (first, last), terms = series.times[[0, -1]], structure.regressed
        growth = np.array([term.regressors(series.real)[0].rate.real for term in terms])
        centre = (first + last) / 2
        anchors = np.round(centre + np.sign(growth) * (last - centre))
        return cls(terms, anchors, centre, series.span, series.real)

    @cached_property
    def _own(self) -> list[list[Regressor]]:
        return [term.regressors(self.real) for term in self.terms]

    @cached_property
    def regressors(self) -> list[Regressor]:
        """All g of them."""
        return [each for own in self._own for each in own]

    @cached_property
    def owners(self) -> Array:
        """The place (g,) of the term behind each regressor."""
        return np.array([j for j, own in enumerate(self._own) for _ in own], int)

    @cached_property
    def rates(self) -> Array:
        """Of each (g,) regressor."""
        return np.array([each.rate for each in self.regressors], complex)

    @cached_property
    def to_complex(self) -> Array:
        """The (g, p) map from coefficients to complex ones. Of real data the real part counts."""
        return packing(tuple(1 + (x.has_phase and self.real) for x in self.regressors)).to_complex

    @cached_property
    def groups(self) -> Array:
        """A (g, p) indicator of each regressor's coefficients."""
        return np.abs(self.to_complex)

    @cached_property
    def is_certain(self) -> Array:
        """Which (p,) coefficients need no evidence."""
        return np.array([each.certain for each in self.regressors], float) @ self.groups > 0

    @cached_property
    def is_trend(self) -> Array:
        """Which (p,) coefficients belong to the trend."""
        trend = np.array([term.role == Role.TREND for term in self.terms], float)
        return trend[self.owners] @ self.groups > 0

    @property
    def size(self) -> int:
        """p."""
        return self.to_complex.shape[1]

    def curves(self, times: Array) -> Array:
        """The (m, g) complex regressors."""
        if self.rates.any():
            curves = exponentials(times, self.anchors[self.owners], self.rates)
        else:
            curves = np.ones((len(times), len(self.rates)), complex)
        for j, term in enumerate(self.terms):
            if (envelope := term.envelope(times, self.centre, self.span)) is not None:
                curves[:, self.owners == j] *= envelope[:, None]
        return curves

    def basis(self, times: Array) -> Array:
        """The (m, p) column of each coefficient."""
        basis = self.curves(times) @ self.to_complex
        return basis.real if self.real else basis

    def columns(self, basis: Array, sensors: int) -> Array:
        """What each of the (p * c) real unknowns adds (p * c, m, c) to the channels."""
        channels = sensors * (1 if self.real else 2)
        columns = np.zeros((basis.shape[1], channels, len(basis), sensors), basis.dtype)
        for channel in range(channels):
            sensor, part = divmod(channel, channels // sensors)
            columns[:, channel, :, sensor] = basis.T * (1j if part else 1)
        columns = as_channels(columns, self.real)
        return columns.reshape(basis.shape[1] * channels, len(basis), channels)

    def free_rates(self, every: bool = False) -> list[tuple[int, complex]]:
        """The term's place and the direction, for each of the f `Term.free_directions`."""
        own = (term.free_directions(self.real, every) for term in self.terms)
        return [(j, each) for j, directions in enumerate(own) for each in directions]

    def rate_columns(self, times: Array, coefficients: Array, every: bool = False) -> Array:
        """The derivatives (f, m, c) of the signal of (p, k) coefficients in the `free_rates`."""
        parts = self.free_rates(every)
        columns = np.empty((len(parts), len(times), coefficients.shape[1]), complex)
        if parts:
            orders = np.array([each.orders for each in self.regressors])
            slopes = self.curves(times) * (times[:, None] - self.anchors[self.owners])
            sizes = self.to_complex @ coefficients
            for column, (j, direction) in zip(columns, parts, strict=True):
                own = self.owners == j
                factors = direction * orders[own, int(direction == 1j), None]
                column[:] = slopes[:, own] @ (factors * sizes[own])
        return as_channels(columns, self.real)

    def moved(self, step: Array, growth: str) -> tuple[Term, ...]:
        """The terms after a (f,) step in the `free_rates`, within the limit on ``growth``."""
        terms, rates = list(self.terms), [own[0].rate for own in self._own]
        for (j, direction), change in zip(self.free_rates(), step, strict=True):
            rates[j] = complex(limited(np.array(rates[j] + direction * change), growth))
            terms[j] = terms[j].but(rate=rates[j])
        return tuple(terms)
