"""Weigh proposals: rate each untuned, tune the promising ones, and keep the best."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.fitted import history
from enkf_dmd.core.numerics import effort
from enkf_dmd.models.linear.component import Proposal, described, kinds
from enkf_dmd.models.linear.statespace.likelihood import Trial, attempt
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import Role
from enkf_dmd.models.linear.structural.criterion import criterion, is_allowed
from enkf_dmd.models.linear.structural.descent import (
    is_heavy,
    polish,
    regression_terms,
    without_regression,
)

TUNED = 3  # proposals of a group that are tuned, unless the record is cheap
_CHEAP_VALUES, _CHEAP_STATES = 1500, 10  # up to which it is
_ROUNDS = 12  # of a descent, after which a model that still gains is near enough to compare
_TOLERANCE = 0.05  # nats for each root of a parameter: too little to change a choice
_DECISIVE = 15  # nats: a change that gains this much needs no rival to be tuned
_RECOVERABLE = 0.3  # nats for each value, up to the next: no sensible start is further off
_LONG = 3000  # values, beyond which a decisive gain and a hopeless start scale differently
_APART = 6  # half-widths between two peaks, beyond which one hardly feels the other


class Rated(NamedTuple):
    """The best version of a proposal, and about the criterion that it starts from."""

    outlook: float
    structure: Structure | None
    proposal: Proposal


def _outlook(trial: Trial) -> float:
    """The criterion if all variances were scaled to fit, which a descent does at once."""
    count, squares = trial.series.count, max(trial.squares, 1e-300)
    free = squares > count or len(trial.structure.undriven) > 0
    gain = (squares - count - count * np.log(squares / count)) / 2
    return criterion(trial) - (gain if free and trial.series.given_noise is None else 0)


def rated(series: Series, proposal: Proposal, like: Trial | None) -> Rated:
    """Without tuning any version."""
    affordable = takewhile(lambda _: not effort.is_spent(), proposal.versions)
    allowed = (each for each in affordable if is_allowed(each, series))
    trials = filter(None, (attempt(series, each, like) for each in allowed))
    versions = (Rated(_outlook(trial), trial.structure, proposal) for trial in trials)
    best = min(versions, key=lambda x: x.outlook, default=Rated(np.inf, None, proposal))
    effort.reached(best.outlook)
    return best


def tuned(trial: Trial, to_beat: float = np.inf, held: Collection[int] = ()) -> Trial:
    """A descent that is good enough to compare by."""
    structure = trial.structure
    states = sum(structure.amplitudes[j].width for j in structure.amplitudes_in(Role.STATE))
    tolerance = _TOLERANCE * np.sqrt(1 + states * trial.series.sensors)
    return polish(trial, tolerance, _ROUNDS, to_beat, held)[0]


def rescaled(trial: Trial) -> Trial:
    """With the noise that the innovations show, which a descent would take long to get down to."""
    series = trial.series
    if series.given_noise is not None:
        return trial
    ratios = np.sum(trial.innovations**2, axis=0) / np.maximum(series.seen.sum(axis=0), 1)
    noise = trial.structure.noise * ratios.reshape(series.sensors, -1).mean(axis=1)
    return attempt(series, trial.structure.with_noise(noise + series.least_noise), trial) or trial


def _untouched(old: Structure, new: Structure, span: float) -> list[int]:
    """Places of the new model's stationary terms that lie too far from any change to feel it."""
    rates = []
    for one, other in ((old, new), (new, old)):
        for term in (x for x in one.terms if all(x is not each for each in other.terms)):
            if not all(each.width for each in one.amplitudes[one.amplitudes_of(term)]):
                return []  # what passes an input straight on acts at all frequencies
            rates += one.rates_of(term)
    return [
        j
        for j, term in enumerate(new.terms if rates else ())
        if term.is_stationary
        and all(
            abs(own.imag - rate.imag) > _APART * (1 / span - own.real + abs(rate.real))
            for own in new.rates_of(term)
            for rate in rates
        )
    ]


def _shortlist(trial: Trial, proposals: Iterable[Proposal], cheap: bool) -> list[Rated]:
    groups = defaultdict(list)
    for number, proposal in enumerate(takewhile(lambda _: not effort.is_spent(), proposals)):
        groups[proposal.group or number].append(rated(trial.series, proposal, trial))
    leading = (
        sorted(x, key=lambda x: x.outlook)[: None if cheap else TUNED] for x in groups.values()
    )
    return sorted((each for group in leading for each in group), key=lambda each: each.outlook)


def note(change: str, trial: Trial, kept: bool) -> None:
    """Add a model to the record of the search."""
    terms = described(trial.structure)
    history.record(history.Step(history.SEARCH, change, terms, criterion(trial), kept))


def best_change(trial: Trial, proposals: Iterable[Proposal], to_beat: float) -> Trial | None:
    """The best of the changed models, once tuned, if its criterion is below ``to_beat``."""
    series, best, steps = trial.series, None, []
    cheap = series.count <= _CHEAP_VALUES and trial.structure.stationary_states <= _CHEAP_STATES
    enough = to_beat - _DECISIVE * (1 + series.count / _LONG)
    hopeless = to_beat + _DECISIVE + _RECOVERABLE * min(series.count, _LONG)
    for outlook, structure, (change, *_, neutral) in _shortlist(trial, proposals, cheap):
        if structure is None or outlook >= hopeless or to_beat < enough or effort.is_spent():
            break
        # A change that starts far behind the best can wait for the next round.
        if best and not (cheap or neutral) and outlook >= to_beat + _DECISIVE:
            continue
        held = [] if cheap else _untouched(trial.structure, structure, series.span)
        found = tuned(Trial(series, structure, trial), to_beat, held)
        own = criterion(found)
        steps.append(history.Step(history.SEARCH, change, described(found.structure), own, False))
        if own < to_beat:
            best, to_beat = (found, steps[-1]), own
            effort.reached(to_beat)
    history.record(*(step for step in steps if not best or step is not best[1]))
    if best is None:
        return None
    note(best[1].change, found := best[0] if cheap else tuned(best[0]), kept=True)
    return found


def completions(base: Trial, change: str) -> Iterator[Proposal]:
    """The model that came of some ``change``, alone and with each kind's estimate of the rest."""
    yield Proposal(change, [base.structure])
    for own in (each for kind in kinds() for each in kind.completions(base)):
        versions = own.versions
        if is_heavy(base):  # the versions are compared without the regressors, which are slow
            rest, regression = without_regression(base), regression_terms(base)
            lighter = own._replace(versions=(each.without(*regression) for each in versions))
            best = rated(rest.series, lighter, rest).structure
            versions = [best.adding(*regression)] if best else []
        yield Proposal(f"{change}; {own.change}", versions)
