"""Process noise that the oscillators share, as when one force moves a whole structure.

Their noises together have the covariance ``root @ root.T``. With no sensor noise, the model is then
the linear inverse model of Penland and Sardeshmukh (1995).
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from enkf_dmd.core.arrays import TINY, Array, covariance_root
from enkf_dmd.core.spectrum import from_eigenvalues
from enkf_dmd.models.linear.component import Component, Penalty, Proposal, register
from enkf_dmd.models.linear.components.oscillator import (
    Oscillator,
    even_residual,
    first_noise,
)
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.system import balance, packing
from enkf_dmd.models.linear.statespace.term import (
    Covariances,
    Encoding,
    Limits,
    Parameter,
    Role,
    Term,
)
from enkf_dmd.models.linear.structural.periodogram import Periodogram

_MOST_STATES = 16  # the parameters grow with their square


def _lower(root: Array) -> Array:
    return np.tri(len(root), dtype=bool)


def _with_lower(old: Array, numbers: Array) -> Array:
    root = np.zeros(old.shape)
    root[_lower(old)] = numbers
    return root


_TRIANGLE = Encoding(lambda root: root[_lower(root)], _with_lower)


def _oscillators(terms: tuple[Term, ...]) -> list[Oscillator]:
    return [term for term in terms if isinstance(term, Oscillator)]


@register
@dataclass(frozen=True, eq=False)
class Correlation(Component):
    """The ``root`` (n, n) is lower triangular, over the oscillators' real states."""

    name, place, role = "shared process noise", 50, Role.STATE

    root: Array

    def couple(self, covariances: Covariances) -> None:
        """See `Term`."""
        count = len(_oscillators(covariances.terms))  # their place is the first
        block, own = (slice(len(self.root)),) * 2, covariances.amplitudes[:count]
        stationary = balance(own, self.root @ self.root.T, covariances.whole_steps)
        covariances.start[block] += stationary - covariances.stationary[block]
        covariances.stationary[block] = stationary

    def parameters(self) -> list[Parameter]:
        """See `Term`."""
        rows = np.nonzero(_lower(self.root))[0]
        return [
            Parameter("root", _TRIANGLE, lambda _: Limits(np.linalg.norm(self.root, axis=1)[rows]))
        ]

    def moving_numbers(self, terms: tuple[Term, ...], held: Collection[Term]) -> Array:
        """Those that link any oscillator that is not held."""
        moves = np.array([x not in held for x in _oscillators(terms) for _ in range(x.width)])
        return (moves[:, None] | moves)[_lower(self.root)]

    def following(self, old: tuple[Term, ...], new: tuple[Term, ...]) -> Term | None:
        """A dropped oscillator takes its rows along, and a new one begins as independent."""
        before, after = _oscillators(old), _oscillators(new)
        if self not in old or before == after:
            return self
        root = self.root
        if not all(stays := [mode in after for mode in before for _ in range(mode.width)]):
            root = covariance_root(root[stays] @ root[stays].T)
        added = sum(mode.width for mode in after) - len(root)
        return Correlation(block_diag(root, np.eye(added))) if len(root) > 1 else None

    @classmethod
    def allows(cls, structure: Structure, series: Series) -> bool:
        """See `Component`."""
        return not structure.of(cls) or structure.stationary_states <= _MOST_STATES

    def penalty(self, trial: Trial) -> Penalty:
        """The channels' spectra can show no more independent noises than there are channels."""
        states = len(self.root)
        noises = min(states, trial.series.channels.shape[1])
        sizes = len(trial.structure.of(Oscillator))  # which the loadings have already
        return Penalty(states * noises - noises * (noises - 1) / 2 - sizes)

    @classmethod
    def proposals(cls, trial: Trial, periodogram: Periodogram) -> Iterator[Proposal]:
        """See `Component`."""
        return sharing(trial.structure)

    @classmethod
    def completions(cls, base: Trial) -> Iterator[Proposal]:
        """See `Component`."""
        rules = base.series.rules
        if base.series.sensors > 1 and rules.driven is not False and rules.growth != "zero":
            yield Proposal("a linear inverse model", [_inverse_model(base)])


def sharing(structure: Structure) -> Iterator[Proposal]:
    """The same oscillators, with process noise that they are free to share."""
    modes = structure.of(Oscillator)
    if not structure.of(Correlation) and 1 < structure.stationary_states <= _MOST_STATES:
        # Round noise leaves each mode's phase open, and a descent could not start.
        skew = np.diag(np.concatenate([[1.05, 0.95][: mode.width] for mode in modes]))
        yield Proposal(
            "share the process noise", [structure.adding(Correlation(skew))], starts_neutral=True
        )


def _inverse_model(base: Trial) -> Structure:
    """``base`` with each snapshot regressed on the one before."""
    series, values = base.series, even_residual(base)
    step = np.linalg.lstsq(values[:-1], values[1:], rcond=None)[0].T
    eigs, vectors = np.linalg.eig(step)
    spectrum, kept = from_eigenvalues(eigs, series.real)
    errors = values[1:] - values[:-1] @ step.T
    noises = (errors @ np.linalg.pinv(vectors).T)[:, kept] * (1 + spectrum.oscillates * series.real)
    sizes = np.sqrt(np.mean(np.abs(noises) ** 2, axis=0)) + TINY
    each = zip(spectrum.rates, spectrum.oscillates, (vectors[:, kept] * sizes).T, strict=True)
    modes = [Oscillator.estimated(rate, turns, shape, series) for rate, turns, shape in each]
    states = (noises / sizes @ packing(tuple(x.width for x in modes)).to_complex.conj()).real
    shared = Correlation(covariance_root(states.T @ states / len(states)))
    total = np.mean(np.abs(errors) ** 2, axis=0)
    return base.structure.adding(*modes, shared).with_noise(first_noise(series, 0 * total, total))
