"""Where to measure, so that a smoother recovers the field best.

On a long record the smoother acts on each frequency alone. There a sensor with the row b of the
basis and the noise variance s turns the error's density E into E - E b* b E / (b E b* + s).
Sensors are added one at a time, each for the largest fall in the error's integral. Then each in
turn is moved to the best place, given the others.
"""

from typing import Any

import numpy as np

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.errors import DataError
from enkf_dmd.fitted import Fitted
from enkf_dmd.memory import require_memory
from enkf_dmd.spectra.spectral_modes import CrossSpectrum

_NODES = 24  # of the integral, that are spread evenly; as many again follow the energy
_SWEEPS = 8  # over the chosen sensors; the later ones gain little
_LEAST_NOISE = 1e-5  # of the highest density: the updates lose as many digits, twice over


def _quadrature(spectrum: CrossSpectrum) -> tuple[Array, Array]:
    """Frequencies (f,) that crowd at the peaks, and the width (f,) for which each stands."""
    cycles = spectrum.scanned()
    energies = spectrum.leading(cycles, 1)[0][:, 0] + TINY
    shares = np.cumsum(energies * np.gradient(cycles))
    crowded = np.searchsorted(shares, shares[-1] * (np.arange(_NODES) + 0.5) / _NODES)
    even = np.searchsorted(cycles, np.linspace(cycles[0], cycles[-1], _NODES))
    nodes = cycles[np.union1d(crowded, even)]
    return nodes, np.gradient(nodes)


def _on_sensors(basis: Array, matrices: Array) -> Array:
    """The diagonals (f, d) of ``basis @ matrix @ adjoint(basis)``, for Hermitian matrices."""
    matrices = matrices if np.iscomplexobj(basis) else matrices.real.copy()
    return np.array([np.einsum("dr,dr->d", basis @ x, basis.conj()).real for x in matrices])


def _times(vectors: Array, basis: Array) -> Array:
    """Complex (f, r) vectors on the sensors (f, d), with no complex copy of a real basis."""
    return vectors.real @ basis.T + 1j * (vectors.imag @ basis.T)


class _Errors:
    """The smoother's, at the nodes of the integral, as sensors come and go."""

    def __init__(self, spectrum: CrossSpectrum, noise: Array) -> None:
        self._basis, self._gram = spectrum.basis, spectrum.gram
        cycles, self._widths = _quadrature(spectrum)
        require_memory(96.0 * len(cycles) * len(self._basis), "the choice of sensors")
        self._density = density = spectrum.density(cycles)
        self._seen = _on_sensors(self._basis, density)  # b E b*
        self._reach = _on_sensors(self._basis, density @ self._gram @ density)  # |E b*|²
        self._noise = np.maximum(np.nan_to_num(noise), _LEAST_NOISE * self._seen.max() + TINY)

    def gains(self) -> Array:
        """By how much (d,) each further sensor would lower the integral."""
        return self._widths @ (self._reach / (np.maximum(self._seen, 0) + self._noise))

    def change(self, sensor: int, sign: int) -> None:
        """Add a sensor (1), or take one away (-1), which is to add one with negative noise."""
        spread = np.abs(self._seen[:, [sensor]] + sign * self._noise[sensor])
        fall = self._density @ self._basis[sensor].conj() / np.sqrt(spread + TINY)
        weighted = fall @ self._gram.T
        own = _times(fall, self._basis)
        cross = _times(np.einsum("frs,fs->fr", self._density, weighted), self._basis)
        size = np.sum(fall.conj() * weighted, axis=1, keepdims=True).real
        self._reach += np.abs(own) ** 2 * size - 2 * sign * (cross * own.conj()).real
        self._seen -= sign * np.abs(own) ** 2
        self._density = self._density - sign * fall[:, :, None] * fall[:, None].conj()


def best_sensors(fit: Fitted[Any], count: int) -> Array:
    """The places (count,) of the sensors, in rising order."""
    spectrum = CrossSpectrum(fit)
    if count > (most := int(spectrum.has_data.sum())):
        raise DataError(f"count is {count}, but only {most} sensors have data")
    errors, chosen = _Errors(spectrum, fit.model.noise_std() ** 2), np.full(count, -1)
    for _ in range(_SWEEPS):
        before = chosen.copy()
        for j, old in enumerate(before):
            if old >= 0:
                errors.change(old, -1)
            gains = np.where(spectrum.has_data, errors.gains(), -np.inf)
            gains[chosen[(chosen >= 0) & (chosen != old)]] = -np.inf
            chosen[j] = gains.argmax()
            errors.change(chosen[j], 1)
        if np.array_equal(chosen, before):
            break
    return np.sort(chosen)
