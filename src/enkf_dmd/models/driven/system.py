"""The state-space form of the random terms.

Each amplitude turns and decays at its rate, so a step of any length is in closed form:
``P -> F (P - S) F' + S + W * gap``. S is the covariance at which kicks and decay balance, and W
that of the kicks on amplitudes that do not decay. A slope that decays at the rate s is the
difference of two amplitudes, with rates 0 and s, that get the same kicks.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, adjoint, bounded_exp, chunks
from enkf_dmd.models.driven.series import as_channels
from enkf_dmd.models.driven.terms import Motion, Terms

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
    """The amplitudes are those of the modes, the trends and the wandering harmonics.

    With a feed-through the inputs follow, as amplitudes that have no state.
    """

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


def _balance(rates: Array, kicks: Array, to_complex: Array, lattice: bool) -> Array:
    """S (n, n) for amplitudes of these rates, whose kicks in one step have that covariance."""
    total = np.zeros(kicks.shape)
    for others, mirror in ((rates.conj(), to_complex), (rates, to_complex.conj())):
        sums = rates[:, None] + others
        if lattice:  # kicks at whole steps can have any covariance; continuous ones cannot
            kept = -1 / np.expm1(sums)
        else:
            size = np.sqrt(2 * rates.real / np.expm1(2 * rates.real))
            kept = -np.outer(size, size) / sums
        spread = to_complex @ kicks @ adjoint(mirror)
        total += (adjoint(to_complex) @ (spread * kept) @ mirror).real / 2
    return total


def system_of(terms: Terms, real: bool, lattice: bool) -> System:
    """The matrices of a model."""
    amplitudes = [(mode.rate, mode.loading, mode.width) for mode in terms.moving]
    starts = [mode.start for mode in terms.moving for _ in range(mode.width)]
    states, slopes = len(starts), []
    for trend in terms.trends:
        if trend.motion == Motion.LEVEL:
            amplitudes.append((0j, trend.loading, trend.width))
        else:
            lever = trend.loading / -trend.rate.real
            amplitudes += [(0j, lever, trend.width), (trend.rate, -lever, trend.width)]
            slopes += [(states + j, states + j + trend.width, trend) for j in range(trend.width)]
        states += trend.width * (1 + (trend.motion == Motion.SLOPE))
    for line in terms.lines:
        for h, turns in enumerate(line.has_phase(real) if line.wander else (), 1):
            amplitudes.append(
                (h * line.rate, np.full(len(terms.noise), line.wander / h), 1 + turns)
            )
    direct = [] if terms.feedthrough is None else list(terms.feedthrough.T)
    amplitudes += [(0j, loading, 0) for loading in direct]
    gains = np.zeros((len(amplitudes), terms.inputs), complex)
    for row, mode in zip(gains, terms.moving, strict=False):
        row[:] = 0 if mode.gains is None else mode.gains

    packed = packing(tuple(width for *_, width in amplitudes))
    rates = np.array([rate for rate, *_ in amplitudes], complex)
    loadings = np.array([each[1] for each in amplitudes], complex).reshape(-1, len(terms.noise))
    count, size = terms.mode_states, len(packed.owner)
    stationary, walk = np.zeros((size, size)), np.ones(size)
    walk[: len(starts)] = 0
    if terms.mixing is None:
        np.fill_diagonal(
            stationary[:count, :count], -1 / np.expm1(2 * rates.real[packed.owner[:count]])
        )
    else:
        modes, kicks = slice(len(terms.modes)), terms.mixing @ terms.mixing.T
        to_complex = packed.to_complex[modes, :count]
        stationary[:count, :count] = _balance(rates[modes], kicks, to_complex, lattice)
    start = stationary.copy()
    start[range(len(starts)), range(len(starts))] += np.square(starts)
    for kept, fading, trend in slopes:
        memory, walk[fading] = -1 / trend.rate.real, 0
        stationary[kept, fading] = stationary[fading, kept] = memory
        stationary[fading, fading] = memory / 2
        start[[kept, kept, fading, fading], [kept, fading, kept, fading]] = memory / 2
    return System(
        packing=packed,
        rates=rates,
        loadings=loadings.T,
        sensing=np.ascontiguousarray(as_channels(packed.to_complex.T @ loadings, real).T),
        noise=terms.noise if real else terms.noise.repeat(2),
        stationary=stationary,
        walk=walk,
        start=start,
        gains=gains,
        direct=len(direct),
    )


def transfer(system: System, sensing: Array, frequencies: Array, span: float) -> Array:
    """Spectral density (d, f) a step of (d, n) readings of the states, at angular frequencies.

    A wandering term's peak, which is infinite, gets the height that it has over ``span`` steps.
    """
    turn = system.transition(1.0)
    kicks = system.stationary - turn @ system.stationary @ turn.T + np.diag(system.walk)
    turn = turn * np.where(system.walk > 0, np.exp(-_FADING / span), 1)[:, None]
    density = np.empty((len(sensing), len(frequencies)))
    for part in chunks(len(frequencies), len(turn) * (len(turn) + len(sensing))):
        # Just off the unit circle, on which a mode with no damping lies.
        delays = np.exp(1j * frequencies[part] + 1e-9)[:, None, None] * np.eye(len(turn))
        response = sensing @ np.linalg.inv(delays - turn)
        density[:, part] = np.abs(np.sum(response @ kicks * response.conj(), axis=2)).T
    return density
