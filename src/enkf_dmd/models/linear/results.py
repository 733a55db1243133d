"""The terms' rows as a list of modes, with their shares and error bars."""

from dataclasses import replace

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.numerics.rows import spread
from enkf_dmd.core.result import Decomposition, as_shares, normalise, share_errors
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.models.linear.component import listed
from enkf_dmd.models.linear.estimates import Estimates


def decompose(estimates: Estimates) -> Decomposition:
    """The result at the last snapshot."""
    terms, sensors, real = listed(estimates.structure), estimates.sensors, estimates.structure.real
    rows = [row for term in terms for row in term.rows(estimates)]
    rates = np.array([row.rate for row in rows], complex)
    paired = np.array([row.paired for row in rows], bool)
    pattern = Spectrum(rates, paired | (not real), real)
    owner, halves, unit = pattern.maps.owner, 1 + paired, sensors.units.max()

    def stacked(name: str) -> Array:  # one at a time, since each is as large as the modes
        return np.array([getattr(x, name) for x in rows]).reshape(len(rows), len(sensors.units)).T

    modes, norms = normalise(stacked("shape") * (sensors.units / unit + 0j)[:, None])
    weights = np.array([row.weight for row in rows], complex)
    footprints = (((sensors.units / unit) ** 2)[:, None] * stacked("power") / halves)[:, owner]
    share = as_shares(footprints.sum(axis=0))
    mirror = np.where(pattern.full(np.full(len(rows), 1j)).imag < 0, -1, 1)
    rates_cov = np.array([row.rate_covariance for row in rows]).reshape(-1, 2, 2)[owner]
    rates_cov[:, [0, 1], [1, 0]] *= mirror[:, None]
    modes_std = np.sqrt(stacked("shape_variance")) / (unit * np.where(norms > 0, norms, 1))
    size_variances = np.array([row.size_variance for row in rows])[owner]
    result = Decomposition(
        rates=pattern.full(rates),
        modes=spread(pattern.full(modes), sensors.active),
        amplitudes=pattern.full(weights * norms * unit / halves),
        reference_time=estimates.reference,
        share=share,
        footprints=spread(footprints, sensors.active),
        rates_cov=rates_cov,
        modes_std=sensors.unwhiten(modes_std[:, owner]),
        share_std=share_errors(pattern.full(rates), share, size_variances),
        **{key: value for term in terms for key, value in term.summary(estimates).items()},
    )
    kinds = (rows[j].kind or plain for j, plain in zip(owner, result.kinds, strict=True))
    return replace(result, named_kinds=tuple(kinds))
