"""A fitted system as plain matrices, for the tools of control engineering."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from enkf_dmd.core.arrays import Array, adjoint, bounded_exp
from enkf_dmd.core.numerics.draws import gaussian, white_noise
from enkf_dmd.core.result import Decomposition
from enkf_dmd.errors import DataError
from enkf_dmd.optional import require

_REAL = 1e-12  # the largest imaginary part of a pole that is only rounding


@dataclass(frozen=True, kw_only=True)
class StateSpace:
    """A system in discrete time, with n states x, k inputs u and d sensors y::

        x(t + dt) = A x(t) + B (u(t) - input_offset) + G e(t)
        y(t) = output_offset + C x(t) + D (u(t) - input_offset) + H e(t) + sensor_noise * v(t)

    The noises e (q,) and v (d,) are white, independent and of unit variance.

    Attributes
    ----------
    A, B, C, D : (n, n), (n, k), (d, n), (d, k)
        Real if the data are, and in their units. A sensor with no data has NaN in its rows.
    dt : float
        The record's step, in days if its times are dates.
    G, H, sensor_noise : (n, q), (d, q), (d,)
        The noise model. `Q`, `R` and `S` give it as covariances.
    input_offset, output_offset : (k,), (d,)
        Any trend or level shift counts with its value at the last snapshot.
    state : (n,)
        The expected x one step after the last snapshot.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float = 1.0
    G: Array
    H: Array
    sensor_noise: Array
    input_offset: Array
    output_offset: Array
    state: Array

    @property
    def Q(self) -> Array:
        """The covariance (n, n) of the noise on the state."""
        return self.G @ adjoint(self.G)

    @property
    def R(self) -> Array:
        """The covariance (d, d) of the noise on the sensors."""
        return self.H @ adjoint(self.H) + np.diag(self.sensor_noise**2)

    @property
    def S(self) -> Array:
        """The covariance (n, d) between those two."""
        return self.G @ adjoint(self.H)

    def to_scipy(self) -> Any:
        """A, B, C and D as a `scipy.signal.StateSpace`."""
        from scipy import signal  # slow to import

        return signal.StateSpace(self.A, self.B, self.C, self.D, dt=self.dt)

    def to_control(self) -> Any:
        """The same as a system of python-control, which must be installed."""
        if np.iscomplexobj(self.C) or not self.B.shape[1]:
            raise DataError("python-control needs real data and at least one input; use to_scipy")
        control = require("control", "this conversion", "control")
        return control.ss(self.A, self.B, self.C, self.D, self.dt)


def _at_rest(level: Array, noise: Array) -> StateSpace:
    """With no state and no inputs: a (d,) level under white noise of that (d,) size."""
    none, empty = np.zeros((0, 0), level.dtype), np.zeros((len(level), 0), level.dtype)
    return StateSpace(
        A=none,
        B=none,
        C=empty,
        D=empty,
        G=none,
        H=empty,
        sensor_noise=noise,
        input_offset=np.zeros(0),
        output_offset=level,
        state=np.zeros(0, level.dtype),
    )


def with_free_modes(
    system: StateSpace, rates: Array, shapes: Array, amplitudes: Array
) -> StateSpace:
    """With modes that nothing drives. Of a real system, the real part of each is added.

    They have (r,) rates for each step, (d, r) shapes, and (r,) amplitudes at the next step.
    """
    blocks, columns, states = [system.A], [system.C], [system.state]
    for pole, shape, amplitude in zip(bounded_exp(rates), shapes.T, amplitudes, strict=True):
        shape, size = shape[:, None] * np.exp(1j * np.angle(amplitude)), abs(amplitude)
        if np.iscomplexobj(system.C):
            own = [[pole]], shape, [size]
        elif abs(pole.imag) < _REAL:
            own = [[pole.real]], shape.real, [size]
        else:
            turn = [[pole.real, -pole.imag], [pole.imag, pole.real]]
            own = turn, np.hstack([shape.real, -shape.imag]), [size, 0.0]
        for found, part in zip((blocks, columns, states), own, strict=True):
            found.append(np.array(part))
    state = np.concatenate(states)
    added = [(0, len(state) - len(system.state)), (0, 0)]
    B, G = np.pad(system.B, added), np.pad(system.G, added)
    return replace(system, A=block_diag(*blocks), B=B, C=np.hstack(columns), G=G, state=state)


def drawn_rates(rates: Array, covariances: Array, rng: np.random.Generator) -> Array:
    """Near (r,) rates, by the (r, 2, 2) covariances of their parts."""
    return rates + np.array([gaussian(rng, each)[0] @ [1, 1j] for each in covariances])


def of_modes(
    result: Decomposition, now: float, noise: Array, real: bool, rng: np.random.Generator
) -> Iterator[StateSpace]:
    """That of a sum of exponentials after the step ``now``, and then any number of draws."""
    rates, kinds = result.rates, np.array(result.kinds, str)
    paired = real & (rates.imag != 0) & np.isin(rates.conj(), rates)
    amplitudes = result.amplitudes * bounded_exp(rates * (now + 1 - result.reference_time))
    still, modes = (rates == 0) & (kinds == "offset"), np.asarray(result.modes)
    level, kept = modes[:, still] @ amplitudes[still], ~still & ~(paired & (rates.imag < 0))
    plain = _at_rest(level.real if real else level + 0j, noise)
    amplitudes = amplitudes * (1 + paired)
    yield with_free_modes(plain, rates[kept], modes[:, kept], amplitudes[kept])
    if result.rates_cov is None or result.modes_std is None:
        raise DataError("this method gives no error bars, so it has no draws")
    errors = np.asarray(result.modes_std)[:, kept]
    while True:
        moves = white_noise(rng, errors.shape, complex)
        moves = np.where(real & (rates[kept].imag == 0), np.sqrt(2) * moves.real, moves)
        own = drawn_rates(rates[kept], result.rates_cov[kept], rng), modes[:, kept] + errors * moves
        yield with_free_modes(plain, *own, amplitudes[kept])


def delayed(system: StateSpace, delays: Array, past: Array) -> StateSpace:
    """With inputs that act (k,) steps later, and a state for each value that is on its way.

    ``past`` (j, k) has the latest inputs, the newest first. A fraction mixes two whole steps.
    """
    lengths, count = np.ceil(delays).astype(int), len(delays)
    firsts, size = np.cumsum(lengths) - lengths, int(lengths.sum())
    shift = block_diag(*(np.eye(length, k=-1) for length in lengths))
    entry, taps = np.zeros((size, count)), np.zeros((count, count + size))
    for j, (first, length) in enumerate(zip(firsts, lengths, strict=True)):
        places, early = np.r_[j, count + first + np.arange(length)], length - delays[j]
        taps[j, places[-1]] = 1 - early
        if length:
            entry[first, j], taps[j, places[-2]] = 1, early
    now, later = taps[:, :count], taps[:, count:]
    waiting = [past[np.minimum(np.arange(n), len(past) - 1), j] for j, n in enumerate(lengths)]
    return replace(
        system,
        A=np.block([[system.A, system.B @ later], [np.zeros((size, len(system.A))), shift]]),
        B=np.vstack([system.B @ now, entry]),
        C=np.hstack([system.C, system.D @ later]),
        D=system.D @ now,
        G=np.pad(system.G, [(0, size), (0, 0)]),
        state=np.concatenate([system.state, *waiting]),
    )
