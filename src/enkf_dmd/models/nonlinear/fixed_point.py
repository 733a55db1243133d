"""The Koopman expansion about a fixed point, by the parameterisation method.

The state is a power series K(z) in coordinates that each just decay: dz/dt = diag(principal) z.
So the monomial z^α has the rate α · principal, and K's coefficient on it is that rate's mode.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, bounded_exp, match
from enkf_dmd.models.nonlinear.polynomial import Field, monomials, monomials_for, widened

_NEWTON = 30
_SOLVED = 1e-11


def equilibrium(field: Field, start: Array) -> Array | None:
    """The (k,) state at rest that Newton's method reaches from ``start``, if it reaches one."""
    state = start
    for _ in range(_NEWTON):
        slope = field.slope(state[None])[0]
        if np.abs(slope).max() < _SOLVED * 1e-3 or np.abs(state).max() > 1e6:
            break
        state = state - np.linalg.lstsq(field.jacobian(state[None])[0], slope, rcond=1e-12)[0]
    return state if np.abs(field.slope(state[None])).max() < _SOLVED else None


@cache
def _products(size: int, order: int) -> Array:
    """Rows (a, b, c) for the monomials with a times b equal to c, up to that order."""
    powers = monomials(size, order).powers
    places = {tuple(row): j for j, row in enumerate(powers)}
    pairs = (
        (a, b, places.get(tuple(powers[a] + powers[b])))
        for a, b in np.ndindex(len(powers), len(powers))
    )
    return np.array([row for row in pairs if row[2] is not None])


def _composed(series: Array, count: int, order: int) -> Array:
    """The first ``count`` monomials of k power series (k, n), as power series (count, n)."""
    own, (left, right, both) = monomials_for(len(series), count), _products(len(series), order).T
    result = np.zeros((count, series.shape[1]), complex)
    result[0, 0] = 1
    for j in range(1, count):
        factor = own.last[j]
        np.add.at(result[j], both, result[own.lower[j, factor], left] * series[factor, right])
    return result


@dataclass(frozen=True)
class FixedPoint:
    """K as a (k, n) table on the monomials up to ``order``, and z (k,) at the reference time."""

    principal: Array
    series: Array
    order: int
    start: Array

    @classmethod
    def of(
        cls, field: Field, centre: Array, order: int, like: "FixedPoint | None" = None
    ) -> "FixedPoint":
        """About a state at rest. With ``like``, it keeps that one's z and order of rates."""
        jacobian, own = field.jacobian(centre[None])[0], monomials(len(centre), order)
        principal, vectors = (each + 0j for each in np.linalg.eig(jacobian))
        if like:
            places = match(like.principal, principal)
            principal, vectors = principal[places], vectors[:, places]
            vectors = vectors / np.sum(like.series[:, 1 : 1 + len(centre)].conj() * vectors, axis=0)
        series = widened(np.column_stack([centre, vectors]), len(own.last))
        for degree in range(2, order + 1):
            forced = field.coefficients @ _composed(series, field.coefficients.shape[1], order)
            for j in np.flatnonzero(own.degrees == degree):
                matrix = own.powers[j] @ principal * np.eye(len(centre)) - jacobian
                series[:, j] = np.linalg.lstsq(matrix, forced[:, j], rcond=1e-9)[0]
        return cls(principal, series, order, like.start if like else np.zeros(len(centre), complex))

    def through(self, state: Array) -> "FixedPoint":
        """With the z at which K comes nearest to a (k,) state."""
        own, z = monomials(len(state), self.order), np.zeros((1, len(state)), complex)
        for _ in range(_NEWTON):
            miss = state - self.series @ own.at(z)[0]
            if not _SOLVED < np.abs(miss).max() < 1e6 and z.any():
                break
            z = z + np.linalg.lstsq(self.series @ own.slopes(z)[0], miss, rcond=None)[0]
        return FixedPoint(self.principal, self.series, self.order, z[0])

    def moved_to(self, field: Field) -> "FixedPoint | None":
        """That of a field which differs a little."""
        centre = equilibrium(field, self.series[:, 0].real)
        return None if centre is None else FixedPoint.of(field, centre, self.order, self)

    @property
    def rates(self) -> Array:
        """Of each (n,) term."""
        return monomials(len(self.principal), self.order).powers @ self.principal

    @property
    def is_principal(self) -> Array:
        """Which (n,) rates are the Jacobian's own."""
        return monomials(len(self.principal), self.order).degrees == 1

    @property
    def weights(self) -> Array:
        """The (n,) monomials of z at the reference time."""
        return monomials(len(self.start), self.order).at(self.start[None])[0]

    def shapes(self, count: int) -> Array:
        """What a unit of each term adds (count, n) to the first monomials of the state."""
        return _composed(self.series, count, self.order)

    def miss(self, field: Field, state: Array, span: float) -> float:
        """How far the series strays from the path out of its reference ``state``, at most."""
        times = np.append(0, np.geomspace(min(span, 1), span, 30))
        curves = self.weights * bounded_exp(np.outer(times, self.rates))
        return float(np.abs(curves @ self.series.T - field.path(state, times)).max() + TINY)
