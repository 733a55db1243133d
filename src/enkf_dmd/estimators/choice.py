"""Which model a record with constant rates gets, if the user has not said."""

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.blocks import SensorBlocks
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.core.whitened import WhitenedModel
from enkf_dmd.errors import DataError
from enkf_dmd.models.driven.fit import DrivenFit
from enkf_dmd.models.steady.fit import SteadyFit, fit_steady
from enkf_dmd.models.steady.suspicion import KeptGoing

_LEAD = 1.0  # nats that the driven search must gain, as it has had more tries


def _is_better(driven: DrivenFit, steady: SteadyFit, rank: int | None) -> bool:
    if rank is not None:
        # Lines over a coloured background that the rank has no room for are still those lines.
        crowded = driven.rank > rank and driven.has_as_lines(steady.spectrum)
        if (crowded and not steady.runs_away) or not driven.set_rank(rank):
            return False
    if steady.runs_away:
        return True
    return bool(driven.rank) and driven.lead_over(steady.spectrum) > _LEAD


def fit_constant_rates(
    blocks: SensorBlocks, rank: int | None, noise: Array | None, driven: bool | None, history: bool
) -> tuple[WhitenedModel, list[str]]:
    """Exponentials under white noise are tried first, as they are often the answer, and cheap."""
    if driven:
        found = DrivenFit(blocks, noise, Spectrum.empty(blocks.real), lines=False)
        if rank is not None and not found.set_rank(rank):
            raise DataError(f"no driven model of rank {rank} fits these data; try a lower rank")
        return found.model(history)
    try:
        steady = fit_steady(blocks, rank, noise, history, patient=driven is False)
    except KeptGoing as stop:
        found = DrivenFit(blocks, noise, stop.spectrum, lines=True)
        if found.is_driven or found.is_white:
            return found.model(history)
        steady = fit_steady(blocks, rank, noise, history, patient=True)
    else:
        if driven is False or not (steady.suspect or steady.runs_away):
            return steady.model, steady.notes
        found = DrivenFit(blocks, noise, steady.spectrum, lines=True)
    return found.model(history) if _is_better(found, steady, rank) else (steady.model, steady.notes)
