"""An exponential with a coefficient of its own on each sensor; with overtones, a season.

    y(t) = ... + Re Σ_h (c_h + (wander / h) a_h(t)) exp(h rate t)        h = 1, ..., harmonics

Each a_h is a random walk, which makes this the trigonometric seasonal of Harvey (1989).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from enkf_dmd.core.arrays import TINY, energy
from enkf_dmd.core.estimates.growth import lives_too_briefly
from enkf_dmd.core.judging.whiteness import repeat_lag
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.result import free_kind
from enkf_dmd.core.sensors.noise import are_precise
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.models.linear.component import Component, Penalty, Proposal, register
from enkf_dmd.models.linear.components.known_periods import (
    has_each_once,
    is_among,
    known_combs,
)
from enkf_dmd.models.linear.components.mode import MOST_STATES
from enkf_dmd.models.linear.components.oscillator import Oscillator, is_narrow, unforced
from enkf_dmd.models.linear.estimates import Estimates, Part, Row
from enkf_dmd.models.linear.statespace.likelihood import Trial, attempt
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import (
    LOGARITHM,
    Amplitude,
    Parameter,
    Regressor,
    Role,
    Term,
)
from enkf_dmd.models.linear.structural import penalties
from enkf_dmd.models.linear.structural.comparison import (
    best_change,
    completions,
    rated,
    rescaled,
    tuned,
)
from enkf_dmd.models.linear.structural.criterion import criterion, is_allowed
from enkf_dmd.models.linear.structural.periodogram import (
    MOST_HARMONICS,
    Comb,
    Periodogram,
    worth,
)
from enkf_dmd.models.linear.structural.search import simplest
from enkf_dmd.models.steady import Problem, rough_rates, strongest_rates

_NEW, _CHANGED = "new lines", "changes of the lines"
_SHARP = 5  # e-foldings over the record: such peaks are tried as lines all at once
_NEAR = 3.0  # radians over the record between two frequencies that may be one
_WANDERS = (0.3, 2.0)  # of a season over the record, in innovations
_TRANSIENT = 3  # e-foldings over the record, from which a decay is sought apart from the lines
_SEASONAL = 0.2  # of the best start's gain: a season that gains less needs no start of its own
_MOST_NESTED = 12  # cycles of one known period in another, as of months in a year
_LONG_SEASON = 4 * MOST_HARMONICS  # harmonics: resolves two hours in a week
_FADINGS = (1, 2, 4)  # of a mode, over that of a record whose end is only noise
_ALMOST = 3.0  # nats: odds of 20 to 1


@register
@dataclass(frozen=True)
class Line(Component):
    """See the module."""

    name, place = "line", 40

    rate: complex
    harmonics: int = 1
    turns: bool = True  # whether it has a phase; if not, its frequency is 0 or pi
    grows: bool = False  # whether its growth rate is free; if not, that is zero
    whole: bool = False  # whether its period is held: at whole steps, or at a day, week or year
    wander: float = 0.0
    known: bool = False  # whether the user gave its period

    @classmethod
    def of(cls, comb: Comb, known: bool = False) -> "Line":
        """With no growth."""
        return cls(1j * comb.frequency, comb.harmonics, whole=comb.whole, known=known)

    def at(self, frequency: float, **changes: Any) -> Self:
        """At another frequency, with the same growth."""
        return self.but(rate=complex(self.rate.real, frequency), **changes)

    @property
    def comb(self) -> Comb:
        """Its peaks."""
        return Comb(self.rate.imag, self.harmonics, self.whole)

    def has_phase(self, real: bool) -> list[bool]:
        """For each harmonic. In real data, one that changes sign at each step has none."""
        top = self.turns and not (real and self.harmonics * self.rate.imag > np.pi - 1e-9)
        return [True] * (self.harmonics - 1) + [top if self.whole else self.turns]

    def regressors(self, real: bool) -> list[Regressor]:
        """See `Term`."""
        phases = enumerate(self.has_phase(real), 1)
        return [Regressor(h * self.rate, own, h, self.known and h == 1) for h, own in phases]

    def free_directions(self, real: bool, every: bool = False) -> list[complex]:
        """See `Term`."""
        turns = self.has_phase(real)[0]
        free = {1 + 0j: self.grows or every, 1j: turns and (every or not self.whole)}
        return [direction for direction, own in free.items() if own and not self.known]

    def amplitudes(self, real: bool, sensors: int) -> list[Amplitude]:
        """See `Term`."""
        return [
            Amplitude(x.rate, np.full(sensors, self.wander / x.order), 1 + x.has_phase, walk=1.0)
            for x in (self.regressors(real)[: self.harmonics] if self.wander else ())
        ]

    def parameters(self) -> list[Parameter]:
        """See `Term`."""
        return [Parameter("wander", LOGARITHM)] if self.wander else []

    @classmethod
    def required(cls, series: Series) -> list[Term]:
        """See `Component`."""
        return [] if series.is_several else [cls.of(x, known=True) for x in known_combs(series)]

    @classmethod
    def allows(cls, structure: Structure, series: Series) -> bool:
        """See `Component`. Several records have no common clock for a line's phase."""
        rules, lines = series.rules, structure.of(cls)
        if series.is_several:
            return not lines
        sought = [line.comb for line in lines if not line.known]
        known = [line.comb for line in lines if line.known and not line.grows]
        return not (
            (rules.driven and sought)
            or (
                rules.band and not all(rules.is_in_band(x.frequency) for x in sought if x.frequency)
            )
            or (
                rules.overtones is not None
                and any(x.harmonics > rules.overtones + 1 for x in sought)
            )
            or any(x.wander and x.harmonics * abs(x.rate.imag) > np.pi + 1e-9 for x in lines)
            or (rules.frequencies and not has_each_once(known, sought, series))
        )

    def _is_sound(self, trial: Trial) -> bool:
        series = trial.series
        beyond = self.harmonics * abs(self.rate.imag) > series.highest_frequency + 1e-9
        if beyond or (series.real and self.rate.imag < 0):
            return False
        strength = float(np.linalg.norm(trial.sizes_of(self)[0] * trial.weights))
        return not lives_too_briefly(self.rate.real, strength, series.times)

    def _is_usual_season(self, trial: Trial) -> bool:
        """Whether it was found at a favoured period, and is more than one line at an overtone."""
        if self.known or not self.whole or self.harmonics == 1:
            return False
        period = 2 * np.pi / abs(self.rate.imag)
        if not penalties.is_favoured(period, trial.series.rules):
            return False
        gains = np.maximum(worth(trial.scores_of(self)[: self.harmonics] / 2).sum(axis=1), 0)
        return bool(gains.argmax() == 0 or gains.sum() - gains.max() > penalties.OVERTONES)

    def penalty(self, trial: Trial) -> Penalty:
        """See `Component`."""
        series, (count, nats) = trial.series, super().penalty(trial)
        if not self._is_sound(trial):
            return Penalty(nats=np.inf)
        if self.whole and not self.known:
            period = 2 * np.pi / abs(self.rate.imag)
            nats += float(penalties.whole_period(period, len(series.times), series.rules))
        if not self._is_usual_season(trial):
            nats += penalties.LONE_LINE * (self.whole and not self.known)
            nats += penalties.OVERTONES * (self.harmonics > 1)
        return Penalty(count, nats + penalties.rise(self.rate.real * series.span))

    @classmethod
    def proposals(cls, trial: Trial, periodogram: Periodogram) -> Iterator[Proposal]:
        """See `Component`."""
        series, lines = trial.series, trial.structure.of(cls)
        if series.is_several or (series.rules.driven and not lines):
            return
        yield from _new_lines(trial, periodogram)
        for line in lines:
            yield from _changes_of(line, trial)
        yield from _gathered(trial)
        yield from _from_oscillators(trial)

    @classmethod
    def resized(cls, trial: Trial, periodogram: Periodogram, larger: bool) -> Iterator[Proposal]:
        """See `Component`."""
        structure, rules = trial.structure, trial.series.rules
        for line in (each for each in structure.of(cls) if each.harmonics > 1):
            fewer = structure.swapping(line, line.but(harmonics=line.harmonics - 1))
            yield Proposal("drop an overtone", [fewer])
        if larger and (rules.names_lines or rules.growth == "zero"):
            for comb in periodogram.combs(least=-np.inf):
                yield Proposal("add a line", [structure.adding(cls.of(comb))])

    @classmethod
    def better_start(cls, plain: Trial, best: Trial) -> Trial:
        """Oscillators that come first would imitate a season, and hide it."""
        if plain.series.rules.driven or plain.series.needs_free_modes:
            return best
        for proposals in _starts(plain, best):
            if effort.is_spent():
                break
            best = best_change(plain, proposals, criterion(best)) or best
        return best

    def label(self) -> str:
        """See `Component`."""
        if self.harmonics == 1 and not self.wander:
            return f"{free_kind(self.rate, self.grows)} line"
        period = 2 * np.pi / abs(self.rate.imag)
        return (
            "wandering " * bool(self.wander)
            + f"season of {period:.4g} steps ({self.harmonics} harmonics)"
        )

    def parts(self, structure: Structure) -> list[Part]:
        """See `Component`."""
        own = list(range(len(structure.amplitudes))[structure.amplitudes_of(self)])
        return [
            x._replace(amplitudes=own[h : h + 1]) for h, x in enumerate(super().parts(structure))
        ]

    def rows(self, estimates: Estimates) -> list[Row]:
        """See `Component`."""
        seasonal = self.harmonics > 1 or self.wander
        kinds = ["season" if seasonal else free_kind(self.rate, self.grows)]
        kinds += ["overtone"] * (self.harmonics - 1)
        return list(map(estimates.row, kinds, self.parts(estimates.structure)))

    def tied_frequencies(self) -> list[float]:
        """See `Component`."""
        tied = self.harmonics > 1 or self.wander or self.known
        return [h * self.rate.imag for h in range(1, self.harmonics + 1) if tied]


def _narrow(trial: Trial) -> list[Oscillator]:
    """The oscillators that could be lines."""
    return [x for x in unforced(trial.structure) if x.width == 2 and is_narrow(x, trial.series)]


def _wandering(structure: Structure, line: Line, trial: Trial) -> list[Structure]:
    step = 1 / (trial.filter.weights.max() * np.sqrt(trial.series.span))
    return [structure.adding(line.but(wander=size * step)) for size in _WANDERS]


def _whole(line: Line, series: Series) -> list[Line]:
    """The line at each whole or calendar period that is near."""
    frequency = line.rate.imag
    if line.whole or line.grows or line.known or not series.whole_steps:
        return []
    if not 1 / series.span <= abs(frequency) <= np.pi + 1e-9:
        return []
    periods = {
        np.round(2 * np.pi / frequency),
        *np.copysign(series.rules.calendar or (), frequency),
    }
    near = (x for x in 2 * np.pi / np.sort([*periods]) if abs(x - frequency) * series.span <= _NEAR)
    return [line.at(each, whole=True) for each in near]


def _new_lines(trial: Trial, periodogram: Periodogram) -> Iterator[Proposal]:
    structure, series, lines = trial.structure, trial.series, trial.structure.of(Line)
    for line in map(Line.of, periodogram.combs()):
        # A season takes the place of lines and narrow peaks at its overtones.
        orders = line.rate.imag * np.arange(1, line.harmonics + 1)
        others: list[Line | Oscillator] = [old for old in lines if not old.known]
        others += _narrow(trial) * (line.harmonics > 1)
        covered = [
            old
            for old in others
            if (np.abs(orders - old.rate.imag).min() + min(old.rate.real, 0)) * series.span < _NEAR
        ]
        versions = [
            structure.adding(line),
            *[structure.without(*covered).adding(line)] * bool(covered),
        ]
        yield Proposal("add a line or a season", versions, _NEW)
    for line in (each for each in lines if not each.grows):
        if (count := periodogram.more_harmonics(line.comb)) > line.harmonics:
            fuller = structure.swapping(line, line.but(harmonics=count))
            yield Proposal("add overtones", [fuller], _NEW)
    problem = Problem(series.times, periodogram.innovations.T, None, series.sensors)
    for rate, turns in strongest_rates(problem):
        if -rate.real * series.span > _TRANSIENT:
            transient = Line(rate, turns=turns, grows=True)
            yield Proposal("add a ring-down", [structure.adding(transient)], _NEW)


def _changes_of(line: Line, trial: Trial) -> Iterator[Proposal]:
    structure, series, lines = trial.structure, trial.series, trial.structure.of(Line)
    fewer, all_turn = structure.without(line), all(line.has_phase(series.real))

    def to(change: str, *terms: Term) -> Proposal:
        return Proposal(change, [fewer.adding(*terms)], _CHANGED)

    yield to("drop a line")
    scores, sizes = (x(line)[: line.harmonics] for x in (trial.scores_of, trial.sizes_of))
    count = 1 + int(np.cumsum(worth(scores / 2).sum(axis=1)).argmax())
    if count < line.harmonics:
        yield to("drop overtones", line.but(harmonics=count))
    order = 1 + int(np.linalg.norm(sizes, axis=1).argmax())
    if order > 1 and not line.known:  # slow noise can pass for the fundamental of the true season
        whole = line.whole and round(2 * np.pi / line.rate.imag) % order == 0
        faster = line.at(order * line.rate.imag, harmonics=line.harmonics // order, whole=whole)
        yield to("overtone to fundamental", faster)
    for held in _whole(line, series):
        yield to("round the period", held)
    if line.whole and not line.known and all_turn:
        yield to("free the period", line.but(whole=False))
    if line.grows and line.turns:
        yield to("hold the growth at zero", Line(1j * line.rate.imag))
    elif line.harmonics == 1 and not (line.wander or line.whole or line.grows):
        yield to("free the growth", line.but(grows=True))
    if (
        series.sensors == 1
        and not (line.grows or line.wander)
        and (line.harmonics > 1 or line.whole)
    ):
        # A line close by may beat with it, in imitation of a season that changes.
        close = [x for x in lines if abs(x.rate.imag - line.rate.imag) * series.span < 2 * np.pi]
        versions = _wandering(structure.without(*close), line, trial)
        yield Proposal("let the season wander", versions, _CHANGED)
    if line.turns and all_turn:
        decay = max(-line.rate.real, 3 / series.span)
        mode = Oscillator(complex(-decay, line.rate.imag), sizes[0] * np.sqrt(decay))
        yield Proposal("line to oscillator", mode.added_to(fewer), _CHANGED)
    for base in lines:
        order = round(line.rate.imag / base.rate.imag) if base.rate.imag else 0
        apart = abs(order * base.rate.imag - line.rate.imag) * series.span
        if 1 < order <= base.harmonics + 3 and apart < _NEAR and not base.grows:
            tied = base.but(harmonics=max(base.harmonics, order * line.harmonics))
            yield Proposal("line to overtone", [fewer.swapping(base, tied)], _CHANGED)


def _gathered(trial: Trial) -> Iterator[Proposal]:
    """One season of a usual period, for the lines and narrow peaks that lie at its overtones."""
    structure, series, most = trial.structure, trial.series, 0
    candidates: list[Line | Oscillator] = [*structure.of(Line), *_narrow(trial)]
    for period in (
        penalties.favoured_periods(series.rules) if series.whole_steps and series.real else ()
    ):
        frequency, found, top = 2 * np.pi / period, [], 1
        for term in candidates:
            order = round(term.rate.imag / frequency)
            apart = abs(order * frequency - term.rate.imag) + min(term.rate.real, 0)
            if 0 < order <= MOST_HARMONICS and apart * series.span < _NEAR:
                found.append(term)
                top = max(top, order * getattr(term, "harmonics", 1))
        # One peak at an overtone is a line of its own, and no season.
        alone = len(found) == 1 and round(found[0].rate.imag / frequency) > 1
        if len(found) > most and series.span > 2 * period and not alone:
            most, season = len(found), Line(1j * frequency, min(top, int(period / 2)), whole=True)
            rest = structure.without(*found)
            if most > 1 or not getattr(found[0], "whole", False):
                versions = _wandering(rest, season, trial) * (series.sensors == 1)
                yield Proposal("gather into a season", [rest.adding(season), *versions], _CHANGED)


def _from_oscillators(trial: Trial) -> Iterator[Proposal]:
    structure, series = trial.structure, trial.series
    sharp = [mode for mode in _narrow(trial) if -mode.rate.real * series.span < _SHARP]
    if len(sharp) > 1:
        steady = structure.without(*sharp).adding(*(Line(1j * mode.rate.imag) for mode in sharp))
        yield Proposal("all sharp oscillators to lines", [steady], _CHANGED)
    early, late = (energy(half) + TINY for half in np.array_split(trial.residual, 2))
    fading = np.log(early / late) / series.span  # an oscillator's own decay is then too slow
    for mode in _narrow(trial):
        fewer = structure.without(mode)
        lines = [Line(1j * (mode.rate.imag + shift / series.span)) for shift in (0, -2, 2)]
        if abs(mode.rate.imag) * series.span > 4 * np.pi:
            versions = [fewer.adding(line) for line in lines + _whole(lines[0], series)]
            yield Proposal("oscillator to line", versions, _CHANGED)
        rates = [mode.rate] + [
            complex(-x * fading, mode.rate.imag) for x in _FADINGS if fading * series.span > 1
        ]
        versions = [fewer.adding(Line(rate, grows=True)) for rate in rates]
        yield Proposal("oscillator to ring-down", versions, _CHANGED)


def _known_starts(plain: Trial, periodogram: Periodogram) -> Iterator[Iterator[Proposal]]:
    """The known periods with their overtones."""
    series, fuller, lines = plain.series, plain.structure, plain.structure.of(Line)
    for line in lines:
        longer = fuller.swapping(line, line.but(harmonics=periodogram.more_harmonics(line.comb)))
        fuller = longer if is_allowed(longer, series) else fuller
    if set(fuller.of(Line)) != set(lines):
        yield completions(tuned(Trial(series, fuller)), "overtones of the known periods")
    for outer in lines:
        # Overtones of the week beside those of the day say how one day differs from another.
        overtones = outer.rate.imag * np.arange(2, _MOST_NESTED + 1)
        if not (inner := [x for x in lines if is_among(x.rate.imag, overtones, series)]):
            continue
        nested = max(round(each.rate.imag / outer.rate.imag) for each in inner)
        others, line = plain.structure.without(outer, *inner), outer.but(harmonics=nested)
        for _ in range(2):  # the weak ones stand out once the strong ones are in
            if rest := attempt(series, others.adding(line)):
                line = line.but(
                    harmonics=Periodogram(tuned(rest)).more_harmonics(line.comb, nested)
                )
        if whole := attempt(series, others.adding(line)):
            yield completions(tuned(whole), "one known period within another")


def _long_season(plain: Trial, best: Trial) -> Trial | None:
    """With a season that has more overtones than a comb is tried with, if ``best`` misses one."""
    series = plain.series
    even = series.whole_steps and len(series.times) > series.span
    if not even or series.rules.names_lines or not (lag := repeat_lag(best.innovations, 1)):
        return None
    line = Line(2j * np.pi / lag, min(lag // 2, _LONG_SEASON), whole=True)
    return attempt(series, plain.structure.adding(line)) if lag // 2 > MOST_HARMONICS else None


def _starts(plain: Trial, best: Trial) -> Iterator[Iterator[Proposal]]:
    """Seasons first, if they may compete with the ``best`` start so far."""
    series, periodogram = plain.series, Periodogram(plain)
    yield from _known_starts(plain, periodogram)
    if long := _long_season(plain, best):
        yield completions(long, "a long season first")
    narrow = [is_narrow(mode, series) for mode in best.structure.of(Oscillator)]
    # No steady model competes, as it cannot weigh the values.
    if series.errors is not None and (any(narrow) or not narrow or not best.is_white):
        yield iter([Proposal("exponentials in the precise values", _steady_estimates(plain))])
    combs = periodogram.combs(_SEASONAL * (criterion(plain) - criterion(best)))
    found = [(each.harmonics > 1, plain.structure.adding(Line.of(each))) for each in combs]
    if series.highest_frequency > np.pi:  # a season's overtones can pass for a line's aliases
        yield (Proposal("a line first", [each]) for is_season, each in found if not is_season)
    seasons = Proposal("a season first", [each for is_season, each in found if is_season])
    if season := rated(series, seasons, plain).structure:
        yield completions(base := tuned(Trial(series, season)), seasons.change)
        # Weak overtones are worth little against white noise, and much against what remains.
        line = base.structure.of(Line)[-1]
        most = int(series.highest_frequency / abs(line.rate.imag))
        count = min(2 * line.harmonics, MOST_HARMONICS, most)
        sharper = attempt(series, base.structure.swapping(line, line.but(harmonics=count)))
        if count > line.harmonics and sharper:
            yield completions(sharper, "a sharper season first")


def _steady_estimates(plain: Trial) -> Iterator[Structure]:
    series = plain.series
    assert series.errors is not None
    used = ((series.values == series.values) & are_precise(series.errors.T).T).T
    rows, growth = np.nan_to_num(series.values).T * used, series.rules.growth
    problem = Problem(series.times, rows, used.astype(float), series.sensors, growth=growth)
    lines = as_lines(rough_rates(problem, None, MOST_STATES, None).spectrum, series)
    turning = (x for x in lines.of(Line) if not x.known and abs(x.rate) * series.span > 1)
    if start := attempt(series, plain.structure.adding(*turning)):
        yield rescaled(start).structure


def as_lines(spectrum: Spectrum, series: Series) -> Structure:
    """A fit of constant rates under white noise, as a model of this kind."""
    pairs = zip(spectrum.rates.tolist(), spectrum.oscillates.tolist(), strict=True)
    base, grows = simplest(series), series.rules.growth != "zero"
    known = np.array([rate for line in base.of(Line) for rate in base.rates_of(line)])
    lines = (
        Line(rate, turns=turns, grows=grows)
        for rate, turns in pairs
        if np.all(np.abs(known - rate) * series.span > np.pi)
    )
    return base.without(*(x for x in base.terms if x.role == Role.TREND)).adding(*lines)


def alias(trial: Trial) -> float | None:
    """Another frequency that serves almost as well as that of the strongest line found."""
    series, structure = trial.series, trial.structure
    sought = [line for line in structure.of(Line) if line.turns and not line.known]
    rests = [(rest, x) for x in sought if (rest := attempt(series, structure.without(x)))]
    if not rests:
        return None
    rest, line = max(rests, key=lambda pair: pair[0].cost)
    others = (
        line.at(comb.frequency, whole=False)
        for comb in Periodogram(tuned(rest)).combs()
        if abs(comb.frequency - line.rate.imag) * series.span > 2 * np.pi
    )
    proposals = (Proposal("alias", [structure.swapping(line, x)], _CHANGED) for x in others)
    rival = best_change(trial, proposals, criterion(trial) + _ALMOST)
    return None if rival is None else rival.structure.of(Line)[-1].rate.imag
