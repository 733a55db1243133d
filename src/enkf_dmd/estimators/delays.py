"""Find how late each input acts, and fit the record with its inputs shifted by that much."""

from collections.abc import Callable

import numpy as np

from enkf_dmd.core.arrays import Array, interpolate_gaps
from enkf_dmd.core.fitted import history
from enkf_dmd.core.fitted.whitened import WhitenedModel
from enkf_dmd.core.rules import SAME_TIME, HeldInputs
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import coordinates_of
from enkf_dmd.core.whole_steps import are_distinct_steps
from enkf_dmd.data.inputs import WITHIN_A_STEP, Delays, Inputs
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.lags import whole_delays
from enkf_dmd.estimators.robust import precise_part, without_spikes
from enkf_dmd.models.linear.general.grid import stretches_of
from enkf_dmd.models.linear.structural.delays import profiled_delays

_TOO_LATE = "the record is hardly longer than the delay of its inputs"
_OUTPUTS = 4  # the leading coordinates, from which the whole steps are found
_STEP_TEST = 4  # changes of an input: with no more, it was at rest before the record too
_FEWEST = 3  # snapshots that must be left
_CLEARLY = 3.0  # nats by which other delays must beat those of the regression


def after_unknown_inputs(
    blocks: SensorBlocks, inputs: HeldInputs, delays: Array, restarts: Array
) -> SensorBlocks:
    """With gaps where the sensors still respond to inputs from before their record began."""
    if delays.any() and delays.max() > np.ptp(blocks.times) - _FEWEST:
        raise DataError(_TOO_LATE)
    busy = np.count_nonzero(np.diff(inputs.values, axis=0), axis=0) > _STEP_TEST * (
        len(restarts) + 1
    )
    times, starts = blocks.all_times, np.append(blocks.all_times[0], restarts)
    elapsed = times - starts[np.searchsorted(restarts, times + SAME_TIME)]
    if not len(early := np.flatnonzero(elapsed + 0.5 < np.ceil(np.max(delays * busy)))):
        return blocks
    if len(np.setdiff1d(blocks.columns, early)) < _FEWEST:
        raise DataError(_TOO_LATE)
    sensors, snapshots = np.meshgrid(np.arange(len(blocks.active)), early)
    return blocks.without(sensors.ravel(), snapshots.ravel())


def as_the_model_sees(
    blocks: SensorBlocks, held: HeldInputs | None, inputs: Inputs | None
) -> tuple[SensorBlocks, HeldInputs | None]:
    """One record and its inputs, under the delays of a fit."""
    if not (held and inputs):
        return blocks, held
    delays, none = inputs.delays.steps, np.zeros(0)
    return after_unknown_inputs(blocks, held, delays, none), held.delayed(delays, none)


def _whole_steps(blocks: SensorBlocks, inputs: HeldInputs, restarts: Array) -> Array:
    if not are_distinct_steps(blocks.times):
        return np.zeros(inputs.values.shape[1])
    blocks = precise_part(blocks)
    values = coordinates_of(blocks, None, limit=_OUTPUTS).values[:, :_OUTPUTS]
    stretches = stretches_of(blocks.times, values - np.nanmean(values, axis=0), inputs, restarts)
    try:
        return whole_delays(
            [(interpolate_gaps(x.values.T, x.steps).T, x.inputs) for x in stretches]
        )
    except np.linalg.LinAlgError:
        return np.zeros(inputs.values.shape[1])


def _criterion(model: WhitenedModel) -> float:
    return next(x.criterion for x in model.steps if x.stage == history.CHOICE and x.kept)


def find_delays(
    fit: Callable[[SensorBlocks, HeldInputs], WhitenedModel],
    blocks: SensorBlocks,
    inputs: HeldInputs,
    restarts: Array,
) -> Delays:
    """A regression gives the whole steps. Only if any input is late does ``fit`` judge them.

    A smooth input can make a slow response look late, so no delay at all is tried too.
    """
    blocks = without_spikes(blocks)  # the same for all the fits, so that their criteria compare
    if not (whole := _whole_steps(blocks, inputs, restarts)).any():
        return Delays.exactly(whole)
    later = whole + (whole > 0)
    blocks = after_unknown_inputs(blocks, inputs, later + (whole > 0), restarts)
    model, prompt = (fit(blocks, x) for x in (inputs.delayed(later, restarts), inputs))
    least, found = _criterion(model), profiled_delays(model, inputs, whole)
    if not found:
        earlier = _criterion(fit(blocks, inputs.delayed(whole, restarts)))
        steps, least = (later, least) if least + _CLEARLY < earlier else (whole, earlier)
        found = steps, np.where(whole > 0, WITHIN_A_STEP, np.nan)
    return Delays.exactly(0 * whole) if _criterion(prompt) + _CLEARLY < least else Delays(*found)
