"""Which lines the periods that the user gave call for."""

from collections.abc import Sequence

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.structural.periodogram import Comb

_SAME_LINE = 2.0  # radians over the record: a line so near to a known one would list it twice
_SAME_FREQUENCY = 0.1  # radians over the record: no fit could share a coefficient between two


def _comb(frequency: float, harmonics: int) -> Comb:
    return Comb(frequency, harmonics, whole=abs(harmonics * abs(frequency) - np.pi) < 1e-9)


def is_among(
    frequency: float, others: Array, series: Series, radians: float = _SAME_FREQUENCY
) -> bool:
    """Whether it differs from any of the others by less than that over the record."""
    return bool(np.any(np.abs(others - frequency) * series.span < radians))


def known_combs(series: Series) -> list[Comb]:
    """The known frequencies, with the overtones that were asked for, each once."""
    rules, combs = series.rules, []
    taken = list(rules.frequencies)
    for frequency in rules.frequencies:
        overtones = [order * frequency for order in range(2, (rules.overtones or 0) + 2)]
        overtones = [each for each in overtones if abs(each) < series.highest_frequency + 1e-9]
        new = [each for each in overtones if not is_among(each, np.array(taken), series)]
        taken += new
        if new == overtones and not series.is_several:
            combs.append(_comb(frequency, 1 + len(new)))
        else:
            combs += [_comb(each, 1) for each in (frequency, *new)]
    return combs


def _frequencies(combs: Sequence[Comb]) -> Array:
    return np.sort([h * each.frequency for each in combs for h in range(1, each.harmonics + 1)])


def has_each_once(known: Sequence[Comb], sought: Sequence[Comb], series: Series) -> bool:
    """Whether a model with those lines has every known period, and none twice."""
    wanted, exact = known_combs(series), series.rules.overtones is not None
    held, given = _frequencies(known), np.sort([each.frequency for each in wanted])
    repeats = (np.sum(np.diff(each) * series.span < _SAME_FREQUENCY) for each in (held, given))
    found, needed = ({(x.frequency, x.harmonics * exact) for x in own} for own in (known, wanted))
    if not exact:  # a known period may be an overtone of another, as a day is of a week
        needed -= {each for each in needed - found if is_among(each[0], held, series)}
    twice = any(is_among(each, held, series, _SAME_LINE) for each in _frequencies(sought))
    return found == needed and len(set(repeats)) == 1 and not twice
