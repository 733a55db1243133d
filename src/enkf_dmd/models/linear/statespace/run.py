"""One system over one series: what the filter and the smoother say of its states."""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.models.linear.statespace.filter import Filter, Schedule
from enkf_dmd.models.linear.statespace.forcing import direct_amplitudes, pushes
from enkf_dmd.models.linear.statespace.series import Series, as_channels
from enkf_dmd.models.linear.statespace.system import System


class Track(NamedTuple):
    """The filter's course."""

    innovations: Array  # (m, c) with unit variance
    predicted: Array  # (m, n) each state, from the earlier snapshots
    last: Array  # (n,) the state, from all of them


class Run:
    """The inputs push the state step by step, so that an unstable system stays near the data."""

    def __init__(self, system: System, series: Series) -> None:
        self.system, self.series = system, series
        self.filter = Filter(system, Schedule.of(system, series))
        self._direct = direct_amplitudes(system, series)
        self._first_direct = len(system.rates) - system.direct

    def _fed_through(self) -> Array | float:
        if not self.system.direct:
            return 0.0
        loadings = self.system.loadings[:, self._first_direct :]
        return as_channels(self._direct @ loadings.T, self.series.real)

    def track(self, channels: Array) -> Track:
        """Over (m, c) values from which any regressors have been taken."""
        state, pushed = np.zeros((1, len(self.system.walk))), pushes(self.system, self.series)
        return Track(*self.filter.tracked(channels - self._fed_through(), pushed, state), state[0])

    def smoothed(self, track: Track) -> Array:
        """The states (m, n), given all the snapshots."""
        return track.predicted + self.filter.hindsight(track.innovations)

    def amplitudes(self, states: Array) -> Array:
        """All (m, h) of them, with the inputs that are fed through."""
        amplitudes = states @ self.system.packing.to_complex.T + 0j
        amplitudes[:, self._first_direct :] = self._direct
        return amplitudes

    def signal(self, states: Array) -> Array:
        """The channels (m, c), but for any regressors."""
        return states @ self.system.sensing.T + self._fed_through()
