"""The paper's baselines: exact, compressed and extended DMD."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from enkf_dmd.data.time_axis import Clock
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.base import Estimator, even_snapshots, require_even
from enkf_dmd.estimators.result import Decomposition, normalise, steady_shares
from enkf_dmd.estimators.settings import choice, rank_setting, seed_setting, whole_number
from enkf_dmd.numerics.arrays import Array, bounded_exp
from enkf_dmd.numerics.blocks import SensorBlocks, spread
from enkf_dmd.numerics.dmd import compression_matrix, exact_dmd
from enkf_dmd.numerics.spectrum import log_eigenvalues

Observable = Callable[[Array], Array]


@dataclass
class BatchState:
    """A decomposition, and the snapshots that `update` must decompose again."""

    active: Array
    snapshots: Array
    eigs: Array
    modes: Array
    amplitudes: Array


def _first_amplitudes(modes: Array, snapshots: Array) -> Array:
    return np.linalg.lstsq(modes.astype(complex), snapshots[:, 0], rcond=None)[0]


class ExactDMD(Estimator[BatchState]):
    """Exact DMD, the paper's Algorithm 1. Noise biases it; see `KalmanDMD`.

    Parameters
    ----------
    rank : int, optional
        By default the numerical rank of clean data, else Gavish and Donoho's threshold.
    svd_rank : int, optional
        PyDMD's name for ``rank``.
    """

    def __init__(self, rank: int | None = None, *, svd_rank: int | None = None) -> None:
        self.rank = rank_setting(rank, svd_rank)

    def _solve(self, snapshots: Array) -> tuple[Array, Array, Array]:
        """Eigenvalues (r,), unit-norm modes (d, r) and amplitudes (r,)."""
        pairs = exact_dmd(self._dynamics_of(snapshots), self.rank)
        modes = pairs.modes(snapshots)
        return pairs.eigs, modes, _first_amplitudes(modes, snapshots)

    def _dynamics_of(self, snapshots: Array) -> Array:
        return snapshots

    def _fit(self, blocks: SensorBlocks, clock: Clock) -> tuple[BatchState, list[str]]:
        snapshots = even_snapshots(blocks, type(self).__name__)
        return BatchState(blocks.active, snapshots, *self._solve(snapshots)), []

    def _update(self, values: Array, steps: Array) -> list[str]:
        active, past = self._state.active, self._state.snapshots
        gaps = bool(np.isnan(values[active]).any())
        require_even(steps, past.shape[1] - 1, gaps, type(self).__name__)
        snapshots = np.hstack([past, values[active]])
        self._state = BatchState(active, snapshots, *self._solve(snapshots))
        return []

    def _decompose(self) -> Decomposition:
        state = self._state
        rates, span = log_eigenvalues(state.eigs), state.snapshots.shape[1] - 1
        share = steady_shares(rates, np.abs(state.amplitudes), np.zeros(1), span)
        modes = spread(state.modes.astype(complex), state.active)
        return Decomposition(rates, modes, state.amplitudes, 0.0, share)

    def _predict(self, steps: Array) -> Array:
        state = self._state
        dynamics = bounded_exp(np.outer(log_eigenvalues(state.eigs), steps))
        values = (state.modes * state.amplitudes) @ dynamics
        return spread(values.real if self._record.real else values, state.active)

    def _state_type(self) -> type[BatchState]:
        return BatchState


class CompressedDMD(ExactDMD):
    """DMD of compressed snapshots, with modes on all the sensors.

    Parameters
    ----------
    rank : int, optional
    compression : {"gaussian", "svd"}
        A random projection, or the leading singular vectors.
    compressed_size : int
        Rows that are kept, if there are more sensors than that.
    seed : int, optional
        Of the random projection.
    svd_rank : int, optional
        PyDMD's name for ``rank``.
    """

    def __init__(
        self,
        rank: int | None = None,
        *,
        compression: str = "gaussian",
        compressed_size: int = 200,
        seed: int | None = 0,
        svd_rank: int | None = None,
    ) -> None:
        super().__init__(rank, svd_rank=svd_rank)
        self.compression = choice(compression, "compression", ("gaussian", "svd"))
        self.compressed_size = whole_number(compressed_size, "compressed_size", self.rank or 1)
        self.seed = seed_setting(seed)

    def _dynamics_of(self, snapshots: Array) -> Array:
        if len(snapshots) <= self.compressed_size:
            return snapshots
        matrix = compression_matrix(snapshots, self.compression, self.compressed_size, self.seed)
        return matrix @ snapshots


class ExtendedDMD(ExactDMD):
    """DMD of a dictionary of observables; modes and forecasts are those of the state.

    Parameters
    ----------
    dictionary : callable, or a sequence of callables
        Each maps (d, m) snapshots to (any, m) or (m,) observables, which are stacked.
        It is not saved, so set the attribute again to update a loaded model.
    rank : int, optional
    svd_rank : int, optional
        PyDMD's name for ``rank``.
    """

    def __init__(
        self,
        dictionary: Observable | Sequence[Observable] | None = None,
        rank: int | None = None,
        *,
        svd_rank: int | None = None,
    ) -> None:
        super().__init__(rank, svd_rank=svd_rank)
        self.dictionary = dictionary

    def _lift(self, snapshots: Array) -> Array:
        if self.dictionary is None:
            raise DataError("ExtendedDMD needs a dictionary, and a saved fit does not hold one")
        functions = [self.dictionary] if callable(self.dictionary) else self.dictionary
        parts = [np.atleast_2d(function(snapshots.copy())) for function in functions]
        if not parts or any(part.shape[1:] != snapshots.shape[1:] for part in parts):
            raise DataError("the dictionary must return one column for each snapshot")
        if not all(np.isfinite(part).all() for part in parts):
            raise DataError("the dictionary returned values that are not finite")
        return np.vstack(parts)

    def _solve(self, snapshots: Array) -> tuple[Array, Array, Array]:
        lifted = self._lift(snapshots)
        pairs = exact_dmd(lifted, self.rank)
        # The mix of snapshots that gives a lifted mode gives its part in the state too.
        weights = _first_amplitudes(lifted[:, 1:] @ pairs.mix, lifted)
        modes, sizes = normalise(snapshots[:, 1:] @ pairs.mix)
        return pairs.eigs, modes, weights * sizes
