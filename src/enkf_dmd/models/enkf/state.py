"""The paper's state: modes, eigenvalues and amplitudes in one real vector."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from enkf_dmd.core.arrays import Array, bounded_exp
from enkf_dmd.core.spectrum import Spectrum, log_eigenvalues


@dataclass(frozen=True)
class KoopmanState:
    """Packs and evaluates states; ``pattern`` says which modes are pairs."""

    pattern: Spectrum
    sensors: int

    def pack(self, modes: Array, eigs: Array, amplitudes: Array) -> Array:
        """The vector (3.10) from modes (k, n), eigenvalues (n,) and amplitudes (n,)."""
        return self.pattern.pack(np.vstack([modes, eigs, amplitudes])).ravel()

    def unpack(self, states: Array) -> tuple[Array, Array, Array]:
        """Modes (..., k, n), eigenvalues (..., n) and amplitudes (..., n)."""
        table = self.pattern.unpack(states.reshape(*states.shape[:-1], self.sensors + 2, -1))
        return table[..., :-2, :], table[..., -2, :], table[..., -1, :]

    def spreads(self, parts: Sequence[float]) -> Array:
        """A state's (size,) spreads, from those of a unit mode, an eigenvalue and an amplitude."""
        entry = parts[0] / np.sqrt(self.sensors)
        return np.repeat([*[entry] * self.sensors, parts[1], parts[2]], self.pattern.size)

    def observe(self, states: Array, steps: Array, kept: Array | bool = True) -> Array:
        """Snapshots (..., k, j) that states (..., size) give at ``steps`` (..., j): (3.12).

        Only the (n,) ``kept`` modes count.
        """
        modes, eigs, amplitudes = self.unpack(states)
        weights = amplitudes * ((1 + self.pattern.oscillates * self.pattern.real) * kept)
        powers = bounded_exp(log_eigenvalues(eigs)[..., None] * steps[..., None, :])
        values = modes @ (weights[..., None] * powers)
        return values.real if self.pattern.real else values
