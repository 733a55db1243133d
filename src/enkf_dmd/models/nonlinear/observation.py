"""Between the sensors and the state: the series that are observed, and the way back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, interpolate_gaps
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import MOST_SENSORS, coordinates_of
from enkf_dmd.core.sensors.lift import Lift
from enkf_dmd.core.sensors.noise import noise_floor
from enkf_dmd.core.sensors.whitening import Sensors
from enkf_dmd.models.nonlinear.polynomial import monomials_for

MOST_COORDINATES = 8  # even a quadratic field of more has too many terms to choose from
_DIRECTIONS = 16  # of a field, by which models of different coordinates are compared
_FAR_FROM_ZERO = 10  # standard deviations: the powers of such a series could not be told apart
_CLEAN = 1e-6  # of a sensor's variance: less noise is not resolved
_ABOVE_NOISE = 2.0  # times the variance that noise gives a direction, whose floor is a rough one


class Directions(NamedTuple):
    """The (m, j) series of a lift. The first ``clear`` of them stand out from the noise."""

    sensors: Sensors
    lift: Lift
    values: Array
    clear: int
    own: bool = False  # whether they are the sensors themselves, and not principal components


def directions_of(blocks: SensorBlocks, noise: Array | None, rank: int | None) -> list[Directions]:
    """The ways to see the data: by principal components, by a few sensors themselves, or both."""
    moving = ~blocks.stuck
    if moving.sum() > MOST_SENSORS:
        sensors, lift, values, *_ = coordinates_of(blocks, noise, limit=_DIRECTIONS)
        return [Directions(sensors, lift, values, min(rank or values.shape[1], values.shape[1]))]
    rows = blocks.dense()
    floors = np.maximum(noise_floor(rows), _CLEAN * np.nanvar(rows, axis=1))
    units = np.where(moving, np.sqrt(floors), 1) if noise is None else noise / blocks.scale
    if noise is None and moving.sum() > MOST_COORDINATES:  # the weak ones must stay weak
        units = np.maximum(units, np.sqrt(_CLEAN * np.nanvar(rows, axis=1).max()))
    whitened = rows / units[:, None]
    means = np.nanmean(whitened, axis=1)
    centred = (interpolate_gaps(whitened, blocks.times) - means[:, None]) * moving[:, None]
    shapes, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    edge = _ABOVE_NOISE * (np.sqrt(moving.sum()) + np.sqrt(rows.shape[1])) ** 2
    total, sensors = int(moving.sum()), Sensors(blocks.active, blocks.scale * units)
    clear, found = min(rank or max(int(np.sum(sizes**2 > edge)), 1), total), []
    if clear < total or total > MOST_COORDINATES:
        lift = Lift.of(shapes[:, :total], means)
        found.append(Directions(sensors, lift, _series(lift, whitened, clear), clear))
    if total <= MOST_COORDINATES and (rank or total) >= total:
        lift = Lift.of(np.eye(len(rows), dtype=rows.dtype)[:, moving], means)
        found.append(Directions(sensors, lift, lift.coordinates(whitened), total, own=True))
    return found


def _series(lift: Lift, whitened: Array, clear: int) -> Array:
    """Around gaps the clear ones are solved for first, as weak ones would disturb them."""
    leading = Lift.of(lift.loadings[:, :clear], lift.means)
    values = (
        leading.coordinates(whitened) if leading.has_rest else whitened.T @ lift.loadings.conj()
    )
    left = np.nan_to_num(whitened - leading.loadings @ values.T)
    return np.hstack([values, left.T @ lift.loadings[:, clear:].conj() + 0 * values[:, :1]])


def as_real(values: Array) -> Array:
    """(..., j) values as (..., c) real ones: each complex one is its two parts."""
    return np.ascontiguousarray(values, complex).view(float) if np.iscomplexobj(values) else values


@dataclass(kw_only=True)
class Observation:
    """The whitened sensors are a polynomial in the state.

    Its linear part is the lift of ``centres + scales * x``, for the first c coordinates x. What the
    lift leaves of the sensors is a regression on the ``terms`` (J,) that are marked.
    """

    lift: Lift
    centres: Array
    scales: Array
    terms: Array

    @classmethod
    def of(cls, lift: Lift, values: Array) -> "Observation":
        """For the lift's (m, j) series. Their zero is kept, as equations are simplest about it."""
        values = as_real(values)
        means = np.nanmean(values, axis=0)
        centres = means * (np.abs(means) > _FAR_FROM_ZERO * np.nanstd(values, axis=0))
        scales = np.sqrt(np.nanmean((values - centres) ** 2, axis=0)) + TINY
        return cls(lift=lift, centres=centres, scales=scales, terms=np.ones(1, bool))

    @property
    def real(self) -> bool:
        """Whether the data are."""
        return np.isrealobj(self.lift.means)

    def scaled(self, values: Array) -> Array:
        """The lift's (n, j) series as (n, c) observed coordinates."""
        return (as_real(values) - self.centres) / self.scales

    def regressors(self, states: Array) -> Array:
        """Of the rest (n, terms), at (n, k) states."""
        values = monomials_for(states.shape[1], len(self.terms)).at(states)[:, self.terms]
        return values.astype(self.lift.means.dtype)

    def polynomial(self, size: int, rows: slice = slice(None)) -> Array:
        """The (d, J) coefficients of the sensors on the monomials of ``size`` coordinates."""
        lift, seen = self.lift, len(self.scales)
        loadings = lift.loadings[rows] if self.real else np.kron(lift.loadings[rows], [1, 1j])
        table = np.zeros((len(loadings), max(len(self.terms), size + 1)), loadings.dtype)
        table[:, 0], table[:, 1 : 1 + seen] = loadings @ self.centres, loadings * self.scales
        table[:, np.flatnonzero(self.terms)] += lift.coefficients(rows)
        return table

    def sensor_noise(self, noise: Array) -> Array:
        """The (d,) variances of the whitened sensors, for (c,) ones of the coordinates."""
        own = (noise * self.scales**2).reshape(self.lift.loadings.shape[1], -1).sum(axis=1)
        return np.abs(self.lift.loadings) ** 2 @ own + self.lift.noise()

    def store(self) -> Arrays:
        """What a saved fit holds of it."""
        own = {"centres": self.centres, "scales": self.scales, "lift_terms": self.terms}
        return {**self.lift.store(), **own}

    @classmethod
    def restore(cls, stored: Stored) -> "Observation":
        """Undo `store`."""
        own = {name: stored[name] for name in ("centres", "scales")}
        return cls(lift=Lift.restore(stored), terms=stored["lift_terms"], **own)
