"""A fit's matrices in the user's units, with the delays of its inputs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.state_space import StateSpace, delayed
from enkf_dmd.data.inputs import WITHIN_A_STEP
from enkf_dmd.fitted import Fitted


def _with_inputs(system: StateSpace, fit: Fitted[Any], delays: Array) -> StateSpace:
    inputs = fit.inputs
    assert inputs is not None
    count, scales = len(inputs.scales), inputs.scales
    if not system.B.shape[1]:  # they have no effect
        B, D = (np.zeros((len(each), count)) for each in (system.B, system.D))
        return replace(system, B=B, D=D, input_offset=inputs.centres)
    offset = inputs.centres + scales * system.input_offset
    system = replace(system, B=system.B / scales, D=system.D / scales, input_offset=offset)
    if not (held := inputs.undelayed):
        return system
    steps = held.times[-1] - np.arange(np.ceil(delays.max()) + 1)
    return delayed(system, delays, held.values[held.places(steps)] * scales)


def in_users_units(
    fit: Fitted[Any], systems: Iterator[StateSpace], rng: np.random.Generator
) -> Iterator[StateSpace]:
    """From the model's estimate and its draws."""
    for number, system in enumerate(systems):
        if fit.inputs:
            delays, errors = fit.inputs.delays
            # Where a delay is known only to a step, the model's own terms make up the rest.
            errors = np.where(errors < WITHIN_A_STEP, errors, 0) * bool(number)
            delays = np.maximum(delays + errors * rng.standard_normal(len(delays)), 0)
            system = _with_inputs(system, fit, delays)
        yield replace(system, dt=fit.clock.step)
