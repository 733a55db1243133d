"""The paper's baselines: exact, compressed and extended DMD."""

from collections.abc import Callable, Sequence

import numpy as np

from enkf_dmd.core.arguments import choice, rank_setting, seed_setting, whole_number
from enkf_dmd.core.arrays import Array
from enkf_dmd.core.estimates.dmd import compression_matrix
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.data.clock import Clock
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.base import Estimator
from enkf_dmd.models.baselines.model import BatchModel
from enkf_dmd.models.baselines.solvers import Solution, solve_compressed, solve_lifted

Observable = Callable[[Array], Array]


class ExactDMD(Estimator[BatchModel]):
    """Exact DMD, the paper's Algorithm 1. Noise biases it; see `KalmanDMD`.

    Parameters
    ----------
    rank : int, optional
        By default the numerical rank of clean data, else Gavish and Donoho's threshold.
    svd_rank : int, optional
        PyDMD's name for ``rank``.
    """

    _models = {BatchModel.name: BatchModel.restore}

    def __init__(self, rank: int | None = None, *, svd_rank: int | None = None) -> None:
        self.rank = rank_setting(rank, svd_rank)

    def _solve(self, snapshots: Array) -> Solution:
        return solve_compressed(snapshots, snapshots, self.rank)

    def _fit(self, blocks: SensorBlocks, clock: Clock) -> tuple[BatchModel, list[str]]:
        return BatchModel.fit(blocks, self), []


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

    def _solve(self, snapshots: Array) -> Solution:
        if len(snapshots) <= self.compressed_size:
            return super()._solve(snapshots)
        matrix = compression_matrix(snapshots, self.compression, self.compressed_size, self.seed)
        return solve_compressed(snapshots, matrix @ snapshots, self.rank)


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

    def _solve(self, snapshots: Array) -> Solution:
        return solve_lifted(snapshots, self._lift(snapshots), self.rank)
