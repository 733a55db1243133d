"""Polynomials in a few coordinates, and vector fields made of them."""

from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.rules import HeldInputs
from enkf_dmd.errors import DataError

_MOST_SUBSTEPS = 2e7  # of one path: about a minute for an ensemble


@cache
def kernels() -> Any:
    """Loaded on first use, as other estimators should not wait for the compiler."""
    return import_module("enkf_dmd.models.nonlinear.kernels")


class Monomials(NamedTuple):
    """All J of them in k coordinates up to some degree, by rising degree. The first is one."""

    powers: Array  # (J, k)
    lower: Array  # (J, k) the monomial with one power less of each coordinate, or else 0
    last: Array  # (J,) a coordinate that each one has

    @property
    def degrees(self) -> Array:
        """Of each (J,)."""
        return self.powers.sum(axis=1)

    def at(self, states: Array) -> Array:
        """Their values (n, J) at (n, k) states."""
        values = np.ones((len(self.last), len(states)), states.dtype)
        for j, coordinate in enumerate(self.last[1:], 1):
            values[j] = values[self.lower[j, coordinate]] * states[:, coordinate]
        return values.T

    def slopes(self, states: Array) -> Array:
        """Their derivatives (n, J, k)."""
        return self.at(states)[:, self.lower] * self.powers


@cache
def monomials(size: int, degree: int) -> Monomials:
    """Those of a lower degree are the first of those of a higher."""
    factors = [x for n in range(degree + 1) for x in combinations_with_replacement(range(size), n)]
    powers = np.array([np.bincount(np.array(each, int), minlength=size) for each in factors])
    places = {tuple(row): j for j, row in enumerate(powers)}
    lower = [
        [places.get(tuple(row - unit), 0) for unit in np.eye(size, dtype=int)] for row in powers
    ]
    return Monomials(powers, np.array(lower), powers.argmax(axis=1))


def monomials_for(size: int, count: int) -> Monomials:
    """The first full set that has that many."""
    degree = 0
    while len(monomials(size, degree).last) < count:
        degree += 1
    return monomials(size, degree)


@dataclass(frozen=True)
class Field:
    """The slope of k coordinates in one step is ``coefficients`` (k, J) times the monomials.

    Attributes
    ----------
    substeps : float
        Runge-Kutta steps in one step of the record.
    walls : (2, k)
        The lowest and highest state. A path that runs away stops there, and does not overflow.
    """

    coefficients: Array
    substeps: float
    walls: Array

    @property
    def monomials(self) -> Monomials:
        """Its J terms."""
        return monomials_for(*self.coefficients.shape)

    @property
    def degree(self) -> int:
        """The highest of any term that is not zero."""
        return int(self.monomials.degrees[self.coefficients.any(axis=0)].max(initial=1))

    def with_coefficients(self, coefficients: Array) -> "Field":
        """Another field, which is integrated in the same way."""
        return replace(self, coefficients=coefficients)

    def of_degree(self, degree: int) -> "Field":
        """With room for just the terms up to that degree."""
        count = len(monomials(len(self.coefficients), degree).last)
        return self.with_coefficients(widened(self.coefficients, count))

    @property
    def packed(self) -> tuple[Any, ...]:
        """As the kernels take it."""
        own = np.ascontiguousarray(self.coefficients, float)
        return own, *self.monomials, np.ascontiguousarray(self.walls), float(self.substeps)

    def slope(self, states: Array) -> Array:
        """At (n, k) states."""
        return self.monomials.at(states) @ self.coefficients.T

    def jacobian(self, states: Array) -> Array:
        """The (n, k, k) derivatives of the `slope`."""
        return self.coefficients @ self.monomials.slopes(states)

    def hits_the_walls(self, states: Array) -> bool:
        """Whether any of (n, k) states has run away."""
        return bool(np.any((states <= self.walls[0]) | (states >= self.walls[1])))

    def collapsing(self, inputs: Array) -> Array:
        """The map (J, j) to the other coordinates' monomials, if the last are (u,) constants."""
        powers, size = self.monomials.powers, len(self.coefficients) - len(inputs)
        fewer = monomials(size, int(powers[-1].sum())).powers
        same = np.all(powers[:, None, :size] == fewer, axis=2)
        return same * np.prod(inputs ** powers[:, size:], axis=1)[:, None]

    def held_at(self, inputs: Array) -> "Field":
        """The field of those other coordinates."""
        own = slice(len(self.coefficients) - len(inputs))
        coefficients = self.coefficients[own] @ self.collapsing(inputs)
        return Field(coefficients, self.substeps, self.walls[:, own])

    def _schedule(self, times: Array, inputs: HeldInputs | None) -> tuple[Array, Array, Any]:
        """The gaps and the drive of a path that also stops where inputs change, and its places."""
        places: Any = slice(None)
        drive = np.zeros((len(times), 0))
        if inputs is not None:
            changes = inputs.times[(inputs.times > 0) & (inputs.times < times[-1])]
            stops = np.union1d(times, changes)
            times, places, drive = (
                stops,
                stops.searchsorted(times),
                inputs.values[inputs.places(stops)],
            )
        gaps = np.diff(times, prepend=0.0)
        if np.abs(gaps).sum() * self.substeps > _MOST_SUBSTEPS:
            raise DataError(f"a forecast over {np.abs(gaps).sum():.3g} steps is too far ahead")
        return gaps, np.ascontiguousarray(drive), places

    def path(self, start: Array, times: Array, inputs: HeldInputs | None = None) -> Array:
        """The states (n, k) at (n,) times after a (k,) ``start``, or before it.

        Any ``inputs`` count their times from that start too. Without them, the start's own hold.
        """
        (gaps, drive, places), none = self._schedule(times, inputs), np.zeros((len(start), 0))
        return kernels().flow(self.packed, start * 1.0, none, gaps, drive)[0][places]

    def linearised_path(self, start: Array, times: Array) -> tuple[Array, Array]:
        """The `path`, and its derivatives (n, k, k) in the start."""
        gaps, drive, _ = self._schedule(times, None)
        return kernels().flow(self.packed, start * 1.0, np.eye(len(start)), gaps, drive)

    def random_path(
        self, start: Array, times: Array, process: Array, rng: Any, inputs: HeldInputs | None = None
    ) -> Array:
        """A `path` under process noise that has these (k,) variances in one step."""
        gaps, drive, places = self._schedule(times, inputs)
        return kernels().random_flow(self.packed, start * 1.0, gaps, drive, process, rng)[places]


def widened(table: Array, count: int) -> Array:
    """A table (..., J) with zeros for further monomials, or without the last ones."""
    return np.pad(table, [(0, 0)] * (table.ndim - 1) + [(0, count)])[..., :count]
