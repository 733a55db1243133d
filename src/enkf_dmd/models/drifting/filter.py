"""Extended Kalman filter for modes whose rates drift. Times are in steps.

The state holds, all packed: each mode's present contribution in each of k coordinates, the
rates, and the rates' slopes. Slopes and contributions take random steps.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.belief import Belief
from enkf_dmd.core.spectrum import Spectrum


class Observations(NamedTuple):
    """``values[t] = sensing[t] @ signal + noise``, in real numbers with equal noise."""

    times: Array  # (m,)
    values: Array  # (m, q)
    sensing: Array  # (m, q, q); its rank is the number of real measurements
    exposure: Array  # (m,) multiplies the random steps that lead up to each snapshot

    def part(self, index: slice) -> "Observations":
        """Some of the snapshots."""
        return Observations(*(field[index] for field in self))


class Pass(NamedTuple):
    """The filter over some snapshots. The first six fields are what the backward pass needs."""

    entries: Array  # (m, size, 6) of each step's Jacobian
    rows: Array  # (m, q, size) from the state to each channel
    gains: Array  # (m, q, size)
    innovations: Array  # (m, q) of each channel, given those before it
    precisions: Array  # (m, q)
    exposed: Array  # (m,) the time for which the random steps acted
    means: Array  # (m or 0, size)
    covariances: Array  # (m or 0, size, size)
    last: Belief

    @property
    def scaled(self) -> Array:
        """The innovations, with unit variance."""
        return self.innovations * np.sqrt(np.abs(self.precisions))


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

    @property
    def process(self) -> Array:
        """The variance (size,) that a step adds to each number of the state."""
        modes = self.mode_drift[:, self.owner].ravel()
        return np.concatenate([modes, np.zeros(self.spectrum.size), self.rate_drift])

    @cached_property
    def _fixed_rates(self) -> Array:
        return 1j * self.spectrum.rates.imag * ~self.spectrum.oscillates

    @cached_property
    def structure(self) -> tuple[Array, Array, Array]:
        """The Jacobian's columns (size, 6); each packed number's sense and fixed frequency (p,)."""
        count, size, owner = len(self.spectrum.rates), self.spectrum.size, self.owner
        imaginary = np.arange(count)
        imaginary[owner[count:]] = np.arange(count, size)
        senses = np.where(np.arange(size) < count, -1, 1) * self.spectrum.oscillates[owner]
        partner = np.where(senses > 0, owner, imaginary[owner])
        columns = np.repeat(np.arange(self.size)[:, None], 6, axis=1)
        contributions, rates, slopes = self.slices
        columns[contributions, 1] += np.tile(partner - np.arange(size), self.coordinates)
        parts = [
            place.start + part for place in (rates, slopes) for part in (owner, imaginary[owner])
        ]
        columns[contributions, 2:] = np.tile(np.transpose(parts), (self.coordinates, 1))
        columns[rates, 1] += size
        return columns, senses, self._fixed_rates.imag[owner]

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
        from enkf_dmd.models.drifting import kernels  # slow to import

        mean, entries, jacobian = mean.copy(), np.empty((self.size, 6)), np.zeros((self.size,) * 2)
        turns = np.empty((2, self.spectrum.size))
        kernels.propagate(mean, float(elapsed), float(bend), *self.structure, entries, turns)
        np.add.at(jacobian, (np.arange(self.size)[:, None], self.structure[0]), entries)
        return mean, jacobian

    def run(self, belief: Belief, observations: Observations, record: bool = False) -> Pass:
        """Filter the snapshots; with ``record``, keep the belief after each."""
        from enkf_dmd.models.drifting import kernels

        times, *seen = (np.array(field, float, order="C") for field in observations)
        gaps, room = times - np.append(belief.time, times[:-1]), len(times) * record
        last = Belief(float(times[-1]), belief.mean.copy(), belief.covariance.copy())
        track = np.empty((room, self.size)), np.empty((room, self.size, self.size))
        found = kernels.forward(
            *(*self.structure, self.readout, self.process, float(self.variance), gaps, *seen),
            *(last.mean, last.covariance, *track),
        )
        return Pass._make((*found, gaps * observations.exposure, *track, last))
