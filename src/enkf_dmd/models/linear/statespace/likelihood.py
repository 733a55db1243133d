"""The likelihood of a model, with the regressors' coefficients integrated out."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, energy
from enkf_dmd.core.estimates.penalty import OFFSET_PRIOR
from enkf_dmd.core.judging.whiteness import imprint_of, is_white
from enkf_dmd.core.numerics import effort
from enkf_dmd.models.linear.statespace.design import Design
from enkf_dmd.models.linear.statespace.filter import Filter, Schedule
from enkf_dmd.models.linear.statespace.forcing import response
from enkf_dmd.models.linear.statespace.series import Series, from_channels
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.system import System, system_of
from enkf_dmd.models.linear.statespace.term import Term

_CALL, _PASSES = 4e5, 8  # the work of a trial beside its filter: fixed, and on each regressor value
_RIDGE = 1e-13  # of the diagonal: a few roundings, for regressors that repeat each other


class Posterior(NamedTuple):
    """A Gaussian over the (q,) real coefficients."""

    mean: Array
    root: Array  # (q, q) ``root @ root.T`` is the covariance
    prior: Array  # (q,) the precision that each had before the data
    cost: float  # minus the log-likelihood of the data under that prior


def inverse_root(precision: Array) -> tuple[Array, float]:
    """A root (q, q) of the inverse of a positive matrix, and half its log-determinant."""
    lower = np.linalg.cholesky(precision + np.diag(_RIDGE * precision.diagonal()))
    return np.linalg.inv(lower).T, float(np.log(lower.diagonal()).sum())


def _diffuse_prior(series: Series, design: Design) -> tuple[Array, Array]:
    """The coefficients' (q,) mean and precision. With an offset, the data's zero plays no part."""
    centred = design.is_certain.any() and not series.is_excerpt
    size = series.variance + series.least_noise if centred else series.mean_square
    precision = np.tile(1 / (OFFSET_PRIOR * size).repeat(series.parts), design.size)
    return np.outer(design.is_certain, series.mean * centred).ravel(), precision


class Trial:
    """A model, filtered over a series. ``like``, on the same series, lends what is the same.

    Attributes
    ----------
    data : (m, c)
        The channels, less their response to the inputs.
    columns, whitened : (q, m, c), (q, m * c)
        The regressors, and their innovations.
    innovations : (m, c)
        Of the data less the fitted regressors, with unit variance.
    diffuse : Posterior
        Under a diffuse prior. Its cost is the restricted likelihood, which does not
        understate the process noise as the plain one does.
    """

    def __init__(self, series: Series, structure: Structure, like: "Trial | None" = None) -> None:
        self.series, self.structure = series, structure
        if like and structure.regressed == like.structure.regressed:
            self.design: Design = like.design
            self.columns: Array = like.columns
        else:
            self.design = Design.of(structure, series)
            self.columns = self.design.columns(self.design.basis(series.times), series.sensors)
        if like and structure.has_states_of(like.structure):
            self.system: System = like.system
            self.filter: Filter = like.filter
            self.data: Array = like.data
        else:
            self.system = system_of(structure, series.whole_steps)
            self.filter = Filter(self.system, Schedule.of(self.system, series))
            self.data = series.channels - response(self.system, series)
        data = self.filter.whiten(self.data[None]).ravel()
        self.whitened = self.filter.whiten(self.columns).reshape(len(self.columns), len(data))
        self._centre, prior = _diffuse_prior(series, self.design)
        data -= self._centre @ self.whitened
        self.gram, self._cross = self.whitened @ self.whitened.T, self.whitened @ data

        effort.spend(_CALL + self.whitened.size * (_PASSES + len(self.gram) / 10))

        root, volume = inverse_root(self.gram + np.diag(prior))
        change = root @ (self._cross @ root)
        mean = self._centre + change
        self.innovations = (data - change @ self.whitened).reshape(series.channels.shape)
        self.squares = energy(self.innovations)
        self._spread = self.filter.log_spread()
        self.misfit = self._spread + (self.squares + prior @ change**2) / 2
        self.diffuse = Posterior(mean, root, prior, self.misfit + volume - np.log(prior).sum() / 2)

    @property
    def plain_cost(self) -> float:
        """Minus the log-likelihood at the fitted coefficients, but for its term in log(2 pi)."""
        return self._spread + self.squares / 2

    @property
    def cost(self) -> float:
        """What the parameters are tuned by."""
        return self.diffuse.cost

    def coefficients(self, unknowns: Array) -> Array:
        """(q,) real unknowns as (p, k) coefficients."""
        table = unknowns.reshape(self.design.size, self.series.channels.shape[1])
        return from_channels(table, self.series.real)

    def sizes_of(self, term: Term) -> Array:
        """The complex coefficients (regressors, k) of one term."""
        sizes = self.design.to_complex @ self.coefficients(self.diffuse.mean)
        return sizes[self.structure.regressors_of(term)]

    def scores_of(self, term: Term) -> Array:
        """Their squares over their variances (regressors, k), with the others held."""
        scores = (self.diffuse.mean**2 * self.gram.diagonal()).reshape(
            self.design.size, self.series.sensors, self.series.parts
        )
        return self.design.groups[self.structure.regressors_of(term)] @ scores.sum(axis=2)

    @property
    def weights(self) -> Array:
        """One over the usual size (k,) of each coordinate's innovations."""
        return self.filter.weights.max(axis=0)[:: self.series.parts]

    def signal(self, unknowns: Array) -> Array:
        """What (..., q) unknowns add (..., m, c) to the channels."""
        return np.tensordot(unknowns, self.columns, 1)

    @property
    def residual(self) -> Array:
        """What the states and the noise have to explain (m, c)."""
        return self.data - self.signal(self.diffuse.mean)

    @property
    def is_exact(self) -> bool:
        """Whether the innovations are nothing but rounding."""
        quiet = np.all(self.structure.noise <= 10 * self.series.least_noise)
        return bool(quiet and not self.structure.is_driven)

    @cached_property
    def is_white(self) -> bool:
        """Whether the innovations are white noise, or nothing but rounding."""
        series = self.series
        if self.is_exact:
            return True
        rows = from_channels(self.innovations, series.real).T
        length = series.count / self.innovations.shape[1]
        return is_white(rows, len(rows), length, imprint_of(self.design.basis(series.times)))

    @cached_property
    def shrunk(self) -> Posterior:
        """Under a prior as wide as each amplitude's estimate, or as its error if that is larger.

        A strong term is left alone and a weak one is shrunk, and the cost says what each is worth.
        """
        diffuse, groups, parts = self.diffuse, self.design.groups, self.series.parts
        shape = self.design.size, self.series.sensors, parts
        sizes, errors = (
            groups @ each.reshape(shape).mean(axis=2) / groups.sum(axis=1, keepdims=True)
            for each in (diffuse.mean**2, 1 / (self.gram.diagonal() + diffuse.prior))
        )
        prior = 1 / (groups.T @ np.maximum(sizes, errors)).repeat(parts, axis=1).ravel()
        prior = np.where(self.design.is_certain.repeat(shape[1] * parts), diffuse.prior, prior)
        root, volume = inverse_root(self.gram + np.diag(prior))
        mean = self._centre + (change := root @ (self._cross @ root))
        squares = energy(self.innovations.ravel() + (diffuse.mean - mean) @ self.whitened)
        cost = self._spread + (squares + prior @ change**2 - np.log(prior).sum()) / 2 + volume
        return Posterior(mean, root, prior, cost)

    def rate_equations(self, every: bool = False) -> tuple[Array, Array]:
        """Normal equations, (f, f) and (f,), for the regressors' rates."""
        times, coefficients = self.series.times, self.coefficients(self.diffuse.mean)
        columns = self.filter.whiten(self.design.rate_columns(times, coefficients, every))
        columns = columns.reshape(len(columns), self.innovations.size)
        shared = columns @ self.whitened.T @ self.diffuse.root
        return columns @ columns.T - shared @ shared.T, columns @ self.innovations.ravel()

    @cached_property
    def free_rate_equations(self) -> tuple[Array, Array]:
        """`rate_equations` for the parts that are free."""
        return self.rate_equations()


def attempt(series: Series, structure: Structure, like: Trial | None = None) -> Trial | None:
    """The trial of a model, unless its arithmetic fails."""
    try:
        trial = Trial(series, structure, like)
    except (np.linalg.LinAlgError, OverflowError):
        return None
    return trial if np.isfinite(trial.cost) else None
