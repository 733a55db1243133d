"""Values with large errors. The general model cannot weigh them, so it fits the others."""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import Coordinates
from enkf_dmd.core.sensors.noise import IMPRECISE
from enkf_dmd.models.linear.general.past import Past

_FACTORS = np.geomspace(1e-4, 1, 60)  # on the errors' variance, over the most that could be right


class Imprecise(NamedTuple):
    """At (m,) whole steps, the (m, k) values that are left out, and their relative errors."""

    steps: Array
    values: Array  # NaN where the model has the value, or there is none
    errors: Array

    @classmethod
    def taken_from(cls, view: Coordinates, blocks: SensorBlocks) -> tuple[Coordinates, "Imprecise"]:
        """The view with gaps in their place, and those values."""
        values, errors = view.values, np.ones(view.values.shape)
        if (own := blocks.active_errors) is not None:
            whitened = np.vstack([block for _, block in view.sensors.whitened(blocks)])
            values, errors = view.lift.weighted(whitened, own)
        large = errors > IMPRECISE
        left_out = cls(np.round(blocks.times), np.where(large, values, np.nan), errors)
        return view._replace(values=np.where(large, np.nan, values)), left_out

    @property
    def size(self) -> int:
        """Real numbers in all."""
        return int(np.sum(self.values == self.values)) * (1 + np.iscomplexobj(self.values))

    def cost(self, pasts: list[Past]) -> float:
        """Minus their log-likelihood given the others, as `Past.cost` counts it.

        With it the model is judged on the same data as one that weighs them.
        """
        if not self.size:
            return 0.0
        parts = 1 + np.iscomplexobj(self.values)
        places = np.searchsorted(np.concatenate([x.stretch.steps for x in pasts]), self.steps)
        squares = np.abs(self.values - np.vstack([x.filled.values for x in pasts])[places]) ** 2
        unknown, total = np.vstack([past.gap_variance() for past in pasts])[places], 0.0
        for square, variance, error in zip(squares.T, unknown.T, self.errors.T, strict=True):
            if (own := square == square).any():
                most = 2 * np.mean(square[own] / error[own] ** 2) + TINY
                both = variance[own] + np.outer(most * _FACTORS, error[own] ** 2)
                total += np.sum(np.log(both / parts) + square[own] / both, axis=1).min()
        return float(parts * total / 2)
