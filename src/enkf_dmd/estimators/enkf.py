"""EnKF-DMD, the paper's Algorithm 2."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from enkf_dmd.core.arguments import choice, levels, rank_setting, seed_setting, whole_number
from enkf_dmd.core.arrays import Array, bounded_exp
from enkf_dmd.core.judging.diagnostics import Evidence, residual_evidence
from enkf_dmd.core.judging.verdict import APPROXIMATE, Check
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.data.clock import Clock
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.base import Estimator
from enkf_dmd.models.enkf.fit import fit_ensemble
from enkf_dmd.models.enkf.model import EnsembleModel

_DEFAULT_DRIFT = (1e-4, 1e-4, 1e-4)  # the paper gives no Q; this follows its rotating system
_COLLAPSES = Check(
    "error bars",
    np.nan,
    APPROXIMATE,
    "the published filter's ensemble collapses, so its error bars are too narrow; use KalmanDMD",
)


class EnKFDMD(Estimator[EnsembleModel]):
    """EnKF-DMD as published. Its error bars are far too narrow; `KalmanDMD`'s are not.

    Parameters
    ----------
    rank : int, optional
        By default as in `ExactDMD`, which gives the start.
    noise : float, optional
        The noise's standard deviation. The paper takes it as known; by default it is
        estimated from the one-step residual of DMD.
    time_varying : bool
        Let the state take a random walk. Implied by a ``process_std`` that is not zero.
    delay : int, optional
        Past snapshots in each window; by default chosen by the paper's rule.
    delay_threshold, max_delay : float, int
        The rule's tolerance, and the delay at which it gives up.
    ensemble_size : int
    prior_std, process_std : (3,) floats
        Spread at the start, and of each random step, of a unit-norm mode, of an eigenvalue,
        and of an amplitude relative to the typical norm of a snapshot.
    inflation : float
        At least 1. Multiplies the ensemble's spread before each step; 1 is the paper's filter.
    analysis : {"etkf", "enkf"}
        The transform filter, or perturbed observations.
    compression : {"svd", "gaussian", None}
    compressed_size : int
        Rows that are kept, if there are more sensors than that.
    seed : int, optional
    svd_rank : int, optional
        PyDMD's name for ``rank``.
    """

    has_uncertainty = True
    _models = {EnsembleModel.name: EnsembleModel.restore}

    def __init__(
        self,
        rank: int | None = None,
        noise: float | None = None,
        time_varying: bool = False,
        *,
        delay: int | None = None,
        delay_threshold: float = 0.05,
        max_delay: int = 20,
        ensemble_size: int = 100,
        prior_std: Sequence[float] = (0.03, 0.03, 0.03),
        process_std: Sequence[float] | None = None,
        inflation: float = 1.0,
        analysis: str = "etkf",
        compression: str | None = "svd",
        compressed_size: int = 20,
        seed: int | None = 0,
        svd_rank: int | None = None,
    ) -> None:
        self.rank = rank_setting(rank, svd_rank)
        self.noise = None if noise is None else float(levels(noise, "noise", 1, zero=False)[0])
        if process_std is None:
            process_std = _DEFAULT_DRIFT if time_varying else (0.0, 0.0, 0.0)
        self.process_std = tuple(levels(process_std, "process_std", 3).tolist())
        self.time_varying = bool(time_varying) or any(self.process_std)
        self.delay = None if delay is None else whole_number(delay, "delay", 0)
        self.delay_threshold = float(levels(delay_threshold, "delay_threshold", 1)[0])
        self.max_delay = whole_number(max_delay, "max_delay", 1)
        self.ensemble_size = whole_number(ensemble_size, "ensemble_size", 2)
        self.prior_std = tuple(levels(prior_std, "prior_std", 3, zero=False).tolist())
        self.inflation = float(levels(inflation, "inflation", 1, zero=False)[0])
        if self.inflation < 1:
            raise DataError(f"inflation is a factor of at least 1, such as 1.02, not {inflation!r}")
        self.analysis = choice(analysis, "analysis", ("etkf", "enkf"))
        self.compression = choice(compression, "compression", ("svd", "gaussian", None))
        self.compressed_size = whole_number(compressed_size, "compressed_size", 1)
        self.seed = seed_setting(seed)

    def _kept_beside(self, changes: dict[str, Any]) -> dict[str, Any]:
        implied = {"time_varying": False, "process_std": None}
        kept, walks = super()._kept_beside(changes), any(self.process_std)
        is_new = "process_std" in changes or changes.get("time_varying", walks) != walks
        return kept | implied if is_new else kept

    def _fit(self, blocks: SensorBlocks, clock: Clock) -> tuple[EnsembleModel, list[str]]:
        return fit_ensemble(blocks, self), []

    def _evidence(self, blocks: SensorBlocks) -> Evidence:
        evidence = super()._evidence(blocks)
        if self.time_varying:  # its last state says nothing of the earlier snapshots
            values = blocks.dense()
            errors = values - self._model.expected()[blocks.active] / blocks.scale
            evidence = residual_evidence(blocks.times, values, errors, blocks.scale)
        return replace(evidence, checks=[_COLLAPSES])

    def koopman_eigs(self, smoothed: bool = True) -> Array:
        """The paper's ``lambda(k) ** k`` (m, r): its eigenvalue is a k-th root, not a local one."""
        steps = np.arange(len(self._model.means))
        return bounded_exp(self._model.history(steps, smoothed)[0] * steps[:, None])

    @property
    def filtered_data(self) -> Any:
        """Each snapshot (d, m) as estimated just after it was analysed."""
        return self._fitted.on_record(self._model.running(self._fitted.past_steps()))

    @property
    def expected_data(self) -> Any:
        """The ensemble's mean prediction (d, m) of each snapshot, just before its analysis."""
        return self._fitted.on_record(self._model.expected())

    @property
    def chosen_delay(self) -> int:
        """The delay number in use."""
        return self._model.delay

    @property
    def delay_residuals(self) -> Array:
        """The delay rule's residual (max_delay + 1,) for each stencil length; NaN if too short."""
        return self._model.delay_residuals

    @property
    def eigs_cov(self) -> Array:
        """Posterior covariance (r, 2, 2) of each eigenvalue's real and imaginary part."""
        return self._model.eigs_cov()

    @property
    def modes_cov(self) -> Array:
        """Posterior covariance (d, r, 2, 2) of the real and imaginary part of each mode entry."""
        return self._model.modes_cov()

    def posterior_members(self) -> tuple[Array, Array, Array]:
        """The ensemble, whose sample mean and covariance are the joint Gaussian posterior.

        Returns
        -------
        modes : (N, sensors with data, r)
        eigs, amplitudes : (N, r)
        """
        return self._model.posterior_members()
