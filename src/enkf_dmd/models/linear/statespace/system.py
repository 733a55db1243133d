"""Assemble the matrices from the terms' amplitudes.

Each amplitude turns and decays at its rate, so a step of any length is in closed form:
``P -> F (P - S) F' + S + W * gap``. S is the covariance at which process noise and decay balance,
and W is that of the process noise on amplitudes that do not decay. Under a `Course`, F and S are
those of the epoch in which the step ends.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, adjoint, bounded_exp, chunks
from enkf_dmd.core.numerics import effort
from enkf_dmd.models.linear.statespace.series import as_channels
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import (
    Amplitude,
    Course,
    Covariances,
    Impulse,
    NoiseGrowth,
)

_LEAST_EXPONENT = 60  # noise that has shrunk by more is below all rounding
_LEAST_DECAY = 1e-7  # a step, under a course: without any, process noise has no balance
_PRODUCTS = 60  # the work for each entry of S in an epoch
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
    whole_steps: bool
    course: Course | None = None

    def numbers(self) -> Array:
        """All that a filter's gains depend on, as one real vector."""
        every = np.arange(len(self.course.shifts) if self.course else 1)
        return self.in_order(self.rates_in(every), self.stationary_in(every))

    def in_order(self, rates: Array, stationary: Array) -> Array:
        """Its tables as `numbers`, with these (B, h) and (B, n, n) ones for the epochs."""
        tables = self.sensing, self.noise, stationary, self.walk, self.start, self.struck
        return np.concatenate([np.ravel(x) for x in (rates.real, rates.imag, *tables)])

    def rates_in(self, epochs: Array) -> Array:
        """The rates (e, h) in some epochs. What decays now has always done so."""
        if self.course is None:
            return self.rates[None].repeat(len(epochs), axis=0)
        rates = self.rates + self.course.shifts[epochs]
        most = np.where(self.rates.real < 0, np.maximum(self.rates.real, -_LEAST_DECAY), np.inf)
        return np.minimum(rates.real, most) + 1j * rates.imag

    def stationary_in(self, epochs: Array) -> Array:
        """S (e, n, n) in some epochs. A change of the rates leaves the process noise as it is."""
        if self.course is None:
            return self.stationary[None].repeat(len(epochs), axis=0)
        strengths = self.course.strengths[epochs]
        effort.spend(_PRODUCTS * len(epochs) * self.stationary.size)
        with np.errstate(all="ignore"):  # an amplitude with no process noise has no balance
            ratios = _lasting(self.rates_in(epochs), self.whole_steps)
            ratios /= _lasting(self.rates[None], self.whole_steps)
        ratios = (
            np.where(np.isfinite(ratios), ratios, 1) * strengths[:, None] * strengths[..., None]
        )
        return _weighted(self.stationary, ratios, self.packing.to_complex)

    def staged(self, gaps: Array, which: Array, times: Array) -> tuple[Array, Array, Array]:
        """Kinds of step that are told apart by epoch too: their gaps, their epochs, and which."""
        if self.course is None:
            return gaps, np.zeros(len(gaps), int), which
        kinds, which = np.unique(self.course.epochs(times) * len(gaps) + which, return_inverse=True)
        return gaps[kinds % len(gaps)], kinds // len(gaps), which

    def noise_factor(self, times: Array) -> Array:
        """That of `NoiseGrowth` on a variance, at (m,) times."""
        logarithm = self.noise_growth(times) if self.noise_growth else 0.0 * times
        return bounded_exp(np.maximum(2 * logarithm, -_LEAST_EXPONENT)).real

    def turns(self, gaps: Array, epochs: Array | None = None) -> Array:
        """The factors (u, h) on the amplitudes, now or in (u,) epochs; zero before a record."""
        rates = self.rates if epochs is None or self.course is None else self.rates_in(epochs)
        return bounded_exp(gaps[:, None] * rates) * (gaps[:, None] > -0.5)

    def transitions(self, gaps: Array, epochs: Array | None = None) -> tuple[Array, Array]:
        """The entries (u, n) of F on its diagonal and at the partners, as in `turns`."""
        turned = self.turns(gaps, epochs).take(self.packing.owner, axis=1)
        return np.ascontiguousarray(turned.real), turned.imag * self.packing.sense

    def transition(self, gap: float) -> Array:
        """F (n, n) for one gap."""
        own, cross = self.transitions(np.array([gap]))
        return np.diag(own[0]) + cross.T * np.eye(len(self.walk))[self.packing.partner]

    def process(self, gap: float) -> Array:
        """The covariance (n, n) that the process noise adds to the state over a gap."""
        turn = self.transition(gap)
        return self.stationary - turn @ self.stationary @ turn.T + np.diag(self.walk * gap)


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
    system = System(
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
        whole_steps=whole_steps,
    )
    for term in structure.terms:
        if course := term.course(structure.terms, structure.owners):
            present = course.strengths[-1, packed.owner]
            return system._replace(
                stationary=system.stationary * np.outer(present, present),
                course=course._replace(strengths=course.strengths / course.strengths[-1]),
            )
    return system


def _lasting(rates: Array, whole_steps: bool) -> Array:
    """How much (2, ..., h, h) of a step's noise piles up in a a* and a a, at (..., h) rates."""
    own, others = rates[..., None], np.array([rates.conj(), rates])[..., None, :]
    if whole_steps:  # such noise can have any covariance; continuous noise cannot
        return -1 / (np.exp(own) * np.expm1(others) + np.expm1(own))
    size = np.sqrt(2 * rates.real / np.expm1(2 * rates.real))
    return -size[..., None] * size[..., None, :] / (own + others)


def _weighted(covariance: Array, factors: Array, to_complex: Array) -> Array:
    """An (n, n) one, with (2, ..., h, h) factors on those two products of the amplitudes."""
    parts = (
        (adjoint(to_complex) @ (to_complex @ covariance @ adjoint(mirror) * own) @ mirror).real / 2
        for own, mirror in zip(factors, (to_complex, to_complex.conj()), strict=True)
    )
    return np.add(*parts)


def balance(amplitudes: Sequence[Amplitude], process: Array, whole_steps: bool) -> Array:
    """S (n, n) of some amplitudes, if the covariance of one step's ``process`` noise is given."""
    amplitudes = [each for each in amplitudes if each.width]
    lasting = _lasting(np.array([each.rate for each in amplitudes]), whole_steps)
    return _weighted(process, lasting, packing(tuple(x.width for x in amplitudes)).to_complex)


def _responses(
    system: System, sensing: Array, frequencies: Array, span: float
) -> Iterator[tuple[Array, Array]]:
    """For some frequencies at a time, H Q and H (f, d, n), where the density is H Q H*.

    A wandering term's peak, which is infinite, gets the height that it has over ``span`` steps.
    """
    turn, process = system.transition(1.0), system.process(1.0)
    turn = turn * np.where(system.walk > 0, np.exp(-_FADING / span), 1)[:, None]
    for part in chunks(len(frequencies), len(turn) * (len(turn) + len(sensing))):
        # Just off the unit circle, on which a mode with no damping lies.
        delays = np.exp(1j * frequencies[part] + 1e-9)[:, None, None] * np.eye(len(turn))
        response = sensing @ np.linalg.inv(delays - turn)
        yield response @ process, response


def transfer(system: System, sensing: Array, frequencies: Array, span: float) -> Array:
    """Spectral density (d, f) a step of (d, n) readings of the states, at angular frequencies."""
    each = _responses(system, sensing, frequencies, span)
    parts = (np.abs(np.sum(left * right.conj(), axis=2)).T for left, right in each)
    return np.hstack([np.zeros((len(sensing), 0)), *parts])


def cross_density(system: System, sensing: Array, frequencies: Array, span: float) -> Array:
    """The whole matrices (f, d, d), whose diagonals are the `transfer`."""
    each = _responses(system, sensing, frequencies, span)
    return np.concatenate([left @ adjoint(right) for left, right in each])
