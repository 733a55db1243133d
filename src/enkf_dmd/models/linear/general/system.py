"""The matrices of the innovations form, and what follows from them alone."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from enkf_dmd.core.arrays import TINY, Array, adjoint, bounded_exp, energy
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.spectrum import log_eigenvalues
from enkf_dmd.models.linear.general.grid import Stretch
from enkf_dmd.models.linear.statespace.filter import kernels

FIRST_SPREAD = 3.0  # variance of a first state, over the record's: it often is the largest
CLEARLY_WORSE = 1.1  # times a `System.simulation_error`
_FLOOR_FREQUENCIES = 128  # a floor is flat, so a coarse grid finds it


def spectral_radius(matrix: Array) -> float:
    """The largest modulus among the eigenvalues of an (n, n) matrix; zero if n is zero."""
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0))


def recursion(matrix: Array, first: Array, pushes: Array) -> Array:
    """States (m + 1, n) of ``x(t+1) = matrix @ x(t) + pushes[t]``, from the ``first``."""
    kind, padded = np.result_type(matrix, first, pushes), np.pad(pushes, [(0, 1), (0, 0)])
    return kernels().linear_pass(*(np.array(x, kind, order="C") for x in (matrix, padded, first)))


def riccati(
    transition: Array, sensing: Array, process: Array, shared: Array, noise: Array
) -> tuple[Array, Array]:
    """The settled filter's gain (n, k) and its innovations' covariance (k, k), for such noises."""
    process, noise = ((each + adjoint(each)) / 2 for each in (process, noise))
    try:
        error = linalg.solve_discrete_are(
            adjoint(transition), adjoint(sensing), process, noise, s=shared
        )
    except ValueError as failure:  # how the solver reports some ill-conditioned pencils
        raise np.linalg.LinAlgError(str(failure)) from failure
    covariance = sensing @ error @ adjoint(sensing) + noise
    cross = transition @ error @ adjoint(sensing) + shared
    return adjoint(np.linalg.solve(covariance, adjoint(cross))), covariance


@dataclass(frozen=True, kw_only=True)
class System:
    """A system with n states, k coordinates and u inputs.

    Attributes
    ----------
    transition, input_gain, sensing, feedthrough, gain : (n, n), (n, u), (k, n), (k, u), (n, k)
        A, B, C, D and K.
    offset : (k,)
    covariance : (k, k)
        Of the innovations.
    centre : (n,)
        The state's mean over the record. About it, the states have unit covariance.
    """

    transition: Array
    input_gain: Array
    sensing: Array
    feedthrough: Array
    gain: Array
    offset: Array
    covariance: Array
    centre: Array

    @property
    def order(self) -> int:
        """n."""
        return len(self.transition)

    @property
    def real(self) -> bool:
        """Whether it describes real data."""
        return not np.iscomplexobj(self.covariance)

    @property
    def is_held(self) -> bool:
        """Whether it was estimated as a plant under feedback: see `feedback`."""
        return bool(self.feedthrough.size) and not self.feedthrough.any()

    @cached_property
    def predictor(self) -> Array:
        """``A - K C``, which carries the state on when the data are known."""
        return self.transition - self.gain @ self.sensing

    @cached_property
    def root(self) -> Array:
        """The lower triangular (k, k) root of the innovations' covariance."""
        return np.linalg.cholesky(self.covariance)

    @cached_property
    def whitener(self) -> Array:
        """The (k, k) matrix that gives the innovations unit covariance."""
        return np.linalg.inv(self.root)

    @cached_property
    def modal(self) -> tuple[Array, Array, Array]:
        """The rates (n,), and the (n, n) maps from modal amplitudes to states and back."""
        eigs, vectors = np.linalg.eig(self.transition)
        return log_eigenvalues(eigs), vectors + 0j, np.linalg.pinv(vectors) + 0j

    @property
    def rates(self) -> Array:
        """Logarithms (n,) of the poles."""
        return self.modal[0]

    @cached_property
    def shapes(self) -> Array:
        """What each modal amplitude adds (k, n) to the coordinates."""
        return self.sensing @ self.modal[1]

    def like_data(self, values: Array) -> Array:
        """A sum over modes, without the imaginary part that rounding leaves for real data."""
        return values.real if self.real else values

    def direct(self, inputs: Array) -> Array:
        """The part (m, k) of the values that does not pass through the state."""
        return self.offset + inputs @ self.feedthrough.T

    def predicted(self, values: Array, inputs: Array, first: Array) -> Array:
        """States (m + 1, n) of the settled filter, on (m, k) values without gaps."""
        pushes = (values - self.direct(inputs)) @ self.gain.T + inputs @ self.input_gain.T
        return recursion(self.predictor, first, pushes)

    def forecast_variance(self, leads: Array) -> Array:
        """The summed variance (h,) of the values' error, so many steps after a known state."""
        pushed = self.modal[2] @ self.gain @ self.root
        weights = (self.shapes.T @ self.shapes.conj()) * (pushed @ adjoint(pushed))
        sums = self.rates[:, None] + self.rates.conj() - TINY
        kept = weights / np.expm1(sums)
        turns = bounded_exp((leads[:, None] - 1) * self.rates)
        return energy(self.root) + (np.sum(turns @ kept * turns.conj(), axis=1) - kept.sum()).real

    def simulation_error(self, stretches: list[Stretch]) -> float:
        """The sum of squares of what the inputs alone do not explain."""
        total = 0.0
        for _, values, inputs in stretches:
            states = recursion(self.transition, self.centre, inputs @ self.input_gain.T)[:-1]
            total += energy(np.nan_to_num(values - states @ self.sensing.T - self.direct(inputs)))
        return total

    def _transfer(self, angles: Array, gain: Array, direct: Array) -> Array:
        rates, _, to_modes = self.modal
        # Just off the unit circle, on which an undamped mode's response is infinite.
        poles = np.exp(1j * angles + 1e-9)[:, None, None] - np.exp(rates)
        return (self.shapes / poles) @ (to_modes @ gain) + direct

    def response(self, angles: Array) -> Array:
        """From the inputs to the coordinates (f, k, u), at (f,) angular frequencies."""
        return self._transfer(angles, self.input_gain, self.feedthrough)

    def density_root(self, angles: Array) -> Array:
        """A root (f, k, k) of the spectral density matrix of the random part."""
        root = np.linalg.cholesky(self.covariance)
        return self._transfer(angles, self.gain @ root, root)

    @cached_property
    def noise_floor(self) -> Array:
        """The most white noise (k,) that each coordinate can have of its own, as a variance."""
        angles = np.linspace(0 if self.real else -np.pi, np.pi, _FLOOR_FREQUENCIES)
        delays = np.exp(1j * angles)[:, None, None] * np.eye(self.order) - self.predictor
        inverse = self.whitener - self.whitener @ self.sensing @ np.linalg.solve(delays, self.gain)
        floors = 1 / np.array([energy(each, axis=0) for each in inverse]).max(axis=0)
        return floors / np.linalg.norm(inverse * np.sqrt(floors), 2, axis=(1, 2)).max() ** 2

    def store(self, name: str) -> Arrays:
        """What a saved fit holds of it, under names that start with ``name``."""
        return {f"{name}_{each.name}": getattr(self, each.name) for each in fields(self)}

    @classmethod
    def restore(cls, stored: Stored, name: str) -> Self:
        """Undo `store`."""
        return cls(**{each.name: stored[f"{name}_{each.name}"] for each in fields(cls)})
