"""The Cramér-Rao bound, computed from the truth and with none of the estimators' code."""

import numpy as np

from enkf_dmd.core.arrays import Array


def rate_bound(
    times: Array, rates: Array, contributions: Array, noise: float, seen: Array | None = None
) -> Array:
    """Least RMS error (r,) of each complex rate, for real data and unknown modes.

    Parameters
    ----------
    times : (m,)
    rates : (r,) complex
        With both halves of each pair.
    contributions : (d, r) complex
    noise : float
    seen : (d, m) bool, optional
        The values that are not missing.
    """
    upper = np.flatnonzero(rates.imag >= 0)
    waves = rates[upper].imag > 0
    curves = np.exp(np.outer(times, rates[upper]))
    basis = np.hstack([curves.real, curves.imag[:, waves]])
    weights = contributions[:, upper] * (1 + waves)
    if seen is None:  # only the modes' inner products matter, so many sensors reduce to few
        stacked = np.asarray(np.linalg.qr(np.hstack([weights.real, weights.imag]), mode="r"))
        weights = stacked[:, : len(upper)] + 1j * stacked[:, len(upper) :]
        seen = np.ones((len(weights), len(times)), bool)
    information = np.zeros((basis.shape[1],) * 2)
    for weight, kept in zip(weights, seen, strict=True):
        moved = (times[:, None] * curves * weight)[kept]
        derivatives = np.hstack([moved.real, -moved.imag[:, waves]])
        derivatives -= basis[kept] @ np.linalg.lstsq(basis[kept], derivatives, rcond=None)[0]
        information += derivatives.T @ derivatives
    variances = noise**2 * np.linalg.inv(information).diagonal()
    total = variances[: len(upper)].copy()
    total[waves] += variances[len(upper) :]
    twin = np.abs((rates.real + 1j * np.abs(rates.imag))[:, None] - rates[upper]).argmin(axis=1)
    return np.sqrt(total)[twin]
