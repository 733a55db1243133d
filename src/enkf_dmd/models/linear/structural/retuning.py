"""Tune a model that goes on in a stream, on one batch of snapshots at a time."""

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.models.linear.errors import ParameterErrors
from enkf_dmd.models.linear.statespace.likelihood import attempt
from enkf_dmd.models.linear.statespace.parameters import Parameters, with_numbers
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.structural.descent import scoring_step
from enkf_dmd.models.linear.tracker import Tracker

BATCH = 256  # snapshots for each step in the parameters: long beside the filter's memory
_BATCH_DAMPING = 4.0  # in units of the scales: no batch may move an ill-known parameter far


def with_diffuse_starts(structure: Structure, series: Series) -> Structure:
    """The same model, ready for any first state of the terms that have one."""
    return structure.replacing(
        structure.terms, (x.with_diffuse_start(series) for x in structure.terms)
    )


def _faded(tracker: Tracker) -> list[int]:
    """Places of the terms that nothing drives, and that are now below the noise."""
    structure, sizes = tracker.structure, tracker.amplitudes(np.array([tracker.belief.time]))[0]
    below = (structure.noise > np.abs(sizes * tracker.system.loadings).T ** 2).all(axis=1)
    faded = (j for j in structure.undriven if below[j] and structure.amplitudes[j].gains is None)
    return [structure.owners[j] for j in faded]


def retuned(
    tracker: Tracker, errors: ParameterErrors, batch: Series, span: float
) -> tuple[Tracker, ParameterErrors]:
    """One scoring step, on a ``batch`` as a record of its own; ``span`` is that of all so far."""
    structure = with_diffuse_starts(tracker.structure, batch)
    trial = attempt(batch, structure) if batch.seen.any(axis=0).all() else None
    if trial is None:
        return tracker, errors
    parameters = Parameters(trial, span)
    local, old = (
        parameters.derivatives([structure.terms[j] for j in _faded(tracker)]),
        errors.numbers,
    )
    starts = np.zeros(len(old), bool)  # the batch begins in mid-record, and says nothing of them
    for entry in parameters.entries:
        starts[entry.numbers] = entry.parameter.of_first_state
    information = errors.information + local.information * np.outer(~starts, ~starts)
    local = local._replace(
        gradient=local.gradient * ~starts, information=information, lever=errors.lever
    )
    step = scoring_step(parameters, local, _BATCH_DAMPING)
    step /= max(1.0, np.abs(step / parameters.scale).max(initial=0))
    moved = np.clip(parameters.vector + step, parameters.low, parameters.high)
    numbers: Array = np.where(starts, old, moved)
    errors = ParameterErrors.of(parameters, local, errors)._replace(numbers=numbers)
    return tracker.retuned(with_numbers(tracker.structure, numbers)), errors
