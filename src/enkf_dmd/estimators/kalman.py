"""KalmanDMD: the paper's model, estimated at the statistical limit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.blocks import SensorBlocks
from enkf_dmd.core.checks import choice, levels, rank_setting
from enkf_dmd.core.whitened import WhitenedModel
from enkf_dmd.data.time_axis import Clock
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.base import Estimator
from enkf_dmd.estimators.choice import fit_constant_rates
from enkf_dmd.models.drifting.fit import fit_drifting
from enkf_dmd.models.drifting.model import DriftingModel
from enkf_dmd.models.drifting.starts import Known
from enkf_dmd.models.driven.model import DrivenModel
from enkf_dmd.models.steady.model import SteadyModel


class KalmanDMD(Estimator[WhitenedModel]):
    """Rates, modes and forecasts of noisy data, with error bars.

    Gaps, uneven times, a single series and complex data need no preparation. Nothing in the
    estimator is random.

    Parameters
    ----------
    rank : int, optional
        Number of modes, counting both halves of a conjugate pair; an offset is a mode too.
        By default, as many as stand out from the noise, which may be none.
    noise : float or (d,) array, optional
        Standard deviation of the noise. By default one level is estimated, or one for each
        sensor if they clearly differ.
    time_varying : bool
        Let the rates and modes drift.
    driven : bool, optional
        Whether noise keeps the modes going. By default the data decide for each mode, and a
        trend and seasons are found too. True makes every mode driven. False fits a plain sum
        of exponentials under white noise.
    drift : float or (growth, frequency), optional
        How fast a rate's slope wanders: its standard deviation after one unit of time.
        By default the most likely value for each mode.
    mode_drift : float, optional
        The same for a mode's contribution to a sensor, in the data's units.
    keep_history : bool
        With False, `update` stores nothing, and results about the past are unavailable.
    seed : int, optional
        Accepted so that the filters can be swapped; it has no effect.
    svd_rank : int, optional
        PyDMD's name for ``rank``.
    """

    has_uncertainty = True
    _models = (SteadyModel, DrivenModel, DriftingModel)
    _streams = True

    def __init__(
        self,
        rank: int | None = None,
        noise: Any = None,
        time_varying: bool = False,
        *,
        driven: bool | None = None,
        robust: bool | None = None,
        drift: float | Sequence[float] | None = None,
        mode_drift: float | None = None,
        keep_history: bool = True,
        seed: int | None = None,
        svd_rank: int | None = None,
    ) -> None:
        self.rank = rank_setting(rank, svd_rank)
        self.noise: Any = None
        if noise is not None:
            given = np.asarray(noise).ravel()
            levels(given[given == given], "noise", zero=False)  # NaN may mark a masked sensor
            self.noise = float(given[0]) if given.size == 1 else given.astype(float)
        self.time_varying = bool(time_varying)
        self.driven = None if driven is None else bool(choice(driven, "driven", (True, False)))
        if self.driven and self.time_varying:
            raise DataError("driven=True does not go with time_varying=True: choose one")
        self.drift = None if drift is None else tuple(levels(drift, "drift", 2).tolist())
        self.mode_drift = (
            None if mode_drift is None else float(levels(mode_drift, "mode_drift", 1)[0])
        )
        if not time_varying and (any(self.drift or ()) or self.mode_drift):
            raise DataError("drift and mode_drift need time_varying=True")
        self.keep_history = bool(keep_history)
        self.seed, self.robust = seed, robust

    def _given_noise(self, active: Array) -> Array | None:
        if self.noise is None:
            return None
        if np.size(self.noise) not in (1, len(active)):
            raise DataError(f"noise has {np.size(self.noise)} levels for {len(active)} sensors")
        return levels(np.broadcast_to(self.noise, len(active))[active], "noise", zero=False)

    def _fit(self, blocks: SensorBlocks, clock: Clock) -> tuple[WhitenedModel, list[str]]:
        sensors, longest = blocks.shape[0], int(blocks.counts.max())
        highest = min(longest - 1, (int(blocks.counts.sum()) - 1) // (sensors + 1))
        if (self.rank or 1) > highest:
            raise DataError(
                f"rank {self.rank or 1} is too high: {longest} snapshots of {sensors} "
                f"sensor{'s' * (sensors > 1)} determine {highest} modes at most"
            )
        noise = self._given_noise(blocks.active)
        if not self.time_varying:
            return fit_constant_rates(blocks, self.rank, noise, self.driven, self.keep_history)
        known = Known()
        if self.drift is not None:
            growth, frequency = np.square(self.drift) * clock.step**5
            known = replace(known, rate_drift=(growth, frequency))
        if self.mode_drift is not None:
            known = replace(known, mode_drift=(self.mode_drift / blocks.scale) ** 2 * clock.step)
        return fit_drifting(blocks, self.rank, noise, known, self.keep_history)

    @property
    def noise_std(self) -> Array:
        """Standard deviation (d,) of each sensor's noise, as given or as estimated."""
        return self._model.noise_std()

    @property
    def drift_std(self) -> Array:
        """The ``drift`` (r, 2) in use for each growth rate and frequency; zero if constant."""
        return self._model.drift_std() / self._fitted.clock.step**2.5

    @property
    def filtered_data(self) -> Any:
        """Each snapshot (d, m) as a time-varying filter estimated it on arrival."""
        return self._fitted.on_record(self._model.filtered(self._fitted.past_steps()))
