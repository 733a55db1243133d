"""The poles as a list of modes, with their kinds, shares and error bars."""

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, bounded_exp, energy
from enkf_dmd.core.numerics.rows import spread
from enkf_dmd.core.result import (
    BACKGROUND,
    SIGNIFICANT,
    Decomposition,
    Trend,
    as_shares,
    normalise,
    share_errors,
)
from enkf_dmd.core.sensors.lift import Lift
from enkf_dmd.core.sensors.whitening import Sensors
from enkf_dmd.models.linear.general.poles import Poles, driven_share, modal_power
from enkf_dmd.models.linear.general.system import System

_UNDRIVEN = 0.01  # of a mode's variance: if noise keeps up less, it does not drive the mode


def _kinds(system: System, poles: Poles, count: float) -> list[str]:
    rates, errors = system.rates, np.sqrt(poles.covariances[:, 0, 0])
    lasts = np.abs(rates.real) < np.minimum(SIGNIFICANT * errors + 1 / count, np.pi / count)
    turns, alone = rates.imag != 0, driven_share(system) < _UNDRIVEN
    forced = system.feedthrough.size > 0
    named = (
        (BACKGROUND, ~poles.physical),
        ("steady", lasts & turns),
        ("growing", rates.real > SIGNIFICANT * errors),
        ("forced", alone & forced),
        ("ring-down", alone & turns),
        ("decay", alone),
        ("driven", turns),
    )
    return np.select([rule for _, rule in named], [kind for kind, _ in named], "red noise").tolist()


def listing_order(system: System, poles: Poles) -> Array:
    """The modes by rising frequency, each half of a pair beside the other; then the background."""
    rates = system.rates
    return np.lexsort((-rates.imag, rates.real, np.abs(rates.imag), ~poles.physical))


def decompose(
    system: System,
    poles: Poles,
    sensors: Sensors,
    lift: Lift,
    following: Array,
    time: float,
    count: float,
    has_offset: bool,
    shifted: Array,
) -> Decomposition:
    """At the last snapshot's ``time``, from the (n,) state that is ``following`` it.

    The system was estimated from ``count`` snapshots. The offset, if any, is the first mode.
    It has since ``shifted`` by that much (d,).
    """
    order, unit, first = (
        listing_order(system, poles),
        sensors.units.max(),
        slice(not has_offset, None),
    )
    rates, power, sizes = system.rates, modal_power(system), energy(system.shapes, axis=0)
    level = lift.loadings @ system.offset + lift.coefficients(slice(None))[:, 0] + shifted
    level_variance = poles.variance(np.array([each.offset for each in poles.replicas]))

    def listed(of_offset: Array | float, of_poles: Array) -> Array:
        """With the modes along the last axis."""
        own = np.broadcast_to(of_offset, of_poles.shape[:-1])[..., None]
        return np.concatenate([own, of_poles[..., order]], axis=-1)[..., first]

    shapes = listed(level, lift.loadings @ system.shapes) * (sensors.units / unit)[:, None]
    modes, norms = normalise(shapes)
    variances = np.abs(lift.loadings) ** 2 @ listed(level_variance, poles.shape_variances * sizes)
    variances += np.outer(lift.noise(), listed(1, 1 / (power + TINY))) / count
    weights = listed(1, system.modal[2] @ following * bounded_exp(-rates))
    all_rates, share = listed(0, rates), as_shares(norms**2 * listed(0, power))
    kinds = _kinds(system, poles, count)
    size_variances = listed(0, driven_share(system) / (4 * np.abs(rates.real) * count + 1))
    covariances = np.moveaxis(listed(0, np.moveaxis(poles.covariances, 0, -1)), -1, 0)
    on_sensors = sensors.unwhiten(level[:, None].copy())[:, 0]
    return Decomposition(
        rates=all_rates,
        modes=spread(modes, sensors.active),
        amplitudes=weights * norms * unit,
        reference_time=time,
        share=share,
        rates_cov=covariances,
        modes_std=sensors.unwhiten(np.sqrt(variances) / (unit * np.where(norms > 0, norms, 1))),
        share_std=share_errors(all_rates, share, size_variances),
        named_kinds=("offset", *(kinds[j] for j in order))[first],
        trend=Trend("offset", np.arange(1), on_sensors, 0 * on_sensors, 0 * on_sensors.real, 0.0)
        if has_offset
        else None,
    )
