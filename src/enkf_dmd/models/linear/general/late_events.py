"""Make a fitted model ready for an event in the snapshots that come next."""

from dataclasses import replace

import numpy as np

from enkf_dmd.core.arrays import Array, energy
from enkf_dmd.models.linear.general.course import Past, offset_shift
from enkf_dmd.models.linear.general.filter import first_covariance
from enkf_dmd.models.linear.general.grid import stretches_of
from enkf_dmd.models.linear.general.model import GeneralModel
from enkf_dmd.models.linear.general.shifts import Shifts

_DIFFUSE = 10  # times the surprise so far, which a slow swing may yet exceed
_LEAD_IN = 200  # snapshots before an event, from which the filter knows its state


def with_onset(model: GeneralModel, surprises: Array) -> GeneralModel:
    """Ready for a blow, which leaves the state unknown. ``surprises`` (d, n) follow it."""
    system, whitened = model.system, np.nan_to_num(model.sensors.known(surprises)[0])
    ratio = _DIFFUSE**2 * energy(whitened, axis=0).max() / energy(system.sensing)
    covariance = model.belief.covariance + ratio * first_covariance(system)
    return replace(model, belief=model.belief._replace(covariance=covariance))


def with_level_shift(model: GeneralModel, values: Array, times: Array) -> GeneralModel | None:
    """With the jump that best explains (d, n) later values, unless the model has no offset."""
    if not model.has_offset:
        return None
    lift, whitened = model.lift, model.sensors.known(values)[0] - model.shifts.at(times)
    coordinates = lift.coordinates(whitened)
    steps = np.append(model.times[-_LEAD_IN:], times)
    record = np.vstack([model.values[-_LEAD_IN:], coordinates])
    stretch = stretches_of(steps, record, model.inputs, np.zeros(0))[-1]
    shift, _, variances = offset_shift(Past(model.system, stretch), round(times[0]))
    rest = whitened - lift.loadings @ coordinates.T - lift.coefficients(slice(None))
    counts = np.maximum(np.sum(rest == rest, axis=1), 1)
    sizes = lift.loadings @ shift + lift.has_rest * np.nansum(rest, axis=1) / counts
    variances = np.abs(lift.loadings) ** 2 @ variances + lift.noise() / counts
    old = model.shifts
    shifts = Shifts(
        np.append(old.times, times[0]),
        np.column_stack([old.sizes, sizes]),
        np.column_stack([old.variances, variances]),
    )
    return replace(model, shifts=shifts)
