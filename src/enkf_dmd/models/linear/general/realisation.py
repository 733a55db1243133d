"""From canonical variates to the matrices of the innovations form."""

from collections.abc import Sequence

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.estimates.autoregression import regularised
from enkf_dmd.core.estimates.subspace import CanonicalVariates
from enkf_dmd.models.linear.general.grid import Stretch
from enkf_dmd.models.linear.general.system import System, riccati


def tables(stretches: Sequence[Stretch], means: Array) -> list[Array]:
    """Each stretch's (m, k + u) values and inputs, less their ``means``."""
    return [np.hstack([each.values, each.inputs]) - means for each in stretches]


def system_of(variates: CanonicalVariates, order: int, stable: bool) -> System:
    """The system of that order; if it is to be ``stable``, no pole lies outside the circle."""
    coefficients, residual, means = variates.regression(order)
    given, n = coefficients.shape[1], order
    transition, sensing = coefficients[:n, :n], coefficients[n:, :n]
    if stable:
        coefficients[:n, :n] = _stabilised(transition)
    intercepts = means[given:] - coefficients @ means[:given]
    rest = np.linalg.solve(np.eye(n) - transition, intercepts[:n])
    gain, covariance = _settled_filter(transition, sensing, residual)
    return System(
        transition=transition,
        input_gain=coefficients[:n, n:],
        sensing=sensing,
        feedthrough=coefficients[n:, n:],
        gain=gain,
        offset=intercepts[n:] + sensing @ rest,
        covariance=covariance,
        centre=means[:n] - rest,
    )


def _stabilised(transition: Array) -> Array:
    eigs, vectors = np.linalg.eig(transition)
    excess = eigs - eigs / np.maximum(np.abs(eigs) * (1 + 1e-9), 1)
    change = vectors * excess @ np.linalg.pinv(vectors)
    return transition - (change if np.iscomplexobj(transition) else change.real)


def _settled_filter(transition: Array, sensing: Array, residual: Array) -> tuple[Array, Array]:
    """The Kalman gain and the innovations' covariance. Regression could give an unstable gain."""
    n, size = len(transition), np.abs(residual.diagonal()[len(transition) :]).mean()
    process, shared, noise = (
        each / size for each in (regularised(residual[:n, :n]), residual[:n, n:], residual[n:, n:])
    )
    gain, covariance = riccati(transition, sensing, process, shared, noise)
    return gain, covariance * size
