"""The two steps of Algorithm 2."""

from typing import Protocol

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError
from enkf_dmd.models.enkf.analysis import add_process_noise, enkf_analysis, etkf_analysis
from enkf_dmd.models.enkf.state import KoopmanState

_DIVERGED = 1e50  # times a snapshot's size; its square must stay far from overflow


class Settings(Protocol):
    """The arguments of `EnKFDMD`, which describes them."""

    rank: int | None
    noise: float | None
    time_varying: bool
    delay: int | None
    delay_threshold: float
    max_delay: int
    ensemble_size: int
    prior_std: tuple[float, ...]
    process_std: tuple[float, ...]
    inflation: float
    analysis: str
    compression: str | None
    compressed_size: int
    seed: int


def forecast(members: Array, process: Array, analysis: str, rng: np.random.Generator) -> Array:
    """(3.1): the ``members`` (N, size) stay (3.11), or walk (3.18) by ``process`` (size,)."""
    if not process.any():
        return members
    if analysis == "etkf":
        return add_process_noise(members, process)
    return members + process * rng.standard_normal(members.shape)


def _real_parts(values: Array) -> Array:
    return np.concatenate([values.real, values.imag], -1) if np.iscomplexobj(values) else values


def analyse(
    form: KoopmanState,
    members: Array,
    window: Array,
    step: int,
    noise: float,
    analysis: str,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Compare each member's stack (3.13) with the ``window`` (3.14), which ends at ``step``.

    Returns
    -------
    members : (N, size)
    expected : (k,)
        The ensemble's mean prediction of the last snapshot, before the analysis.
    """
    expected = form.observe(members, np.arange(step + 1 - window.shape[1], step + 1))
    if not np.abs(expected).max() < _DIVERGED:
        raise DataError(
            f"the ensemble diverged at snapshot {step}; lower the eigenvalues' "
            "prior_std or process_std, or the inflation, or use KalmanDMD"
        )
    predictions, observed = _real_parts(expected.reshape(len(members), -1)), window.ravel()
    noise = noise / (1 if form.pattern.real else np.sqrt(2))
    if analysis == "etkf":
        members = etkf_analysis(members, predictions, _real_parts(observed), noise)
    else:
        members = enkf_analysis(members, predictions, _real_parts(observed), noise, rng)
    return members, expected[..., -1].mean(axis=0)
