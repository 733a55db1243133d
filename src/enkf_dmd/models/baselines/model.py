"""A fitted baseline. It keeps its snapshots, and an update decomposes them all again."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from enkf_dmd.core.arrays import Array, bounded_exp
from enkf_dmd.core.fitted.model import Model, rows_of
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.numerics.rows import spread
from enkf_dmd.core.result import Decomposition, steady_shares
from enkf_dmd.core.sensors.blocks import SensorBlocks, even_snapshots, require_even
from enkf_dmd.core.spectrum import log_eigenvalues
from enkf_dmd.errors import DataError
from enkf_dmd.models.baselines.solvers import Solution


class Solver(Protocol):
    """The baseline in use, with its settings. Messages name its class."""

    def _solve(self, snapshots: Array) -> Solution: ...


@dataclass(kw_only=True)
class BatchModel(Model):
    """The ``snapshots`` (k, m) of the ``active`` sensors, and their decomposition."""

    name = "batch"

    solver: Solver
    active: Array
    snapshots: Array
    solution: Solution

    @classmethod
    def fit(cls, blocks: SensorBlocks, solver: Solver) -> Self:
        """Decompose ``blocks``."""
        snapshots = even_snapshots(blocks, type(solver).__name__)
        solution = solver._solve(snapshots)
        return cls(solver=solver, active=blocks.active, snapshots=snapshots, solution=solution)

    def update(self, values: Array, steps: Array) -> list[str]:
        """See `Model`."""
        gaps = bool(np.isnan(values[self.active]).any())
        require_even(steps, self.snapshots.shape[1] - 1, gaps, type(self.solver).__name__)
        snapshots = np.hstack([self.snapshots, values[self.active]])
        self.solution, self.snapshots = self.solver._solve(snapshots), snapshots
        return []

    def estimates(self) -> tuple[ArrayLike, ...]:
        """See `Model`."""
        return self.solution

    def decompose(self) -> Decomposition:
        """See `Model`."""
        eigs, modes, amplitudes = self.solution
        rates, span = log_eigenvalues(eigs), self.snapshots.shape[1] - 1
        return Decomposition(
            rates=rates,
            modes=spread(modes.astype(complex), self.active),
            amplitudes=amplitudes,
            reference_time=0.0,
            share=steady_shares(rates, np.abs(amplitudes), np.zeros(1), span),
        )

    def predict(self, steps: Array, sensor: int | None = None) -> Array:
        """See `Model`."""
        eigs, modes, amplitudes = self.solution
        values = (modes * amplitudes) @ bounded_exp(np.outer(log_eigenvalues(eigs), steps))
        values = values if np.iscomplexobj(self.snapshots) else values.real
        return spread(values, self.active)[rows_of(sensor)]

    def predict_std(self, steps: Array, include_noise: bool, sensor: int | None = None) -> Array:
        """A baseline has none."""
        raise DataError(f"{type(self.solver).__name__} has no uncertainty; KalmanDMD does")

    def history(self, steps: Array, smoothed: bool) -> tuple[Array, None]:
        """See `Model`."""
        return np.tile(log_eigenvalues(self.solution.eigs), (len(steps), 1)), None

    def store(self) -> Arrays:
        """See `Model`."""
        return {
            "active": self.active,
            "snapshots": self.snapshots,
            "eigs": self.solution.eigs,
            "modes": self.solution.modes,
            "amplitudes": self.solution.amplitudes,
        }

    @classmethod
    def restore(cls, stored: Stored, settings: Solver) -> Self:
        """See `Model`."""
        return cls(
            solver=settings,
            active=stored["active"],
            snapshots=stored["snapshots"],
            solution=Solution(stored["eigs"], stored["modes"], stored["amplitudes"]),
        )
