"""KalmanDMD: the paper's model, estimated at the statistical limit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from enkf_dmd import progress
from enkf_dmd.data.time_axis import Clock
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.base import Estimator
from enkf_dmd.estimators.drifting import DriftingState
from enkf_dmd.estimators.drifting_fit import fit_drifting
from enkf_dmd.estimators.result import Decomposition
from enkf_dmd.estimators.settings import levels, rank_setting
from enkf_dmd.estimators.steady import SteadyState
from enkf_dmd.estimators.steady_fit import fit_steady
from enkf_dmd.numerics.arrays import Array
from enkf_dmd.numerics.blocks import SensorBlocks
from enkf_dmd.numerics.drift_tuning import Known

KalmanState = SteadyState | DriftingState


class KalmanDMD(Estimator[KalmanState]):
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
    _streams = True

    def __init__(
        self,
        rank: int | None = None,
        noise: Any = None,
        time_varying: bool = False,
        *,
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
        self.drift = None if drift is None else tuple(levels(drift, "drift", 2).tolist())
        self.mode_drift = (
            None if mode_drift is None else float(levels(mode_drift, "mode_drift", 1)[0])
        )
        if not time_varying and (any(self.drift or ()) or self.mode_drift):
            raise DataError("drift and mode_drift need time_varying=True")
        self.keep_history = bool(keep_history)
        self.seed = seed

    def _given_noise(self, active: Array) -> Array | None:
        if self.noise is None:
            return None
        if np.size(self.noise) not in (1, len(active)):
            raise DataError(f"noise has {np.size(self.noise)} levels for {len(active)} sensors")
        return levels(np.broadcast_to(self.noise, len(active))[active], "noise", zero=False)

    def _fit(self, blocks: SensorBlocks, clock: Clock) -> tuple[KalmanState, list[str]]:
        sensors, longest = blocks.shape[0], int(blocks.counts.max())
        highest = min(longest - 1, (int(blocks.counts.sum()) - 1) // (sensors + 1))
        if (self.rank or 1) > highest:
            raise DataError(
                f"rank {self.rank or 1} is too high: {longest} snapshots of {sensors} "
                f"sensor{'s' * (sensors > 1)} determine {highest} modes at most"
            )
        noise = self._given_noise(blocks.active)
        if not self.time_varying:
            return fit_steady(blocks, self.rank, noise, self.keep_history)
        known = Known()
        if self.drift is not None:
            growth, frequency = np.square(self.drift) * clock.step**5
            known = replace(known, rate_drift=(growth, frequency))
        if self.mode_drift is not None:
            known = replace(known, mode_drift=(self.mode_drift / blocks.scale) ** 2 * clock.step)
        return fit_drifting(blocks, self.rank, noise, known, self.keep_history)

    def _update(self, values: Array, steps: Array) -> list[str]:
        pairs = progress.track(zip(values.T, steps.tolist(), strict=True), "updating", len(steps))
        return [note for snapshot, step in pairs for note in self._state.update(snapshot, step)]

    def _decompose(self) -> Decomposition:
        return self._state.decompose()

    def _predict(self, steps: Array) -> Array:
        return self._state.sensors.restore(self._state.predict(steps))

    def _predict_std(self, steps: Array, include_noise: bool) -> Array:
        variance = self._state.predict_variance(steps)
        variance += include_noise * self._state.noise_variance
        return self._state.sensors.restore(np.sqrt(variance, out=variance))

    def _predict_sensor(self, steps: Array, sensor: int) -> tuple[Array, Array]:
        state = self._state
        row = int(state.sensors.active[:sensor].sum())
        rows, unit = slice(row, row + 1), state.sensors.units[row]
        variance = state.predict_variance(steps, rows)[0] + state.noise_variance
        return state.predict(steps, rows)[0] * unit, np.sqrt(variance) * unit

    def _history(self, steps: Array, smoothed: bool) -> tuple[Array, Array]:
        spectrum = self._state.spectrum
        times, rates, variances = self._state.history(smoothed)
        # An empty snapshot takes the last estimate before it or, smoothed, one in between.
        place = np.interp(steps + 1e-9, times, np.arange(len(times)))
        before = place.astype(int)
        after, share = np.minimum(before + 1, len(times) - 1), (place - before)[:, None] * smoothed
        rates, variances = (v[before] + share * (v[after] - v[before]) for v in (rates, variances))
        spreads = spectrum.unpack(np.sqrt(variances))[:, spectrum.maps.owner]
        return spectrum.full(rates), np.stack([spreads.real, spreads.imag], axis=-1)

    def _state_type(self) -> type[KalmanState]:
        return DriftingState if self.time_varying else SteadyState

    @property
    def noise_std(self) -> Array:
        """Standard deviation (d,) of each sensor's noise, as given or as estimated."""
        sensors = self._state.sensors
        return sensors.restore(np.full((len(sensors.units), 1), self._state.noise_variance**0.5))[
            :, 0
        ]

    @property
    def drift_std(self) -> Array:
        """The ``drift`` (r, 2) in use for each growth rate and frequency; zero if constant."""
        state, spectrum = self._state, self._state.spectrum
        if not isinstance(state, DriftingState):
            return np.zeros((spectrum.rank, 2))
        spreads = spectrum.unpack(np.sqrt(state.model.rate_drift))[spectrum.maps.owner]
        return np.stack([spreads.real, spreads.imag], axis=-1) / self._record.clock.step**2.5

    @property
    def filtered_data(self) -> Any:
        """Each snapshot (d, m) as a time-varying filter estimated it on arrival."""
        state = self._state
        if not isinstance(state, DriftingState):
            raise DataError("filtered_data needs time_varying=True; see reconstructed_data")
        values = state.sensors.restore(state.predict(self._past_steps(), smoothed=False))
        return self._layout.wrap_snapshots(values, np.array(self._record.times))
