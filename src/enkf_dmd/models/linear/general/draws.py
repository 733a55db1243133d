"""Systems that scatter about the estimate as the jackknife's replicas say.

A draw is a random mix of the replicas, in the quantities that the data determine: the modes' poles
and shapes, and the frequency response. A mix of the matrices would undo the cancellation between
the poles of the background, so those stay, and B and D are fitted to the mixed response.
"""

from dataclasses import replace

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy
from enkf_dmd.models.linear.general.poles import Poles, apart, partners
from enkf_dmd.models.linear.general.system import System

_ANGLES = 128  # evenly spaced, beside those in each pole's peak


def _with_mixed_modes(system: System, poles: Poles, weights: Array) -> System:
    (rates, to_states, to_modes), shapes = system.modal, system.shapes.copy()
    moves = np.zeros(len(rates), complex)
    for weight, replica in zip(weights, poles.replicas, strict=True):
        order = partners(rates, replica.rates)
        own = replica.shapes[:, order]
        own = own * np.sum(own.conj() * system.shapes, axis=0) / (energy(own, axis=0) + TINY)
        moves += weight * poles.physical * apart(rates, replica.rates[order])
        shapes += weight * poles.physical * (own - system.shapes)
    transition = to_states * np.exp(rates + moves) @ to_modes
    return replace(
        system, transition=system.like_data(transition), sensing=system.like_data(shapes @ to_modes)
    )


def _with_response(system: System, angles: Array, wanted: Array, spreads: Array) -> System:
    """With the B and D that come closest to an (f, k, u) response, in units of its ``spreads``."""
    n, k = system.gain.shape
    free = np.eye(n + k)[:, : n if system.is_held else None]
    columns, found = replace(system, input_gain=free[:n], feedthrough=free[n:]).response(angles), []
    for own, spread in zip(np.moveaxis(wanted, 2, 0), np.moveaxis(spreads, 2, 0), strict=True):
        table = np.dstack([columns, own]).reshape(own.size, -1) / spread.reshape(-1, 1)
        table = np.vstack([table.real, table.imag]) if system.real else table
        found.append(free @ np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=None)[0])
    return replace(system, input_gain=np.transpose(found)[:n], feedthrough=np.transpose(found)[n:])


def drawn_system(system: System, poles: Poles, rng: np.random.Generator) -> System:
    """In the estimate's own basis, and with its noise."""
    weights = rng.standard_normal(len(poles.replicas))
    weights = (weights - weights.mean()) * np.sqrt(poles.inflation / len(weights))
    drawn = _with_mixed_modes(system, poles, weights)
    if not system.feedthrough.size:
        return drawn
    peaks = system.rates.imag + np.outer([-1, 0.3, 1], system.rates.real)
    angles = np.append(np.linspace(0 if system.real else -np.pi, np.pi, _ANGLES), peaks)
    responses = np.array([replica.response(angles) for replica in poles.replicas])
    wanted = system.response(angles) + np.tensordot(weights, responses, 1)
    spreads = np.sqrt(poles.variance(responses)) + 1e-9 * np.abs(wanted) + TINY
    return _with_response(drawn, angles, wanted, spreads)
