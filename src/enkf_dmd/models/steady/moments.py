"""A summary of any number of snapshots, from which constant rates can be refined.

The summary holds inner products with ``B``, ``t B`` and ``t^2 B``, where ``B`` is the basis
at the current rates. A second-order Taylor expansion carries them over to nearby rates, so
that a Gauss-Newton step on the whole past needs none of its snapshots.
"""

from dataclasses import dataclass

import numpy as np

from enkf_dmd.core.arrays import (
    TINY,
    Array,
    adjoint,
    bounded_exp,
    chunks,
    inner_products,
    invert_gram,
    solve_gram,
    solve_rows,
)
from enkf_dmd.core.growth import limited
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.models.steady.curvature import Curvature, curvature, newton_step
from enkf_dmd.models.steady.varpro import FASTEST_GROWTH

_TRUSTED_TURN = 0.2  # radians that one step may turn a mode by, over the time it lives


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
    """

    spectrum: Spectrum
    anchors: Array
    gram: Array
    cross: Array

    def gram_of(self, part: slice) -> Array:
        """The Gram matrices that serve some of the sensors."""
        return self.gram if len(self.gram) == 1 else self.gram[part]

    def coefficients(self, part: slice = slice(None)) -> Array:
        """Least-squares coefficients (d, r) of the basis."""
        rank = self.spectrum.rank
        return solve_rows(self.gram_of(part)[:, :rank, :rank], self.cross[part, :rank])

    def of_sensors(self, rows: slice) -> "Moments":
        """A view of some of the sensors."""
        return Moments(self.spectrum, self.anchors, self.gram_of(rows), self.cross[rows])

    def parts(self, width: int = 1) -> list[slice]:
        """Slices of the sensors that keep temporary arrays small."""
        rank = self.spectrum.rank
        return chunks(len(self.cross), rank * max(width, 4 if len(self.gram) == 1 else 4 * rank))

    def curvature(self) -> Curvature:
        """Derivatives of the cost of all the snapshots summarised."""
        rank, pieces = self.spectrum.rank, []
        for part in self.parts():
            gram, coefficients = self.gram_of(part), self.coefficients(part)
            mixed = gram[:, rank : 2 * rank, :rank]
            if len(gram) == 1:
                fitted = coefficients @ mixed[0].T
            else:
                fitted = (mixed @ coefficients[..., None])[..., 0]
            slopes = self.cross[part, rank : 2 * rank] - fitted
            pieces.append(curvature(self.spectrum, gram, coefficients, slopes, len(slopes)))
        if len(pieces) == 1:
            return pieces[0]
        return Curvature(*(np.sum(terms, axis=0) for terms in zip(*pieces, strict=True)))

    def innovations(self, values: Array, times: Array) -> Array:
        """What (d, n) later values differ by from their forecast, scaled to the noise's size."""
        rank, basis = self.spectrum.rank, self.spectrum.basis(times, self.anchors)
        gain = solve_gram(self.gram[:, :rank, :rank], adjoint(basis))
        leverage = np.abs(np.sum(gain * basis.T, axis=1))
        if len(gain) == 1:
            predicted = self.cross[:, :rank] @ gain[0].conj()
        else:
            predicted = np.einsum("dr,drn->dn", self.cross[:, :rank], gain.conj())
        return (values - predicted) / np.sqrt(1 + leverage)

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
        step /= max(1.0, np.max(np.abs(step) * (width + 1)) / _TRUSTED_TURN)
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
        for part in self.parts():
            self.cross[part] = self.cross[part] @ change.conj()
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
        result = np.empty((len(self.cross), len(weights)))
        for part in self.parts(4 * len(weights)):
            gram = self.gram_of(part)
            gain = weights @ invert_gram(gram[:, :rank, :rank])
            lever = -gain @ gram[:, :rank, rank : 2 * rank] @ maps.from_modal
            lever = lever * (1 - np.eye(rank)) if timed is None else lever + timed @ maps.from_modal
            effect = lever * (self.coefficients(part) @ maps.to_modal.T)[:, None]
            from_rates = np.einsum("dqr,dqr->dq", effect @ spread, effect.conj())
            result[part] = np.abs(variance * np.sum(gain * weights.conj(), axis=-1) + from_rates)
        return result
