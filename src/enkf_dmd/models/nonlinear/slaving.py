"""Directions of the data that need no coordinate, as they are polynomials in the others.

Models on any number of principal components are judged on all those that stand out from the noise.
Once the further ones are polynomials in the chosen ones, the data lie on a surface, and do not show
what the system would do off it. A model with more coordinates is then taken only if it fits
exactly.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy, inner_products, solve_rows
from enkf_dmd.core.sensors.lift import Lift
from enkf_dmd.models.nonlinear.observation import Directions, as_real
from enkf_dmd.models.nonlinear.polynomial import monomials

_HIGHEST_DEGREE, _MOST_TERMS = 5, 35
_SNAPSHOTS_FOR_EACH_TERM = 6
_SPARE = 2  # further directions, among which the coordinates are chosen too
_LEFT, _NOISE = 0.01, 1.5  # of the data's variance, and of their noise, that count as nothing


class Slaving(NamedTuple):
    """The (J,) monomials that are used, the criterion, and the (j,) variances that they leave."""

    terms: Array
    criterion: float
    left: Array

    def explains(self, values: Array, noise: float) -> bool:
        """Whether it leaves next to nothing of all the (m, j) directions, but for their noise."""
        variances = np.nanvar(as_real(values), axis=0)
        return bool(self.left.sum() < _LEFT * variances.sum() + _NOISE * noise * len(self.left))


def best_slaving(others: Array, states: Array) -> Slaving:
    """For (m, j) directions: the monomials of (m, k) states up to a degree, with or without one."""
    rows, found = as_real(others).T, []
    counts = np.maximum(np.sum(rows == rows, axis=1), 1)
    most = min(_MOST_TERMS, len(states) / _SNAPSHOTS_FOR_EACH_TERM) * bool(len(rows))
    for degree in range(1, _HIGHEST_DEGREE + 1):
        own = monomials(states.shape[1], degree)
        if degree > 1 and len(own.last) > most:
            break
        for terms in (own.degrees > 0, own.degrees >= 0):
            columns = own.at(states)[:, terms]
            left = np.nan_to_num(rows - solve_rows(*inner_products(rows, columns)) @ columns.T)
            variances = energy(left, axis=1) / counts + TINY
            criterion = counts @ (np.log(variances) + 1) + terms.sum() * np.log(counts).sum()
            found.append(Slaving(terms, float(criterion / 2), variances))
    return min(found, key=lambda each: each.criterion)


def masters_first(directions: Directions, count: int) -> Directions:
    """With the ``count`` directions first that leave least of the others unexplained.

    They need not be the strongest: a wake's shift of the mean can outweigh its oscillation.
    """
    values, total = directions.values, directions.values.shape[1]
    if directions.own or directions.clear <= count:
        return directions

    def left(order: list[int]) -> float:
        masters = as_real(values[:, order[:count]])
        kept = ~np.isnan(masters).any(axis=1)
        states = masters[kept] / np.sqrt(np.nanmean(masters**2, axis=0) + TINY)
        return float(best_slaving(values[kept][:, order[count:]], states).left.sum())

    choices = combinations(range(min(count + _SPARE, directions.clear)), count)
    order = min(([*x, *sorted({*range(total)} - {*x})] for x in choices), key=left)
    lift = Lift.of(directions.lift.loadings[:, order], directions.lift.means)
    return directions._replace(lift=lift, values=values[:, order])
