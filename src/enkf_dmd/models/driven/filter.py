"""The Kalman filter. Its gains do not depend on the data, so they serve any number of series."""

from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.models.driven.system import System


@cache
def kernels() -> Any:
    """Loaded on first use, as a fit that needs no filter should not wait for the compiler."""
    return import_module("enkf_dmd.models.driven.kernels")


class Filter:
    """The filter of one system at given times.

    Parameters
    ----------
    system : System
    steps : (u,), (m,)
        The distinct gaps, and the one before each snapshot.
    seen : (m, c) bool
    like : Filter, optional
        Reuse gains just where that one does, so that a small change of the system is smooth.
    readout : (o, n), optional
        The functions of the state that `smooth` gives.

    Attributes
    ----------
    rows : (m,)
        Each snapshot's place in ``weights``; settled gains share one.
    weights : (rows, c)
        One over each innovation's standard deviation; zero in a gap.
    covariance : (n, n)
        After the last snapshot.
    """

    def __init__(
        self,
        system: System,
        steps: tuple[Array, Array],
        seen: Array,
        like: "Filter | None" = None,
        readout: Array | None = None,
    ) -> None:
        gaps, which = steps
        self._size = size = len(system.walk)
        self._readout = np.empty((0, size)) if readout is None else np.ascontiguousarray(readout)
        self.rows: Array = np.empty(len(which), int) if like is None else like.rows
        self.covariance = system.start.copy()
        motion = *system.transitions(gaps), system.packing.partner
        gains, self.weights, self._links = kernels().covariance_pass(
            *(system.sensing, system.noise, system.stationary, system.walk, *motion, gaps, which),
            *(np.ascontiguousarray(seen), self.covariance, self.rows, like is not None),
            self._readout,
        )
        self._passes = system.sensing, *motion, which, self.rows, gains, self.weights
        self._tables = system.sensing, *motion[:2], gains, self.weights

    def log_weights(self) -> Array:
        """Logarithms (rows, c) of the weights; zero in a gap."""
        return np.log(self.weights + (self.weights == 0))

    def repeats(self) -> Array:
        """How many snapshots share each (rows,) row."""
        return np.bincount(self.rows)

    def whiten(self, columns: Array, states: Array | None = None) -> Array:
        """Innovations of unit variance for (q, m or fewer, c) series; (q, n) ``states`` move on."""
        states = np.zeros((len(columns), self._size)) if states is None else states
        columns = np.ascontiguousarray(columns)
        return kernels().mean_pass(*self._passes, columns, states, np.empty((0, 0)))

    def tracked(self, column: Array) -> tuple[Array, Array]:
        """The innovations (m, c) of one series, and the predicted states (m, n)."""
        track, state = np.empty((len(column), self._size)), np.zeros((1, self._size))
        return kernels().mean_pass(*self._passes, np.array(column[None]), state, track)[0], track

    def tables(self) -> Array:
        """All the numbers that the innovations depend on, as one vector."""
        return np.concatenate([table.ravel() for table in self._tables])

    def slopes(self, columns: Array) -> Array:
        """Derivatives in the `tables` of half the squared innovations of (q, m, c) series."""
        slopes = tuple(np.zeros(table.shape) for table in self._tables)
        for column in columns:
            kernels().gradient_pass(*self._passes, *self.tracked(column), slopes)
        return np.concatenate([table.ravel() for table in slopes])

    def smooth(self, column: Array, variances: Array | None = None) -> Array:
        """The readout (m, o) given all of one (m, c) series; ``variances`` (m, o) is filled in."""
        scaled, track = self.tracked(column)
        variances = np.empty((0, 0)) if variances is None else variances
        shifts = kernels().backward_pass(*self._passes, self._links, scaled, variances)
        return track @ self._readout.T + shifts
