"""An attractor's expansion as a list of modes on the sensors, with shares and error bars."""

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy, standard_phases
from enkf_dmd.core.numerics.rows import spread
from enkf_dmd.core.result import (
    SIGNIFICANT,
    Decomposition,
    as_shares,
    free_kind,
    normalise,
    share_errors,
    steady_shares,
)
from enkf_dmd.core.sensors.whitening import Sensors
from enkf_dmd.models.nonlinear.attractor import LIMIT_CYCLE, Attractor
from enkf_dmd.models.nonlinear.fixed_point import FixedPoint
from enkf_dmd.models.nonlinear.limit_cycle import LimitCycle
from enkf_dmd.models.nonlinear.observation import Observation
from enkf_dmd.models.nonlinear.polynomial import Field

_NUDGE = 1e-3  # standard errors: above the error of Newton's method, and far below curvature
_VISIBLE = 1e-4  # of the data's size: a further term with less is not listed
_NEUTRAL = 0.05  # e-foldings in a period: an orbit that may attract no more is one of a family
_SAME = 1e-9  # rates a step


def _tidy(rates: Array) -> Array:
    """Sums of conjugates are real but for rounding, and a pair must be exact conjugates."""
    parts = np.round([rates.real, rates.imag], 14) + 0.0
    return parts[0] + 1j * parts[1]


def _errors(
    expansion: FixedPoint | LimitCycle, field: Field, roots: Array, count: int
) -> tuple[Array, Array]:
    """How the (n,) rates and (count, n) shapes change with (e, k, J) errors of the field."""
    base = expansion.moved_to(field) or expansion
    shapes = base.shapes(count)
    rates, moves = np.zeros((len(roots), len(base.rates)), complex), []
    for row, error in zip(rates, roots, strict=True):
        other = base.moved_to(field.with_coefficients(field.coefficients + _NUDGE * error)) or base
        row[:] = (other.rates - base.rates) / _NUDGE
        moves.append((other.shapes(count) - shapes) / _NUDGE)
    return rates, np.reshape(moves, (len(roots), *shapes.shape))


def _kinds(expansion: FixedPoint | LimitCycle, rates: Array, errors: Array) -> list[str]:
    changes = np.abs(rates.real) > SIGNIFICANT * errors + _SAME
    kinds = np.array(list(map(free_kind, rates, changes)), object)
    if isinstance(expansion, FixedPoint):
        kinds[~expansion.is_principal] = "combination"
    else:
        orders, slow = np.abs(expansion.orders), np.abs(rates.real) * expansion.period < _NEUTRAL
        neutral = np.any((slow & ~changes)[len(orders) :])
        kinds[: len(orders)] = np.where(
            orders == 1, "steady" if neutral else LIMIT_CYCLE, "overtone"
        )
        kinds[len(orders) :] = "transient"
    return ["offset", *kinds[1:]]


def _shares(attractor: Attractor, rates: Array, shapes: Array, states: Array, span: float) -> Array:
    """Of (d, n) shapes: over the record's states if the field is linear there, else over a span."""
    expansion, sizes = attractor.expansion, np.sqrt(energy(shapes, axis=0))
    assert expansion is not None
    if isinstance(expansion, FixedPoint) and expansion.order == 1:
        modal = np.linalg.lstsq(expansion.series[:, 1:], states.T + 0j, rcond=None)[0]
        return as_shares(sizes**2 * np.append(0, modal.var(axis=1)))
    return steady_shares(rates, sizes * np.abs(expansion.weights), 0 * rates.real, span)


def decompose(
    attractor: Attractor,
    field: Field,
    roots: Array,
    observation: Observation,
    sensors: Sensors,
    states: Array,
    span: float,
) -> Decomposition:
    """``roots`` (e, k, J) are independent errors of the field; ``states`` (m, k) are the past."""
    if (expansion := attractor.expansion) is None:
        none, shapes = np.zeros(0), np.zeros((len(sensors.active), 0))
        return Decomposition(
            none + 0j, shapes + 0j, none + 0j, 0.0, none, np.zeros((0, 2, 2)), shapes, none, ()
        )
    unit = sensors.units.max()
    relative = (sensors.units / unit)[:, None]
    table = observation.polynomial(states.shape[1]) * relative
    own, rates = expansion.shapes(table.shape[1]), _tidy(expansion.rates)
    shapes, size = table @ own, np.sqrt(energy(table[:, 1:]))
    kept = expansion.is_principal | (
        energy(shapes * expansion.weights, axis=0) > (_VISIBLE * size) ** 2
    )
    kept[1:] &= ~np.isclose(rates[1:], 0, atol=_SAME) | expansion.is_principal[1:]
    changes, moves = _errors(expansion, field, roots, table.shape[1])
    parts = np.stack([changes.real, changes.imag], axis=-1)
    covariances = np.einsum("eni,enj->nij", parts, parts)
    share = as_shares(_shares(attractor, rates, shapes, states, span)[kept])
    kinds = np.array(_kinds(expansion, rates, np.sqrt(covariances[:, 0, 0])))[kept]
    modes, norms = normalise(shapes[:, kept] + 0j)
    variances, along = np.zeros(modes.shape), np.zeros(len(norms))
    for move in moves:  # a change along the mode itself is one of size and phase
        moved = table @ move[:, kept]
        scale = np.sum(modes.conj() * moved, axis=0) * (kinds != "offset")
        variances, along = variances + np.abs(moved - modes * scale) ** 2, along + scale.real**2
    lifted = own[np.flatnonzero(observation.terms)][:, kept].T
    variances += observation.lift.variance(lifted, slice(None)) * relative**2
    divisors = np.where(norms > 0, norms, 1)
    turns = standard_phases(modes)  # an eigenvector's sign hangs on rounding
    return Decomposition(
        rates=rates[kept],
        modes=spread(modes * turns, sensors.active),
        amplitudes=expansion.weights[kept] * norms * unit / turns,
        reference_time=float(attractor.time),
        share=share,
        rates_cov=covariances[kept],
        modes_std=spread(np.sqrt(variances + TINY**2) / divisors, sensors.active),
        share_std=share_errors(rates[kept], share, along / divisors**2),
        named_kinds=tuple(kinds.tolist()),
    )
