"""A general estimate as a fitted `LinearModel`, from a record or from a saved fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy
from enkf_dmd.core.fitted.belief import Belief
from enkf_dmd.core.fitted.stored import Stored
from enkf_dmd.core.rules import HeldInputs, Rules
from enkf_dmd.core.sensors.lift import Lift
from enkf_dmd.core.sensors.whitening import Sensors, Surprise
from enkf_dmd.models.linear import lattice
from enkf_dmd.models.linear.components.level_shift import LevelShift
from enkf_dmd.models.linear.components.trend import Offset
from enkf_dmd.models.linear.general.jumps import Jump
from enkf_dmd.models.linear.general.subspace import Subspace
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.linear.on_sensors import Spread
from enkf_dmd.models.linear.smoothing import refiltered
from enkf_dmd.models.linear.statespace.design import Design
from enkf_dmd.models.linear.statespace.series import Series, as_channels
from enkf_dmd.models.linear.tracker import Tracker


def model_of(
    tuner: Subspace, noise: Array, jumps: list[Jump], series: Series, sensors: Sensors, lift: Lift
) -> LinearModel:
    """After a series, with (k,) sensor noise. The offset and the jumps keep their estimates."""
    stamps, record = np.append(series.times, np.inf), lattice.record(series)
    shifts = [LevelShift(float(min(x.step, stamps[stamps > x.step - 0.5][0]))) for x in jumps]
    offset = int(tuner.has_offset or bool(jumps))
    structure = tuner.structure(noise).adding(*[Offset()] * offset, *shifts)
    states = np.zeros(sum(each.width for each in structure.amplitudes))
    sizes = [tuner.system.offset] * offset + [jump.sizes for jump in jumps]
    variances = [0 * noise] * offset + [jump.variances / series.parts for jump in jumps]
    belief = Belief(
        time=float(record.times[-1]),
        mean=np.append(states, as_channels(np.ravel(sizes), series.real)),
        covariance=np.diag(np.append(states, np.repeat(variances, series.parts))),
    )
    tracker = refiltered(Tracker(structure, Design.of(structure, record), True, belief), record)
    return LinearModel(
        sensors=sensors,
        lift=lift,
        tracker=tracker,
        tuner=tuner,
        errors=tuner.errors(tracker),
        regressor_errors=np.zeros((len(structure.regressed), 2, 2)),
        varying=Spread.of(tracker.regression(record.times)).for_modes(tracker),
        noise_given=series.given_noise is not None,
        first_time=float(record.times[0]),
        growth=series.rules.growth,
        inputs=series.inputs,
        restarts=series.restarts,
        times=record.times.tolist(),
        values=list(series.values),
    )


def jumps_of(model: LinearModel) -> list[Jump]:
    """Those that `model_of` was given."""
    tracker, shifts = model.tracker, model.tracker.structure.of(LevelShift)
    variances = tracker.belief.covariance.diagonal()[tracker.slices[1]]
    variances = variances.reshape(*tracker.coefficients.shape, 2 - tracker.design.real).sum(axis=2)
    each = zip(shifts, tracker.coefficients[1:], variances[1:], strict=True)
    return [Jump(round(shift.time), *rest) for shift, *rest in each]


def restore(stored: Stored, settings: Any) -> LinearModel:
    """Undo `LinearModel.store`, or read what formats 3 to 5 hold in its place."""
    tuner = Subspace.restore(stored)
    if "terms" in stored:
        return LinearModel.restore(stored, settings, tuner)
    times, values, lift = stored["past_times"], stored["past_values"], Lift.restore(stored)
    jumps, lift = _stored_shifts(stored, lift, tuner.has_offset)
    values = values + sum(jump.at(times) for jump in jumps)
    given = None if settings.noise is None else stored["noise"]
    known = given, Rules(growth=settings.growth), HeldInputs.restore(stored)
    series = Series(times, values, True, *known)
    model = model_of(tuner, stored["noise"], jumps, series, Sensors.restore(stored), lift)
    return replace(
        model,
        tracker=_with_stored_state(model, tuner, stored["belief_mean"]),
        keep_history=settings.keep_history,
        pending=int(stored["pending"]),
        surprise=Surprise(float(stored["surprise_level"])),
    )


def _stored_shifts(stored: Stored, lift: Lift, has_offset: bool) -> tuple[list[Jump], Lift]:
    """They were kept on the sensors. What the coordinates miss of them joins the rest."""
    own = slice(int(has_offset or "shift_times" in stored))
    lift = replace(lift, gram=lift.gram[:, own, own], cross=lift.cross[:, own])
    jumps, weights = [], np.abs(lift.loadings) ** 2
    for j, time in enumerate(stored.get("shift_times", ())):
        sizes, variances = stored["shift_sizes"][:, j], stored["shift_variances"][:, j]
        seen = sizes @ lift.loadings.conj()
        jumps.append(Jump(round(time), seen, variances @ weights / energy(weights, axis=0)))
        count = max(float(np.mean(lift.noise() / (variances + TINY))), 1.0)
        lift = lift.with_regressor(np.array([lift.cross.shape[1]]), count)
        lift.cross[:, -1] = count * (sizes - lift.loadings @ seen)
    return jumps, lift


def _with_stored_state(model: LinearModel, tuner: Subspace, following: Array) -> Tracker:
    """With the very forecasts of the (n,) state ``following`` the last snapshot."""
    tracker, system = model.tracker, tuner.system
    kept, now = tuner.listed, np.array([tracker.belief.time])
    following = following - system.input_gain @ lattice.inputs_at(model.inputs, now)[0]
    change = (system.modal[2] @ following * np.exp(-system.rates))[kept]
    change = change - tracker.amplitudes(now)[0, : len(kept)]
    # The white amplitudes keep the last snapshot's signal where it is.
    change = np.append(change, -system.like_data(tracker.system.loadings[:, : len(kept)] @ change))
    mean = tracker.belief.mean.copy()
    mean[tracker.slices[0]] += (
        change @ tracker.system.packing.to_complex[: len(change)].conj()
    ).real
    return replace(tracker, belief=tracker.belief._replace(mean=mean))
