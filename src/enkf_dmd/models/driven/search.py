"""Choose the terms: from a few starts, make the best change until none pays."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np

from enkf_dmd import progress
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.models.driven import moves, subspace
from enkf_dmd.models.driven.descent import attempt, is_heavy, polish, with_lines, without_lines
from enkf_dmd.models.driven.likelihood import Trial
from enkf_dmd.models.driven.peaks import MOST_HARMONICS, Peaks
from enkf_dmd.models.driven.price import price
from enkf_dmd.models.driven.series import Series, from_channels
from enkf_dmd.models.driven.terms import Line, Terms

MOST_STATES = 40  # of the driven terms; a step's time grows with their square
_MOST_CHANGES = 60  # far more than a search needs
_ROUNDS = 12  # of a descent, after which a model that still gains is near enough to compare
_TOLERANCE = 0.05  # nats for each root of a parameter: too little to change a choice
_WORTHWHILE = 0.1  # nats; a smaller gain may be that of further tuning alone
_DECISIVE = 15  # nats: a change that gains this much needs no rival to be tuned
_RECOVERABLE = 0.3  # nats for each value, up to the next: no sensible start is further off
_CHEAP = 3000  # values, up to which every change is tuned
_SEASONAL = 0.2  # of the best start's gain: a season that gains less needs no start of its own
_APART = 6  # half-widths between two peaks, beyond which one hardly feels the other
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


def tuned(trial: Trial, to_beat: float = np.inf, held: Collection[int] = ()) -> Trial:
    """A descent that is good enough to compare by."""
    size = 1 + trial.terms.mode_states * trial.series.sensors
    return polish(trial, _TOLERANCE * np.sqrt(size), _ROUNDS, to_beat, held)


def _untouched(old: Terms, new: Terms, span: float) -> list[int]:
    """The new model's modes that lie too far from all that has changed to be moved by it."""
    before, after = ({id(each): each for each in t.modes + t.trends + t.lines} for t in (old, new))
    changed = [(before | after)[key] for key in before.keys() ^ after.keys()]
    if (old.mixing is None) != (new.mixing is None):
        return []
    rates = [0j] * (old.slope != new.slope)
    for term in changed:
        rates += [h * term.rate for h in range(1, getattr(term, "harmonics", 1) + 1)]
    return [
        j
        for j, mode in enumerate(new.modes)
        if all(
            abs(mode.rate.imag - rate.imag) > _APART * (1 / span - mode.rate.real + abs(rate.real))
            for rate in rates
        )
    ]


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
    hopeless = to_beat + _DECISIVE + _RECOVERABLE * min(series.count, _CHEAP)
    for start, terms in sorted(shortlist, key=lambda each: each[0]):
        if terms is None or start >= hopeless or to_beat < enough:
            break
        held = _untouched(trial.terms, terms, series.span) if series.count > _CHEAP else []
        found = tuned(Trial(series, terms, trial), to_beat, held)
        if price(found) < to_beat:
            best, to_beat = found, price(found)
    return tuned(best) if best and series.count > _CHEAP else best


def _random_changes(trial: Trial) -> list[Iterable[Iterable[Terms]]]:
    # A new term is rough until it is tuned, so each is a family, and none is passed over.
    new = [[move] for move in moves.new_random_terms(trial, Peaks(trial))]
    return [*new, moves.shared_kicks(trial), moves.other_random_terms(trial)]


def _line_changes(trial: Trial) -> list[Iterable[Iterable[Terms]]]:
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


def _backgrounds(base: Trial) -> Iterator[Iterable[Terms]]:
    """Some lines alone, and with driven modes for what they leave."""
    series, terms = base.series, base.terms
    residual = series.values - from_channels(base.signal(base.vague.mean), series.real)
    yield [terms]
    found = subspace.independent_modes(series, residual, terms)
    if is_heavy(base):  # the orders are compared without the lines, which are slow to refit
        rest = without_lines(base)
        best = _best_version(rest.series, (each.but(lines=()) for each in found), rest)[1]
        yield [best.but(lines=terms.lines)] if best else []
    else:
        yield found
    if series.sensors > 1:
        yield [subspace.sensors_as_states(series, residual, terms)]


def _regular_starts(
    plain: Trial, gain: float, hint: Spectrum
) -> Iterator[Iterable[Iterable[Terms]]]:
    """Driven modes that come first, with that ``gain``, would imitate a season and hide it."""
    series = plain.series
    lines = Peaks(plain).lines(least=_SEASONAL * gain)
    yield [[plain.terms.adding(line)] for line in lines if line.harmonics == 1]
    seasons = [plain.terms.adding(line) for line in lines if line.harmonics > 1]
    if season := _best_version(series, seasons, plain)[1]:
        yield _backgrounds(base := tuned(Trial(series, season)))
        # Weak overtones are worth little against white noise, and much against what remains.
        line = base.terms.lines[0]
        count = min(2 * line.harmonics, MOST_HARMONICS, int(np.pi / abs(line.rate.imag)))
        sharper = attempt(series, base.terms.but(lines=(line._replace(harmonics=count),)))
        if count > line.harmonics and sharper:
            yield _backgrounds(sharper)
    waves = hint.select(hint.oscillates & (np.abs(hint.rates.imag) * series.span > 4 * np.pi))
    if waves.rank:
        yield [[as_terms(waves, series).but(offset=True)]]


def search(series: Series, hint: Spectrum, lines: bool) -> Trial:
    """The cheapest model that is found; ``hint`` has the rates of a fit under white noise."""
    plain = tuned(Trial(series, white(series)))
    best = best_change(plain, [_backgrounds(plain), *_random_changes(plain)], price(plain)) or plain
    for family in _regular_starts(plain, price(plain) - price(best), hint) if lines else ():
        best = best_change(plain, [family], price(best)) or best
    return improve(best, lines)
