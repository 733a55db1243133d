"""Fill the gaps of the inputs. What the system did next shows what an input must have been.

They get the values that are likeliest under an autoregression of the inputs and the sensors
together. In an update the last value holds.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from enkf_dmd.core.arrays import Array, interpolate_gaps
from enkf_dmd.core.estimates.autoregression import autoregression, most_lags, whitening_filter
from enkf_dmd.core.rules import HeldInputs
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import coordinates_of

FILLED = "the inputs have gaps, whose values were estimated; the error bars do not allow for that"
_OUTPUTS, _LAGS = 4, 10  # the leading coordinates, and the steps over which they show an input
_ROUNDS = 3  # after the first, the autoregression no longer takes the gaps for noise


def _likeliest(table: Array, unknown: Array, trusted: Array, order: int) -> Array:
    """The (m, c) table with the ``unknown`` entries that make its ``trusted`` (m,) rows whitest."""
    count, width = table.shape
    taps = whitening_filter([table], order)
    times, columns = np.nonzero(unknown)
    errors = sum(table[order - lag : count - lag] @ tap.T for lag, tap in enumerate(taps))
    steps = times[:, None] + np.arange(order + 1)  # the errors that each unknown enters
    kept = np.pad(trusted, (0, order))[steps] & (steps >= order)
    which, lags = np.nonzero(kept)
    rows = (steps[kept] - order)[:, None] * width + np.arange(width)
    entries = taps[lags, :, columns[which]].ravel(), (rows.ravel(), which.repeat(width))
    effects = sparse.csc_array(entries, (np.size(errors), len(times)))
    # The inputs have unit variance, which is all that is known of one that enters no error.
    normal = effects.conj().T @ effects + sparse.eye_array(len(times))
    table = table.copy()
    table[unknown] -= spsolve(sparse.csc_array(normal), effects.conj().T @ np.ravel(errors))
    return table


def with_gaps_filled(inputs: HeldInputs, blocks: SensorBlocks) -> HeldInputs:
    """With their conditional means, under an autoregression of the inputs and the outputs."""
    if not (missing := np.isnan(inputs.values)).any():
        return inputs
    leading = coordinates_of(blocks, None, limit=_OUTPUTS).values[:, :_OUTPUTS]
    outputs = np.full((len(missing), leading.shape[1]), np.nan, leading.dtype)
    outputs[blocks.columns] = leading
    table = interpolate_gaps(np.hstack([outputs, inputs.values]).T, inputs.times).T
    means, own = table.mean(axis=0), slice(leading.shape[1], None)
    table, unknown = table - means, np.hstack([np.zeros(outputs.shape, bool), missing])
    if most := most_lags([len(table)], len(means), _LAGS):
        order = max(autoregression([table], len(means), most).order, 1)
        lost = np.convolve(np.isnan(outputs).any(axis=1), np.ones(order + 1))[: len(table)]
        for _ in range(_ROUNDS):
            table = _likeliest(table, unknown, lost == 0, order)
    return inputs._replace(values=np.where(missing, (table + means)[:, own], inputs.values))


def with_gaps_held(later: HeldInputs, past: HeldInputs | None) -> HeldInputs:
    """In a stream a missing input keeps its last value."""
    values = np.vstack([past.values[-1] if past else np.zeros(later.values.shape[1]), later.values])
    known = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    held = np.take_along_axis(values, np.maximum.accumulate(known), axis=0)
    return later._replace(values=held[1:])
