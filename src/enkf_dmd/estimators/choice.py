"""Which model a record with constant rates gets."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.blocks import SensorBlocks
from enkf_dmd.core.rules import Drive, Rules
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.core.whitened import WhitenedModel
from enkf_dmd.errors import DataError
from enkf_dmd.models.driven.fit import DrivenFit
from enkf_dmd.models.driven.lift import MOST_SENSORS
from enkf_dmd.models.driven.model import DrivenModel
from enkf_dmd.models.steady.fit import SteadyFit, fit_steady
from enkf_dmd.models.steady.suspicion import KeptGoing

_MOST, _MOST_IF_REDUCED = 60, 30  # modes
_ROUGH_RANK = 8  # more modes would mostly be spent on wild values
_LEAD = 1.0  # nats that the driven search must gain, as it has had more tries
_DISAGREES = 4  # standard errors of a growth rate: among dozens of modes, chance stays below
_ROUNDING = 1e-6  # e-foldings over the record

Found = tuple[WhitenedModel, list[str]]


def _within_reach(steady: SteadyFit, blocks: SensorBlocks) -> bool:
    """Whether the driven model, which sees many sensors through a few, could have that rank."""
    return steady.spectrum.rank <= (_MOST_IF_REDUCED if blocks.shape[0] > MOST_SENSORS else _MOST)


def _is_better(driven: DrivenFit, steady: SteadyFit, rank: int | None) -> bool:
    if rank is not None:
        # Lines over a coloured background that the rank has no room for are still those lines.
        crowded = driven.rank > rank and driven.has_as_lines(steady.spectrum)
        if (crowded and not steady.runs_away) or not driven.set_rank(rank):
            return False
    if steady.runs_away:
        return True
    return bool(driven.rank) and driven.lead_over(steady.spectrum) > _LEAD


@dataclass(frozen=True)
class ConstantRates:
    """A fit, but for its values. ``noise`` is of the active sensors; see `Series` for the rest."""

    rank: int | None
    noise: Array | None
    rules: Rules
    drive: Drive | None = None
    restarts: Array | None = None

    def __call__(self, blocks: SensorBlocks, like: WhitenedModel | None = None) -> Found:
        """The model, and any doubts about it. ``like`` is that of almost the same values."""
        hint = Spectrum.empty(blocks.real)
        if isinstance(like, DrivenModel) and np.array_equal(like.sensors.active, blocks.active):
            found = DrivenFit(blocks, self.noise, hint, self.rules, self.drive, self.restarts, like)
            if self.rank is None or found.set_rank(self.rank):
                return found.model()
        rules, plain = self.rules, self._is_plain
        if plain and not (rules.driven or rules.names_lines):
            return self._steady_first(blocks)
        if plain and not rules.driven:
            try:
                hint = self._steady(blocks, patient=False).spectrum
            except KeptGoing as stop:
                hint = stop.spectrum
        found = self._driven(blocks, hint)
        if self.rank is not None and not found.set_rank(self.rank):
            raise DataError(
                f"no model of rank {self.rank} fits these data and settings, where {found.rank} "
                "was found; a known period counts as two"
            )
        return found.model()

    @property
    def _is_plain(self) -> bool:
        return self.drive is None and self.restarts is None

    @property
    def quick(self) -> Callable[[SensorBlocks, WhitenedModel | None], Found] | None:
        """A cheap and rough fit, if the real one starts with the same and may go on from there."""
        starts_steady = self._is_plain and self.rules.driven is None and not self.rules.names_lines
        return self._steady_alone if starts_steady else None

    def _steady_alone(self, blocks: SensorBlocks, like: WhitenedModel | None) -> Found:
        steady = fit_steady(blocks, self.rank, self.noise, self.rules.growth, True, _ROUGH_RANK)
        return steady.model, steady.notes

    def _steady(self, blocks: SensorBlocks, patient: bool) -> SteadyFit:
        return fit_steady(blocks, self.rank, self.noise, self.rules.growth, patient)

    def _driven(self, blocks: SensorBlocks, hint: Spectrum) -> DrivenFit:
        return DrivenFit(blocks, self.noise, hint, self.rules, self.drive, self.restarts)

    def _steady_first(self, blocks: SensorBlocks) -> Found:
        """Exponentials under white noise are often the answer, and cheap."""
        try:
            steady = self._steady(blocks, patient=self.rules.driven is False)
        except KeptGoing as stop:
            found = self._driven(blocks, stop.spectrum)
            if found.is_driven or found.is_white:
                return found.model()
            steady = self._steady(blocks, patient=True)
        else:
            doubted = (steady.suspect or steady.runs_away) and _within_reach(steady, blocks)
            if self.rules.driven is False or not doubted:
                return steady.model, steady.notes
            found = self._driven(blocks, steady.spectrum)
        return (
            found.model() if _is_better(found, steady, self.rank) else (steady.model, steady.notes)
        )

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
