"""Between the sensors and the few coordinates that the filter sees."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from enkf_dmd.core.arrays import (
    Array,
    chunks,
    energy,
    inner_products,
    invert_gram,
    masked_gram,
    solve_rows,
    with_diagonal,
)
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.sensors.whitening import Whitened
from enkf_dmd.memory import require_memory

_NOISIEST = 4  # times a full snapshot's variance, beyond which a coordinate counts as missing
_ROUNDING = 1e-9
_SINGULAR = 1e-14  # information of a coordinate that no sensor sees


def solve_coordinates(information: Array, sums: Array) -> Array:
    """Least-squares coordinates (m, k), NaN where too few sensors see one."""
    inverse = np.linalg.inv(information + _SINGULAR * np.eye(sums.shape[1]))
    unseen = np.abs(inverse.diagonal(0, 1, 2)) > _NOISIEST
    return np.where(unseen, np.nan, (inverse @ sums[..., None])[..., 0])


def _rest(values: Array, loadings: Array, coordinates: Array) -> Array:
    unseen = np.isnan(coordinates)
    rest = values - loadings @ np.where(unseen, 0, coordinates).T
    return np.where((loadings != 0) @ unseen.T, np.nan, rest) if unseen.any() else rest


def _regression(
    coordinates: Array, regressors: Array, block: Array, loadings: Array, *errors: Array
) -> tuple[Array, ...]:
    """The ``gram``, ``cross``, ``squares`` and ``counts`` of some sensors."""
    rest, own = _rest(block, loadings, coordinates), errors[0] if errors else 1.0
    gram, cross = inner_products(rest / own**2, regressors)
    if errors:
        gram = masked_gram(regressors, (rest == rest) / own**2)
    left = (rest - solve_rows(gram, cross) @ regressors.T) / own
    return gram, cross, energy(np.nan_to_num(left), axis=1), np.sum(left == left, axis=1)


@dataclass(kw_only=True)
class Lift:
    """Whitened sensors are ``loadings @ coordinates``, and a rest that is found by regression.

    Attributes
    ----------
    loadings : (d, k)
        Orthonormal. A few sensors are their own coordinates, in some order, and have no rest.
    means : (d,)
        Taken out before a snapshot with gaps is reduced.
    gram, cross : (1 or d, j, j), (d, j)
        Normal equations of the rest, on the regressors and the random amplitudes.
    squares, counts : (d,)
        Of the regression's residuals.
    level : float
        The variance of a whitened sensor's own noise, if a field has shown it; else infinite.
    """

    loadings: Array
    means: Array
    gram: Array
    cross: Array
    squares: Array
    counts: Array
    level: float = np.inf

    @classmethod
    def of(cls, loadings: Array, means: Array, level: float = np.inf) -> Self:
        """With no regression yet."""
        count = len(means)
        return cls(
            loadings=loadings,
            means=means,
            gram=np.zeros((1, 0, 0)),
            cross=np.zeros((count, 0)),
            squares=np.zeros(count),
            counts=np.zeros(count),
            level=level,
        )

    @property
    def directions(self) -> int:
        """How many coordinates have loadings."""
        return self.loadings.shape[1]

    @property
    def has_rest(self) -> bool:
        """Whether there are more sensors than those."""
        return len(self.loadings) > self.directions

    def coordinates(self, values: Array) -> Array:
        """Those (n, k) of whitened snapshots (d, n)."""
        if not self.has_rest:
            return values.T[:, np.abs(self.loadings).argmax(axis=0)]
        found = solve_coordinates(*inner_products(values.T - self.means, self.loadings))
        return found + self.means @ self.loadings.conj()

    def weighted(self, values: Array, errors: Array) -> tuple[Array, Array]:
        """`coordinates` of values with these (d, n) relative errors, and their own (n, k)."""
        if not self.has_rest:
            return self.coordinates(values), self.coordinates(errors)
        weights, centred = (values == values).T / errors.T**2, np.nan_to_num(values.T - self.means)
        information = masked_gram(self.loadings, weights)
        inverse = np.linalg.inv(information + _SINGULAR * np.eye(self.loadings.shape[1]))
        found = (inverse @ (centred * weights @ self.loadings.conj())[..., None])[..., 0]
        found[np.isnan(self.coordinates(values))] = np.nan
        return found + self.means @ self.loadings.conj(), np.abs(inverse.diagonal(0, 1, 2)) ** 0.5

    def regress(
        self,
        blocks: Whitened,
        coordinates: Array,
        regressors: Array,
        errors: Array | None = None,
    ) -> None:
        """Fit what (m, k) coordinates leave of whitened ``blocks`` on (m, j) regressors.

        The values may have (d, m) relative errors.
        """
        count, width = len(self.loadings), regressors.shape[1]
        self.gram = np.zeros((1, width, width), regressors.dtype)
        self.cross = np.zeros((count, width), regressors.dtype)
        work, beside = (
            partial(_regression, coordinates, regressors),
            [] if errors is None else [errors],
        )
        rows = slice(0, 0)
        for gram, *rest in blocks.each(work, self.loadings, *beside) if self.has_rest else ():
            rows = slice(rows.stop, rows.stop + len(rest[0]))
            self.cross[rows], self.squares[rows], self.counts[rows] = rest
            gaps = self.counts[rows].min() < len(regressors) or errors is not None
            if gaps and len(self.gram) < count:
                require_memory(3 * count * self.gram.nbytes, f"{count} sensors with gaps")
                self.gram = self.gram.repeat(count, axis=0)
            self.gram[rows if len(self.gram) > 1 else slice(None)] = gram

    def is_calm(
        self, values: Array, coordinates: Array, regressors: Array, limit: Array | float
    ) -> bool:
        """Whether the rest of a snapshot, as in `absorb`, is within ``limit`` times its noise."""
        if not self.has_rest or np.all(limit == np.inf):
            return True
        rest = _rest(values[:, None], self.loadings, coordinates[None])[:, 0]
        errors = rest - self.coefficients(slice(None)) @ regressors
        return not np.any(
            np.abs(errors) > limit * np.sqrt(self.noise()) + _ROUNDING * np.abs(values)
        )

    def absorb(
        self, values: Array, coordinates: Array, regressors: Array, errors: Array | float = 1.0
    ) -> None:
        """Add a whitened snapshot (d,), with (k,) coordinates, (j,) regressors, relative errors."""
        if not self.has_rest:
            return
        rest = _rest(values[:, None], self.loadings, coordinates[None])[:, 0]
        weights = (seen := rest == rest) / np.square(errors)
        gain = invert_gram(self.gram) @ regressors.conj()
        misfits = np.abs(np.nan_to_num(rest) - np.sum(self.cross * gain.conj(), axis=1))
        squares = weights * misfits**2 / (1 + weights * np.abs(gain @ regressors))
        self.squares, self.counts = self.squares + squares, self.counts + seen
        if np.any(weights != 1) and len(self.gram) < len(seen):
            self.gram = self.gram.repeat(len(seen), axis=0)
        outer = np.outer(regressors.conj(), regressors)
        self.gram = self.gram + weights[: len(self.gram), None, None] * outer
        self.cross = self.cross + np.outer(weights * np.nan_to_num(rest), regressors.conj())

    def with_regressor(self, place: Array, precision: float) -> Self:
        """With one more at that (1,) place. Its coefficients are zero, with that precision."""
        cross = np.insert(self.cross, place, 0, axis=1)
        return replace(self, gram=with_diagonal(self.gram, place, precision), cross=cross)

    def _gram(self, rows: slice) -> Array:
        return self.gram if len(self.gram) == 1 else self.gram[rows]

    def coefficients(self, rows: slice) -> Array:
        """Of the rest (rows, j)."""
        return solve_rows(self._gram(rows), self.cross[rows]) if self.has_rest else self.cross[rows]

    def noise(self) -> Array:
        """Variance (d,) of the rest about its regression."""
        return self.squares / np.maximum(self.counts - self.cross.shape[1], 1)

    def left_out(self) -> Array:
        """The part (d,) of that `noise` which is signal, in directions that have no coordinate."""
        noise = self.noise()
        own = self.level * (np.count_nonzero(noise) - self.directions)
        return noise * (1 - own / noise.sum()) if 0 <= own < noise.sum() else 0 * noise

    def loading_variance(self, noise: Array) -> Array:
        """What the loadings' errors add (d,) to the signal, each coordinate being a regressor.

        Where the coordinates' (k,) ``noise`` exceeds the `level`, it holds some of that already.
        """
        counted = np.abs(self.loadings) ** 2 @ np.maximum(noise - self.level, 0)
        own = self.noise() * self.directions / np.maximum(self.counts - self.directions, 1)
        return np.maximum(own - counted, 0) * (self.level < np.inf)

    def of_coordinates(self, covariances: Array, rows: slice) -> Array:
        """The variance (rows, n) of some sensors, from (n, k, k) covariances of the coordinates."""
        loadings, flat = self.loadings[rows], covariances.reshape(len(covariances), -1).T
        variance = np.empty((len(loadings), len(covariances)))
        for part in chunks(len(loadings), len(flat)):
            products = loadings[part, :, None] * loadings[part, None].conj()
            variance[part] = (products.reshape(-1, len(flat)) @ flat).real
        return np.maximum(variance, 0)

    def variance(self, weights: Array, rows: slice) -> Array:
        """Variance (rows, n) of (n, j) ``weights`` times the `coefficients`."""
        if not self.has_rest:
            return np.zeros((len(self.cross[rows]), len(weights)))
        inverse = invert_gram(self._gram(rows))
        leverage = np.einsum("nj,djl,nl->dn", weights, inverse, weights.conj(), optimize=True)
        return self.noise()[rows, None] * np.abs(leverage)

    def store(self) -> Arrays:
        """What a saved fit holds of it."""
        return {
            "lift_loadings": self.loadings,
            "lift_means": self.means,
            "lift_gram": self.gram,
            "lift_cross": self.cross,
            "lift_squares": self.squares,
            "lift_counts": self.counts,
            "lift_level": None if self.level == np.inf else self.level,
        }

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        """Undo `store`."""
        return cls(
            loadings=stored["lift_loadings"],
            means=stored["lift_means"],
            gram=stored["lift_gram"],
            cross=stored["lift_cross"],
            squares=stored["lift_squares"],
            counts=stored["lift_counts"],
            level=float(stored.get("lift_level", np.inf)),
        )
