"""The start of Algorithm 2: compress, take exact DMD, and draw the first ensemble."""

import numpy as np

from enkf_dmd.core.arrays import adjoint, energy
from enkf_dmd.core.estimates.dmd import compression_matrix, exact_dmd
from enkf_dmd.core.sensors.blocks import SensorBlocks, even_snapshots
from enkf_dmd.core.spectrum import from_eigenvalues
from enkf_dmd.models.enkf.analysis import sample_ensemble
from enkf_dmd.models.enkf.delay import choose_delay
from enkf_dmd.models.enkf.filter import Settings
from enkf_dmd.models.enkf.model import EnsembleModel
from enkf_dmd.models.enkf.state import KoopmanState

_LEAST_NOISE = 1e-9  # of a snapshot's norm: the analysis divides by it, on clean data too


def fit_ensemble(blocks: SensorBlocks, settings: Settings) -> EnsembleModel:
    """Draw the ensemble (3.15) about exact DMD, and filter all the snapshots."""
    full = snapshots = even_snapshots(blocks, "EnKFDMD")
    rank, compress, lift = settings.rank, None, None
    size = max(settings.compressed_size, rank or 0)
    if settings.compression and len(full) > size:
        if rank is None and settings.compression == "svd":  # the threshold needs the noise bulk
            rank = min(len(exact_dmd(full, None).eigs), size)
        compress = compression_matrix(full, settings.compression, size, settings.seed)
        snapshots = compress @ full
    scale = blocks.scale * np.sqrt(energy(snapshots / blocks.scale) / snapshots.shape[1])
    snapshots = snapshots / scale

    # Each random draw of the first ensemble must meet the same number on any machine.
    pairs = exact_dmd(snapshots, rank).standardised(snapshots)
    rank, modes = len(pairs.eigs), pairs.modes(snapshots).astype(complex)
    if compress is not None:
        shapes, singular, series = np.linalg.svd(snapshots, full_matrices=False)
        inverse = adjoint(series[:rank]) / singular[:rank] @ adjoint(shapes[:, :rank])
        lift = adjoint(compress) if settings.compression == "svd" else full / scale @ inverse
    weights = np.linalg.lstsq(modes, snapshots, rcond=None)[0]
    if settings.noise is None:  # a one-step residual holds the noise of two snapshots
        misfit = snapshots[:, 1:] - (modes * pairs.eigs) @ weights[:, :-1]
        noise = max(np.sqrt(energy(misfit) / (misfit.size + rank * misfit.shape[1])), _LEAST_NOISE)
    else:
        noise = settings.noise / scale

    pattern, stored = from_eigenvalues(pairs.eigs, blocks.real)
    form = KoopmanState(pattern, len(snapshots))
    start = form.pack(modes[:, stored], pairs.eigs[stored], weights[stored, 0])
    rng = np.random.default_rng([settings.seed, 0])
    members = sample_ensemble(start, form.spreads(settings.prior_std), settings.ensemble_size, rng)
    delay, residuals = choose_delay(snapshots, rank, settings.delay_threshold, settings.max_delay)
    delay = delay if settings.delay is None else settings.delay
    model = EnsembleModel(
        settings=settings,
        active=blocks.active,
        form=form,
        compress=compress,
        lift=lift,
        scale=scale,
        noise=noise,
        delay=delay,
        delay_residuals=residuals,
        members=members,
        window=snapshots[:, :0],
    )
    model.assimilate(snapshots)
    return model
