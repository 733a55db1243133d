"""The few series that stand for the sensors in the structural and the general model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy, inner_products, solve_rows, standard_phases
from enkf_dmd.core.estimates.penalty import OFFSET_PRIOR, parameter_penalty
from enkf_dmd.core.judging.diagnostics import gaussian_log_likelihood, in_data_units
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.lift import Lift, solve_coordinates
from enkf_dmd.core.sensors.noise import noise_floors, rough_noise
from enkf_dmd.core.sensors.reduction import look, reduce
from enkf_dmd.core.sensors.whitening import Sensors

MOST_SENSORS = 12  # that are filtered as they are; the parameters grow with their square
_MOST_WEIGHED = 32  # the same if each value has an error: a few sensors would mix those unevenly
_MOST_DIRECTIONS = 96  # principal components that stand for more
_STRUCTURAL = 8  # of those, for a model whose derivatives are taken by differences


class Coordinates(NamedTuple):
    """The (m, k) ``values`` that a model sees, and (m, j) ``others`` that also stand out.

    The lift has no regression yet. A model is estimated with a (k,) ``floor``: see `empty_band`.
    """

    sensors: Sensors
    lift: Lift
    values: Array
    others: Array | None = None
    floor: Array | float = 0.0

    @property
    def is_of_sensors(self) -> bool:
        """Whether each is one sensor, and not a direction of a field."""
        return np.count_nonzero(self.lift.loadings) == self.values.shape[1]

    @property
    def least(self) -> int:
        """How many the structural model sees: all of a few sensors, or the leading directions."""
        count = self.values.shape[1]
        return count if self.is_of_sensors else min(count, _STRUCTURAL)

    @property
    def is_reduced(self) -> bool:
        """Whether the structural model sees only some of them."""
        return self.least < self.values.shape[1]

    def leading(self, count: int) -> "Coordinates":
        """With a lift of its own, for a model that sees only the first ``count``."""
        lift = Lift.of(self.lift.loadings[:, :count], self.lift.means, self.lift.level)
        floor = self.floor[:count] if isinstance(self.floor, np.ndarray) else self.floor
        return Coordinates(
            self.sensors, lift, self.values[:, :count], self.values[:, count:], floor
        )

    def cost_of_others(self, regressors: Array) -> float:
        """Minus the penalised log-likelihood of the others, given (m, p) regressors of the model.

        Models that see different numbers of directions are then judged on the same data.
        """
        if self.others is None or not self.others.size:
            return 0.0
        rows, parts = self.others.T, 1 + np.iscomplexobj(self.others)
        counts, costs = np.sum(rows == rows, axis=1), []
        for columns in (np.ones((len(regressors), 1)), regressors):
            left = np.nan_to_num(rows - solve_rows(*inner_products(rows, columns)) @ columns.T)
            variances = energy(left, axis=1) / (parts * np.maximum(counts, 1)) + TINY
            size = parts * (columns.shape[1] - 1)
            costs.append(parts * counts * (np.log(variances) + 1) / 2)
            costs[-1] += parameter_penalty(size, 1, len(columns), parts * counts.mean())
        offsets = parts * np.log(OFFSET_PRIOR * np.maximum(counts, 1)) / 2
        # They are uncorrelated because they were turned to be, and each angle is a parameter.
        angles = parts * len(rows) * (self.values.shape[1] + (len(rows) - 1) / 2)
        turned = parameter_penalty(angles, 0, len(regressors), np.inf)
        return float(np.sum(np.minimum(*costs) + offsets)) + turned

    def log_likelihood(self, cost: float, blocks: SensorBlocks) -> float:
        """Of all the sensors, from the coordinates' ``cost`` and the lift's regression."""
        seen, lift = int(np.sum(self.values == self.values)), self.lift
        total = -cost - (2 - blocks.real) * seen * np.log(2 * np.pi) / 2
        counts = blocks.counts * ~blocks.stuck
        if (rest := counts.sum() - seen) > 0 and lift.squares.any():
            total += gaussian_log_likelihood(lift.squares.sum(), rest, blocks.real)
        units = self.sensors.units[blocks.active[self.sensors.active]]
        return in_data_units(total, units, counts[self.sensors.active[blocks.active]], blocks.real)


def most_own_coordinates(blocks: SensorBlocks) -> int:
    """How many sensors can each be a coordinate."""
    return MOST_SENSORS if blocks.errors is None else _MOST_WEIGHED


def most_directions(blocks: SensorBlocks) -> int:
    """How many may stand for more sensors. Half of them must be left to show the noise."""
    return min(_MOST_DIRECTIONS, max(int(np.sum(~blocks.stuck)) // 2, _STRUCTURAL))


def _by_roughness(blocks: SensorBlocks) -> Array:
    """The sensors that move, in an order that depends on their values alone.

    A search takes one turn after another, and could else end elsewhere if columns were swapped.
    """
    roughness = [
        np.nansum(np.abs(np.diff(block)) ** 2, axis=1) / (np.nanvar(block, axis=1) + TINY**2)
        for _, block in blocks
    ]
    order = np.argsort(np.concatenate(roughness), kind="stable")
    return order[~blocks.stuck[order]]


def coordinates_of(
    blocks: SensorBlocks,
    noise: Array | None,
    like: tuple[Sensors, Lift] | None = None,
    limit: int = _MOST_DIRECTIONS,
    rough: bool = False,
) -> Coordinates:
    """Weigh the sensors and, if they are many, keep the directions that stand out from the noise.

    There are no more than ``limit`` of them. The weights and the directions may be ``like``
    those of almost the same values, or ``rough`` as in `reduce`.
    """
    moments = blocks.each(lambda block: (np.nanmean(block, axis=1), np.nanstd(block, axis=1)))
    means, spreads = map(np.concatenate, zip(*moments, strict=True))
    moving, count = int(np.sum(~blocks.stuck)), blocks.shape[0]
    few = moving <= most_own_coordinates(blocks)
    if like:
        units = like[0].units / blocks.scale
    elif noise is not None:
        units = noise / blocks.scale
    elif few:
        units = np.where(blocks.stuck, 1.0, spreads)
    else:
        units = rough_noise(blocks, noise_floors(blocks))
    sensors, means = Sensors(blocks.active, blocks.scale * units), means / units
    centred = sensors.whitened(blocks, means)
    if like and (not few or like[1].loadings.shape[1] == moving):
        reduction = look(centred, like[1].loadings, np.ones(like[1].loadings.shape[1]))
    elif few:
        chosen = (np.arange(count)[:, None] == _by_roughness(blocks)).astype(float)
        reduction = look(centred, chosen, np.ones(moving))
    else:
        reduction = reduce(centred, min(limit, most_directions(blocks)), rough)
    loadings, values = reduction.loadings, solve_coordinates(reduction.information, reduction.sums)
    if not (few or like):  # the sign of a principal component depends on the sensors' order
        phases = standard_phases(np.nan_to_num(values))
        loadings, values = loadings * phases.conj(), values * phases
    lift = Lift.of(loadings, means, like[1].level if like else np.inf)
    return Coordinates(sensors, lift, values + means @ loadings.conj())


def for_structure(view: Coordinates, blocks: SensorBlocks) -> Coordinates:
    """The part of a ``view`` that the structural model sees."""
    narrow = view.leading(view.least)
    if not view.is_reduced or not blocks.has_gaps:
        return narrow
    # Around gaps the coordinates are solved for together, and weak ones would disturb the rest.
    own = coordinates_of(blocks, view.sensors.units, limit=view.least)
    return own._replace(lift=replace(own.lift, level=view.lift.level), others=narrow.others)
