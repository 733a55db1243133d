"""Which model a record with constant rates gets.

Exponentials under white noise are tried first, as they are cheap and often right. Otherwise the
general linear model sets a floor, and the structural one has to beat its penalised likelihood.

The structural search gets only a small part of its budget until it has caught up with the general
fit, unless that fit misses a season. One step ahead cannot show the worth of a long season, so a
model that has found one wins over any that forecasts clearly worse than a repetition.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from enkf_dmd import progress
from enkf_dmd.core.arrays import Array, interpolate_gaps
from enkf_dmd.core.fitted import history
from enkf_dmd.core.fitted.whitened import WhitenedModel
from enkf_dmd.core.judging.diagnostics import confirmed_share
from enkf_dmd.core.rules import HeldInputs, Rules
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import (
    Coordinates,
    coordinates_of,
    for_structure,
    most_own_coordinates,
)
from enkf_dmd.core.sensors.empty_band import floor_of
from enkf_dmd.core.sensors.rest import directions_check, field_coordinates
from enkf_dmd.core.whole_steps import fill_their_steps, on_steps
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.robust import precise_part
from enkf_dmd.estimators.support import GENERAL, STEADY, STRUCTURAL, ways_for
from enkf_dmd.models.linear.components.mode import MOST_STATES
from enkf_dmd.models.linear.general.fit import GeneralFit
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.linear.structural.fit import StructuralFit
from enkf_dmd.models.steady.fit import SteadyFit, fit_steady
from enkf_dmd.models.steady.suspicion import KeptGoing, rings_down

_MOST = 60  # modes that another model could have too
_SNAPSHOTS_FOR_EACH_MODE = 3  # with fewer, exponentials can pass through any record
_ROUGH_RANK = 8  # more modes would mostly be spent on outliers
_LEAD = 1.0  # nats that the structural search must gain, as it has had more tries
_DISAGREES = 4  # standard errors of a growth rate: among dozens of modes, chance stays below
_ROUNDING = 1e-6  # e-foldings over the record

Found = tuple[WhitenedModel, list[str]]


def _is_suspect(steady: SteadyFit, rank: int | None) -> bool:
    """One that has found more modes than another model could have must also lack their peaks."""
    if steady.spectrum.rank <= _MOST:
        return steady.suspect or steady.runs_away
    return rank is None and not steady.white and confirmed_share(steady.model.evidence) < 0.5


def _sees_more(steady: SteadyFit, view: Coordinates) -> bool:
    """Whether it spans more directions of a field than a structural model could even see."""
    ample = steady.spectrum.rank * _SNAPSHOTS_FOR_EACH_MODE < len(view.values)
    wide = min(steady.spectrum.rank, view.values.shape[1]) > view.least
    return wide and ample and not steady.runs_away


def _is_free_decay(steady: SteadyFit, view: Coordinates) -> bool:
    """Whether a field comes to rest. Lines that leave white noise of it then imitate nothing.

    The many modes of a flow cancel each other, which a criterion on a few directions holds
    against them.
    """
    spectrum = steady.spectrum
    lasting = spectrum.full(spectrum.rates).real * len(view.values) > -1
    if view.is_of_sensors or lasting.all() or lasting.sum() > 1:  # one is the level at rest
        return False
    values = interpolate_gaps(view.values.T, np.arange(len(view.values)))
    at_rest = values[:, -max(len(view.values) // 4, 1) :].mean(axis=1, keepdims=True)
    return rings_down(values - at_rest)


def _wins_the_field(steady: SteadyFit, view: Coordinates) -> bool:
    """Whether it leaves white noise of a field, or nothing though it has snapshots to spare."""
    exact = steady.is_noise_free and 2 * steady.spectrum.rank <= len(view.values)
    plain = _sees_more(steady, view) or _is_free_decay(steady, view)
    return (steady.white and plain) or (exact and view.is_reduced)


class _Candidate(NamedTuple):
    """A fit in the final choice. One of infinite criterion is taken only for want of another."""

    way: str
    terms: str
    criterion: float
    finish: Callable[[], Found]


def _steady_candidate(steady: SteadyFit, criterion: float) -> _Candidate:
    found = steady.model, steady.warnings
    return _Candidate(STEADY, f"rank {steady.spectrum.rank}", criterion, lambda: found)


def _is_rival(structural: StructuralFit, steady: SteadyFit, rank: int | None) -> bool:
    """Whether the structural fit, which is brought to the ``rank``, says more than the steady."""
    if rank is None:
        return True
    # Lines over a coloured background that the rank has no room for are still those lines.
    crowded = structural.rank > rank and structural.has_as_lines(steady.spectrum)
    return not (crowded and not steady.runs_away) and structural.set_rank(rank)


def _with_steady(
    structural: StructuralFit, steady: SteadyFit, rank: int | None
) -> list[_Candidate]:
    """The two, each with its criterion on the structural model's terms."""
    is_rival = _is_rival(structural, steady, rank)
    own = np.inf if is_rival and steady.runs_away else structural.criterion_of(steady.spectrum)
    competes = is_rival and (structural.rank > 0 or steady.runs_away)
    return [_steady_candidate(steady, own), _structural_candidate(structural, competes)]


def _structural_candidate(structural: StructuralFit, competes: bool) -> _Candidate:
    criterion = structural.criterion if competes else np.inf
    return _Candidate(STRUCTURAL, structural.terms, criterion, structural.model)


def _general_candidate(general: GeneralFit) -> _Candidate:
    terms = f"{general.estimate.system.order} states"
    return _Candidate(GENERAL, terms, general.criterion, general.model)


def _choose(candidates: list[_Candidate]) -> Found:
    """The first of the least criterion. A steady one gets a start, as it has had fewer tries."""
    best = min(candidates, key=lambda each: each.criterion - _LEAD * (each.way == STEADY))
    for each in sorted(candidates, key=lambda each: each.way == STRUCTURAL):
        history.record(_choice(each.way, each.terms, each.criterion, each is best))
    return best.finish()


def _for_directions(blocks: SensorBlocks) -> SensorBlocks:
    """The directions of a field are found without the values whose errors are large."""
    return blocks if blocks.shape[0] <= most_own_coordinates(blocks) else precise_part(blocks)


def _choice(model: str, terms: str, criterion: float, kept: bool) -> history.Step:
    return history.Step(history.CHOICE, f"the {model} model", terms, float(criterion), kept)


def _with_checks(found: Found, general: GeneralFit | None) -> Found:
    """Whichever model has won, the general one tells whether the rates drift."""
    model = found[0]
    if isinstance(model, LinearModel) and model.evidence and model.lift.level < np.inf:
        model.evidence.checks.append(directions_check(model.lift, model.evidence.values))
    if general and general.drift and model.evidence is not None and not model.evidence.exact:
        seasonal = model.seasonal_frequencies()
        model.evidence.checks.append(general.drift.check(seasonal, general.rules.step))
    return found


@dataclass(frozen=True)
class ConstantRates:
    """A fit, but for its values. ``noise`` is of the active sensors; see `Series` for the rest."""

    rank: int | None
    noise: Array | None
    rules: Rules
    inputs: HeldInputs | None = None
    restarts: Array = field(default_factory=lambda: np.zeros(0))
    typical_errors: Array | None = None  # of the active sensors, if each value has its own
    rounds_to: Array | None = None  # the step of each active sensor, if all have one

    def __call__(self, blocks: SensorBlocks, like: WhitenedModel | None = None) -> Found:
        """The model, and its warnings. ``like`` is that of almost the same values."""
        again = isinstance(like, LinearModel) and self._again(blocks, like)
        if like and again:
            again[0].steps = like.steps
            return again
        with history.recording() as steps:
            found = self._search(blocks)
        found[0].steps = steps or [_choice(found[0].name, "", np.nan, kept=True)]
        return found

    def _search(self, blocks: SensorBlocks) -> Found:
        steady, plain_sum = None, self.rules.driven is False
        if STEADY in self._ways:
            with suppress(KeptGoing):
                steady = self._steady(blocks, patient=plain_sum)
        if steady and (plain_sum or not _is_suspect(steady, self.rank)):
            return steady.model, steady.warnings
        view = self._view(blocks)
        if steady and _wins_the_field(steady, view):
            return steady.model, steady.warnings
        general = self._general(blocks, view)
        if general and general.demands.held and GENERAL in self._ways:
            return _choose([_general_candidate(general)])  # any other would mix in the controller
        if steady and self._is_beyond_the_structural(steady, view, general):
            own = [_general_candidate(general)] if general and GENERAL in self._ways else []
            return _with_checks(_choose([_steady_candidate(steady, np.inf), *own]), general)
        return _with_checks(self._best(blocks, view, steady, general), general)

    def _is_beyond_the_structural(
        self, steady: SteadyFit, view: Coordinates, general: GeneralFit | None
    ) -> bool:
        """Whether that fit could not tune so many lines, or reach the rank but by made-up terms."""
        made_up = (self.rank or 0) > MOST_STATES and general is None and _sees_more(steady, view)
        return made_up or steady.spectrum.rank > _MOST

    def _again(self, blocks: SensorBlocks, like: LinearModel) -> Found | None:
        """By the way of fitting that has won before."""
        if not np.array_equal(like.sensors.active, blocks.active):
            return None
        view = self._view(blocks, like)
        general = self._general(blocks, view, like)
        if like.name == GENERAL:
            return _with_checks(general.model(), general) if general else None
        found = self._structural(blocks, view, like=like)
        fits = self.rank is None or found.set_rank(self.rank)
        return _with_checks(found.model(), general) if fits else None

    def _best(
        self,
        blocks: SensorBlocks,
        view: Coordinates,
        steady: SteadyFit | None,
        general: GeneralFit | None,
    ) -> Found:
        """The one of the least penalised likelihood."""
        general = general if general and self._competes(general, blocks, steady) else None
        # A season shows its worth only late in a search, which must then not be cut short.
        floor = general.first_criterion if general and not general.misses_a_season else np.inf
        structural = self._structural(blocks, view, rival=floor)
        # One step ahead a field's weak directions outweigh a season, which decides any forecast.
        if general and view.is_reduced and structural.has_season and general.loses_to_a_repetition:
            general = None
        is_plain_sum = not (structural.is_kept_going or structural.is_white)
        if STEADY in self._ways and not steady and structural.criterion < floor and is_plain_sum:
            steady = self._steady(blocks, patient=True)  # it gave up too soon
        if steady:
            candidates = _with_steady(structural, steady, self.rank)
        else:
            candidates = [_structural_candidate(structural, self._has_rank(structural, general))]
        return _choose(candidates + ([_general_candidate(general)] if general else []))

    def _competes(
        self, general: GeneralFit, blocks: SensorBlocks, steady: SteadyFit | None
    ) -> bool:
        """A lower penalty is no merit in it where exponentials under white noise do better."""
        if GENERAL not in self._ways:
            return False
        unweighed = replace(self, typical_errors=None)
        if self.has_errors and STEADY in unweighed._ways and not general.is_kept_going:
            with suppress(KeptGoing):  # but for the errors, such a fit would have ended the choice
                most = general.estimate.system.order + 1  # its states, and the offset
                plain = precise_part(blocks), self.rank, None, self.rules.growth, False, most
                return _is_suspect(fit_steady(*plain), self.rank)
        return general.is_white or not (steady and steady.white)

    def _has_rank(self, structural: StructuralFit, general: GeneralFit | None) -> bool:
        """Whether it can be brought to any rank that was given. Raise if no model can."""
        fits = self.rank is None or structural.set_rank(self.rank)
        if not fits and general is None:
            raise DataError(
                f"no model of rank {self.rank} fits these data and settings, where "
                f"{structural.rank} was found; a known period counts as two"
            )
        return fits

    @cached_property
    def _ways(self) -> set[str]:
        several = bool(len(self.restarts))
        return ways_for(self.rules, self.inputs is not None, several, self.has_errors)

    @property
    def has_errors(self) -> bool:
        """Whether the values have errors of their own."""
        return self.typical_errors is not None

    @property
    def _units(self) -> Array | None:
        """The noise of the active sensors, as far as the user has said it."""
        return self.typical_errors if self.has_errors else self.noise

    @property
    def quick(self) -> Callable[[SensorBlocks, WhitenedModel | None], Found] | None:
        """A cheap and rough fit, if the real one starts with the same and may go on from there."""
        starts_steady = STEADY in self._ways and self.rules.driven is None
        return self._steady_alone if starts_steady else None

    def _steady_alone(self, blocks: SensorBlocks, like: WhitenedModel | None) -> Found:
        steady = fit_steady(blocks, self.rank, self.noise, self.rules.growth, True, _ROUGH_RANK)
        return steady.model, steady.warnings

    def _steady(self, blocks: SensorBlocks, patient: bool) -> SteadyFit:
        return fit_steady(
            blocks, self.rank, self.noise, self.rules.growth, patient, None, self.rounds_to
        )

    def _view(self, blocks: SensorBlocks, like: LinearModel | None = None) -> Coordinates:
        """A floor would contradict what is known of the noise, and inputs may lack a band too."""
        if like:
            view = coordinates_of(_for_directions(blocks), self._units, (like.sensors, like.lift))
        else:
            view = field_coordinates(_for_directions(blocks), self._units)
        if self.inputs or self._units is not None or not fill_their_steps(blocks.times):
            return view
        return view._replace(floor=floor_of(on_steps(blocks.times, view.values)))

    def general(self, blocks: SensorBlocks) -> GeneralFit | None:
        """That fit alone, if the record allows it."""
        return self._general(blocks, self._view(blocks))

    def _general(
        self, blocks: SensorBlocks, view: Coordinates, like: LinearModel | None = None
    ) -> GeneralFit | None:
        progress.report("fitting the general model")
        known = self.noise is not None, self.rules, self.inputs, self.restarts
        if self.has_errors and view.is_reduced:
            return None  # the two would then be judged on different directions of the field
        return GeneralFit.of(blocks, view, self.rank, *known, like)

    def _structural(
        self,
        blocks: SensorBlocks,
        view: Coordinates,
        like: LinearModel | None = None,
        rival: float = np.inf,
    ) -> StructuralFit:
        known = self.rules, self.inputs, self.restarts
        view = for_structure(view, _for_directions(blocks))
        view = view._replace(others=None) if self.has_errors else view  # those are not weighed
        progress.report("choosing terms")
        return StructuralFit(blocks, view, self.noise is not None, *known, like, rival)

    def against_the_limit(self, blocks: SensorBlocks) -> list[str]:
        """A warning, if a fit with free growth clearly breaks the limit on it."""
        if (growth := self.rules.growth) == "free":
            return []
        result = replace(self, rules=replace(self.rules, growth="free"))(blocks)[0].decompose()
        assert result.rates_std is not None
        margin = _DISAGREES * result.rates_std[:, 0] + _ROUNDING / np.ptp(blocks.times)
        sloped = result.trend is not None and result.trend.kind == "straight trend"
        for verb, broken in (
            ("grows", np.any(result.rates.real > margin)),
            ("decays", growth == "zero" and np.any(result.rates.real < -margin)),
            ("rises or falls in a straight line", sloped),
        ):
            if broken:
                return [
                    f"the data disagree with growth={growth!r}: left free, a mode clearly {verb}"
                ]
        return []
