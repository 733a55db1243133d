"""A nonlinear model as a `StateSpace` about a state at rest, in steps and scaled inputs."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.numerics.draws import covariance_root
from enkf_dmd.core.state_space import StateSpace
from enkf_dmd.errors import DataError
from enkf_dmd.models.nonlinear.fixed_point import equilibrium
from enkf_dmd.models.nonlinear.model import NonlinearModel
from enkf_dmd.models.nonlinear.polynomial import Field, monomials_for


def _about(model: NonlinearModel, field: Field, rest: Array, inputs: Array) -> StateSpace:
    size, table = model.size, model.observation.polynomial(model.size)
    jacobian = field.jacobian(np.append(rest, inputs)[None])[0]
    step, own = expm(jacobian)[:size], jacobian[:size, :size]  # the inputs are held over a step
    # The process noise that a step gathers, from one more matrix exponential.
    both = expm(np.block([[-own, np.diag(model.system.process[:size])], [0 * own, own.T]]))
    terms = monomials_for(size, table.shape[1])
    sensing = model.sensors.unwhiten(table @ terms.slopes(rest[None])[0])
    return StateSpace(
        A=step[:, :size],
        B=step[:, size:],
        C=sensing,
        D=np.zeros((len(sensing), len(inputs))),
        G=covariance_root(step[:, :size] @ both[:size, size:]),
        H=np.zeros((len(sensing), size)),
        sensor_noise=model.noise_std(),
        input_offset=inputs,
        output_offset=model.sensors.unwhiten(table @ terms.at(rest[None]).T)[:, 0],
        state=step @ (model.state.mean - np.append(rest, inputs)),
    )


def linearisations(
    model: NonlinearModel, inputs: Array | None, rng: np.random.Generator
) -> Iterator[StateSpace]:
    """The estimate under constant (u,) inputs, and then any number of draws.

    The state at rest is the one that Newton's method reaches from the record's mean. Without
    inputs their means serve or, if there is no rest under those, the nearest that give one.
    """
    field, known = model.system.field, model.coefficients
    start = model.states(np.array(model.times))[:, : model.size].mean(axis=0)
    if inputs is None:
        inputs = model.usual_inputs
        if equilibrium(model.usual_field, start) is None:
            both = equilibrium(field, np.append(start, inputs))
            inputs = inputs if both is None else both[model.size :]
    if (centre := equilibrium(field.held_at(inputs), start)) is None:
        raise DataError("the fitted system has no state at rest there, about which it is linear")
    yield _about(model, field, centre, inputs)
    errors = known.on_field(known.root())
    while True:
        change = np.tensordot(rng.standard_normal(len(errors)), errors, 1)
        drawn = field.with_coefficients(field.coefficients + change)
        rest = equilibrium(drawn.held_at(inputs), centre)
        yield _about(model, drawn, centre if rest is None else rest, inputs)
