"""Bring the chosen terms to a rank that the user gave, and drop an offset that is zero."""

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import energy
from enkf_dmd.core.whiteness import FALSE_ALARM
from enkf_dmd.models.driven import free_modes, moves
from enkf_dmd.models.driven.likelihood import Trial
from enkf_dmd.models.driven.peaks import Peaks
from enkf_dmd.models.driven.search import best_change
from enkf_dmd.models.driven.terms import Terms

_SURE_OF_ZERO = 0.25  # of the data's spread: an offset that is known less well stays


def _without_offset(terms: Terms) -> Terms:
    return terms.but(offset=False, slope=False, trends=())


def without_zero_offset(trial: Trial) -> Trial:
    """The same model with no offset, not yet tuned, if the record clearly averages zero."""
    terms, series, vague = trial.terms, trial.series, trial.vague
    if not terms.offset or terms.slope or terms.trends:
        return trial
    channels = series.channels.shape[1]
    covariance = vague.root[:channels] @ vague.root[:channels].T
    scores = np.linalg.solve(np.linalg.cholesky(covariance), vague.mean[:channels])
    sure = np.all(covariance.diagonal() < _SURE_OF_ZERO**2 * series.variance.repeat(series.parts))
    if not sure or special.chdtrc(channels, energy(scores)) < FALSE_ALARM:
        return trial
    return Trial(series, _without_offset(terms))


def _smaller(trial: Trial) -> list[moves.Move]:
    terms = trial.terms
    changed = [terms.without(term) for term in terms.lines + terms.moving + terms.trends]
    changed += [terms.but(slope=False), _without_offset(terms)]
    changed += [
        terms.without(line).adding(line._replace(harmonics=line.harmonics - 1))
        for line in terms.lines
        if line.harmonics > 1
    ]
    others = free_modes.changes(trial) if trial.series.needs_free_modes else ()
    return [*([each] for each in changed), *moves.other_random_terms(trial), *others]


def _larger(trial: Trial) -> list[moves.Move]:
    terms, peaks = trial.terms, Peaks(trial)
    larger = [[terms.but(offset=True)], *moves.new_random_terms(trial, peaks)]
    if trial.series.needs_free_modes:
        larger += [[each] for each in free_modes.with_more_modes(trial, range(1, 3))]
    elif trial.series.rules.names_lines or trial.series.rules.growth == "zero":
        larger += [[terms.adding(line)] for line in peaks.lines(least=-np.inf)]
    return larger


def with_rank(trial: Trial, rank: int) -> tuple[Trial, bool] | None:
    """The likeliest model of that rank nearby, and whether terms had to be made up for it."""
    real, padded = trial.series.real, False
    while (now := trial.terms.rank(real)) != rank:
        wanted = range(now) if now > rank else range(now + 1, rank + 1)
        options = _smaller(trial) if now > rank else _larger(trial)
        family = [[terms for terms in move if terms.rank(real) in wanted] for move in options]
        changed = best_change(trial, [family], np.inf)
        if changed is None:
            return None
        padded |= now < rank and changed.terms.offset == trial.terms.offset
        trial = changed
    return trial, padded
