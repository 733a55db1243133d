"""What the search, the table and a saved fit ask of a kind of term, and the register of kinds."""

from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

from enkf_dmd.core.fitted.events import Event
from enkf_dmd.models.linear.estimates import Estimates, Part, Past, Row
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import Term
from enkf_dmd.models.linear.structural import penalties
from enkf_dmd.models.linear.structural.periodogram import Periodogram


class Proposal(NamedTuple):
    """One change to a model, in a few ``versions`` of which only the best is tuned.

    Of the proposals that share a ``group``, only the most promising are tuned on a long record.
    One that ``starts_neutral`` begins with no effect, so that only tuning shows what it is worth.
    """

    change: str
    versions: Iterable[Structure]
    group: str = ""
    starts_neutral: bool = False


class Penalty(NamedTuple):
    """A term's count of parameters, and what else it adds to the criterion."""

    parameters: float = 0.0
    nats: float = 0.0


class Component(Term):
    """A kind of term. Its fields are numbers, flags, arrays or None, so that they can be saved."""

    #: In the table, in the record of the search, and in saved fits.
    name: ClassVar[str]

    @classmethod
    def required(cls, series: Series) -> list[Term]:
        """The terms with which every search begins."""
        return []

    @classmethod
    def allows(cls, structure: Structure, series: Series) -> bool:
        """Whether the model's terms of this kind, or the lack of them, suit the record's rules."""
        return True

    @classmethod
    def proposals(cls, trial: Trial, periodogram: Periodogram) -> Iterable[Proposal]:
        """The models that differ from a trial's by a term of this kind."""
        return ()

    @classmethod
    def completions(cls, base: Trial) -> Iterable[Proposal]:
        """The ``base`` with estimates in closed form of all that it leaves."""
        return ()

    @classmethod
    def better_start(cls, plain: Trial, best: Trial) -> Trial:
        """The ``best`` start so far, or a better one that single changes would not reach.

        ``plain`` has only the `required` terms.
        """
        return best

    @classmethod
    def resized(cls, trial: Trial, periodogram: Periodogram, larger: bool) -> Iterable[Proposal]:
        """Changes towards a rank that the user gave, beside the dropping of any one term."""
        return cls.proposals(trial, periodogram)

    def penalty(self, trial: Trial) -> Penalty:
        """By default, that of its regressors' coefficients and its parameters' numbers."""
        regressors = len(self.regressors(trial.series.real)) * trial.series.sensors
        numbers = (each.encoding.read(getattr(self, each.field)) for each in self.parameters())
        return Penalty(sum(map(len, numbers)), penalties.COEFFICIENT * regressors)

    def label(self) -> str:
        """A few words for the record of the search."""
        return self.name

    def parts(self, structure: Structure) -> list[Part]:
        """One for each of its `rows`: by default each regressor, or else each amplitude."""
        if regressors := self.regressors(structure.real):
            own = enumerate(regressors, structure.regressors_of(self).start)
            return [Part(structure.real and each.has_phase, [j], []) for j, each in own]
        places = range(len(structure.amplitudes))[structure.amplitudes_of(self)]
        widths = {j: structure.amplitudes[j].width for j in places}
        return [
            Part(structure.real and width == 2, [], [j]) for j, width in widths.items() if width
        ]

    def rows(self, estimates: Estimates) -> list[Row]:
        """Its modes, as the table lists them."""
        return [estimates.row(self.name, part) for part in self.parts(estimates.structure)]

    def summary(self, estimates: Estimates) -> dict[str, Any]:
        """Any further fields of the `Decomposition`."""
        return {}

    def events(self, estimates: Estimates, past: Past) -> list[Event]:
        """What it says has happened."""
        return []

    def tied_frequencies(self) -> list[float]:
        """Those at which it lets a shape change, so that this is no sign of drifting rates."""
        return []


KINDS: dict[str, type[Component]] = {}
Kind = TypeVar("Kind", bound=type[Component])


def register(kind: Kind) -> Kind:
    """A class decorator, after which every search tries that kind, and saved fits may hold it."""
    KINDS[kind.name] = kind
    return kind


def kinds() -> list[type[Component]]:
    """In an order that does not depend on that of the imports."""
    return sorted(KINDS.values(), key=lambda kind: (kind.place, kind.name))


def components(structure: Structure) -> tuple[Component, ...]:
    """Its terms, all of which the registered kinds have made."""
    return cast(tuple[Component, ...], structure.terms)


def listed(structure: Structure) -> list[Component]:
    """The same in the table's order."""
    return sorted(components(structure), key=lambda term: term.role)


def rank_of(structure: Structure) -> int:
    """The number of rates that users see."""
    return sum(1 + part.paired for term in components(structure) for part in term.parts(structure))


def described(structure: Structure) -> str:
    """The terms in words, with a count for those that are alike."""
    labels = [term.label() for term in listed(structure)]
    counts = {label: labels.count(label) for label in labels}
    return ", ".join(f"{count} × " * (count > 1) + label for label, count in counts.items())
