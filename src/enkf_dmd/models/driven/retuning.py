"""Tune a model that goes on in a stream, on one batch of snapshots at a time."""

import numpy as np

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.models.driven.descent import attempt, scoring_step
from enkf_dmd.models.driven.errors import RandomErrors
from enkf_dmd.models.driven.parameters import Parameters, with_numbers
from enkf_dmd.models.driven.series import Series
from enkf_dmd.models.driven.terms import Driven, Held, Terms
from enkf_dmd.models.driven.tracker import Tracker

BATCH = 256  # snapshots for each step in the random terms: long beside the filter's memory
_BATCH_DAMPING = 4.0  # in units of the scales: no batch may move a vague parameter far
_ANY_START = 10  # times the size of the data


def with_open_starts(terms: Terms, series: Series, every: bool = False) -> Terms:
    """The same model, ready for any first state of the modes that have a start, or of all."""

    def opened(mode: Driven) -> Driven:
        size = np.sqrt(series.mean_square.sum()) / (np.linalg.norm(mode.loading) + TINY)
        return mode._replace(start=_ANY_START * size) if mode.start or every else mode

    return terms.but(modes=tuple(map(opened, terms.modes)), free=tuple(map(opened, terms.free)))


def _faded(tracker: Tracker) -> list[int]:
    """The modes that nothing drives, and that are now below the noise."""
    terms, sizes = tracker.terms, tracker.amplitudes(np.array([tracker.belief.time]))[0]
    return [
        j
        for j, mode in enumerate(terms.free, len(terms.modes))
        if mode.gains is None and np.all(np.abs(sizes[j] * mode.loading) ** 2 < terms.noise)
    ]


def retuned(
    tracker: Tracker, errors: RandomErrors, batch: Series, span: float
) -> tuple[Tracker, RandomErrors]:
    """One scoring step, on a ``batch`` as a record of its own; ``span`` is that of all so far."""
    terms = tracker.terms
    trial = attempt(batch, with_open_starts(terms, batch)) if batch.seen.any(axis=0).all() else None
    if trial is None:
        return tracker, errors
    parameters = Parameters(trial, span)
    local, old = parameters.derivatives(_faded(tracker)), errors.numbers
    starts = np.zeros(len(old), bool)  # the batch begins in mid-record, and says nothing of them
    for mode, place in zip(terms.moving, parameters.places, strict=False):
        if mode.start and mode.held != Held.ALL:
            starts[place.stop - 1] = True
    information = errors.information + local.information * np.outer(~starts, ~starts)
    local = local._replace(
        gradient=local.gradient * ~starts, information=information, lever=errors.lever
    )
    step = scoring_step(parameters, local, _BATCH_DAMPING)
    step /= max(1.0, np.abs(step / parameters.scale).max(initial=0))
    moved = np.clip(parameters.vector + step, parameters.low, parameters.high)
    numbers: Array = np.where(starts, old, moved)
    errors = RandomErrors.of(parameters, local, errors)._replace(numbers=numbers)
    return tracker.retuned(with_numbers(terms, numbers)), errors
