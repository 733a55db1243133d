"""Times between whole steps, for a model whose noise and inputs act only at those steps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from enkf_dmd.core.arrays import Array, bounded_exp
from enkf_dmd.core.rules import HeldInputs
from enkf_dmd.models.linear.statespace.series import Series, filter_times

CROWDED = (
    "snapshots that fall on the same step as the one before are left out, as this model counts "
    "in whole steps; fit again with all the data"
)
LONG_GAP = 500  # steps: the filter crosses a shorter gap, and starts anew after a longer
_HOLD = 0.2  # steps: an input whose time was rounded up still belongs to its step
_BRIEF = -0.7  # growth rate a step, below which a pole says nothing of the time between steps


def inputs_at(inputs: HeldInputs | None, steps: Array) -> Array:
    """Those (m, u) that hold at whole steps."""
    if inputs is None:
        return np.zeros((len(steps), 0))
    return inputs.values[inputs.places(steps + _HOLD)]


def held(inputs: HeldInputs, start: float, end: float) -> HeldInputs:
    """The inputs from ``start`` to ``end``, as the whole steps see them."""
    first, last = round(start), round(end)
    steps = np.unique(np.ceil(inputs.between(first, last + _HOLD).times - _HOLD))
    return HeldInputs(steps, inputs_at(inputs, steps))


def record(series: Series) -> Series:
    """A series on its whole steps, in which a record also begins after each long gap."""
    steps = np.round(series.times)
    restarts = np.union1d(np.round(series.restarts), steps[1:][np.diff(steps) > LONG_GAP])
    inputs = series.inputs and held(series.inputs, steps[0], steps[-1])
    return replace(series, times=steps, inputs=inputs, restarts=restarts)


def between(at_steps: Callable[[Array], Array], rates: Array, times: Array) -> Array:
    """Amplitudes (n, h) at any times: those of the steps on both sides, turned and then mixed."""
    steps, fractions = np.divmod(filter_times(times, True), 1)
    if not fractions.any():
        return at_steps(steps)
    before, after = np.split(at_steps(np.append(steps, steps + (fractions > 0))), 2)
    rates, part = np.where(rates.real > _BRIEF, rates, 0), fractions[:, None]
    early = (1 - part) * before * bounded_exp(part * rates)
    return early + part * after * bounded_exp((part - 1) * rates)
