"""A summary of any number of snapshots, from which constant rates can be refined.

The summary holds inner products with ``B``, ``t B`` and ``t^2 B``, where ``B`` is the basis
at the current rates. A second-order Taylor expansion carries them over to nearby rates, so
that a Gauss-Newton step on the whole past needs none of its snapshots.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from enkf_dmd.core.arrays import (
    TINY,
    Array,
    adjoint,
    bounded_exp,
    inner_products,
    invert_gram,
    solve_gram,
    solve_rows,
)
from enkf_dmd.core.estimates.growth import limited
from enkf_dmd.core.numerics.rows import cut, map_rows, sum_rows
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.models.steady.curvature import Curvature, curvature, newton_step
from enkf_dmd.models.steady.residuals import mode_gains
from enkf_dmd.models.steady.varpro import FASTEST_GROWTH

TRUSTED_TURN = 0.2  # radians that one step may turn a mode by, over the time it lives


def regressors(spectrum: Spectrum, anchors: Array, times: Array) -> Array:
    """The (m, 3r) columns ``B``, ``t B`` and ``t^2 B``, with t counted from each anchor."""
    basis = spectrum.basis(times, anchors)
    elapsed = times[:, None] - anchors[spectrum.maps.column_owner]
    return np.concatenate([basis, elapsed * basis, elapsed**2 * basis], axis=1)


def central_anchors(spectrum: Spectrum, times: Array) -> Array:
    """The whole step (n,) nearest to each mode's centre of energy."""
    elapsed = times[:, None] - spectrum.safe_anchors(times)
    weights = np.exp(2 * elapsed * spectrum.rates.real)
    return np.round(times @ weights / weights.sum(axis=0))


@dataclass
class Moments:
    """Inner products of the regressors with themselves and with the whitened data.

    Attributes
    ----------
    spectrum : Spectrum
    anchors : (n,)
    gram : (1, 3r, 3r), or (d, 3r, 3r) once sensors have gaps of their own
    cross : (d, 3r)
        It lies on dask's workers if the data did; `total` and `stack` then run there.
    """

    spectrum: Spectrum
    anchors: Array
    gram: Array
    cross: Array

    def coefficients(self) -> Array:
        """Least-squares coefficients (d, r) of the basis."""
        rank = self.spectrum.rank
        return solve_rows(self.gram[:, :rank, :rank], self.cross[:, :rank])

    def of_sensors(self, rows: slice) -> "Moments":
        """A view of some of the sensors. Only if that is all of them does it stay remote."""
        cross = self.cross if rows == slice(None) else np.asarray(self.cross[rows])
        return Moments(self.spectrum, self.anchors, cut([self.gram], rows)[0], cross)

    def _apply(
        self,
        how: Callable[..., Any],
        function: Callable[..., Any],
        beside: tuple[Array, ...],
        width: int,
    ) -> Any:
        spectrum, anchors, rank = self.spectrum, self.anchors, self.spectrum.rank

        def on_part(cross: Array, gram: Array, *more: Array) -> Any:
            return function(Moments(spectrum, anchors, gram, cross), *more)

        width = max(width, 4 * rank * (2 if len(self.gram) == 1 else rank), 1)
        return how(on_part, self.cross, self.gram, *beside, width=width)

    def total(self, function: Callable[..., Any], *beside: Array) -> Any:
        """Add up a function of the moments of a few sensors, and of their rows ``beside``."""
        return self._apply(sum_rows, function, beside, 0)

    def stack(self, function: Callable[..., Array], *beside: Array, width: int = 0) -> Any:
        """As `total`, for a function that gives a row for each sensor."""
        return self._apply(map_rows, function, beside, width)

    def _curvature(self) -> Curvature:
        rank, gram, coefficients = self.spectrum.rank, self.gram, self.coefficients()
        mixed = gram[:, rank : 2 * rank, :rank]
        if len(gram) == 1:
            fitted = coefficients @ mixed[0].T
        else:
            fitted = (mixed @ coefficients[..., None])[..., 0]
        slopes = self.cross[:, rank : 2 * rank] - fitted
        return curvature(self.spectrum, gram, coefficients, slopes, len(slopes))

    def curvature(self) -> Curvature:
        """Derivatives of the cost of all the snapshots summarised."""
        pieces = self.total(lambda part: [part._curvature()])
        if len(pieces) == 1:
            return pieces[0]
        return Curvature(*(np.sum(terms, axis=0) for terms in zip(*pieces, strict=True)))

    def _gains(self) -> Array:
        rank = self.spectrum.rank
        return mode_gains(self.spectrum, self.gram[:, :rank, :rank], self.coefficients())

    def gains(self) -> Array:
        """The `mode_gains` (n,) over all sensors."""
        return self.total(Moments._gains)

    def innovations(self, values: Array, times: Array, doubt: Array | None = None) -> Array:
        """What (d, n) later values differ by from their forecast, scaled to the noise's size.

        That forecast's variance over the noise's is ``doubt``, or by default the coefficients'.
        """
        rank, basis = self.spectrum.rank, self.spectrum.basis(times, self.anchors)
        gain = solve_gram(self.gram[:, :rank, :rank], adjoint(basis))
        leverage = np.abs(np.sum(gain * basis.T, axis=1))
        if len(gain) == 1:
            predicted = self.cross[:, :rank] @ gain[0].conj()
        else:
            predicted = np.einsum("dr,drn->dn", self.cross[:, :rank], gain.conj())
        return (values - predicted) / np.sqrt(1 + (leverage if doubt is None else doubt))

    def adding(self, values: Array, times: Array) -> "Moments":
        """With (d, n) more values."""
        gram, cross = inner_products(values, regressors(self.spectrum, self.anchors, times))
        return Moments(self.spectrum, self.anchors, self.gram + gram, self.cross + cross)

    def add_sensors(self, known: Array) -> None:
        """Make room for sensors with no past: those where ``known`` is false."""
        gram = np.zeros((len(known), *self.gram.shape[1:]), self.gram.dtype)
        cross = np.zeros((len(known), self.cross.shape[1]), self.cross.dtype)
        gram[known], cross[known] = self.gram, self.cross
        self.gram, self.cross = gram, cross

    def refine(self, variance: float, frozen: Array, growth: str) -> Curvature | None:
        """Take one Gauss-Newton step in all modes but the ``frozen``; return what it went by."""
        spectrum, rank = self.spectrum, self.spectrum.rank
        if not rank:
            return None
        local = self.curvature()
        step = spectrum.unpack(newton_step(local.obeying(spectrum, growth), variance)) * ~frozen

        total, owner = self.gram.sum(axis=0).real, spectrum.maps.column_owner
        mass = np.bincount(owner, total.diagonal()[:rank]) + TINY
        centre = np.bincount(owner, total.diagonal(rank)[:rank]) / mass
        width = np.sqrt(np.abs(np.bincount(owner, total.diagonal()[rank : 2 * rank])) / mass)
        step /= max(1.0, np.max(np.abs(step) * (width + 1)) / TRUSTED_TURN)
        step[np.abs((spectrum.rates + step).real) > FASTEST_GROWTH] = 0
        step.real += (limited(spectrum.rates + step, growth) - (spectrum.rates + step)).real
        self._move(step, np.round(centre))
        self.spectrum = spectrum.with_rates(limited(self.spectrum.rates, growth))  # to the last bit
        return local

    def _move(self, step: Array, shift: Array) -> None:
        """Change the rates by ``step`` and the anchors by ``shift``."""
        one, zero = np.ones_like(step), np.zeros_like(step)
        # Entry [a][b] is the weight of the old t^a B in the new t^b B.
        recentre = np.array([[one, -shift, shift**2], [zero, one, -2 * shift], [zero, zero, one]])
        taylor = np.array([[one, zero, zero], [step, one, zero], [step**2 / 2, step, one]])
        factors = np.einsum("abn,bcn->acn", recentre, taylor)
        factors *= bounded_exp(-self.spectrum.rates * shift)
        change = self.spectrum.multiplier(factors).swapaxes(1, 2).reshape(self.gram.shape[1:])
        self.gram = adjoint(change) @ self.gram @ change
        self.cross = map_rows(lambda rows: rows @ change.conj(), self.cross)
        self.anchors = self.anchors + shift
        self.spectrum = self.spectrum.with_rates(self.spectrum.rates + step)

    def variance_of(
        self, weights: Array, timed: Array | None, variance: float | Array, rate_covariance: Array
    ) -> Array:
        """Variance (d, q) of linear functions of each sensor's coefficients.

        Parameters
        ----------
        weights : (q, r)
            The functions: rows that multiply the coefficients.
        timed : (q, r) or None
            Their own dependence on the rates, in the manner of ``t B``. None is for the
            modes' coefficients, where a mode's own rate only sets its phase and scale.
        variance : float or (q,)
            Of the noise.
        rate_covariance : (p, p)
        """
        rank, maps = self.spectrum.rank, self.spectrum.maps
        spread = maps.to_full @ rate_covariance @ adjoint(maps.to_full)
        gain = weights @ invert_gram(self.gram[:, :rank, :rank])
        lever = -gain @ (self.gram[:, :rank, rank : 2 * rank] @ maps.from_modal)
        if timed is None:
            lever = lever * (1 - np.eye(rank))
        else:
            lever = lever + (timed @ maps.from_modal if self.spectrum.real else timed)
        coefficients = self.coefficients()
        if len(lever) == 1 and 0 < len(weights) <= rank < len(coefficients) // rank:
            # With many sensors, one product with the quadratic forms serves them all.
            levers = lever[0, :, :, None] * maps.to_modal
            forms = levers.swapaxes(1, 2) @ spread @ levers.conj()
            halves = coefficients @ np.hstack(forms.real if self.spectrum.real else forms)
            halves = halves.reshape(len(halves), -1, rank)
            from_rates = np.einsum("dqr,dr->dq", halves, coefficients.conj()).real
        else:
            effect = lever * (coefficients @ maps.to_modal.T)[:, None]
            turned = (effect.reshape(len(effect) * len(weights), rank) @ spread).reshape(
                effect.shape
            )
            from_rates = np.einsum("dqr,dqr->dq", turned, effect.conj())
        return np.abs(variance * np.sum(gain * weights.conj(), axis=-1) + from_rates)
