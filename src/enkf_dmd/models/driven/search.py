"""Choose the terms: from a few starts, make the best change until none pays."""

from collections.abc import Iterable, Iterator

import numpy as np

from enkf_dmd import progress
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.models.driven import moves, subspace
from enkf_dmd.models.driven.descent import attempt, is_heavy, polish, with_lines, without_lines
from enkf_dmd.models.driven.likelihood import Trial
from enkf_dmd.models.driven.peaks import Peaks
from enkf_dmd.models.driven.price import price
from enkf_dmd.models.driven.series import Series, from_channels
from enkf_dmd.models.driven.terms import Line, Terms

MOST_STATES = 40  # of the driven terms; a step's time grows with their square
_MOST_CHANGES = 60  # far more than a search needs
_ROUNDS = 12  # of a descent, after which a model that still gains is near enough to compare
_TOLERANCE = 0.05  # nats for each root of a parameter: too little to change a choice
_WORTHWHILE = 0.1  # nats; a smaller gain may be that of further tuning alone
_DECISIVE = 15  # nats: a change that gains this much needs no rival to be tuned
_CHEAP = 3000  # values, up to which every change is tuned
_TUNED = 3  # changes of each family that are tuned beyond that


def outlook(trial: Trial) -> float:
    """The price if all variances were scaled to fit, which a descent does at once."""
    count, squares = trial.series.count, max(trial.squares, 1e-300)
    rescaled = trial.series.given_noise is None and squares > count
    return price(trial) - rescaled * (squares - count - count * np.log(squares / count)) / 2


def _best_version(
    series: Series, move: Iterable[Terms], like: Trial | None
) -> tuple[float, Terms | None]:
    allowed = (terms for terms in move if _is_allowed(terms))
    trials = filter(None, (attempt(series, terms, like) for terms in allowed))
    rated = ((outlook(trial), trial.terms) for trial in trials)
    return min(rated, key=lambda each: each[0], default=(np.inf, None))


def _is_allowed(terms: Terms) -> bool:
    return terms.mode_states <= (MOST_STATES if terms.mixing is None else moves.MOST_COUPLED)


def tuned(trial: Trial, to_beat: float = np.inf) -> Trial:
    """A descent that is good enough to compare by."""
    size = 1 + trial.terms.mode_states * trial.series.sensors
    return polish(trial, _TOLERANCE * np.sqrt(size), _ROUNDS, to_beat)


def best_change(
    trial: Trial, families: Iterable[Iterable[Iterable[Terms]]], to_beat: float
) -> Trial | None:
    """The cheapest of the changed models, once tuned, if it is cheaper than ``to_beat``."""
    series, shortlist, best = trial.series, [], None
    for family in families:
        rated = [_best_version(series, move, trial) for move in family]
        rated.sort(key=lambda each: each[0])
        shortlist += rated if series.count <= _CHEAP else rated[:_TUNED]
    enough = to_beat - _DECISIVE * (1 + series.count / _CHEAP)
    for start, terms in sorted(shortlist, key=lambda each: each[0]):
        if terms is None or start == np.inf or to_beat < enough:
            break
        found = tuned(Trial(series, terms, trial), to_beat)
        if price(found) < to_beat:
            best, to_beat = found, price(found)
    return best


def _random_changes(trial: Trial) -> list[Iterator[moves.Move]]:
    return [moves.new_random_terms(trial, Peaks(trial)), moves.other_random_terms(trial)]


def _line_changes(trial: Trial) -> list[Iterator[moves.Move]]:
    return [moves.new_lines(trial, Peaks(trial)), moves.other_lines(trial)]


def improve(trial: Trial, lines_too: bool = True) -> Trial:
    """Make the best change, again and again."""
    for done in range(_MOST_CHANGES):
        progress.report("choosing terms", done, done + 3)
        families = _line_changes(trial) if lines_too else []
        if is_heavy(trial):
            trial = with_lines(improve(without_lines(trial), lines_too=False), trial)
            families = _line_changes(trial)
        else:
            families += _random_changes(trial)
        better = best_change(trial, families, price(trial) - _WORTHWHILE)
        if better is None:
            break
        trial = better
    return trial


def white(series: Series) -> Terms:
    """An offset and white noise."""
    given = series.given_noise
    return Terms(noise=series.variance + series.least_noise if given is None else given)


def as_terms(spectrum: Spectrum, series: Series) -> Terms:
    """A fit of constant rates under white noise, as a model of this kind."""
    pairs = zip(spectrum.rates.tolist(), spectrum.oscillates.tolist(), strict=True)
    lines = tuple(Line(rate, turns=turns, grows=True) for rate, turns in pairs)
    return white(series).but(offset=False, lines=lines)


def _starts(plain: Trial, hint: Spectrum) -> Iterator[Iterable[Terms]]:
    series, base = plain.series, plain.terms
    residual = series.values - from_channels(plain.signal(plain.vague.mean), series.real)
    yield subspace.independent_modes(series, residual, base)
    if series.sensors > 1:
        yield [subspace.sensors_as_states(series, residual, base)]
    waves = hint.select(hint.oscillates & (np.abs(hint.rates.imag) * series.span > 4 * np.pi))
    if waves.rank:
        yield [as_terms(waves, series).but(offset=True)]


def search(series: Series, hint: Spectrum, lines: bool) -> Trial:
    """The cheapest model that is found; ``hint`` has the rates of a fit under white noise."""
    plain = tuned(Trial(series, white(series)))
    families: list[Iterable[Iterable[Terms]]] = []
    families += [_starts(plain, hint if lines else Spectrum.empty(series.real))]
    families += _random_changes(plain) + (_line_changes(plain) if lines else [])
    return improve(best_change(plain, families, price(plain)) or plain, lines)
