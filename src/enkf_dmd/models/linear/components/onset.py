"""A blow at an unknown time, after which the modes ring from a new state.

    a(time) = exp(rate) a(time - 1) + size · struck · w        each real part of w has unit variance

Each mode keeps its rate and its shape from blow to blow.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy, interpolate_gaps
from enkf_dmd.core.estimates.bursts import find_bursts
from enkf_dmd.core.estimates.penalty import EVENT_MARGIN, event_penalty
from enkf_dmd.core.fitted.events import ONSET, Event
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.models.linear.component import Component, Penalty, Proposal, register
from enkf_dmd.models.linear.components.free_mode import FreeMode, modes_of
from enkf_dmd.models.linear.components.mode import MOST_STATES, Mode
from enkf_dmd.models.linear.estimates import Estimates, Part, Past
from enkf_dmd.models.linear.statespace.likelihood import Trial, attempt
from enkf_dmd.models.linear.statespace.series import Series, from_channels
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import Impulse, Role, Term
from enkf_dmd.models.linear.structural.jumps import Jumps, are_apart
from enkf_dmd.models.linear.structural.periodogram import Periodogram
from enkf_dmd.models.steady import Problem, rough_rates, strongest_rates

_CHANGED = "changes of the onsets"
_SIZES = (0.03, 1.0)  # of a further blow, over those so far
_FASTEST_DECAY = 0.5  # per step, of a struck mode: a briefer response is a faulty value
_AT_REST = 1e-4  # of a blow: a start that the first snapshots cannot tell from none
_LOUDER = 2  # times the energy before a blow, that the stretch after it must have
_SHORTEST = 16  # snapshots after a blow, from which modes can be found
_LEAST_CHANGE = 0.3  # radians or e-foldings in that stretch: a slower mode is a level
_RINGING = 256  # snapshots, within which the response to a blow has its peak


@register
@dataclass(frozen=True)
class Onset(Component):
    """See the module. The ``size`` is only a prior; the filter finds the new state."""

    name, place, role, is_event = ONSET, 25, Role.STATE, True

    time: float
    size: float = 1.0

    def impulse(self) -> Impulse:
        """See `Term`."""
        return Impulse(self.time, self.size)

    def following(self, old: tuple[Term, ...], new: tuple[Term, ...]) -> Term | None:
        """It goes with the last mode that it strikes."""
        return self if any(isinstance(x, Mode) and x.struck for x in new) else None

    @classmethod
    def allows(cls, structure: Structure, series: Series) -> bool:
        """See `Component`."""
        times = [onset.time for onset in structure.of(cls)]
        lasting = all(x.rate.real > -_FASTEST_DECAY for x in structure.of(Mode) if x.struck)
        return not times or (series.rules.has_events and lasting and are_apart(times, series.times))

    def penalty(self, trial: Trial) -> Penalty:
        """See `Component`."""
        return Penalty(nats=event_penalty(len(trial.series.times)))

    @classmethod
    def completions(cls, base: Trial) -> Iterator[Proposal]:
        """The modes that ring after the strongest blow, if the record has any."""
        rules = base.series.rules
        if rules.has_events and not rules.driven and base.series.inputs is None:
            yield Proposal("ring-downs after blows", _first_estimates(base))

    @classmethod
    def proposals(cls, trial: Trial, periodogram: Periodogram) -> Iterator[Proposal]:
        """See `Component`."""
        if trial.structure.of(cls):
            yield from changes_of_onsets(trial, periodogram.jumps)
            yield Proposal("add a ring-down after the onsets", _with_another_mode(trial))
        elif any(term.is_event for term in trial.structure.terms):  # that one hid the blows
            yield from cls.completions(trial)

    def parts(self, structure: Structure) -> list[Part]:
        """None: it has no rate."""
        return []

    def events(self, estimates: Estimates, past: Past) -> list[Event]:
        """Its size is the peak of the ringing that it starts."""
        first, system = int(np.searchsorted(past.times, self.time)), estimates.tracker.system
        pair, later = past.times[first - 1 : first + 1], past.times[first : first + _RINGING]
        before, after = past.amplitudes(pair)
        struck = [bool(each.struck) for each in estimates.structure.amplitudes]
        jump = (after - before * system.turns(np.diff(pair))[0]) * struck
        ringing = (jump * system.turns(later - self.time)) @ estimates.view.shapes
        ringing = np.abs(ringing.real if estimates.structure.real else ringing)
        peak = int(energy(ringing, axis=1).argmax())
        variance = past.variance(np.array([pair[0], later[peak]])).sum(axis=1)
        sensor = int((ringing[peak] ** 2 / (variance + TINY)).argmax())
        peak = int(ringing[:, sensor].argmax())
        sizes = ringing[peak] * (np.arange(len(variance)) == sensor)
        return [Event.whitened(self.time, self.name, sizes, variance, estimates.sensors)]


def _likeliest(trial: Trial, jumps: Jumps, size: float) -> list[Onset]:
    taken, times = [each.time for each in trial.structure.impulses], trial.series.times
    place = jumps.of_states(size * np.sqrt(trial.system.struck), taken)
    return [] if place is None else [Onset(float(times[place]), size)]


def changes_of_onsets(trial: Trial, jumps: Jumps) -> Iterator[Proposal]:
    """One more, one fewer, or one at a better time, for the modes that can be struck."""
    structure, onsets = trial.structure, trial.structure.of(Onset)
    usual = max((onset.size for onset in onsets), default=1.0)
    more = (each for size in _SIZES for each in _likeliest(trial, jumps, size * usual))
    yield Proposal("add an onset", map(structure.adding, more))
    for onset in onsets:
        yield Proposal("drop an onset", [fewer := structure.without(onset)], _CHANGED)
        if rest := attempt(trial.series, fewer, trial):
            elsewhere = _likeliest(rest, Jumps(rest), onset.size)
            yield Proposal(
                "move an onset", [fewer.adding(x) for x in elsewhere if x != onset], _CHANGED
            )


def _filled(series: Series, channels: Array) -> Array:
    """As (m, k) values, with the gaps bridged."""
    values = from_channels(np.where(series.seen, channels, np.nan), series.real)
    return interpolate_gaps(values.T, series.times).T


def _stretches(series: Series, onsets: Array) -> tuple[Series, list[slice]]:
    """The series as if each onset began a record, and the snapshots of each such record."""
    cut = replace(series, restarts=np.union1d(series.restarts, onsets))
    edges = [0, *np.flatnonzero(np.diff(cut.records(series.times))) + 1, len(series.times)]
    return cut, [slice(*pair) for pair in zip(edges, edges[1:], strict=False)]


def _problem(series: Series, values: Array, part: slice) -> Problem:
    times, seen = series.times[part], series.seen[part, :: series.parts].T
    observed = None if seen.all() else seen.astype(float)
    rows, growth = values[part].T * seen, series.rules.growth
    return Problem(times - np.round(times[0]), rows, observed, len(rows), growth=growth)


def _struck(cut: Series, values: Array, spectrum: Spectrum, start: float) -> list[FreeMode]:
    return [x.but(start=start, struck=1.0) for x in modes_of(cut, values, spectrum)[0]]


def _first_estimates(base: Trial) -> Iterator[Structure]:
    """Find the blows with no model, and fit exponentials to the stretch after the strongest."""
    series, values = base.series, _filled(base.series, base.residual)
    places = find_bursts(values, series.records(series.times), EVENT_MARGIN)
    if not len(places):
        return
    cut, parts = _stretches(series, series.times[places])
    values = values - np.median(values, axis=0)
    gains = []
    for before, part in zip(parts, parts[1:], strict=False):
        early = values[part][: max((part.stop - part.start) // 4, _SHORTEST)]
        earlier = values[before][-len(early) :]
        louder = early.var(axis=0).sum() > _LOUDER * earlier.var(axis=0).sum()
        usable = louder and part.start in places and len(early) >= _SHORTEST
        gains.append(usable * energy(values[part]))
    if not any(gains):
        return
    part = parts[1 + int(np.argmax(gains))]
    inner = slice(part.start + 2, part.stop - 2)  # the times of the blows are still rough
    with effort.within(effort.Budget(effort.FULL / 5)):
        fit = rough_rates(_problem(series, values, inner), None, MOST_STATES, None)
    rates = fit.spectrum.rates
    changing = np.abs(rates) * np.ptp(series.times[part]) > _LEAST_CHANGE
    spectrum = fit.spectrum.select(changing & (rates.real > -_FASTEST_DECAY))
    if not spectrum.rank:
        return
    sizes = np.array([np.abs(values[each]).max() for each in parts])
    sizes /= np.sqrt(np.mean(sizes**2))
    onsets = [
        Onset(float(series.times[each.start]), float(size))
        for each, size in zip(parts, sizes, strict=True)
        if each.start in places
    ]
    noise = energy(fit.residual, axis=1) / (fit.freedom * series.parts) + series.least_noise
    quiet = base.structure.with_noise(noise if series.given_noise is None else series.given_noise)
    rest = quiet.without(*(x for x in quiet.of(Mode) if x.is_sought))
    for start in (_AT_REST, 1.0):
        yield rest.adding(*_struck(cut, values, spectrum, start), *onsets)


def _with_another_mode(trial: Trial) -> Iterator[Structure]:
    """From the strongest ring-down in what the model leaves after any one blow."""
    series, structure = trial.series, trial.structure
    cut, parts = _stretches(series, np.array([each.time for each in structure.impulses]))
    left = _filled(series, trial.innovations / trial.filter.weights.max(axis=0))
    part = max(parts, key=lambda each: np.sum(trial.innovations[each] ** 2 - 1))
    if part.stop - part.start < _SHORTEST:
        return
    for rate, turns in strongest_rates(_problem(series, left, part)):
        spectrum = Spectrum.empty(series.real).add(rate, turns)
        for start in (_AT_REST, 1.0):
            yield structure.adding(*_struck(cut, left, spectrum, start))
