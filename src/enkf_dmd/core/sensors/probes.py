"""A few sensors of a field, as further coordinates beside the directions that they cannot show."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from enkf_dmd.core.arrays import Array, energy
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.sensors.lift import Lift

_MOST_PROBES = 128  # that are each a coordinate; the filter's work grows with their cube
_UNSEEN = 1e-6  # of a direction's length, on the probes


def _is_whole(lift: Lift, values: Array) -> Array:
    """Which (n,) of the whitened snapshots (d, n) show all the coordinates."""
    counts = np.sum(values == values, axis=0)
    whole = counts == len(values)
    if (doubtful := ~whole & (counts >= lift.loadings.shape[1])).any():
        whole[doubtful] = ~np.isnan(lift.coordinates(values[:, doubtful])).any(axis=1)
    return whole


@dataclass(kw_only=True)
class ProbedLift(Lift):
    """It learns nothing. The last r ``loadings`` are zero, and their coordinates are readings.

    A snapshot gives either the directions or, if it has too few values for that, the readings.

    Attributes
    ----------
    probes : (d, r)
        Orthonormal weights of the readings: each is one sensor, unless there are very many.
    """

    probes: Array

    @classmethod
    def for_record(cls, lift: Lift, values: Array) -> Self | None:
        """None if the whitened snapshots (d, m) have no need of one, or no use for it."""
        is_probed = isinstance(lift, ProbedLift)
        lift = lift.field if isinstance(lift, ProbedLift) else lift
        if not (is_probed or lift.has_rest):
            return None
        partial = ~_is_whole(lift, values)
        if not (is_probed or partial.mean() > 0.5):
            return None
        rows = np.flatnonzero((values == values)[:, partial].any(axis=1))
        few = len(rows) <= max(_MOST_PROBES, lift.directions)
        if not (is_probed or few or len(rows) < len(values)):
            return None
        weights = np.eye(len(rows) * few)
        if not few:
            weights, sizes, _ = np.linalg.svd(lift.loadings[rows], full_matrices=False)
            weights = weights[:, sizes > _UNSEEN]
        probes = np.zeros((len(values), weights.shape[1]), lift.loadings.dtype)
        probes[rows] = weights
        return cls(
            **vars(replace(lift, loadings=np.hstack([lift.loadings, 0 * probes]))), probes=probes
        )

    @property
    def directions(self) -> int:
        """See `Lift`."""
        return self.loadings.shape[1] - self.probes.shape[1]

    @property
    def field(self) -> Lift:
        """Without the readings."""
        own = {each.name: getattr(self, each.name) for each in fields(Lift)}
        return replace(Lift(**own), loadings=self.loadings[:, : self.directions])

    def weighted(self, values: Array, errors: Array) -> tuple[Array, Array]:
        """See `Lift`."""
        found = np.full((2, values.shape[1], self.loadings.shape[1]), np.nan, self.means.dtype)
        whole, rows = _is_whole(self.field, values), energy(self.probes, axis=1) > 0
        if whole.any():
            own = self.field.weighted(values[:, whole], errors[:, whole])
            found[:, whole, : self.directions] = own
        if rows.any() and not whole.all():
            readings, part = Lift.of(self.probes[rows], self.means[rows]), np.ix_(rows, ~whole)
            found[:, ~whole, self.directions :] = readings.weighted(values[part], errors[part])
        return found[0], np.nan_to_num(found[1].real, nan=1.0)

    def coordinates(self, values: Array) -> Array:
        """See `Lift`."""
        return self.weighted(values, np.broadcast_to(1.0, values.shape))[0]

    def is_calm(
        self, values: Array, coordinates: Array, regressors: Array, limit: Array | float
    ) -> bool:
        """See `Lift`. The filter itself judges the readings."""
        own = coordinates[: self.directions]
        return bool(np.isnan(own).any()) or self.field.is_calm(values, own, regressors, limit)

    def absorb(
        self, values: Array, coordinates: Array, regressors: Array, errors: Array | float = 1.0
    ) -> None:
        """Nothing."""

    def store(self) -> Arrays:
        """See `Lift`."""
        return super().store() | {"lift_probes": self.probes}

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        """See `Lift`."""
        return cls(**vars(Lift.restore(stored)), probes=stored["lift_probes"])
