"""The errors of the poles, and which of them are modes and which only shape the noise."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, adjoint, energy, match, runs
from enkf_dmd.core.estimates.autoregression import most_lags, window_moments
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.judging.confirmation import CLEAR_PEAK, LEAST_PEAK, Modes, is_clear, overlaps
from enkf_dmd.core.judging.prominence import Bands
from enkf_dmd.core.result import BACKGROUND, SIGNIFICANT
from enkf_dmd.core.spectrum import is_sharp
from enkf_dmd.models.linear.general.realisation import system_of, tables
from enkf_dmd.models.linear.general.selection import Demands, Estimate
from enkf_dmd.models.linear.general.system import System

_HIGHER_ORDERS = (4, 10)  # more states, with which a mode must stay where it is
_STAYS = 0.5  # of a peak's half-width: a pole that moves less still describes the same peak
_UNDRIVEN = 0.5  # of a pole's variance: if noise keeps up less, inputs or a start make the rest
ALONE = 0.01  # the same: if noise keeps up less, it does not drive the mode
_LEAST_SHARE = 1e-5  # of the variance of a typical coordinate, for each half of a pair
_DECAY_LAGS = 24  # longer windows would seldom fit between two blows
_UNKNOWN = np.pi**2 / 3  # variance of a rate that could be anything the sampling allows


def apart(rates: Array, others: Array) -> Array:
    """From each rate to the (..., n) others, the short way round the circle."""
    change = others - rates
    return change.real + 1j * np.angle(np.exp(1j * change.imag))


def partners(rates: Array, others: Array) -> Array:
    """The place (n,) among the others of the pole that goes with each rate."""
    return match(np.exp(rates), np.exp(others))


def modal_power(system: System) -> Array:
    """The variance (n,) of each modal amplitude over the record."""
    return energy(system.modal[2], axis=1)


def driven_share(system: System) -> Array:
    """The share (n,) of each modal amplitude's variance that the innovations keep up."""
    rates, _, to_modes = system.modal
    added = energy(to_modes @ system.gain @ system.root, axis=1)
    return np.minimum(added / (np.abs(np.expm1(2 * rates.real)) * modal_power(system) + TINY), 1)


def size_variances(system: System, count: float) -> Array:
    """Of each (n,) modal amplitude's size over so many snapshots, relative to its square."""
    return driven_share(system) / (4 * np.abs(system.rates.real) * count + 1)


def _makes_a_peak(system: System) -> Array:
    """Whether the spectrum along each (n,) pole's shape falls on both sides of it."""
    rates = system.rates
    angles = rates.imag + np.clip(2 * rates.real, -1, 1) * np.array([[0], [-1], [1]])
    roots = system.density_root(angles.ravel()).reshape(
        3, *angles.shape[1:], *system.covariance.shape
    )
    # Capon's estimate, which other shapes do not leak into.
    inverses = np.linalg.norm(np.linalg.pinv(roots) @ system.shapes.T[..., None], axis=(2, 3))
    return inverses[0] < inverses[1:].min(axis=0)


def _least_variance(system: System, count: float) -> Array:
    """Of each rate (n,), if the states were measured: that of a regression of one on the last."""
    rates, to_states, to_modes = system.modal
    pushed = to_modes @ system.gain @ system.root
    size = np.exp(2 * np.maximum(rates.real, -100))
    return energy(pushed, axis=1) * energy(to_states, axis=0) / (count * size)


def _replicas(estimate: Estimate, demands: Demands) -> list[System]:
    """The estimate again, with each block of the record left out in turn."""
    total, system, found = estimate.moments.sum(axis=0), estimate.system, []
    for block in estimate.moments:
        with suppress(np.linalg.LinAlgError):
            rest = demands.variates(total - block, len(system.offset), estimate.means)
            found.append(system_of(rest, system.order, demands.stable))
    return found if len(found) > 1 else [system, system]


@dataclass(frozen=True, kw_only=True)
class Poles:
    """What is known of a system's n poles, in the order of its `System.rates`.

    Attributes
    ----------
    covariances : (n, 2, 2)
        Of each rate's real and imaginary part.
    shape_variances : (k, n)
        Of each shape's entries, over its squared norm.
    physical : (n,) bool
        Whether it is a mode. The others are background.
    replicas : list of System
        Of the jackknife.
    inflation : float
        From the replicas' variance to that of the estimate.
    """

    covariances: Array
    shape_variances: Array
    physical: Array
    replicas: list[System]
    inflation: float

    @classmethod
    def of(cls, estimate: Estimate, demands: Demands, seen_share: float, bursts: Array) -> Self:
        """By the block jackknife (Künsch, 1989), which needs neither Gaussian nor even noise.

        ``bursts`` (m,) marks the steps of all the stretches at which blows fall.
        """
        system, count = estimate.system, estimate.variates.count
        rates, replicas = system.rates, _replicas(estimate, demands)
        inflation = (len(replicas) - 1) / seen_share
        orders = [partners(rates, each.rates) for each in replicas]
        pairs = list(zip(replicas, orders, strict=True))
        moves = apart(rates, np.array([each.rates[order] for each, order in pairs]))
        parts = np.stack([moves.real, moves.imag], axis=-1)
        parts -= parts.mean(axis=0)
        covariances = inflation * np.einsum("gni,gnj->nij", parts, parts) / len(parts)
        # So few blocks can agree by chance, but no estimate beats measured states.
        turns = (np.abs(np.sin(rates.imag)) > 1e-12) | (not system.real)
        least = _least_variance(system, count * seen_share) / (1 + turns)
        wanted = np.minimum(least, _UNKNOWN)[:, None] * np.column_stack([turns | True, turns])
        shortfall = np.maximum(wanted - covariances.diagonal(0, 1, 2), 0)
        covariances += shortfall[:, :, None] * np.eye(2)
        covariances[~turns] *= [[1, 0], [0, 0]]

        units = system.shapes / (np.linalg.norm(system.shapes, axis=0) + TINY)
        shapes = np.array([each.shapes[:, order] for each, order in pairs])
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + TINY
        across = shapes - units * np.sum(units.conj() * shapes, axis=1, keepdims=True)
        return cls(
            covariances=covariances,
            shape_variances=inflation * np.mean(np.abs(across) ** 2, axis=0),
            physical=_is_physical(estimate, covariances, _between_blows(estimate, demands, bursts)),
            replicas=replicas,
            inflation=inflation,
        )

    def carried_to(self, old: System, new: System, shrink: float) -> Self:
        """For a ``new`` estimate of the same order, whose variances are ``shrink`` times these."""
        order = partners(new.rates, old.rates)
        mirror = partners(new.rates.conj(), new.rates) if new.real else np.arange(len(order))
        return replace(
            self,
            covariances=self.covariances[order] * shrink,
            shape_variances=self.shape_variances[:, order] * shrink,
            physical=self.physical[order] & self.physical[order][mirror],
            inflation=self.inflation * shrink,
        )

    def borne_out(self, system: System, bands: Bands, unforced: bool, unstruck: bool) -> Self:
        """A sharp pole is a mode only if the data have its peak.

        So is any that is well known, and the strongest in a clear peak. Inputs can hide a peak.
        They and blows can also make one, so then only the record's main peak counts.
        """
        modes, physical = Modes(system.rates, system.shapes, shares(system)), self.physical.copy()
        rates, widths = modes.rates, bands.half_widths(modes.rates)
        mirror = partners(rates.conj(), rates) if system.real else np.arange(len(rates))
        sharp = np.flatnonzero(is_sharp(rates) & ((rates.imag > 0) | (not system.real)))
        for j in sharp[self.physical[sharp] & unforced]:
            others = rates[self.physical & is_sharp(rates) & (rates != rates[j])]
            physical[[j, mirror[j]]] = (
                bands.peak(rates[j], modes.shapes[:, j], others).ratio > LEAST_PEAK
            )
        known = (self.covariances.trace(0, 1, 2) < widths**2) & (modes.shares > _LEAST_SHARE)
        main, shared = modes.shares[sharp].max(initial=0), overlaps(modes, bands)
        for j in sorted(sharp, key=lambda j: -modes.shares[j]):
            if not physical[j] and not physical[shared[j]].any():
                peak, is_main = bands.peak(rates[j], modes.shapes[:, j]), modes.shares[j] == main
                clear = unforced and unstruck and known[j] and is_clear(peak, widths[j])
                physical[[j, mirror[j]]] = clear or (is_main and peak.ratio > CLEAR_PEAK)
        return replace(self, physical=physical)

    def listing_order(self, system: System) -> Array:
        """The modes by rising frequency, and then the background."""
        rates = system.rates
        return np.lexsort((-rates.imag, rates.real, np.abs(rates.imag), ~self.physical))

    def kinds(self, system: System, count: float) -> list[str]:
        """As the table names them, for a system that was estimated from so many snapshots."""
        rates, errors = system.rates, np.sqrt(self.covariances[:, 0, 0])
        lasts = np.abs(rates.real) < np.minimum(SIGNIFICANT * errors + 1 / count, np.pi / count)
        turns, alone = rates.imag != 0, driven_share(system) < ALONE
        named = {
            BACKGROUND: ~self.physical,
            "steady": lasts & is_sharp(rates),
            "growing": rates.real > SIGNIFICANT * errors * ~alone,
            "forced": alone & (system.feedthrough.size > 0),
            "ring-down": alone & turns,
            "decay": alone,
            "driven": turns,
        }
        return np.select(list(named.values()), list(named), "red noise").tolist()

    def variance(self, values: Array) -> Array:
        """Of an estimate, from its values (replicas, ...) in each of the replicas."""
        return self.inflation * np.var(values, axis=0)

    def store(self) -> Arrays:
        """What a saved fit holds of them."""
        each = [replica.store("replica") for replica in self.replicas]
        return {
            **{name: np.array([arrays[name] for arrays in each]) for name in each[0]},
            "pole_covariances": self.covariances,
            "pole_shape_variances": self.shape_variances,
            "pole_physical": self.physical,
            "replica_inflation": self.inflation,
        }

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        """Undo `store`."""
        names = [name for name in stored if name.startswith("replica_") and stored[name].ndim]
        return cls(
            covariances=stored["pole_covariances"],
            shape_variances=stored["pole_shape_variances"],
            physical=stored["pole_physical"].astype(bool),
            replicas=[
                System.restore({name: stored[name][index] for name in names}, "replica")
                for index in range(len(stored["replica_offset"]))
            ],
            inflation=float(stored["replica_inflation"]),
        )


def shares(system: System) -> Array:
    """Each pole's variance (n,), as a share of each coordinate's and averaged over those."""
    total = (system.sensing @ adjoint(system.sensing) + system.covariance).diagonal().real
    return np.mean(np.abs(system.shapes) ** 2 / total[:, None], axis=0) * modal_power(system)


def _between_blows(estimate: Estimate, demands: Demands, bursts: Array) -> Array | None:
    """The rates of the free decays alone. The pattern of a few blows has peaks of its own."""
    if not bursts.any():
        return None
    centred, calm = tables(estimate.stretches, estimate.means), []
    for table, own in zip(
        centred, np.split(bursts, np.cumsum(list(map(len, centred)))), strict=False
    ):
        calm += [table[run] for run in runs(~own)]
    lags = most_lags(list(map(len, calm)), len(estimate.means), min(estimate.lags, _DECAY_LAGS))
    with suppress(np.linalg.LinAlgError):
        if lags:
            k, (moments,) = len(estimate.system.offset), window_moments(calm, 2 * lags)
            variates = demands.variates(moments, k, estimate.means)
            return variates.rates(
                min(variates.highest_order() + _HIGHER_ORDERS[0], len(variates.odds))
            )
    return None


def _is_physical(estimate: Estimate, covariances: Array, decays: Array | None) -> Array:
    """A mode has a small error, a share of the data and a peak, and stays as the order rises."""
    system, variates = estimate.system, estimate.variates
    rates = system.rates
    reach = np.abs(rates.real) + 2 * np.pi / variates.count
    physical = (covariances.trace(0, 1, 2) < reach**2) & (shares(system) > _LEAST_SHARE)
    physical &= is_sharp(rates) | _makes_a_peak(system) | (driven_share(system) < _UNDRIVEN)
    for extra in _HIGHER_ORDERS:
        higher = variates.rates(min(system.order + extra, len(variates.odds)))
        physical &= np.abs(apart(rates[:, None], higher)).min(axis=1) < _STAYS * reach
    if decays is not None:
        # One decay vouches for one pole, and the nearest has it.
        distances = np.abs(apart(rates[:, None], decays))
        nearest = distances.argmin(axis=0) == np.arange(len(rates))[:, None]
        miss = np.where(nearest, distances, np.inf).min(axis=1)
        physical &= miss < _STAYS * reach + 2 * np.sqrt(covariances.trace(0, 1, 2))
        # A block can hold the one blow that shows a mode, so the jackknife may lose a true one.
        physical |= is_sharp(rates) & (miss < _STAYS * reach) & (shares(system) > _LEAST_SHARE)
    return physical & physical[partners(rates.conj(), rates)] if system.real else physical
