"""A season that grows or shrinks with the level, as does the noise.

    y(t) = ... + exp(g t) [c_0 + Re Σ_h c_h exp(i h ω t) + v(t)]        h = 1, ..., harmonics

It is still a sum of exponentials, with the rates g + i h ω.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from enkf_dmd.core.result import free_kind
from enkf_dmd.models.linear.component import Proposal, register
from enkf_dmd.models.linear.components.line import Line
from enkf_dmd.models.linear.estimates import Estimates, Row
from enkf_dmd.models.linear.statespace.likelihood import Trial, attempt
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import NoiseGrowth, Regressor, Role, Term
from enkf_dmd.models.linear.structural.comparison import best_change, rescaled
from enkf_dmd.models.linear.structural.criterion import criterion
from enkf_dmd.models.linear.structural.periodogram import Periodogram
from enkf_dmd.models.linear.structural.search import simplest

_LATELY, _GOES_ON = 0.25, 0.6  # the end of the record, and the share of the growth it must keep
_VISIBLE = 0.2  # e-foldings of the level over the record: no season shows a smaller change


@register
@dataclass(frozen=True)
class GrowingSeason(Line):
    """Its rate is g + i ω. The changes that a `Line` may undergo apply to it too."""

    name = "growing season"

    middle: float = 0.0  # the time at which the noise has its usual level
    has_level: bool = True  # whether it has c_0; if not, the trend holds the whole level

    @classmethod
    def like(cls, line: Line, growth: float, series: Series) -> "GrowingSeason":
        """With the period and the harmonics of a line."""
        grown = line.but(rate=complex(growth, line.rate.imag))
        return cls(**vars(grown), middle=float(series.times.mean()))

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
        return NoiseGrowth(self.rate.real, self.middle)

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
        """Let a season grow with the level, or share that level with the trend in another way."""
        structure, series = trial.structure, trial.series
        seasons = [x for x in structure.of(Line) if x.tied_frequencies() and not x.grows]
        if not seasons or series.rules.driven is False or not (growth := _level_growth(series)):
            return
        trend = [term for term in structure.terms if term.role == Role.TREND]
        for old in seasons:
            if isinstance(old, cls):
                other = structure.swapping(old, old.but(has_level=not old.has_level))
                yield Proposal("give or take a growing level", [other] * bool(trend))
                yield Proposal("drop the trend", [structure.without(*trend)] * bool(trend))
                continue
            new = cls.like(old, growth, series)
            alone = structure.without(old, *trend).adding(new.but(wander=0.0))
            yield Proposal("let the season grow with the level", [alone], starts_neutral=True)

    @classmethod
    def better_start(cls, plain: Trial, best: Trial) -> Trial:
        """The season is sought in the record divided by its growth, where it is sharp."""
        series, rules = plain.series, plain.series.rules
        if rules.driven is not None or rules.frequencies or series.needs_free_modes:
            return best
        if not (growth := _level_growth(series)):
            return best
        level = np.exp(growth * (series.times - series.times.mean()))[:, None]
        even = replace(series, values=series.values / level)
        combs = Periodogram(Trial(even, simplest(even))).combs()
        bare = Structure(np.nanvar(even.values, axis=0) + series.least_noise, series.real)
        bare = bare if series.given_noise is None else bare.with_noise(series.given_noise)
        seasons = (
            cls.like(Line.of(x), growth, series) for x in combs if x.harmonics > 1 or x.whole
        )
        trials = filter(None, (attempt(series, bare.adding(each)) for each in seasons))
        first = Proposal("a growing season first", (rescaled(each).structure for each in trials))
        return best_change(plain, [first], criterion(best)) or best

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


def _level_growth(series: Series) -> float:
    """The slope of the logarithm, if the record keeps one sign, and that slope shows and lasts."""
    values = series.values[:, 0]
    times, values = series.times[values == values], values[values == values]
    if not series.real or not (np.all(values > 0) or np.all(values < 0)):
        return 0.0
    logs, last = np.log(np.abs(values)), slice(-max(int(_LATELY * len(times)), 3), None)
    growth, lately = (float(np.polyfit(times[x], logs[x], 1)[0]) for x in (slice(None), last))
    return growth * (abs(growth) * series.span > _VISIBLE and lately / growth > _GOES_ON)
