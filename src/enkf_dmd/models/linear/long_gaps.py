"""Cross a gap that is long enough for the errors of the rates to matter.

Over a gap G, a rate with the standard error s leaves a wave's phase in doubt by s G radians. While
that is small, a linear correction of the rate takes it up. Beyond that the count of
cycles is lost, so the wave keeps its rate and its shape, and starts anew with a free phase.
"""

from collections.abc import Callable

import numpy as np

from enkf_dmd.core.arrays import Array, bounded_exp
from enkf_dmd.core.fitted.whitened import WhitenedModel
from enkf_dmd.models.linear import late_events
from enkf_dmd.models.linear.components.free_mode import FreeMode
from enkf_dmd.models.linear.components.line import Line
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.steady import TRUSTED_TURN

PHASE_LOST = (
    "a gap was so long that the count of a steady wave's cycles may be wrong, and the error of its "
    "frequency then too small; for that error, fit the data after the gap by themselves"
)
_FADED = 0.1  # of a mode's size, below which nothing of it is left to go wrong
_LINEAR_TURN = 0.5  # radians: a correction of twice that is still the right way


def _is_beyond_linear(sizes: Array, turns: Array) -> bool:
    """Whether a linear correction of twice those errors of phase misses more than the noise."""
    return bool(np.any(sizes * (2 * turns) ** 2 / 2 > 1))


def _needs_a_tracker(model: WhitenedModel, last: float, gap: float) -> bool:
    """Whether a plain sum of exponentials could not correct its rates by its own steps."""
    result, active = model.decompose(), model.sensors.active
    assert result.rates_std is not None
    growth = result.rates.real * ~np.isin(np.array(result.kinds, str), ("steady", "offset"))
    shapes = np.asarray(result.modes)[active] / model.noise_std()[active, None]
    sizes = np.linalg.norm(shapes * result.amplitudes, axis=0) * bounded_exp(growth * (last + gap))
    turns = result.rates_std.max(axis=1) * gap * (growth * gap > np.log(_FADED))
    return bool(np.any(turns > TRUSTED_TURN)) or _is_beyond_linear(sizes, turns)


def _lost_lines(model: LinearModel, gap: float) -> list[Line]:
    """Those whose phase the tracker could not correct."""
    tracker, lost = model.tracker, []
    structure, design, place = tracker.structure, tracker.design, tracker.slices[2].start
    sizes = np.abs(design.to_complex @ tracker.coefficients) / np.sqrt(structure.noise)
    for term in structure.regressed:
        own = slice(place, place := place + len(term.free_directions(structure.real)))
        if isinstance(term, Line) and term.rate.real * gap > np.log(_FADED):
            turn = gap * np.sqrt(tracker.belief.covariance.diagonal()[own].max(initial=0))
            turns = turn * np.arange(1, term.harmonics + 1)
            size = np.linalg.norm(sizes[structure.regressors_of(term)], axis=1)
            lost += [term] * bool(turn > _LINEAR_TURN or _is_beyond_linear(size, turns))
    return lost


def _with_free_phases(model: LinearModel, time: float, gap: float) -> LinearModel:
    """Each undriven mode gets, at that time, an impulse as large as its rate's error calls for."""
    tracker, structure, moves = model.tracker, model.tracker.structure, {}
    sizes = np.abs(tracker.amplitudes(np.array([time]))[0])
    for place in structure.undriven:
        mode = structure.terms[owner := structure.owners[place]]
        turn = gap * np.sqrt(model.errors.rates[owner].trace())
        move = sizes[place] * np.sqrt(-2 * np.expm1(-(turn**2) / 2))  # |exp(i φ) - 1|
        seen = np.abs(tracker.system.loadings[:, place]) / np.sqrt(structure.noise)
        if isinstance(mode, FreeMode) and (move * np.linalg.norm(seen) > 1 or turn > _LINEAR_TURN):
            moves[mode] = move
    moves = {mode: move for mode, move in moves.items() if move > _FADED**2}
    return late_events.struck_by(model, time, moves) if moves else model


def ready_for_gap(
    model: WhitenedModel, last: float, time: float, past: Callable[[], Array], growth: str
) -> tuple[WhitenedModel, list[str]]:
    """The model for a snapshot at ``time``, after the ``last`` of those at the ``past`` times.

    It comes with a note if some wave has lost its phase, and cannot start anew.
    """
    gap = time - last
    if not isinstance(model, LinearModel) and not _needs_a_tracker(model, last, gap):
        return model, []
    if (linear := late_events.as_linear(model, past, growth)) is None:
        return model, [PHASE_LOST]
    lost = _lost_lines(linear, gap)
    linear = late_events.with_free_modes(linear, [x for x in lost if not x.wander], past)
    return _with_free_phases(linear, time, gap), [PHASE_LOST] * bool(_lost_lines(linear, gap))
