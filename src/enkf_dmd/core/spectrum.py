"""A set of rates, with the bookkeeping that keeps conjugate pairs exact.

For real data only one half of each pair is stored. Complex values over the ``n`` stored
modes are *packed* into ``p`` real numbers: all real parts, then the imaginary parts of the
modes that oscillate. The *full* list has the ``r`` modes that users see.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.numerics.even_times import exponentials

_SHARP = 0.1  # damping ratio: a broader pole may be only the shoulder of a filter


class Maps(NamedTuple):
    """Constant matrices between the stored, packed and full descriptions."""

    owner: Array  # (r,) the stored mode behind each full mode
    column_owner: Array  # (r,) the stored mode behind each basis column
    packed_owner: Array  # (p,) and behind each packed number
    to_stored: Array  # (n, p) packed numbers -> stored complex values
    to_full: Array  # (r, p) packed numbers -> full complex values
    to_modal: Array  # (r, r) basis coefficients -> coefficients of exp(rate * t)
    from_modal: Array


@lru_cache(maxsize=512)
def _maps(oscillates: tuple[bool, ...], real: bool) -> Maps:
    count = len(oscillates)
    free = np.flatnonzero(oscillates)
    to_stored = np.hstack([np.eye(count), 1j * np.eye(count)[:, free]])
    packed_owner = np.concatenate([np.arange(count), free])
    if not real:
        index, identity = np.arange(count), np.eye(count)
        return Maps(index, index, packed_owner, to_stored, to_stored, identity, identity)
    owner = np.repeat(np.arange(count), 1 + np.array(oscillates, int))
    to_full = to_stored[owner]
    second_half = np.flatnonzero(np.diff(owner) == 0) + 1
    to_full[second_half] = to_full[second_half].conj()
    to_modal = to_full.conj() / (1 + np.array(oscillates, int))[owner, None]
    return Maps(owner, packed_owner, packed_owner, to_stored, to_full, to_modal, to_full.T)


@dataclass(frozen=True)
class Spectrum:
    """Rates of a sum of exponentials.

    Attributes
    ----------
    rates : (n,) complex
        The stored modes.
    oscillates : (n,) bool
        Whether the imaginary part is free. Elsewhere it is fixed at 0 or, for a mode that
        changes sign at each step, at pi.
    real : bool
        Whether the data are real, so that an oscillating mode stands for a pair.
    """

    rates: Array
    oscillates: Array
    real: bool

    @classmethod
    def empty(cls, real: bool) -> "Spectrum":
        """A spectrum with no mode."""
        return cls(np.zeros(0, complex), np.zeros(0, bool), real)

    def store(self, name: str) -> Arrays:
        """What a saved fit holds of a spectrum, under names that start with ``name``."""
        return {
            f"{name}_rates": self.rates,
            f"{name}_oscillates": self.oscillates,
            f"{name}_real": self.real,
        }

    @classmethod
    def restore(cls, stored: Stored, name: str) -> "Spectrum":
        """Undo `store`."""
        rates, oscillates = stored[f"{name}_rates"], stored[f"{name}_oscillates"]
        return cls(rates, oscillates, bool(stored[f"{name}_real"]))

    @cached_property
    def maps(self) -> Maps:
        """The constant matrices for this pattern of pairs."""
        return _maps(tuple(self.oscillates.tolist()), self.real)

    @property
    def rank(self) -> int:
        """Number of modes, counting both halves of a pair."""
        return len(self.maps.owner)

    @property
    def size(self) -> int:
        """Number of free real parameters."""
        return self.maps.to_stored.shape[1]

    def pack(self, values: Array) -> Array:
        """Turn (..., n) complex values into (..., p) real ones."""
        return np.concatenate([values.real, values.imag[..., self.oscillates]], axis=-1)

    def unpack(self, packed: Array) -> Array:
        """Turn (..., p) real values into (..., n) complex ones."""
        return packed @ self.maps.to_stored.T

    def full(self, values: Array) -> Array:
        """Turn (..., n) stored values into (..., r), each conjugate after its twin."""
        owner = self.maps.owner
        expanded = values[..., owner]
        second_half = np.flatnonzero(owner[1:] == owner[:-1]) + 1
        expanded[..., second_half] = expanded[..., second_half].conj()
        return expanded

    def full_covariance(self, packed: Array) -> Array:
        """Turn a (..., p, p) covariance into the (..., r, 2, 2) blocks of each full mode."""
        parts = np.stack([self.maps.to_full.real, self.maps.to_full.imag], axis=1)
        return parts @ packed[..., None, :, :] @ parts.swapaxes(-1, -2)

    def columns(self, values: Array) -> Array:
        """Turn (..., n) values of the exponentials into (..., r) basis values."""
        return self.pack(values) if self.real else values

    def basis(self, times: Array, anchors: Array) -> Array:
        """The (m, r) basis, in which mode j equals one at ``anchors[j]``."""
        return self.columns(exponentials(times, anchors, self.rates))

    def multiplier(self, factors: Array) -> Array:
        """The (..., r, r) matrix that multiplies each mode's basis by its (..., n) factor."""
        matrix = (self.maps.from_modal * self.full(factors)[..., None, :]) @ self.maps.to_modal
        return matrix.real if self.real else matrix

    def safe_anchors(self, times: Array) -> Array:
        """Anchors at the end of the record where each mode is largest, so none overflows."""
        return np.round(np.where(self.rates.real > 0, times[-1], times[0]))

    def with_rates(self, rates: Array) -> "Spectrum":
        """The same pattern of pairs with other rates."""
        return replace(self, rates=rates)

    def select(self, index: Array) -> "Spectrum":
        """Some of the stored modes, by index or mask."""
        return Spectrum(self.rates[index], self.oscillates[index], self.real)

    def add(self, rate: complex, oscillates: bool) -> "Spectrum":
        """This spectrum and one more stored mode."""
        rates, pattern = np.append(self.rates, rate), np.append(self.oscillates, oscillates)
        return Spectrum(rates, pattern, self.real)


def is_sharp(rates: Array) -> Array:
    """Which (n,) rates are lightly damped oscillations."""
    return np.abs(rates.real) < _SHARP * np.abs(rates)


def log_eigenvalues(eigs: Array) -> Array:
    """Rates for a unit step; a zero eigenvalue becomes a very fast decay."""
    eigs = eigs.astype(complex)
    return np.log(np.where(eigs == 0, 1e-300, eigs))


def from_eigenvalues(eigs: Array, real: bool) -> tuple[Spectrum, Array]:
    """Build a spectrum for a unit step, and return the index of the eigenvalues it stores."""
    kept = np.flatnonzero(eigs.imag >= 0) if real else np.arange(len(eigs))
    oscillates = eigs[kept].imag > 0 if real else np.ones(len(eigs), bool)
    return Spectrum(log_eigenvalues(eigs[kept]), oscillates, real), kept
