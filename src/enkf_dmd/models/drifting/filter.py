"""Extended Kalman filter for modes whose rates drift. Times are in steps.

The state holds, all packed: each mode's present contribution in each of k coordinates, the
rates, and the rates' slopes. Slopes and contributions take random steps.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.belief import Belief
from enkf_dmd.core.spectrum import Spectrum

_WIDEST_RATE = 0.3  # standard deviation, per step, at which a rate counts as unknown
_WIDEST_SLOPE = 0.03  # a slope that would make it so within ten steps
_GROWTH_RANGE = (-12.0, 1.0)  # per step: beyond it a mode is gone at once, or overflows
_LARGEST_EXPONENT = 30.0  # keeps the covariance finite across a long gap


class Observations(NamedTuple):
    """``values[t] = sensing[t] @ signal + noise``, in real numbers with equal noise."""

    times: Array  # (m,)
    values: Array  # (m, q)
    sensing: Array  # (m, q, q); its rank is the number of real measurements
    exposure: Array  # (m,) multiplies the random steps that lead up to each snapshot

    def part(self, index: slice) -> "Observations":
        """Some of the snapshots."""
        return Observations(*(field[index] for field in self))


class Step(NamedTuple):
    """What the backward pass needs of one forward step."""

    belief: Belief
    transition: Array
    elapsed: float
    sensing: Array
    gain: Array
    innovation: Array
    precision: Array


@dataclass(frozen=True)
class DriftModel:
    """The state-space model.

    Attributes
    ----------
    spectrum : Spectrum
        Gives the pattern of pairs, and the frequencies that are fixed.
    coordinates : int
    mode_drift : (k, n)
        Variance a step of each contribution's random walk.
    rate_drift : (p,)
        Variance a step of each slope's random walk.
    variance : float
        Of the measurement noise.
    """

    spectrum: Spectrum
    coordinates: int
    mode_drift: Array
    rate_drift: Array
    variance: float

    @cached_property
    def slices(self) -> tuple[slice, slice, slice]:
        """Where the contributions, the rates and the slopes lie in the state."""
        size = self.spectrum.size
        start = self.coordinates * size
        return slice(0, start), slice(start, start + size), slice(start + size, start + 2 * size)

    @cached_property
    def size(self) -> int:
        """Length of the state."""
        return self.slices[2].stop

    @cached_property
    def owner(self) -> Array:
        """The stored mode (p,) behind each packed number."""
        return self.spectrum.maps.packed_owner

    @cached_property
    def readout(self) -> Array:
        """The (q, size) matrix from the state to the signal; imaginary parts come last."""
        sums = np.zeros((self.coordinates, self.size), complex)
        sums[:, self.slices[0]] = np.kron(
            np.eye(self.coordinates), self.spectrum.maps.to_stored.sum(axis=0)
        )
        return sums.real.copy() if self.spectrum.real else np.vstack([sums.real, sums.imag])

    @cached_property
    def _process(self) -> Array:
        modes = self.mode_drift[:, self.owner].ravel()
        return np.diag(np.concatenate([modes, np.zeros(self.spectrum.size), self.rate_drift]))

    @cached_property
    def _unit(self) -> Array:
        return np.eye(len(self.readout))

    @cached_property
    def _noise(self) -> Array:
        return self.variance * self._unit

    @cached_property
    def _products(self) -> Array:
        """``packed @ _products`` is the (p * p) matrix that multiplies by those values."""
        units = self.spectrum.maps.to_stored.T
        table = self.spectrum.pack(units[:, None] * units[None, :])
        return table.transpose(0, 2, 1).reshape(len(units), len(units) ** 2)

    @cached_property
    def _jacobian_parts(self) -> tuple[Array, Array, Array]:
        """The identity, and the flat places of the Jacobian's diagonal blocks and couplings."""
        contributions, rates, slopes = self.slices
        cells = np.arange(self.size**2).reshape(self.size, self.size)
        rows = np.arange(contributions.stop).reshape(self.coordinates, self.spectrum.size)
        blocks = cells[rows[:, :, None], rows[:, None, :]]
        return np.eye(self.size), blocks, cells[rates, slopes].diagonal().copy()

    @cached_property
    def _widest(self) -> Array:
        sizes = [self.slices[0].stop, self.spectrum.size, self.spectrum.size]
        return np.repeat([np.inf, _WIDEST_RATE**2, _WIDEST_SLOPE**2], sizes)

    @cached_property
    def _exponent_parts(self) -> tuple[Array, Array, Array]:
        """Maps from a state to its rates and slopes, and where ``pack`` looks in a real view."""
        to_stored = np.zeros((2, len(self.spectrum.rates), self.size), complex)
        for table, place in zip(to_stored, self.slices[1:], strict=True):
            table[:, place] = self.spectrum.maps.to_stored
        imaginary = np.arange(self.spectrum.size) >= len(self.spectrum.rates)
        return to_stored[0], to_stored[1], 2 * self.owner + imaginary

    @cached_property
    def _fixed_rates(self) -> Array:
        return 1j * self.spectrum.rates.imag * ~self.spectrum.oscillates

    def rates(self, mean: Array) -> Array:
        """The (..., n) complex rates in (..., size) states."""
        return self.spectrum.unpack(mean[..., self.slices[1]]) + self._fixed_rates

    def contributions(self, mean: Array) -> Array:
        """The (..., k, n) complex contributions in (..., size) states."""
        shape = (*mean.shape[:-1], self.coordinates, self.spectrum.size)
        return self.spectrum.unpack(mean[..., self.slices[0]].reshape(shape))

    def propagate(self, mean: Array, elapsed: float, bend: float) -> tuple[Array, Array]:
        """Move a state by ``elapsed``; return it and the Jacobian.

        ``bend`` is the slopes' weight in the exponent: ``elapsed**2 / 2`` if they persist.
        """
        contributions, rates, slopes = self.slices
        identity, blocks, coupling = self._jacobian_parts
        to_rates, to_slopes, packing = self._exponent_parts
        size, products = self.spectrum.size, self._products
        exponent = (to_rates.dot(mean) + self._fixed_rates) * elapsed + to_slopes.dot(mean) * bend
        np.minimum(exponent.real, _LARGEST_EXPONENT, out=exponent.real)
        turn = np.exp(exponent).view(float)[packing].dot(products).reshape(size, size)
        moved = mean[contributions].reshape(self.coordinates, size).dot(turn.T)
        pull = moved.dot(products).reshape(contributions.stop, size)
        jacobian = identity.copy()
        cells = jacobian.ravel()
        cells[blocks] = turn
        cells[coupling] = elapsed
        jacobian[contributions, rates] = elapsed * pull
        jacobian[contributions, slopes] = bend * pull
        mean = jacobian.dot(mean)  # right for the rates and slopes, which move linearly
        mean[contributions] = moved.ravel()
        return mean, jacobian

    def _restrain(self, mean: Array, covariance: Array) -> tuple[Array, Array]:
        """Keep the rates of a mode that has died out, and so is unobserved, from running away."""
        _, rates, slopes = self.slices
        wide = covariance.diagonal() > self._widest
        if np.count_nonzero(wide):
            factor = np.ones(self.size)
            factor[wide] = np.sqrt(self._widest[wide] / covariance.diagonal()[wide])
            covariance = covariance * np.outer(factor, factor)
            mean = mean.copy()
            mean[slopes] *= ~wide[rates]
        count = len(self.spectrum.rates)
        growth = mean[rates][:count].tolist()
        if count and not _GROWTH_RANGE[0] <= min(growth) <= max(growth) <= _GROWTH_RANGE[1]:
            mean, bounded = mean.copy(), np.clip(growth, *_GROWTH_RANGE)
            mean[slopes][:count] *= bounded == growth
            mean[rates][:count] = bounded
        return mean, covariance

    def step(
        self, belief: Belief, time: float, values: Array, sensing: Array, exposure: float
    ) -> Step:
        """Forecast to ``time``, then analyse one snapshot."""
        # On matrices this small the cost of a call dominates, and `dot` halves that of `@`.
        elapsed = time - belief.time
        mean, covariance = self._restrain(
            belief.mean, belief.covariance + self._process * (elapsed * exposure)
        )
        mean, transition = self.propagate(mean, elapsed, elapsed * elapsed / 2)
        covariance = transition.dot(covariance).dot(transition.T)

        sensing = sensing.dot(self.readout)
        shared = covariance.dot(sensing.T)
        precision = dgesv(sensing.dot(shared) + self._noise, self._unit)[2]
        gain = shared.dot(precision)
        innovation = values - sensing.dot(mean)
        covariance -= gain.dot(shared.T)
        # Zero in exact arithmetic: this is Joseph's form, which keeps the covariance valid.
        covariance -= (covariance.dot(sensing.T) - self.variance * gain).dot(gain.T)
        updated = Belief(time, mean + gain.dot(innovation), (covariance + covariance.T) * 0.5)
        return Step(updated, transition, elapsed * exposure, sensing, gain, innovation, precision)

    def run(self, belief: Belief, observations: Observations) -> list[Step]:
        """Filter all the snapshots."""
        steps = []
        times, values, sensing, exposure = observations
        for snapshot in zip(times.tolist(), values, sensing, exposure.tolist(), strict=True):
            steps.append(self.step(belief, *snapshot))
            belief = steps[-1].belief
        return steps
