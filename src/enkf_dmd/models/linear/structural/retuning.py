"""Tune a model that goes on in a stream, on one batch of snapshots at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy
from enkf_dmd.core.fitted.stored import Arrays
from enkf_dmd.models.linear.errors import ParameterErrors, with_drawn_modes
from enkf_dmd.models.linear.statespace import forcing
from enkf_dmd.models.linear.statespace.likelihood import attempt
from enkf_dmd.models.linear.statespace.parameters import Parameters, with_numbers
from enkf_dmd.models.linear.statespace.series import Series, as_channels
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.system import system_of
from enkf_dmd.models.linear.statespace.term import Role
from enkf_dmd.models.linear.structural.descent import scoring_step
from enkf_dmd.models.linear.tracker import Tracker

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


def _keeping_sizes(step: Array, parameters: Parameters, structure: Structure) -> Array:
    """Without what scales or turns the loading of a mode that runs by itself.

    Only its first state goes with that, so a batch cannot tell it, and the signal would jump.
    """
    free = [
        structure.owners[j] for j in structure.undriven if structure.amplitudes[j].gains is None
    ]
    for term, (field, encoding, *_), numbers in parameters.entries:
        if term in free and field == "loading":
            loading = vars(structure.terms[term])[field]
            move = encoding.write(loading, step[numbers])
            along = np.vdot(loading, move) / (energy(loading) + TINY)
            step[numbers] = encoding.read(move - along * loading)
    return step


def _scored(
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
    step = _keeping_sizes(scoring_step(parameters, local, _BATCH_DAMPING), parameters, structure)
    step /= max(1.0, np.abs(step / parameters.scale).max(initial=0))
    moved = np.clip(parameters.vector + step, parameters.low, parameters.high)
    numbers: Array = np.where(starts, old, moved)
    errors = ParameterErrors.of(parameters, local, errors)._replace(numbers=numbers)
    return tracker.retuned(with_numbers(tracker.structure, numbers)), errors


class Scoring:
    """The `Tuner` of terms that were found by maximum likelihood. The errors are all its state."""

    name: ClassVar[str] = "driven"
    lead_in: ClassVar[int] = 0

    def retuned(
        self, tracker: Tracker, errors: ParameterErrors, recent: Series, new: int, span: float
    ) -> tuple[Tracker, ParameterErrors, Self]:
        """See `Tuner`."""
        return *_scored(tracker, errors, recent, span), self

    def forecast_covariance(
        self, tracker: Tracker, errors: ParameterErrors, recent: Callable[[], Series], later: Series
    ) -> Array:
        """See `Tuner`: what the error of the modes' rates adds."""
        times, modes = later.times, tracker.structure.amplitudes_in(Role.STATE)
        levers = tracker.amplitudes(times)[:, modes] * (times - tracker.belief.time)[:, None]
        effects = levers[:, None, :, None] * tracker.system.loadings[:, modes, None] * [1, 1j]
        effects = effects.real if tracker.design.real else effects
        spread = errors.rates[tracker.structure.owners[modes]]
        return np.einsum("nkja,jab,nljb->nkl", effects, spread, effects.conj())

    def forced_variance(self, tracker: Tracker, errors: ParameterErrors, at: Series) -> Array:
        """See `Tuner`."""

        def signal(structure: Structure, change: Array) -> Array:
            forced = forcing.response(system_of(structure, tracker.whole_steps), at)
            return forced + as_channels(tracker.regression(at.times, change), structure.real)

        return errors.variance(tracker.structure, signal)

    def response_variance(self, tracker: Tracker, errors: ParameterErrors, angles: Array) -> Array:
        """See `Tuner`."""

        def response(structure: Structure, _: Array) -> Array:
            system = system_of(structure, tracker.whole_steps)
            return forcing.frequency_response(system, system.loadings.T, angles, structure.real)

        return errors.variance(tracker.structure, response)

    def drawn(self, tracker: Tracker, errors: ParameterErrors, rng: np.random.Generator) -> Tracker:
        """See `Tuner`."""
        if not len(errors.numbers):
            return with_drawn_modes(tracker, errors, rng)
        numbers = errors.numbers + errors.root @ rng.standard_normal(errors.root.shape[1])
        old = tracker.structure
        terms = (
            x.with_response_of(y)
            for x, y in zip(old.terms, with_numbers(old, numbers).terms, strict=True)
        )
        return replace(tracker, structure=old.replacing(old.terms, terms))

    def store(self) -> Arrays:
        """Nothing."""
        return {}
