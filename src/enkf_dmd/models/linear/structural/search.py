"""Choose the terms: from the best of a few starts, make the best change until none pays."""

from collections.abc import Collection, Iterator

from enkf_dmd.core.numerics import effort
from enkf_dmd.models.linear.component import Proposal, kinds, rank_of
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import Role
from enkf_dmd.models.linear.structural import penalties
from enkf_dmd.models.linear.structural.comparison import (
    best_change,
    completions,
    note,
    tuned,
)
from enkf_dmd.models.linear.structural.criterion import criterion
from enkf_dmd.models.linear.structural.descent import (
    is_heavy,
    with_regression,
    without_regression,
)
from enkf_dmd.models.linear.structural.periodogram import Periodogram

_MOST_CHANGES = 60  # far more than a search needs
_WORTHWHILE = 0.1  # nats; a smaller gain may be that of further tuning alone
_BESIDE_REGRESSION = (Role.TREND, Role.STATE)


def simplest(series: Series) -> Structure:
    """White noise, and the terms that each kind requires."""
    given = series.given_noise
    noise = series.variance + series.least_noise if given is None else given
    terms = (term for kind in kinds() for term in kind.required(series))
    return Structure(noise, series.real).adding(*terms)


def _proposals(trial: Trial, roles: Collection[Role]) -> Iterator[Proposal]:
    periodogram = Periodogram(trial)
    for kind in kinds():
        if kind.role in roles:
            yield from kind.proposals(trial, periodogram)


def _is_diminishing(before: Trial, after: Trial) -> bool:
    rank = rank_of(after.structure)
    least = penalties.least_gain(rank, after.series.count)
    return rank >= rank_of(before.structure) and criterion(before) - criterion(after) < least


def improve(trial: Trial, roles: Collection[Role] = tuple(Role)) -> Trial:
    """Make the best change to the terms in those roles, again and again."""
    for _ in range(_MOST_CHANGES):
        effort.reached(criterion(trial))
        if effort.is_spent():
            break
        if is_heavy(trial):
            trial = with_regression(improve(without_regression(trial), _BESIDE_REGRESSION), trial)
        proposals = _proposals(trial, [Role.REGRESSION] if is_heavy(trial) else roles)
        better = best_change(trial, proposals, criterion(trial) - _WORTHWHILE)
        if better is None:
            break
        before, trial = trial, better
        if _is_diminishing(before, trial):
            break
    return trial


def search(series: Series) -> Trial:
    """The best model that is found."""
    plain = tuned(Trial(series, simplest(series)))
    note("start", plain, kept=True)
    proposals = list(completions(plain, "start"))
    if not series.needs_free_modes:  # there, one term at a time would be a slow way to begin
        proposals += _proposals(plain, _BESIDE_REGRESSION)
    best = best_change(plain, proposals, criterion(plain)) or plain
    for kind in kinds():
        best = kind.better_start(plain, best)
    return improve(best)


def with_earlier_events(trial: Trial) -> Trial:
    """A model that was chosen on the end of a long record, with the events in all of it."""
    own = [kind for kind in kinds() if kind.is_event]
    plain = Trial(trial.series, simplest(trial.series))
    starts = [each for kind in own for each in kind.completions(plain)]
    while not effort.is_spent():
        periodogram = Periodogram(trial)
        changes = [each for kind in own for each in kind.proposals(trial, periodogram)]
        if not (better := best_change(trial, starts + changes, criterion(trial) - _WORTHWHILE)):
            break
        trial, starts = better, []
    return trial
