"""A whole model: its terms, its sensor noise, and where each term lies in the matrices."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.models.linear.statespace.term import Amplitude, Impulse, Regressor, Role, Term

Kind = TypeVar("Kind", bound=Term)


@dataclass(frozen=True, eq=False)
class Structure:
    """Terms are told apart by their identity.

    Attributes
    ----------
    noise : (k,)
        Variance of the white noise in each of a coordinate's channels.
    real : bool
        Whether the data are.
    terms : tuple of Term
        In the order of their `Term.place`, and then of their adding.
    """

    noise: Array
    real: bool
    terms: tuple[Term, ...] = ()

    def of(self, kind: type[Kind]) -> list[Kind]:
        """The terms of one kind."""
        return [term for term in self.terms if isinstance(term, kind)]

    def with_noise(self, noise: Array) -> "Structure":
        """With other sensor noise."""
        return Structure(noise, self.real, self.terms)

    def _changed_to(self, terms: Iterable[Term]) -> "Structure":
        new = tuple(sorted(terms, key=lambda term: term.place))
        followers = (term.following(self.terms, new) for term in new)
        return Structure(self.noise, self.real, tuple(x for x in followers if x is not None))

    def adding(self, *terms: Term) -> "Structure":
        """With more terms."""
        return self._changed_to(self.terms + terms)

    def without(self, *terms: Term) -> "Structure":
        """Without some of its terms."""
        return self._changed_to(x for x in self.terms if all(x is not gone for gone in terms))

    def swapping(self, old: Term, new: Term) -> "Structure":
        """With one term dropped, and another added."""
        return self.without(old).adding(new)

    def replacing(self, old: Iterable[Term], new: Iterable[Term]) -> "Structure":
        """With new versions of some terms, of the same kinds and sizes, in their places."""
        versions = dict(zip(map(id, old), new, strict=True))
        return Structure(self.noise, self.real, tuple(versions.get(id(x), x) for x in self.terms))

    def index(self, term: Term) -> int:
        """Its place among the terms."""
        return next(j for j, each in enumerate(self.terms) if each is term)

    @cached_property
    def _regressors(self) -> list[list[Regressor]]:
        return [term.regressors(self.real) for term in self.terms]

    @cached_property
    def _amplitudes(self) -> list[list[Amplitude]]:
        return [term.amplitudes(self.real, len(self.noise)) for term in self.terms]

    @cached_property
    def regressed(self) -> tuple[Term, ...]:
        """The terms that have regressors."""
        return tuple(term for term, own in zip(self.terms, self._regressors, strict=True) if own)

    @cached_property
    def amplitudes(self) -> list[Amplitude]:
        """All h of them."""
        return [amplitude for own in self._amplitudes for amplitude in own]

    @cached_property
    def impulses(self) -> tuple[Impulse, ...]:
        """All of them, in the order of time."""
        return tuple(sorted(filter(None, (term.impulse() for term in self.terms))))

    def has_states_of(self, other: "Structure") -> bool:
        """Whether the two differ only in terms that are nothing but regressors."""
        return self.noise is other.noise and self._in_the_filter == other._in_the_filter

    @property
    def _in_the_filter(self) -> list[int]:
        own = zip(self.terms, self._amplitudes, self._regressors, strict=True)
        return [
            id(term)
            for term, amplitudes, regressors in own
            if amplitudes or not regressors or term.noise_growth()
        ]

    def _slice(self, sizes: list[int], term: Term) -> slice:
        first = sum(sizes[: (j := self.index(term))])
        return slice(first, first + sizes[j])

    def regressors_of(self, term: Term) -> slice:
        """Where a term's lie among all the regressors."""
        return self._slice(list(map(len, self._regressors)), term)

    def amplitudes_of(self, term: Term) -> slice:
        """Where a term's lie among all the amplitudes."""
        return self._slice(list(map(len, self._amplitudes)), term)

    def states_of(self, term: Term) -> slice:
        """Where a term's lie among all the real states."""
        return self._slice([sum(each.width for each in own) for own in self._amplitudes], term)

    def rates_of(self, term: Term) -> list[complex]:
        """Those of a term's regressors and amplitudes."""
        j = self.index(term)
        return [x.rate for x in self._regressors[j]] + [x.rate for x in self._amplitudes[j]]

    @cached_property
    def owners(self) -> Array:
        """The place (h,) of the term behind each amplitude."""
        return np.arange(len(self.terms)).repeat(list(map(len, self._amplitudes)))

    def amplitudes_in(self, role: Role) -> Array:
        """Places of the amplitudes that have states, of the terms in one role."""
        pairs = enumerate(zip(self.owners, self.amplitudes, strict=True))
        return np.array([j for j, (i, x) in pairs if x.width and self.terms[i].role == role], int)

    @cached_property
    def undriven(self) -> Array:
        """Places of the amplitudes that have states, but no process noise."""
        quiet = [x.width and not (x.stationary or x.walk) for x in self.amplitudes]
        return np.flatnonzero(quiet)

    @property
    def is_driven(self) -> bool:
        """Whether any term has process noise."""
        return any(each.stationary or each.walk for each in self.amplitudes)

    @cached_property
    def is_discrete(self) -> bool:
        """Whether any term is."""
        return any(term.is_discrete for term in self.terms)

    @property
    def has_states(self) -> bool:
        """Whether the filter has any."""
        return any(each.width for each in self.amplitudes)

    @property
    def input_count(self) -> int:
        """u; zero if no term responds to any input."""
        gains = [len(each.gains) for each in self.amplitudes if each.gains is not None]
        return max([sum(not each.width for each in self.amplitudes), *gains])

    @property
    def stationary_states(self) -> int:
        """Real states of the terms that are stationary processes."""
        pairs = zip(self.terms, self._amplitudes, strict=True)
        return sum(each.width for term, own in pairs if term.is_stationary for each in own)
