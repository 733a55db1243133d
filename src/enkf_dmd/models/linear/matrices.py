"""A fitted linear model as a `StateSpace`, in steps and with the inputs as it sees them."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.numerics.draws import covariance_root
from enkf_dmd.core.rules import HeldInputs
from enkf_dmd.core.sensors.lift import Lift
from enkf_dmd.core.sensors.whitening import Sensors
from enkf_dmd.core.state_space import StateSpace, drawn_rates, with_free_modes
from enkf_dmd.models.linear.errors import rate_covariances
from enkf_dmd.models.linear.on_sensors import OnSensors
from enkf_dmd.models.linear.tracker import Tracker


class _Model(Protocol):
    """What is needed of a `LinearModel`."""

    sensors: Sensors
    lift: Lift
    tracker: Tracker
    regressor_errors: Array
    inputs: HeldInputs | None

    def noise_at(self, times: Array, rows: slice) -> Array: ...

    def drawn(self, rng: np.random.Generator) -> Tracker: ...


def _of_amplitudes(model: _Model, tracker: Tracker, level: Array) -> StateSpace:
    """In a discrete model the noise of a step shows in that same step, through white amplitudes.

    Those are no states. Without that step's noise, the others follow the innovations form.
    """
    system, real, now = tracker.system, tracker.design.real, np.array([tracker.belief.time])
    shapes = model.sensors.unwhiten(OnSensors(tracker, model.lift, slice(None)).shapes.T + 0j)
    to_complex, turn = system.packing.to_complex, system.transition(1.0)
    root, own = covariance_root(system.process(1.0)), slice(len(system.rates) - system.direct)
    count = model.inputs.values.shape[1] if model.inputs else 0
    gains = system.gains if system.gains.size else np.zeros((len(system.rates), count))
    direct = shapes[:, own.stop :] if system.direct else np.zeros((len(shapes), count))
    state = tracker.amplitudes(now + 1)[0]
    state += gains @ model.inputs.values[model.inputs.places(now)[0]] if model.inputs else 0
    if real:
        back = to_complex.conj().T
        A, B, C, state = turn, (back @ gains).real, (shapes @ to_complex).real, (back @ state).real
    else:
        A, B, C = np.diag(np.exp(system.rates[own])), gains[own], shapes[:, own]
        root, state = (to_complex @ root)[own], state[own]
    kept, G, H = slice(None), root, np.zeros((len(C), root.shape[1]))
    if system.is_discrete:
        kept, G, H = slice(len(A) - len(tracker.structure.noise)), A @ root, C @ root
    return StateSpace(
        A=A[kept, kept],
        B=B[kept],
        C=C[:, kept],
        D=direct.real if real else direct,
        G=G[kept],
        H=H,
        sensor_noise=model.sensors.unwhiten(np.sqrt(model.noise_at(now, slice(None))))[:, 0],
        input_offset=np.zeros(count),
        output_offset=level.real if real else level,
        state=state[kept],
    )


def state_spaces(model: _Model, rng: np.random.Generator) -> Iterator[StateSpace]:
    """The estimate, and then any number of draws. Each line is a mode that nothing drives."""
    tracker, design = model.tracker, model.tracker.design
    sizes = design.to_complex @ OnSensors(tracker, model.lift, slice(None)).coefficients
    shapes, lines = model.sensors.unwhiten(sizes.T), design.rates != 0
    now, following = design.curves(tracker.belief.time + np.arange(2.0))
    level, rates = shapes[:, ~lines] @ now[~lines], design.rates[lines]
    orders = np.array([each.orders for each in design.regressors]).reshape(-1, 2)[lines]
    errors = rate_covariances(tracker, model.regressor_errors)[design.owners[lines]]
    errors = errors * orders[:, :, None] * orders[:, None]
    while True:
        own = _of_amplitudes(model, tracker, level)
        yield with_free_modes(own, rates, shapes[:, lines], following[lines])
        tracker, rates = model.drawn(rng), drawn_rates(design.rates[lines], errors, rng)
