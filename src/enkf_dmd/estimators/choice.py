"""Which model a record with constant rates gets.

Exponentials under white noise are tried first, as they are cheap and often right. Otherwise the
general linear model sets a floor, and the structural one has to beat its penalised likelihood.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from enkf_dmd import progress
from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted import history
from enkf_dmd.core.fitted.whitened import WhitenedModel
from enkf_dmd.core.rules import HeldInputs, Rules
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import (
    Coordinates,
    coordinates_of,
    for_structure,
    most_own_coordinates,
)
from enkf_dmd.core.sensors.noise import are_precise
from enkf_dmd.errors import DataError
from enkf_dmd.models.general.fit import GeneralFit
from enkf_dmd.models.general.model import GeneralModel
from enkf_dmd.models.steady.fit import SteadyFit, fit_steady
from enkf_dmd.models.steady.suspicion import KeptGoing
from enkf_dmd.models.structural.components.mode import MOST_STATES
from enkf_dmd.models.structural.fit import StructuralFit
from enkf_dmd.models.structural.model import StructuralModel

_MOST = 60  # modes that another model could have too
_SNAPSHOTS_FOR_EACH_MODE = 3  # with fewer, exponentials can pass through any record
_ROUGH_RANK = 8  # more modes would mostly be spent on outliers
_LEAD = 1.0  # nats that the structural search must gain, as it has had more tries
_DISAGREES = 4  # standard errors of a growth rate: among dozens of modes, chance stays below
_ROUNDING = 1e-6  # e-foldings over the record

Found = tuple[WhitenedModel, list[str]]


def _sees_more(steady: SteadyFit, view: Coordinates) -> bool:
    """Whether it spans more directions of a field than a structural model could even see."""
    ample = steady.spectrum.rank * _SNAPSHOTS_FOR_EACH_MODE < len(view.values)
    wide = min(steady.spectrum.rank, view.values.shape[1]) > view.least
    return wide and ample and not steady.runs_away


def _beats_steady(structural: StructuralFit, steady: SteadyFit, rank: int | None) -> float | None:
    """The steady model's criterion, or None if the structural one is no rival to it."""
    if rank is not None:
        # Lines over a coloured background that the rank has no room for are still those lines.
        crowded = structural.rank > rank and structural.has_as_lines(steady.spectrum)
        if (crowded and not steady.runs_away) or not structural.set_rank(rank):
            return None
    return np.inf if steady.runs_away else structural.criterion_of(steady.spectrum)


def _precise_part(blocks: SensorBlocks) -> SensorBlocks:
    """The directions of a field are found without the values whose errors are large."""
    if blocks.errors is None or blocks.shape[0] <= most_own_coordinates(blocks):
        return blocks
    rest = blocks.without(*np.nonzero(~are_precise(blocks.errors)))
    rest.scale = blocks.scale
    return rest if np.array_equal(rest.active, blocks.active) else blocks


def _choice(model: str, terms: str, criterion: float, kept: bool) -> history.Step:
    return history.Step(history.CHOICE, f"the {model} model", terms, float(criterion), kept)


def _with_constancy(found: Found, general: GeneralFit | None) -> Found:
    """Whichever model has won, the general one tells whether the rates drift."""
    model = found[0]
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
        again = isinstance(like, StructuralModel | GeneralModel) and self._again(blocks, like)
        if like and again:
            again[0].steps = like.steps
            return again
        with history.recording() as steps:
            found = self._search(blocks)
        found[0].steps = steps or [_choice(found[0].name, "", np.nan, kept=True)]
        return found

    def _search(self, blocks: SensorBlocks) -> Found:
        rules, steady = self.rules, None
        if self._is_plain and not (rules.driven or rules.names_lines):
            with suppress(KeptGoing):
                steady = self._steady(blocks, patient=rules.driven is False)
        if steady:
            suspect = (steady.suspect or steady.runs_away) and steady.spectrum.rank <= _MOST
            if rules.driven is False or not suspect:
                return steady.model, steady.warnings
        view = coordinates_of(_precise_part(blocks), self._units)
        wide = steady is not None and _sees_more(steady, view)
        if steady and wide and steady.white:
            return steady.model, steady.warnings
        general = self._general(blocks, view)
        if steady and wide and general is None and (self.rank or 0) > MOST_STATES:
            # The structural model could reach that rank only by making up terms.
            return steady.model, steady.warnings
        return _with_constancy(self._best(blocks, view, steady, general), general)

    def _again(self, blocks: SensorBlocks, like: StructuralModel | GeneralModel) -> Found | None:
        """A model of the same kind."""
        if not np.array_equal(like.sensors.active, blocks.active):
            return None
        view = coordinates_of(_precise_part(blocks), self._units, (like.sensors, like.lift))
        general = self._general(blocks, view)
        if isinstance(like, GeneralModel):
            return _with_constancy(general.model(), general) if general else None
        found = self._structural(blocks, view, like=like)
        fits = self.rank is None or found.set_rank(self.rank)
        return _with_constancy(found.model(), general) if fits else None

    def _best(
        self,
        blocks: SensorBlocks,
        view: Coordinates,
        steady: SteadyFit | None,
        general: GeneralFit | None,
    ) -> Found:
        """The one of the least penalised likelihood."""
        rules = self.rules
        free = rules.driven is not False and rules.growth != "zero"
        general = general if free and not (rules.frequencies or rules.overtones) else None
        if steady and steady.white and general and not general.is_white:
            general = None  # its lower penalty is no merit, if it misses what the other has
        floor = np.inf if general is None else general.criterion
        structural = self._structural(blocks, view, rival=floor)
        stopped = self._is_plain and not (steady or rules.driven or rules.names_lines)
        if (
            stopped
            and structural.criterion < floor
            and not (structural.is_driven or structural.is_white)
        ):
            steady = self._steady(blocks, patient=True)
        own = np.inf
        if steady:
            beaten = _beats_steady(structural, steady, self.rank)
            competes = beaten is not None and (structural.rank or steady.runs_away)
            rival = structural.criterion if competes else np.inf
            own = structural.criterion_of(steady.spectrum) if beaten is None else beaten
        else:
            fits = self.rank is None or structural.set_rank(self.rank)
            rival = structural.criterion if fits else np.inf
            if not fits and general is None:
                raise DataError(
                    f"no model of rank {self.rank} fits these data and settings, where "
                    f"{structural.rank} was found; a known period counts as two"
                )
        is_steady = steady is not None and min(rival, floor) + _LEAD >= own
        is_general = not is_steady and floor < rival
        if steady:
            history.record(_choice("steady", f"rank {steady.spectrum.rank}", own, is_steady))
        if general:
            order = general.estimate.system.order
            history.record(_choice("general", f"{order} states", floor, is_general))
        history.record(
            _choice("structural", structural.terms, rival, not (is_steady or is_general))
        )
        if steady and is_steady:
            return steady.model, steady.warnings
        return general.model() if general and is_general else structural.model()

    @property
    def has_errors(self) -> bool:
        """Whether the values have errors of their own, which only the structural model weighs."""
        return self.typical_errors is not None

    @property
    def _units(self) -> Array | None:
        """The noise of the active sensors, as far as the user has said it."""
        return self.typical_errors if self.has_errors else self.noise

    @property
    def _is_plain(self) -> bool:
        return self.inputs is None and not len(self.restarts) and not self.has_errors

    @property
    def quick(self) -> Callable[[SensorBlocks, WhitenedModel | None], Found] | None:
        """A cheap and rough fit, if the real one starts with the same and may go on from there."""
        starts_steady = self._is_plain and self.rules.driven is None and not self.rules.names_lines
        return self._steady_alone if starts_steady else None

    def _steady_alone(self, blocks: SensorBlocks, like: WhitenedModel | None) -> Found:
        steady = fit_steady(blocks, self.rank, self.noise, self.rules.growth, True, _ROUGH_RANK)
        return steady.model, steady.warnings

    def _steady(self, blocks: SensorBlocks, patient: bool) -> SteadyFit:
        return fit_steady(
            blocks, self.rank, self.noise, self.rules.growth, patient, None, self.rounds_to
        )

    def _general(self, blocks: SensorBlocks, view: Coordinates) -> GeneralFit | None:
        progress.report("fitting the general model")
        known = self.noise is not None, self.rules, self.inputs, self.restarts
        return None if self.has_errors else GeneralFit.of(blocks, view, self.rank, *known)

    def _structural(
        self,
        blocks: SensorBlocks,
        view: Coordinates,
        like: StructuralModel | None = None,
        rival: float = np.inf,
    ) -> StructuralFit:
        known, view = (
            (self.rules, self.inputs, self.restarts),
            for_structure(view, _precise_part(blocks), self._units),
        )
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
