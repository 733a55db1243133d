"""The Koopman expansion about a limit cycle: the orbit's harmonics, and its Floquet exponents."""

from dataclasses import dataclass, replace

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, match
from enkf_dmd.models.nonlinear.polynomial import Field, monomials_for

_POINTS = 128  # on the orbit
_HARMONICS = 24
_NEWTON = 12
_CLOSED = 1e-10
_NEUTRAL = 1e-3  # a multiplier so near to one is that of a family of orbits, as without friction
_RETURN = 0.02  # of the orbit's size: a path that comes back so near has been once around


def return_time(states: Array, times: Array) -> float | None:
    """The time that an (n, k) path took to come back to its last state, if it has been there."""
    apart, heading = states - states[-1], states[-1] - states[-2]
    height, size = apart @ heading, np.ptp(states, axis=0).max()
    for place in np.flatnonzero((height[:-2] < 0) & (height[1:-1] >= 0))[::-1]:
        share = height[place] / (height[place] - height[place + 1])
        crossing = apart[place] + share * (apart[place + 1] - apart[place])
        if np.abs(crossing).max() < _RETURN * size:
            return float(times[-1] - times[place] - share * (times[place + 1] - times[place]))
    return None


def _smooth(field: Field, period: float) -> tuple[Field, Array]:
    """With the same number of Runge-Kutta steps for any period nearby, and the orbit's times."""
    each = np.ceil(field.substeps * period / _POINTS)
    return replace(field, substeps=(each - 0.5) * _POINTS / period), np.linspace(
        0, period, _POINTS + 1
    )


@dataclass(frozen=True)
class LimitCycle:
    """An orbit from the reference time on, and how a path near it closes in.

    Attributes
    ----------
    orbit : (points, k)
        At even times over one period.
    exponents, vectors, deviation : (k - 1,), (k, k - 1), (k - 1,)
        Floquet's, at the orbit's first point; and the state's parts along those vectors.
    """

    period: float
    orbit: Array
    exponents: Array
    vectors: Array
    deviation: Array

    @classmethod
    def of(cls, field: Field, start: Array, period: float) -> "LimitCycle | None":
        """By Newton's method, from a (k,) state near the orbit and a guess of the period."""
        size, heading = len(start), field.slope(start[None])[0]
        (field, times), guess = _smooth(field, period), period
        for _ in range(_NEWTON):
            states, tangents = field.linearised_path(start, times * period / guess)
            miss, slope = states[-1] - start, field.slope(states[-1:])[0]
            matrix = np.block(
                [[tangents[-1] - np.eye(size), slope[:, None] * period], [heading * period, 0]]
            )
            if not np.isfinite(matrix).all():
                return None
            left, sizes, right = np.linalg.svd(matrix)
            kept = sizes > _NEUTRAL
            step = np.append(-miss, 0) @ left[:, kept] / sizes[kept] @ right[kept]
            if np.abs(step).max() < _CLOSED:
                break
            start, period = start + step[:-1], period * (1 + np.clip(step[-1], -0.1, 0.1))
        if np.abs(miss).max() > _RETURN * np.ptp(states, axis=0).max():
            return None
        multipliers, vectors = np.linalg.eig(tangents[-1] + 0j)
        others = np.argsort(np.abs(slope @ vectors))[:-1]  # one runs along the orbit
        exponents = np.log(multipliers[others] + TINY) / period
        exponents = np.where(np.abs(exponents.imag) * period < 1e-6, exponents.real + 0j, exponents)
        # Rounding hides a very small multiplier, but their product is known (Liouville).
        spreading = np.trace(field.jacobian(states[:-1]), axis1=1, axis2=2).mean()
        fastest = exponents.real < exponents.real.min() + 1e-9
        exponents[fastest] += (spreading - exponents.real.sum()) / fastest.sum()
        return cls(period, states[:-1], exponents, vectors[:, others], np.zeros(size - 1, complex))

    def through(self, field: Field, state: Array) -> "LimitCycle":
        """With the state's deviation from the orbit's first point."""
        basis = np.column_stack([field.slope(self.orbit[:1])[0], self.vectors])
        return replace(
            self, deviation=np.linalg.lstsq(basis, state - self.orbit[0], rcond=None)[0][1:]
        )

    def moved_to(self, field: Field) -> "LimitCycle | None":
        """That of a field which differs a little."""
        if (other := LimitCycle.of(field, self.orbit[0], self.period)) is None:
            return None
        places = match(self.exponents, other.exponents)
        exponents, vectors = other.exponents[places], other.vectors[:, places]
        return replace(other, deviation=self.deviation, exponents=exponents, vectors=vectors)

    @property
    def orders(self) -> Array:
        """The multiple of the frequency in each of the orbit's terms."""
        return np.append(0, np.outer(np.arange(1, _HARMONICS + 1), [1, -1]))

    @property
    def rates(self) -> Array:
        """Of each (n,) term: the harmonics, and then the Floquet exponents."""
        return np.append(2j * np.pi / self.period * self.orders, self.exponents)

    @property
    def is_principal(self) -> Array:
        """Which (n,) rates are no sums of others."""
        return np.append(np.abs(self.orders) == 1, np.ones(len(self.exponents), bool))

    @property
    def weights(self) -> Array:
        """Of each (n,) term at the reference time."""
        return np.append(np.ones(len(self.orders)), self.deviation)

    def shapes(self, count: int) -> Array:
        """What a unit of each term adds (count, n) to the first monomials of the state."""
        own = monomials_for(self.orbit.shape[1], count)
        harmonics = np.fft.fft(own.at(self.orbit), axis=0)[self.orders].T / len(self.orbit)
        return np.hstack([harmonics, own.slopes(self.orbit[:1])[0] @ self.vectors])
