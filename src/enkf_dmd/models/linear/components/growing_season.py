"""Seasons whose size changes with the level of the record, as does the noise.

    y(t) = ... + exp(g t) [c_0 + Re Σ_h c_h exp(i h ω t) + v(t)]        a growing season
    y(t) = ... + L(t) [Re Σ_h c_h exp(i h ω t) + v(t)]                  a proportional one

The first is still a sum of exponentials, with the rates g + i h ω. In the second, L is a smooth
outline of the level, which keeps its last value after the record.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.result import free_kind
from enkf_dmd.models.linear.component import Proposal, register
from enkf_dmd.models.linear.components.line import Line
from enkf_dmd.models.linear.components.trend import Level, with_offset
from enkf_dmd.models.linear.estimates import Estimates, Row
from enkf_dmd.models.linear.statespace.likelihood import Trial, attempt
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import NoiseGrowth, Regressor, Role, Term
from enkf_dmd.models.linear.structural.comparison import best_change, rescaled
from enkf_dmd.models.linear.structural.criterion import criterion
from enkf_dmd.models.linear.structural.periodogram import Periodogram
from enkf_dmd.models.linear.structural.search import simplest

_MOST_PIECES, _CYCLES = 10, 2  # of an outline, and the fewest cycles of the season in each
_VISIBLE = 0.2  # e-foldings of the level over the record: no season shows a smaller change


@register
@dataclass(frozen=True)
class GrowingSeason(Line):
    """Its rate is g + i ω. The changes that a `Line` may undergo apply to it too."""

    name = "growing season"

    middle: float = 0.0  # the time at which the noise has its usual level
    has_level: bool = True  # whether it has c_0; a stored fit may leave the level to its trend

    @classmethod
    def like(cls, line: Line, growth: float, series: Series) -> "GrowingSeason":
        """With the period and the harmonics of a line."""
        rate, middle = complex(growth, line.rate.imag), float(series.times.mean())
        return cls(rate, line.harmonics, whole=line.whole, known=line.known, middle=middle)

    def regressors(self, real: bool) -> list[Regressor]:
        """See `Term`."""
        own = super().regressors(real) + [Regressor(order=0)] * self.has_level
        rates = (complex(self.rate.real, each.rate.imag) for each in own)
        return [x._replace(rate=y, shares_growth=True) for x, y in zip(own, rates, strict=True)]

    def free_directions(self, real: bool, every: bool = False) -> list[complex]:
        """See `Term`."""
        return [1 + 0j, *(each for each in super().free_directions(real, every) if each == 1j)]

    def noise_growth(self) -> NoiseGrowth:
        """See `Term`."""
        return lambda times: self.rate.real * (times - self.middle)

    @classmethod
    def required(cls, series: Series) -> list[Term]:
        """None, as known periods begin as plain lines."""
        return []

    @classmethod
    def allows(cls, structure: Structure, series: Series) -> bool:
        """See `Component`."""
        return sum(season.has_level for season in structure.of(cls)) < 2

    @classmethod
    def proposals(cls, trial: Trial, periodogram: Periodogram) -> Iterator[Proposal]:
        """Let a season and its level grow together, in place of any trend."""
        structure, series = trial.structure, trial.series
        trend = [term for term in structure.terms if term.role == Role.TREND]
        for old in _seasons(trial, cls):
            if growth := _growth(series):
                alone = structure.without(old, *trend).adding(cls.like(old, growth, series))
                yield Proposal("let the season grow with the level", [alone], starts_neutral=True)

    @classmethod
    def better_start(cls, plain: Trial, best: Trial) -> Trial:
        """The season is sought in the record divided by its level, where it is sharp."""
        series, rules = plain.series, plain.series.rules
        if rules.driven is not None or rules.frequencies or series.needs_free_modes:
            return best
        if not (outline := _outline(series, _MOST_PIECES // 3)):
            return best
        even = replace(series, values=series.values / np.exp(outline.at(series.times))[:, None])
        combs = Periodogram(Trial(even, simplest(even))).combs()
        lines = [Line.of(each) for each in combs if each.harmonics > 1 or each.whole]
        bare = Structure(np.nanvar(even.values, axis=0) + series.least_noise, series.real)
        bare = bare if series.given_noise is None else bare.with_noise(series.given_noise)
        growing = (bare.adding(cls.like(x, _growth(series), series)) for x in lines)
        following = (x for line in lines for x in ProportionalSeason.added(bare, line, series))
        proposals = [
            Proposal("a growing season first", _rescaled(growing, series)),
            Proposal("a proportional season first", _rescaled(following, series)),
        ]
        return best_change(plain, proposals[not _growth(series) :], criterion(best)) or best

    @classmethod
    def resized(cls, trial: Trial, periodogram: Periodogram, larger: bool) -> Iterator[Proposal]:
        """See `Component`."""
        return cls.proposals(trial, periodogram)

    def label(self) -> str:
        """See `Component`."""
        period = 2 * np.pi / abs(self.rate.imag)
        return f"growing season of {period:.4g} steps ({self.harmonics} harmonics)"

    def rows(self, estimates: Estimates) -> list[Row]:
        """See `Component`."""
        kinds = ["season", *["overtone"] * (self.harmonics - 1), free_kind(self.rate.real, True)]
        return list(map(estimates.row, kinds, self.parts(estimates.structure)))


@register
@dataclass(frozen=True)
class ProportionalSeason(Line):
    """The logarithm of L is straight between its ``knots``, and zero at the last."""

    name = "proportional season"

    knots: tuple[float, ...] = ()
    logarithms: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        # A stored fit gives arrays, but terms are compared and hashed.
        vars(self).update(knots=tuple(self.knots), logarithms=tuple(self.logarithms))

    @classmethod
    def added(cls, rest: Structure, line: Line, series: Series) -> list[Structure]:
        """Versions of the ``rest`` with such a season for a line, and with a level that moves."""
        cycles = series.span * abs(line.rate.imag) / (2 * np.pi)
        if not (outline := _outline(series, int(np.clip(cycles / _CYCLES, 1, _MOST_PIECES)))):
            return []
        knots, logarithms = map(tuple, (outline.knots, outline.logarithms - outline.logarithms[-1]))
        season = cls(1j * line.rate.imag, line.harmonics, knots=knots, logarithms=logarithms)
        rest = with_offset(rest, replace(season, whole=line.whole, known=line.known))
        if rest.amplitudes_in(Role.TREND).size:
            return [rest]
        steps = np.nanstd(series.values, axis=0) / np.sqrt(series.span)
        return [rest, *Level(0j, steps).added_to(rest)]

    def envelope(self, times: Array, centre: float, span: float) -> Array:
        """See `Term`."""
        return np.exp(self.noise_growth()(times))

    def noise_growth(self) -> NoiseGrowth:
        """See `Term`."""
        return _Outline(np.array(self.knots), np.array(self.logarithms)).at

    @classmethod
    def required(cls, series: Series) -> list[Term]:
        """None, as known periods begin as plain lines."""
        return []

    @classmethod
    def allows(cls, structure: Structure, series: Series) -> bool:
        """See `Component`."""
        return not any(season.grows or season.wander for season in structure.of(cls))

    @classmethod
    def proposals(cls, trial: Trial, periodogram: Periodogram) -> Iterator[Proposal]:
        """Let a season follow the level."""
        for old in _seasons(trial, cls) * (not trial.structure.of(cls)):
            versions = cls.added(trial.structure.without(old), old, trial.series)
            versions = list(_rescaled(versions, trial.series))
            yield Proposal("let the season follow the level", versions, starts_neutral=True)

    @classmethod
    def better_start(cls, plain: Trial, best: Trial) -> Trial:
        """`GrowingSeason` makes the start for both."""
        return best

    @classmethod
    def resized(cls, trial: Trial, periodogram: Periodogram, larger: bool) -> Iterator[Proposal]:
        """See `Component`."""
        return cls.proposals(trial, periodogram)

    def label(self) -> str:
        """See `Component`."""
        return f"proportional {super().label()}"


class _Outline(NamedTuple):
    """The logarithm of a record's level at (j,) times."""

    knots: Array
    logarithms: Array

    def at(self, times: Array) -> Array:
        return np.interp(times, self.knots, self.logarithms)


def _outline(series: Series, pieces: int) -> _Outline | None:
    """Of so many straight pieces, if the record keeps one sign and its level visibly moves."""
    values = series.values[:, 0]
    times, values = series.times[values == values], values[values == values]
    if not series.real or len(times) <= pieces or not (np.all(values > 0) or np.all(values < 0)):
        return None
    knots = np.quantile(times, np.linspace(0, 1, pieces + 1))
    hats = np.array([np.interp(times, knots, unit) for unit in np.eye(len(knots))])
    logarithms = np.linalg.lstsq(hats.T, np.log(np.abs(values)), rcond=None)[0]
    outline = _Outline(knots, logarithms - logarithms.mean())
    return outline if np.ptp(logarithms) > _VISIBLE else None


def _growth(series: Series) -> float:
    """The slope of the level's logarithm, or zero if it has none to speak of."""
    line = _outline(series, 1)
    return float(np.diff(line.logarithms)[0] / np.diff(line.knots)[0]) if line else 0.0


def _seasons(trial: Trial, kind: type[Line]) -> list[Line]:
    """Those that could become one of that kind."""
    lines = trial.structure.of(Line) * (trial.series.rules.driven is not False)
    return [x for x in lines if x.tied_frequencies() and not (x.grows or isinstance(x, kind))]


def _rescaled(structures: Iterable[Structure], series: Series) -> Iterator[Structure]:
    trials = filter(None, (attempt(series, each) for each in structures))
    return (rescaled(each).structure for each in trials)
