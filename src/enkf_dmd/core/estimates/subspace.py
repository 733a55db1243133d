"""Canonical variate analysis (Larimore, 1990), from the moments of windows of the record."""

import numpy as np
from scipy import linalg

from enkf_dmd.core.arrays import Array, adjoint
from enkf_dmd.core.estimates.autoregression import regularised


def _without_feedthrough(joint: Array, order: int, given: int) -> Array:
    """The coefficients, from the covariance of state, inputs, next state and values.

    Under feedback the inputs share the values' innovation, which must then be a regressor too.
    """
    state, following, values = slice(order), slice(given, given + order), slice(given + order, None)
    sensing = np.zeros((len(joint) - given - order, given), joint.dtype)
    sensing[:, state] = adjoint(np.linalg.solve(joint[state, state], joint[state, values]))
    known = np.r_[:given, given + order : len(joint)]
    own = adjoint(np.linalg.solve(joint[np.ix_(known, known)], joint[known, following]))
    return np.vstack([own[:, :given] + own[:, given:] @ sensing, sensing])


class CanonicalVariates:
    """The combinations of the past that best predict the future, which serve as the state.

    Parameters
    ----------
    moments : (2 p (k + u) + 1, the same)
        See `window_moments`. The first p steps of a window are its past.
    coordinates : int
        k.
    means : (k + u,)
        What was taken from the values and the inputs.
    offset : bool
        Whether the model has one. Without it the ``means`` must be zero.
    direct : bool
        Whether the inputs may reach the values of their own step.

    Attributes
    ----------
    odds : (p k,)
        For each variate, the variance of the future that it explains over what it leaves.
    """

    def __init__(
        self, moments: Array, coordinates: int, means: Array, offset: bool, direct: bool = True
    ) -> None:
        self._direct = direct
        self._k, self._means, self.count = coordinates, means, float(moments[-1, -1].real)
        self._averages = moments[:-1, -1] / self.count * offset
        covariance = moments[:-1, :-1] / self.count
        self._covariance = regularised(covariance - np.outer(self._averages, self._averages.conj()))
        past, picks = len(covariance) // 2, self._past_and_future()
        joint = self._covariance if picks is None else picks @ self._covariance @ adjoint(picks)
        lower = np.linalg.cholesky(joint)
        explained = linalg.solve_triangular(
            lower[past:, past:], lower[past:, :past], lower=True, check_finite=False
        )
        _, sizes, directions = np.linalg.svd(explained, full_matrices=False)
        self.odds = sizes**2
        self._variates = linalg.solve_triangular(
            lower[:past, :past], directions.T, trans="T", lower=True, check_finite=False
        ).T

    def _past_and_future(self) -> Array | None:
        """With inputs, the map from a window to its past and to what that past has to explain.

        An autoregression takes the effect of the future's own inputs and values out of it
        (Jansson, 2003). Unlike a projection, this holds when a controller sets the inputs.
        """
        k, width, size = self._k, len(self._means), len(self._covariance)
        if k == width:
            return None
        past = size // 2
        known = np.r_[:past, past + k : past + width] if self._direct else np.arange(past)
        now = np.arange(past, past + k)
        weights = np.zeros((k, past + width), self._covariance.dtype)
        weights[:, now] = np.eye(k)
        weights[:, known] = -adjoint(
            np.linalg.solve(*(self._covariance[np.ix_(known, each)] for each in (known, now)))
        )
        future = np.zeros((past // width, k, size), weights.dtype)
        for step, rows in enumerate(future, 1):
            rows[:, past : past + step * width] = weights[:, -step * width :]
        return np.vstack([np.eye(past, size), *future])

    def highest_order(self) -> int:
        """The order that Akaike's criterion picks among the variates. It seldom falls short."""
        orders, (future, past) = np.arange(len(self.odds) + 1), self._variates.shape
        left = np.append(np.cumsum(np.log1p(self.odds[::-1]))[::-1], 0) * self.count
        return int(np.argmin(left - 2 * (past - orders) * (future - orders)))

    def regression(self, order: int) -> tuple[Array, Array, Array]:
        """Of the next state and the values on the state, which has unit covariance, and the inputs.

        Returns the coefficients, the residuals' covariance, and the means of all four.
        """
        k, width, past = self._k, len(self._means), self._variates.shape[1]
        variates, given = self._variates[:order], order + width - k
        own = variates @ self._covariance[:past, :past] @ adjoint(variates)
        variates = np.linalg.solve(np.linalg.cholesky(own), variates)
        picks = np.zeros((given + order + k, past + width), variates.dtype)
        picks[:order, :past], picks[given:-k, width:] = variates, variates
        picks[order:given, past + k :], picks[-k:, past : past + k] = np.eye(width - k), np.eye(k)
        joint = picks @ self._covariance[: past + width, : past + width] @ adjoint(picks)
        if self._direct:
            coefficients = adjoint(np.linalg.solve(joint[:given, :given], joint[:given, given:]))
            residual = joint[given:, given:] - coefficients @ joint[:given, given:]
        else:  # the residuals are then not orthogonal to the inputs
            coefficients = _without_feedthrough(joint, order, given)
            left = joint[given:] - coefficients @ joint[:given]
            residual = left[:, given:] - left[:, :given] @ adjoint(coefficients)
        means = picks @ self._averages[: past + width]
        means[order:given] += self._means[k:]
        means[-k:] += self._means[:k]
        return coefficients, (residual + adjoint(residual)) / 2, means

    def poles(self, order: int) -> Array:
        """The eigenvalues (order,) of one step."""
        return np.linalg.eigvals(self.regression(order)[0][:order, :order])

    def rates(self, order: int) -> Array:
        """Their logarithms."""
        return np.log(self.poles(order) + 1e-300j)
