"""A few steps of Fisher scoring from the subspace estimate towards the maximum likelihood.

The subspace estimate sees only a window of the past, which can be too short for a slow
disturbance. A step corrects the next state, by terms in C x, e and u, and the values, by terms in
u. Up to a change of the states' basis, that reaches every nearby system.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from enkf_dmd.core.arrays import Array, adjoint
from enkf_dmd.core.estimates.autoregression import regularised
from enkf_dmd.core.numerics.descent import marquardt_step
from enkf_dmd.models.linear.general.grid import Stretch
from enkf_dmd.models.linear.general.past import Past
from enkf_dmd.models.linear.general.system import CLEARLY_WORSE, System, recursion, spectral_radius

_ROUNDS, _RETRIES = 6, 4
_MOST_PARAMETERS = 1000  # with more, the sensors show the states and regression is as good
_BANDS = 256  # of frequency, over each of which the predictor counts as constant
_TOLERANCE = 1.0  # nats
_DAMPING = 1e-4  # of the information's diagonal, at first


class _Trial(NamedTuple):
    system: System
    pasts: list[Past]
    cost: float

    @classmethod
    def of(cls, system: System, stretches: list[Stretch]) -> "_Trial":
        pasts = [Past(system, each) for each in stretches]
        return cls(system, pasts, sum(past.cost for past in pasts))

    def standardised(self) -> System:
        """With the innovations' covariance as they show it, and states of unit covariance."""
        system = self.system
        errors = np.vstack([past.scaled for past in self.pasts])
        seen = np.vstack([past.stretch.seen for past in self.pasts]).mean(axis=0)
        errors = errors / np.sqrt(seen) @ system.root.T
        states = np.vstack([past.states for past in self.pasts]) - system.centre
        root = np.linalg.cholesky(regularised(states.T @ states.conj() / len(states)))
        return replace(
            system,
            transition=np.linalg.solve(root, system.transition @ root),
            input_gain=np.linalg.solve(root, system.input_gain),
            sensing=system.sensing @ root,
            gain=np.linalg.solve(root, system.gain),
            covariance=regularised(errors.T @ errors.conj() / len(errors)),
            centre=np.linalg.solve(root, system.centre),
        )


def _equations(trial: _Trial, mean_inputs: Array) -> tuple[Array, Array]:
    """The information (P, P) and the descent (P,), for an (n + k, 2 k + u) table of corrections."""
    system, (n, k) = trial.system, trial.system.gain.shape
    sensing, width = system.whitener @ system.sensing, 2 * k + len(mean_inputs)
    descent = np.zeros((n + k, width), sensing.dtype)
    spectra = np.zeros((_BANDS, width, width), complex)
    for past in trial.pasts:
        sensed = (past.states - system.centre) @ system.sensing.T
        errors = past.scaled
        signals = np.hstack([sensed, errors, past.stretch.inputs - mean_inputs])
        pushes = errors[::-1] @ sensing.conj()
        later = recursion(adjoint(system.predictor), 0 * system.centre, pushes)[-2::-1]
        direct = errors @ system.whitener.conj() - later @ system.gain.conj()
        descent += np.hstack([later, direct]).T @ signals.conj()
        # Without a taper, strong modes would leak into the bands of weak ones.
        taper = np.minimum(np.hanning(len(signals) + 2)[1:-1] * 10, 1)[:, None]
        length = _BANDS * -(-len(signals) // _BANDS)
        bands = fft.fft(signals * taper, length, axis=0).reshape(_BANDS, -1, width)
        spectra += adjoint(bands) @ bands / (length * np.mean(taper**2))
    half = _BANDS // (1 + system.real)
    turns = np.exp(2j * np.pi * (np.arange(half) + 0.5) / _BANDS)[:, None, None] * np.eye(n)
    through_state = sensing @ np.linalg.inv(turns - system.predictor)
    effects = np.concatenate([through_state, system.whitener - through_state @ system.gain], axis=2)
    weights = (adjoint(effects) @ effects).reshape(half, -1)
    information = (weights.T @ spectra[:half].reshape(half, -1)).reshape(n + k, n + k, width, width)
    information = information.transpose(0, 2, 1, 3).reshape(descent.size, -1)
    return 2 * information.real if system.real else information, descent.ravel()


def _moved(system: System, change: Array, mean_inputs: Array) -> System:
    """With a table of corrections, which act about the means."""
    n, k = system.gain.shape
    sensed, own, forced = np.split(change[:n], [k, 2 * k], axis=1)
    transition, direct = system.transition + sensed @ system.sensing, change[n:, 2 * k :]
    push = sensed @ system.sensing @ system.centre + forced @ mean_inputs
    shift = np.linalg.solve(np.eye(n) - transition, push)
    return replace(
        system,
        transition=transition,
        input_gain=system.input_gain + forced,
        feedthrough=system.feedthrough + direct,
        gain=system.gain + own @ system.whitener,
        offset=system.offset - system.sensing @ shift - direct @ mean_inputs,
        centre=system.centre + shift,
    )


def refined(system: System, stretches: list[Stretch], mean_inputs: Array) -> System:
    """A likelier system, which is no less stable."""
    n, k = system.gain.shape
    free = np.ones((n + k, 2 * k + len(mean_inputs)), bool)
    free[n:, : None if system.is_held else 2 * k] = False
    if free.sum() > _MOST_PARAMETERS:
        return system
    first = trial = _Trial.of(system, stretches)
    widest = np.inf if system.is_held else max(spectral_radius(system.transition), 1)
    damping, kept = _DAMPING, free.ravel()

    def attempt(step: Array) -> _Trial | None:
        change = np.zeros(free.shape, system.gain.dtype)
        change[free] = step
        moved = _moved(trial.system, change, mean_inputs)
        allowed = (
            spectral_radius(moved.predictor) < 1 and spectral_radius(moved.transition) <= widest
        )
        return new if allowed and (new := _Trial.of(moved, stretches)).cost < trial.cost else None

    for _ in range(_ROUNDS):
        (information, descent), before = _equations(trial, mean_inputs), trial.cost
        equations = information[np.ix_(kept, kept)], descent[kept]
        better, damping = marquardt_step(*equations, attempt, damping, _RETRIES, _DAMPING)
        trial = better or trial
        if before - trial.cost < _TOLERANCE:
            break
    # Where the model cannot be right, a step may trade the response away.
    if len(mean_inputs) and not system.is_held:
        before, after = (each.system.simulation_error(stretches) for each in (first, trial))
        trial = first if after > CLEARLY_WORSE * before else trial
    return system if trial is first else trial.standardised()
