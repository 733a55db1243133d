"""Ensemble Kalman steps. Members are rows, and no covariance is ever formed."""

import numpy as np

from enkf_dmd.core.arrays import Array


def _anomalies(members: Array) -> Array:
    """Rows whose products are the covariances of (3.7)."""
    return (members - members.mean(axis=0)) / np.sqrt(len(members) - 1)


def _directions(anomalies: Array) -> tuple[Array, Array]:
    """Left singular vectors (N, j) and squared singular values, by the cheaper route."""
    if anomalies.shape[1] > 2 * len(anomalies):
        squares, vectors = np.linalg.eigh(anomalies @ anomalies.T)
        return vectors, np.maximum(squares, 0)
    vectors, singular, _ = np.linalg.svd(anomalies, full_matrices=False)
    return vectors, singular**2


def etkf_analysis(members: Array, predictions: Array, observation: Array, noise: float) -> Array:
    """Deterministic analysis with the symmetric square root: (3.8) and (3.9).

    Parameters
    ----------
    members : (N, n)
    predictions : (N, q)
        What each member expects to observe.
    observation : (q,)
    noise : float
        Standard deviation of each observed number.

    Returns
    -------
    (N, n) array
    """
    seen = _anomalies(predictions) / noise
    vectors, squares = _directions(seen)
    along = vectors.T @ _anomalies(members)
    score = seen @ (observation - predictions.mean(axis=0)) / noise
    shrink = np.sqrt(len(members) - 1) * (1 / np.sqrt(1 + squares) - 1)
    return members + (score @ vectors / (1 + squares)) @ along + (vectors * shrink) @ along


def enkf_analysis(
    members: Array, predictions: Array, observation: Array, noise: float, rng: np.random.Generator
) -> Array:
    """Perturbed observations, (3.5) with the gain (3.6); arguments as for `etkf_analysis`."""
    seen = _anomalies(predictions) / noise
    vectors, squares = _directions(seen)
    innovations = (observation - predictions) / noise - rng.standard_normal(predictions.shape)
    weights = innovations @ (seen.T @ vectors) / (1 + squares)
    return members + weights @ (vectors.T @ _anomalies(members))


def add_process_noise(members: Array, std: Array) -> Array:
    """Widen ``members`` (N, n) by ``Q = diag(std**2)``, with no sampling and the mean kept.

    The part of Q outside the ensemble's span is dropped. There is none if N > n.
    """
    mean = members.mean(axis=0)
    vectors, singular, axes = np.linalg.svd(_anomalies(members), full_matrices=False)
    kept = min(len(members) - 1, int(np.sum(singular > 1e-13 * singular[0])))
    vectors, singular, axes = vectors[:, :kept], singular[:kept], axes[:kept]
    squares, turn = np.linalg.eigh(np.diag(singular**2) + (axes * std**2) @ axes.T)
    root = (turn * np.sqrt(np.maximum(squares, 0))) @ turn.T
    return mean + np.sqrt(len(members) - 1) * vectors @ root @ axes


def inflate(members: Array, factor: float) -> Array:
    """Multiply the distance of each of the ``members`` (N, n) from their mean by ``factor``."""
    return members + (factor - 1) * (members - members.mean(axis=0))


def sample_ensemble(mean: Array, std: Array, size: int, rng: np.random.Generator) -> Array:
    """Draw (size, n) members whose mean is exactly ``mean``."""
    draws = rng.standard_normal((size, len(mean)))
    return mean + std * (draws - draws.mean(axis=0))
