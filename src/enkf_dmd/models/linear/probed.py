"""The whole field from a few of its sensors.

The model keeps its coordinates, which now go unobserved, and gains one for each probe. The filter
then estimates the former from the latter.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.belief import Belief
from enkf_dmd.core.fitted.stored import Stored
from enkf_dmd.core.fitted.whitened import Later
from enkf_dmd.core.judging.diagnostics import Evidence
from enkf_dmd.core.judging.whiteness import is_white
from enkf_dmd.core.sensors.probes import ProbedLift
from enkf_dmd.models.linear.errors import ParameterErrors
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.linear.on_sensors import OnSensors
from enkf_dmd.models.linear.smoothing import refiltered
from enkf_dmd.models.linear.statespace.design import Design
from enkf_dmd.models.linear.statespace.series import Series, as_channels
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.structural.retuning import Scoring, with_diffuse_starts
from enkf_dmd.models.linear.tracker import Tracker
from enkf_dmd.models.linear.tuner import Tuner


class HeldParameters(Scoring):
    """The `Tuner` of a `ProbedModel`. Of the parameters' errors it keeps only the rates'."""

    name: ClassVar[str] = "probed"

    def forecast_covariance(
        self, tracker: Tracker, errors: ParameterErrors, recent: Callable[[], Series], later: Series
    ) -> Array:
        """See `Tuner`. The errors of a discrete model's poles largely cancel each other."""
        own = super().forecast_covariance(tracker, errors, recent, later)
        return own * (not tracker.structure.is_discrete)

    def forced_variance(self, tracker: Tracker, errors: ParameterErrors, at: Series) -> Array:
        """See `Tuner`."""
        return np.zeros((len(at.times), len(tracker.system.noise)))

    def response_variance(self, tracker: Tracker, errors: ParameterErrors, angles: Array) -> Array:
        """Unknown."""
        structure = tracker.structure
        return np.full((len(structure.noise), structure.input_count, len(angles)), np.nan)


def _before(structure: Structure, series: Series, offset: Array) -> Tracker:
    """With no state yet, and with (p, k) coefficients that are held."""
    states = np.zeros(sum(each.width for each in structure.amplitudes))
    mean = np.append(states, as_channels(offset, structure.real))
    belief = Belief(float(series.times[-1]), mean, np.zeros((len(mean),) * 2))
    return Tracker(structure, Design.of(structure, series), series.whole_steps, belief)


def probed_tracker(
    structure: Structure, offset: Array, lift: ProbedLift, series: Series
) -> Tracker:
    """After a series in the lift's coordinates, from a model with a (0 or 1, k) ``offset``."""
    old, own, probes = _before(structure, series, offset), slice(lift.directions), lift.probes
    unread = np.pad(lift.field.loadings, [(0, 0), (0, len(structure.noise) - lift.directions)])
    view = OnSensors(old, replace(lift, loadings=unread), slice(None))
    loadings = np.vstack([old.system.loadings[own], (view.shapes @ probes.conj()).T])
    terms = (
        term.with_loadings(loadings[:, structure.amplitudes_of(term)], structure.real)
        for term in structure.terms
    )
    noise = np.abs(unread) ** 2 @ structure.noise + lift.noise() / series.parts
    noise = np.append(structure.noise[own], noise @ np.abs(probes) ** 2)
    structure = structure.replacing(structure.terms, terms).with_noise(noise)
    # A start is measured against the whole field, of which the probes show only a part.
    whole = np.sqrt(len(probes) / max(int(probes.any(axis=1).sum()), 1))
    structure = with_diffuse_starts(structure, replace(series, values=series.values * whole))
    offset = np.hstack([offset[:, own], view.coefficients @ probes.conj()])
    return refiltered(_before(structure, series, offset), series)


@dataclass(kw_only=True)
class ProbedModel(LinearModel):
    """Its parameters stay those of the whole field, as a few sensors could not renew them."""

    takes_events: ClassVar[bool] = False

    def _renew(self) -> None:
        pass

    def _smoothed_variance(self, times: Array, rows: slice) -> Array:
        """The errors of coordinates that no sensor shows are far from independent."""
        covariances, which = self._smoothing(times).covariances()
        return self.lift.of_coordinates(covariances, rows)[:, which]

    def recent_evidence(self, later: Later | None, count: int, step: float) -> Evidence:
        """See `WhitenedModel`. It is of the coordinates that most snapshots have."""
        found = super().recent_evidence(later, count, step)
        counts = np.sum(found.values == found.values, axis=0)
        values, errors = (x[:, counts > counts.max() / 2] for x in (found.values, found.errors))
        rows = np.nan_to_num(errors / np.nanstd(errors, axis=0).clip(1e-300)).T
        white = is_white(rows, len(rows), counts.max())
        return replace(found, values=values, errors=errors, white=white)

    @classmethod
    def restore(cls, stored: Stored, settings: Any, tuner: Tuner | None = None) -> Self:
        """See `Model`."""
        model = super().restore(stored, settings, HeldParameters())
        return replace(model, lift=ProbedLift.restore(stored))
