"""Assemble the matrices from the terms' amplitudes.

Each amplitude turns and decays at its rate, so a step of any length is in closed form:
``P -> F (P - S) F' + S + W * gap``. S is the covariance at which process noise and decay balance,
and W is that of the process noise on amplitudes that do not decay.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, adjoint, bounded_exp, chunks
from enkf_dmd.models.linear.statespace.series import as_channels
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import Amplitude, Covariances, Impulse, NoiseGrowth

_LEAST_EXPONENT = 60  # noise that has shrunk by more is below all rounding
_FADING = 4  # e-foldings over the record, at which red noise peaks as a walk does in Welch's method


class Packing(NamedTuple):
    """How h complex amplitudes lie in n real states."""

    owner: Array  # (n,) the amplitude behind each state
    partner: Array  # (n,) the other part of that amplitude, or the state itself
    sense: Array  # (n,) the sign with which the partner enters a turn
    to_complex: Array  # (h, n)


@lru_cache(maxsize=512)
def packing(widths: tuple[int, ...]) -> Packing:
    """For amplitudes that have no state (0), a real part alone (1), or an imaginary too (2)."""
    owner = np.repeat(np.arange(len(widths)), np.array(widths, int))
    sense = np.array([sign for width in widths for sign in ((), (0,), (-1, 1))[width]], int)
    to_complex = np.eye(len(widths))[:, owner] * np.where(sense > 0, 1j, 1)
    return Packing(owner, np.arange(len(owner)) - sense, sense, to_complex)


class System(NamedTuple):
    """With a feed-through the inputs come last, as amplitudes that have no state."""

    packing: Packing
    rates: Array  # (h,)
    loadings: Array  # (k, h)
    sensing: Array  # (c, n)
    noise: Array  # (c,)
    stationary: Array  # (n, n) S
    walk: Array  # (n,) the diagonal of W
    start: Array  # (n, n) the covariance at the first snapshot
    gains: Array  # (h, u) what the inputs add to the amplitudes in one step
    direct: int  # how many amplitudes are inputs
    struck: Array  # (n,) the variance that an impulse of unit size adds
    impulses: tuple[Impulse, ...]
    noise_growth: NoiseGrowth | None
    first: Array  # (h,) the amplitudes' mean at the first snapshot
    is_discrete: bool

    def numbers(self) -> Array:
        """All that a filter's gains depend on, as one real vector."""
        tables = self.sensing, self.noise, self.stationary, self.walk, self.start, self.struck
        return np.concatenate([self.rates.real, self.rates.imag, *map(np.ravel, tables)])

    def noise_factor(self, times: Array) -> Array:
        """That of `NoiseGrowth` on a variance, at (m,) times."""
        logarithm = self.noise_growth(times) if self.noise_growth else 0.0 * times
        return bounded_exp(np.maximum(2 * logarithm, -_LEAST_EXPONENT)).real

    def turns(self, gaps: Array) -> Array:
        """The factors (u, h) on the amplitudes. Nothing lasts over a negative gap."""
        return bounded_exp(gaps[:, None] * self.rates) * (gaps[:, None] > -0.5)

    def transitions(self, gaps: Array) -> tuple[Array, Array]:
        """The entries (u, n) of F on its diagonal and at the partners, for (u,) gaps."""
        turned = self.turns(gaps).take(self.packing.owner, axis=1)
        return np.ascontiguousarray(turned.real), turned.imag * self.packing.sense

    def transition(self, gap: float) -> Array:
        """F (n, n) for one gap."""
        own, cross = self.transitions(np.array([gap]))
        return np.diag(own[0]) + cross.T * np.eye(len(self.walk))[self.packing.partner]


def system_of(structure: Structure, whole_steps: bool) -> System:
    """The matrices of a model, whose process noise comes at ``whole_steps`` or all the time."""
    amplitudes, real, noise = structure.amplitudes, structure.real, structure.noise
    packed = packing(tuple(each.width for each in amplitudes))
    loadings = np.array([each.loading for each in amplitudes], complex).reshape(-1, len(noise))
    gains = np.zeros((len(amplitudes), structure.input_count), complex)
    for row, each in zip(gains, amplitudes, strict=True):
        if each.gains is not None:
            row[:] = each.gains
    variances = np.array([(x.stationary, x.walk, x.start, x.struck) for x in amplitudes])
    stationary, walk, start, struck = variances.reshape(-1, 4)[packed.owner].T
    layout = amplitudes, structure.terms, structure.states_of, whole_steps
    covariances = Covariances(np.diag(stationary), np.diag(stationary + start), *layout)
    for term in structure.terms:
        term.couple(covariances)
    return System(
        packing=packed,
        rates=np.array([each.rate for each in amplitudes], complex),
        loadings=loadings.T,
        sensing=np.ascontiguousarray(as_channels(packed.to_complex.T @ loadings, real).T),
        noise=noise if real else noise.repeat(2),
        stationary=covariances.stationary,
        walk=walk.copy(),
        start=covariances.start,
        gains=gains,
        direct=sum(not each.width for each in amplitudes),
        struck=struck,
        impulses=structure.impulses,
        noise_growth=next(filter(None, (term.noise_growth() for term in structure.terms)), None),
        first=np.array([each.first for each in amplitudes], complex),
        is_discrete=structure.is_discrete,
    )


def balance(amplitudes: Sequence[Amplitude], process: Array, whole_steps: bool) -> Array:
    """S (n, n) of some amplitudes, if the covariance of one step's ``process`` noise is given."""
    amplitudes = [each for each in amplitudes if each.width]
    rates, total = np.array([each.rate for each in amplitudes]), np.zeros(process.shape)
    to_complex = packing(tuple(each.width for each in amplitudes)).to_complex
    for others, mirror in ((rates.conj(), to_complex), (rates, to_complex.conj())):
        sums = rates[:, None] + others
        if whole_steps:  # such noise can have any covariance; continuous noise cannot
            kept = -1 / np.expm1(sums)
        else:
            size = np.sqrt(2 * rates.real / np.expm1(2 * rates.real))
            kept = -np.outer(size, size) / sums
        spread = to_complex @ process @ adjoint(mirror)
        total += (adjoint(to_complex) @ (spread * kept) @ mirror).real / 2
    return total


def transfer(system: System, sensing: Array, frequencies: Array, span: float) -> Array:
    """Spectral density (d, f) a step of (d, n) readings of the states, at angular frequencies.

    A wandering term's peak, which is infinite, gets the height that it has over ``span`` steps.
    """
    turn = system.transition(1.0)
    process = system.stationary - turn @ system.stationary @ turn.T + np.diag(system.walk)
    turn = turn * np.where(system.walk > 0, np.exp(-_FADING / span), 1)[:, None]
    density = np.empty((len(sensing), len(frequencies)))
    for part in chunks(len(frequencies), len(turn) * (len(turn) + len(sensing))):
        # Just off the unit circle, on which a mode with no damping lies.
        delays = np.exp(1j * frequencies[part] + 1e-9)[:, None, None] * np.eye(len(turn))
        response = sensing @ np.linalg.inv(delays - turn)
        density[:, part] = np.abs(np.sum(response @ process * response.conj(), axis=2)).T
    return density
