"""What changes from one epoch of a record to the next. Only `moving` proposes these terms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.models.linear.component import Component, Proposal, register
from enkf_dmd.models.linear.components.line import Line
from enkf_dmd.models.linear.components.mode import Mode
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import Course, Role, Term
from enkf_dmd.models.linear.structural.periodogram import Periodogram


def _places(terms: tuple[Term, ...]) -> list[int]:
    return [j for j, term in enumerate(terms) if isinstance(term, Mode)]


@register
@dataclass(frozen=True, eq=False)
class Drift(Component):
    """The course of all j `Mode` terms, and in a last column that of any other process noise.

    Attributes
    ----------
    edges : (B - 1,)
        As in `Course`.
    shifts : (B, j + 1)
        Of the rates; zero in the last epoch.
    strengths : (B, j + 1)
        Logarithms of the factors on the process noise.
    """

    name, place, role = "drift", 60, Role.STATE

    edges: Array
    shifts: Array
    strengths: Array

    def course(self, terms: tuple[Term, ...], owners: Array) -> Course:
        """See `Term`."""
        columns, modes = np.full(len(terms), -1), _places(terms)
        columns[modes] = range(len(modes))
        in_state = np.array([term.role == Role.STATE for term in terms])[owners]
        strengths = np.exp(self.strengths[:, columns[owners]] * in_state)
        return Course(self.edges, self.shifts[:, columns[owners]], strengths)

    def following(self, old: tuple[Term, ...], new: tuple[Term, ...]) -> Term:
        """A dropped mode takes its column along, and a new one begins like the other noise."""
        if self not in old:
            return self
        before = {id(old[place]): column for column, place in enumerate(_places(old))}
        columns = [*(before.get(id(new[place]), -1) for place in _places(new)), -1]
        if columns[:-1] == list(before.values()):
            return self
        return Drift(self.edges, self.shifts[:, columns], self.strengths[:, columns])


@register
@dataclass(frozen=True)
class SizedLine(Line):
    """A line whose size goes straight from one knot to the next, as a machine starts or stops."""

    name = "sized line"

    knots: tuple[float, ...] = (0.0,)
    sizes: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        # A stored fit gives arrays, but terms are compared and hashed.
        vars(self).update(knots=tuple(self.knots), sizes=tuple(self.sizes))

    def envelope(self, times: Array, centre: float, span: float) -> Array:
        """See `Term`."""
        return np.interp(times, self.knots, self.sizes)

    @classmethod
    def required(cls, series: Series) -> list[Term]:
        """None."""
        return []

    @classmethod
    def allows(cls, structure: Structure, series: Series) -> bool:
        """Whatever `Line` does."""
        return True

    @classmethod
    def proposals(cls, trial: Trial, periodogram: Periodogram) -> Iterator[Proposal]:
        """None."""
        yield from ()

    @classmethod
    def better_start(cls, plain: Trial, best: Trial) -> Trial:
        """None."""
        return best

    @classmethod
    def resized(cls, trial: Trial, periodogram: Periodogram, larger: bool) -> Iterator[Proposal]:
        """None."""
        yield from ()
