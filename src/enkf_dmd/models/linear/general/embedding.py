"""The innovations form as terms of the linear model, which at whole steps describe the same data.

With ξ = x + A⁻¹ K e, the state takes in its own step's innovation, and what that leaves is white:

    ξ(t+1) = A ξ(t) + B u(t) + A⁻¹ K e(t+1)        y = C ξ + D u + offset + (I - C A⁻¹ K) e

Each eigenvalue of A is then a `Pole`, and e is the `Innovations`.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from enkf_dmd.core.arrays import Array, adjoint, energy
from enkf_dmd.models.linear.components.feedthrough import Feedthrough
from enkf_dmd.models.linear.components.pole import Innovations, Pole
from enkf_dmd.models.linear.general.system import FIRST_SPREAD, System, riccati
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.system import packing
from enkf_dmd.models.linear.statespace.term import Term, with_width

_SHARES = (0.9999, 0.97, 0.8, 0.4, 0.1)  # of the noise floor, which a narrow dip can undercut
_TRACE = 1e-6  # of what the other coordinates leave of an innovation: the filter needs some noise


def halves(system: System, order: Array) -> Array:
    """Those of the poles, in some (n,) order, that stand for themselves or for a pair."""
    return order[system.rates.imag[order] >= 0] if system.real else order


def _widths(system: System, kept: Array) -> Array:
    return 1 + ((system.rates.imag[kept] % np.pi > 0) | (not system.real))


def to_innovations_form(system: System, kept: Array) -> Array:
    """The (n, real states) map from the states of the poles that are ``kept`` to x."""
    widths = _widths(system, kept)
    vectors = system.modal[1][:, kept] * (widths if system.real else 1)
    return system.like_data(vectors @ packing(tuple(widths)).to_complex)


def embedded(system: System, kept: Array, noise: Array | None = None) -> Structure:
    """Without the offset, and with white noise of that (k,) variance on top, or else a trace."""
    (k, inputs), parts, widths = system.feedthrough.shape, 2 - system.real, _widths(system, kept)
    rates, to_modes = system.rates[kept], system.modal[2][kept]
    loadings = system.shapes[:, kept] * (widths if system.real else 1)
    pushed = to_modes @ system.gain @ system.root * np.exp(-rates)[:, None]
    to_complex = packing((*widths, *[parts] * k)).to_complex

    def on_states(root: Array) -> Array:
        both = adjoint(to_complex) @ root
        return both.real if system.real else np.hstack([both.real, both.imag]) / np.sqrt(2)

    terms: list[Term] = [
        Pole(
            complex(rate),
            with_width(loading, width),
            with_width(row @ system.input_gain, width) if inputs else None,
            first=complex(row @ system.centre),
            power=energy(row),
        )
        for rate, loading, width, row in zip(rates, loadings.T, widths, to_modes, strict=True)
    ]
    white = system.root - system.like_data(loadings @ pushed)
    spread = np.pad(np.sqrt(FIRST_SPREAD) * to_modes, [(0, k), (0, 0)])
    terms.append(Innovations(on_states(np.vstack([pushed, white])), on_states(spread)))
    terms += [Feedthrough(system.feedthrough)] * bool(system.feedthrough.any())
    noise = _TRACE / energy(system.whitener, axis=0) if noise is None else noise
    return Structure(noise / parts, system.real, tuple(terms))


def without_noise(system: System, floor: Array) -> tuple[System, Array | None]:
    """The system whose spectrum is lower by nearly a (k,) ``floor``, and by just how much.

    It has the same A and C, and its gain solves the Riccati equation with less noise.
    """
    sensing, gain = system.whitener @ system.sensing, system.gain @ system.root
    size = np.linalg.norm(sensing)  # of states that make an innovation's worth of signal
    sensing, gain = sensing / size, gain * size
    for share in _SHARES:
        left = np.eye(len(floor)) - system.whitener * (share * floor) @ adjoint(system.whitener)
        with suppress(np.linalg.LinAlgError):
            own, spread = riccati(system.transition, sensing, gain @ adjoint(gain), gain, left)
            root = system.root @ np.linalg.cholesky(spread)
            own, covariance = own @ system.whitener / size, root @ adjoint(root)
            lower = replace(system, gain=own, covariance=covariance)
            if np.allclose(lower.whitener @ root, np.eye(len(floor)), atol=1e-3):
                return lower, share * floor
    return system, None
