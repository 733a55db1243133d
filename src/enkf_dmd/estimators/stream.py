"""Take in later snapshots, and watch them for an onset or a level shift.

A surprising snapshot opens an episode. The model goes on as usual, but a copy from before is kept.
If the next snapshots stray too, they are replayed on that copy once for each kind of event, and
the version that foretells them best becomes the model.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from enkf_dmd import progress
from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.core.fitted.events import LEVEL_SHIFT, ONSET, Event
from enkf_dmd.core.fitted.whitened import BRIEF_GAP, Later, WhitenedModel
from enkf_dmd.core.sensors.whitening import SURPRISED
from enkf_dmd.data.episode import Episode
from enkf_dmd.data.outliers import LEAST_LIMIT, Outliers
from enkf_dmd.estimators.robust import screen
from enkf_dmd.fitted import Fitted
from enkf_dmd.models.linear import late_events
from enkf_dmd.models.linear.long_gaps import ready_for_gap

_OPENS, _STRAYS = 1e-4, 1e-2  # chances that a calm snapshot opens an episode, and strays in one
_SHORTEST, _LONGEST = 6, 32  # snapshots, before which no event is declared, and when it is final
_REST = 256  # snapshots without a new episode, after one that no event explained
_DECISIVE = 10.0  # nats
_EXPLAINED = 2.5  # mean squared misfit that an event may leave in its later snapshots
_BLOCK = 512  # snapshots at one call
_STAND_INS = 20_000  # times that stand for a record that was not kept
_UNDECIDED = (
    "the latest snapshots lie far from the forecast, and it is too early to tell whether an event "
    "explains them; check their units"
)


class _Version(NamedTuple):
    """A model after some snapshots, and what it has made of them."""

    model: WhitenedModel
    outliers: Outliers | None
    warnings: list[str]
    event: Event | None = None


def _limit(chance: float, later: Later) -> float:
    """The misfit that the worst value of a calm snapshot passes with that chance."""
    return float(-special.ndtri(chance / (2 * len(later.values))))


def _fork(model: WhitenedModel) -> WhitenedModel:
    """A deep copy, but for the entries of its history, which never change."""
    lists = {id(x): x.copy() for x in vars(model).values() if isinstance(x, list)}
    return copy.deepcopy(model, lists)


def _take(model: WhitenedModel, outliers: Outliers | None, later: Later) -> list[str]:
    if outliers is None:
        return model.take_in(later, None)
    before = outliers.strike_time
    warnings = model.take_in(later, screen(model, outliers, later))
    return warnings + [SURPRISED] * (outliers.strike_time > before and outliers.are_too_many)


def _replay(version: _Version, held: Later) -> tuple[float, Array]:
    """The cost of foretelling each snapshot but the first, and the (n,) mean squared misfits."""
    model, cost, levels = version.model, 0.0, []
    for index in range(len(held.steps)):
        one = held.part(index, index + 1)
        misfits, spreads = model.misfits(one, quick=True)
        squares = np.minimum(misfits[misfits == misfits], LEAST_LIMIT) ** 2
        cost += bool(index) * (squares.sum() / 2 + np.log(spreads[misfits == misfits] + TINY).sum())
        levels.append(squares.mean() if len(squares) else 1.0)
        version.warnings.extend(_take(model, version.outliers, one))
    return cost, np.array(levels)


class Stream:
    """Of one fit. Events are sought only if ``watching``."""

    def __init__(self, fitted: Fitted[WhitenedModel], watching: bool) -> None:
        self._fitted, self._watching, self._steps = fitted, watching, np.zeros(0)

    def _record_times(self, until: float) -> Array:
        fitted = self._fitted
        if not fitted.keep_history:
            return np.unique(np.linspace(0, until - 1, _STAND_INS).round())
        steps = np.union1d(fitted.past_steps(), self._steps)
        return steps[steps < until]

    def _ready(
        self, before: WhitenedModel, held: Later, surprises: Array, past: Callable[[], Array]
    ) -> Iterator[tuple[str, WhitenedModel | None]]:
        """The model from ``before``, made ready for each kind of event."""
        time, growth = float(held.steps[0]), self._fitted.settings["growth"]
        if model := late_events.as_linear(before, past, growth):
            yield LEVEL_SHIFT, late_events.with_level_shift(model, time, surprises)
            model = late_events.with_free_ring_downs(model, past)
            yield ONSET, late_events.with_onset(model, time, surprises)

    def _explained(
        self, before: WhitenedModel, outliers: Outliers | None, held: Later
    ) -> _Version | None:
        """The version with the event that explains the ``held`` snapshots, if one does."""
        surprises = held.values - before.predict(held.steps)
        least = (
            _replay(_Version(_fork(before), outliers and outliers.copy(), []), held)[0] - _DECISIVE
        )
        best, past = None, cache(partial(self._record_times, held.steps[0]))
        with suppress(np.linalg.LinAlgError):
            for kind, ready in self._ready(before, held, surprises, past):
                if ready is None:
                    continue
                version = _Version(_fork(ready), outliers and outliers.copy(), [])
                cost, levels = _replay(version, held)
                if cost < least and np.median(levels[len(levels) // 2 :]) < _EXPLAINED:
                    event = _measured(kind, before, version.model, held, surprises)
                    least, best = cost, version._replace(event=event)
        if best and not self._fitted.keep_history:
            best.model.forget_history()
        return best

    def _episode(self, later: Later, start: int) -> tuple[int, list[str]]:
        """From the surprising snapshot at ``start``; how many it has taken in, and warnings."""
        fitted, held = self._fitted, later.part(start, start + _LONGEST)
        before, outliers = _fork(fitted.model), fitted.outliers and fitted.outliers.copy()
        strays, warnings, count = 0, list[str](), 0
        for count in range(1, len(held.steps) + 1):
            one = held.part(count - 1, count)
            taken, more = fitted.model.absorb_later(one, _limit(_STRAYS, one))
            warnings += more if taken else _take(fitted.model, fitted.outliers, one)
            strays += not taken
            if count == _SHORTEST and 2 * strays < count:
                return count, warnings
        final = count == _LONGEST
        fitted.episode = None if final else Episode(before, outliers, held, len(fitted.events))
        if count < _SHORTEST:
            return count, warnings
        if (found := self._explained(before, outliers, held)) is None:
            fitted.resting_until = float(held.steps[-1] + _REST) if final else fitted.resting_until
            return count, warnings
        assert found.event is not None
        fitted.model, fitted.outliers = found.model, found.outliers
        fitted.events.append(found.event)
        return count, found.warnings

    def update(self, later: Later) -> list[str]:
        """Take the snapshots in, and return warnings."""
        fitted, self._steps = self._fitted, later.steps
        steps = np.append(fitted.clock.snapshot_steps(np.array(fitted.times[-1:])), later.steps)
        is_long = (np.diff(steps) > BRIEF_GAP) & fitted.model.takes_events
        warnings: list[str] = []
        for start, stop in pairwise(sorted({0, *np.flatnonzero(is_long), len(later.steps)})):
            if is_long[start]:
                self._cross(steps[start], steps[start + 1])
            warnings += self._watch(later.part(start, stop))
        if fitted.episode is not None and len(fitted.episode.held.steps) >= _SHORTEST:
            return [*warnings, _UNDECIDED]
        fitted.warnings = [text for text in fitted.warnings if text != _UNDECIDED]
        return warnings

    def _cross(self, last: float, time: float) -> None:
        fitted, past = self._fitted, partial(self._record_times, last + 0.5)
        model, notes = ready_for_gap(fitted.model, last, time, past, fitted.settings["growth"])
        fitted.notes += [text for text in notes if text not in fitted.notes]
        if model is not fitted.model:
            fitted.model, fitted.episode = model, None
            if not fitted.keep_history:
                model.forget_history()

    def _watch(self, later: Later) -> list[str]:
        """Take the snapshots in, after those of an episode that is still open."""
        fitted = self._fitted
        if not self._watching:
            return _take(fitted.model, fitted.outliers, later)
        if episode := fitted.episode:
            fitted.model, fitted.outliers = episode.before, episode.outliers
            later, fitted.episode = episode.held.followed_by(later), None
            fitted.events = fitted.events[: episode.earlier_events]
        done = 0
        warnings: list[str] = []
        while done < len(later.steps):
            progress.report("updating", done, len(later.steps))
            part = later.part(done, done + _BLOCK)
            count, more = fitted.model.absorb_later(part, min(_limit(_OPENS, part), LEAST_LIMIT))
            if not count and part.steps[0] <= fitted.resting_until:
                count, more = 1, _take(fitted.model, fitted.outliers, part.part(0, 1))
            elif not count:
                count, more = self._episode(later, done)
            done, warnings = done + count, warnings + more
        return warnings


def _measured(
    kind: str, before: WhitenedModel, after: WhitenedModel, held: Later, surprises: Array
) -> Event:
    """A shift has its coefficient. An onset is as large as the peak that followed."""
    if kind == LEVEL_SHIFT:
        return after.events(since=float(held.steps[0]) - 0.5)[-1]
    spreads = before.predict_std(held.steps, True)
    peaks = np.nan_to_num(np.abs(surprises)).argmax(axis=1)[:, None]
    sizes, errors = (np.take_along_axis(x, peaks, 1)[:, 0] for x in (np.abs(surprises), spreads))
    return Event.of(held.steps[0], kind, sizes, errors)
