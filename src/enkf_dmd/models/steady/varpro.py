"""Variable projection: least squares in the rates alone. Times are in median steps."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy, solve_gram, solve_rows
from enkf_dmd.core.estimates.growth import limited
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.numerics.descent import marquardt_step
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.core.whole_steps import are_whole_steps
from enkf_dmd.models.steady.basis import Basis
from enkf_dmd.models.steady.curvature import (
    LEAST_STEP_SHARE,
    Curvature,
    curvature,
    signal_directions,
)

MANY_MODES = 20  # beyond this rank, modes are sought and judged in groups
FASTEST_GROWTH = 12.0  # per step, either sign; beyond it a mode touches one snapshot only
ROUNDING = 1e-10  # a residual this small, relative to the data, is not noise
_LONGEST_LEAP = 0.1  # per step, on top of the damping: a weak mode cannot be steered back
_RETRIES = 8  # of a step, each with ten times the damping
_CREEPING = 100  # a promise this many times the gain marks a flat valley, as of merging modes
_FEW_SENSORS = 4  # their amplitudes' noise adds little curvature
_CALL = 2.5e5  # the work of a projection and its step, whatever their size
_ROUNDING_SHARE = 0.3  # of a squared step: rounding errs by 0.25 at most, and noise adds a little
_STRETCH = 32  # snapshots over which that is judged, so that no brief mode hides in the mean
_CONVERGED = 0.01  # noise variances: a gain that moves a rate by a tenth of its error


@dataclass(frozen=True)
class Problem:
    """Whitened data to be fitted by a sum of exponentials.

    Attributes
    ----------
    times : (m,)
    rows : (k, m)
        Sensors with zeros in their gaps, or principal components in falling order.
    observed : (k, m) float or None
        One where there is a value; None if there is no gap.
    sensors : int
        Number of sensors that the rows stand for.
    remainder : float
        Energy of the data that the rows leave out.
    growth : {"free", "stable", "zero"}
    rounding : float
        The sum over the sensors of the squared step to which each rounds its values.
    """

    times: Array
    rows: Array
    observed: Array | None
    sensors: int
    remainder: float = 0.0
    growth: str = "free"
    rounding: float = 0.0

    @property
    def real(self) -> bool:
        """Whether the data are real."""
        return not np.iscomplexobj(self.rows)

    @cached_property
    def whole_steps(self) -> bool:
        """Whether the times are, so that frequencies 2 pi apart look the same."""
        return are_whole_steps(self.times)

    @cached_property
    def length(self) -> float:
        """Mean number of values that a sensor has."""
        return len(self.times) * (1.0 if self.observed is None else float(self.observed.mean()))

    @cached_property
    def floor(self) -> float:
        """A cost that rounding alone explains."""
        return ROUNDING**2 * (energy(self.rows) + self.remainder) + TINY

    def first(self, count: int) -> "Problem":
        """The first snapshots alone."""
        observed = None if self.observed is None else self.observed[:, :count]
        remainder = self.remainder * count / len(self.times)
        times, rows = self.times[:count], self.rows[:, :count]
        return replace(self, times=times, rows=rows, observed=observed, remainder=remainder)

    def backwards(self) -> "Problem":
        """With time running the other way, from the last snapshot."""
        observed = None if self.observed is None else self.observed[:, ::-1]
        times = np.round(self.times[-1]) - self.times[::-1]
        return Problem(times, self.rows[:, ::-1], observed, self.sensors, self.remainder)

    def leading(self, count: int) -> "Problem":
        """The strongest components alone, on which a search is cheap."""
        if self.observed is not None or len(self.rows) <= count:
            return self
        return Problem(self.times, self.rows[:count], None, count, growth=self.growth)


@dataclass(frozen=True)
class Fit:
    """The best modes for given rates."""

    problem: Problem
    spectrum: Spectrum
    courses: Basis
    coefficients: Array  # (k, r)
    residual: Array  # (k, m)
    cost: float
    converged: bool = True

    @property
    def basis(self) -> Array:
        """(m, r)."""
        return self.courses.values

    @property
    def freedom(self) -> float:
        """Residual degrees of freedom of one sensor."""
        used = self.spectrum.rank * (1 + 1 / self.problem.sensors)
        return max(self.problem.length - used, 0.5)

    @property
    def variance(self) -> float:
        """Noise variance that the residual implies."""
        return max(self.cost, self.problem.floor) / (self.freedom * self.problem.sensors)

    @property
    def exact(self) -> bool:
        """Whether nothing but rounding is left."""
        return self.cost <= self.problem.floor

    @property
    def is_within_rounding(self) -> bool:
        """Whether coarse steps explain the residual everywhere. Their error is no white noise."""
        if not self.problem.rounding:
            return False
        squares = np.convolve(energy(self.residual, axis=0), np.ones(_STRETCH) / _STRETCH)
        return bool(squares.max() < _ROUNDING_SHARE * self.problem.rounding)

    @property
    def prior_cost(self) -> float:
        """What the rates' implausibility adds to the cost, when fits are compared."""
        return float(prior_cost(self, self.spectrum.rates).sum())

    def curvature(self) -> Curvature:
        """Derivatives of the cost at these rates."""
        problem, spectrum = self.problem, self.spectrum
        gram, slopes = self.courses.timed(self.residual)
        local = curvature(spectrum, gram, self.coefficients, slopes, problem.sensors)
        return local.obeying(spectrum, problem.growth)


def prior_cost(fit: Fit, rates: Array) -> Array:
    """A few noise variances (n,) against fast decay, and more against growth.

    Noise offers spurious modes at every growth rate, while real ones are mostly neutral or
    damped. This only ranks the minima of the cost; it does not move them.
    """
    growth = rates.real * (fit.problem.times[-1] - fit.problem.times[0])
    nats = np.where(growth > 0, 1.5 * np.log1p(growth**2), 0.5 * np.log1p((growth / 4) ** 2))
    return 2 * nats * fit.variance * max(1.0, np.sqrt(fit.problem.sensors) / 3)


def project(problem: Problem, spectrum: Spectrum) -> Fit:
    """Fit the modes by linear least squares, with the rates held fixed."""
    basis = Basis(spectrum, problem.times, problem.observed)
    effort.spend(_CALL + basis.work(len(problem.rows)))
    coefficients = np.zeros((len(problem.rows), spectrum.rank), problem.rows.dtype)
    residual, cost = problem.rows, 0.0
    for _ in range(2):
        coefficients = coefficients + solve_rows(basis.gram, basis.sums(residual))
        residual = problem.rows - basis.combined(coefficients)
        if problem.observed is not None:
            residual *= problem.observed
        cost = energy(residual) + problem.remainder
        # Normal equations lose digits; on nearly clean data a second round wins them back.
        if cost > 1e10 * problem.floor:
            break
    return Fit(problem, spectrum, basis, coefficients, residual, cost)


def canonical(spectrum: Spectrum, problem: Problem) -> Spectrum:
    """Bound the growth rates, and choose the lowest of the frequencies that look alike."""
    frequency = spectrum.rates.imag
    if problem.whole_steps:
        wrapped = frequency - 2 * np.pi * np.round(frequency / (2 * np.pi))
        frequency = np.where(spectrum.oscillates, wrapped, frequency)
    if spectrum.real:
        frequency = np.abs(frequency)
    growth = np.clip(spectrum.rates.real, -FASTEST_GROWTH, FASTEST_GROWTH)
    return spectrum.with_rates(limited(growth + 1j * frequency, problem.growth))


def _local_model(fit: Fit) -> tuple[Array, Array, float]:
    """The descent (p,), the Hessian (p, p) of the signal alone, and what a full step would gain."""
    local = fit.curvature()
    if fit.spectrum.rank > MANY_MODES and fit.problem.sensors <= _FEW_SENSORS:
        step = solve_gram(local.gauss_newton, local.descent[:, None])[:, 0]
        return local.descent, local.gauss_newton, abs(float(local.descent @ step))
    directions, shares = signal_directions(local, fit.variance)
    root = np.linalg.inv(directions).T * np.sqrt(np.maximum(shares, LEAST_STEP_SHARE))
    return local.descent, root @ root.T, np.sum((local.descent @ directions) ** 2 / shares)


def _moved(fit: Fit, change: Array) -> Fit | None:
    """After a (p,) change in the rates, if that is no worse."""
    step, rates = fit.spectrum.unpack(change), fit.spectrum.rates
    step /= np.maximum(1.0, np.abs(step) / (_LONGEST_LEAP + np.abs(rates.real)))
    trial = project(fit.problem, canonical(fit.spectrum.with_rates(rates + step), fit.problem))
    return trial if trial.cost < fit.cost * (1 + 1e-14) else None


def polish(problem: Problem, start: Spectrum, tolerance: float = 1e-2, rounds: int = 25) -> Fit:
    """Descend from ``start`` by Levenberg-Marquardt.

    It stops when a full step would gain less than ``tolerance`` noise variances.
    """
    fit = project(problem, canonical(start, problem))
    if not start.rank:
        return fit
    damping = 1e-4
    for _ in range(rounds):
        descent, hessian, promise = _local_model(fit)
        if promise <= tolerance * fit.variance:
            return fit
        trial, damping = marquardt_step(hessian, descent, partial(_moved, fit), damping, _RETRIES)
        if trial is None:
            return replace(fit, converged=fit.exact or promise < fit.variance)
        gain, fit = fit.cost - trial.cost, trial
        if gain < tolerance * fit.variance and promise > _CREEPING * gain > 0:
            return fit
    return replace(fit, converged=fit.exact or gain < _CONVERGED * fit.variance)
