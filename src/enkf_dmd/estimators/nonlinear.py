"""NonlinearDMD: learn the equations of motion, and derive the Koopman spectrum from them."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from enkf_dmd import progress
from enkf_dmd.core.arguments import active_noise, noise_setting, rank_setting, whole_number
from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.model import Model
from enkf_dmd.core.fitted.subset import whole_of
from enkf_dmd.core.judging.diagnostics import Evidence
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.data.clock import Clock
from enkf_dmd.data.records import Record, as_records, end_to_end
from enkf_dmd.data.weights import sensor_weights
from enkf_dmd.estimators.base import Estimator
from enkf_dmd.models.nonlinear.fit import NonlinearFit, restarted
from enkf_dmd.models.nonlinear.model import NonlinearModel
from enkf_dmd.views.equations import attractor_of, equation_frame, leaving_the_data


class NonlinearDMD(Estimator[NonlinearModel]):
    """Equations, Koopman rates and forecasts of a nonlinear system, with error bars.

    It fits a polynomial vector field on a few coordinates, and needs no dictionary. The rates and
    modes are those of the fixed point or the limit cycle that the record tends to. A chaotic
    record has none, and gets only equations and forecasts. A forecast warns if its path leaves the
    region that the data cover. Nothing in the estimator is random.

    Parameters
    ----------
    rank : int, optional
        Number of coordinates, up to 8. With fewer than there are sensors they are principal
        components, and with more the further ones are hidden. By default the data decide.
    degree : int, optional
        The highest degree of a term. By default as high as pays, up to 5.
    noise : float or (d,) array, optional
        Standard deviation of the sensor noise. By default it is estimated.
    """

    has_uncertainty = True
    _models = {NonlinearModel.name: NonlinearModel.restore}
    _streams = True
    _warns_of_checks = True

    def __init__(
        self, rank: int | None = None, degree: int | None = None, noise: Any = None
    ) -> None:
        self.rank = rank_setting(rank, None)
        self.degree = None if degree is None else whole_number(degree, "degree", 1)
        self.noise = noise_setting(noise)

    def _fit_of(self, blocks: SensorBlocks, restarts: Array) -> tuple[NonlinearModel, list[str]]:
        noise = active_noise(self.noise, blocks.active)
        return NonlinearFit(self.rank, self.degree, noise, restarts)(blocks)

    def _fit(self, blocks: SensorBlocks, clock: Clock) -> tuple[NonlinearModel, list[str]]:
        return self._fit_of(blocks, np.zeros(0))

    def _evidence(self, blocks: SensorBlocks) -> Evidence:
        self._fitted.steps = list(self._model.steps)
        return self._model.take_evidence()

    @progress.shown()
    def fit_many(self, records: Sequence[Any], times: Any = None, *, weights: Any = None) -> Self:
        """Fit one system to several records, each from a start of its own.

        The model then stands at the end of the last record. `apply` gives any other's fit.

        Parameters
        ----------
        records : list of (d, m_i) data
            Each as ``X`` in `fit`, on the same sensors, and of any length.
        times : list, optional
            One entry for each record, as in `fit`.
        weights : optional
            As in `fit`, for all the records.

        Returns
        -------
        self
        """
        given, values = as_records(records, times, None, None)
        (clock, steps), last = end_to_end(given), given[-1].snapshots
        joined, weights = np.hstack(values) * 1.0, sensor_weights(weights, last.layout)
        blocks = self._blocks(lambda: [joined], last.layout, np.concatenate(steps))
        model, warnings = self._fit_of(blocks, np.array([each[0] for each in steps[1:]]))
        blocks.widest_values = values[-1][blocks.widest_sensor]
        self._warn(self._begin(model, last, clock, blocks, warnings, weights=weights))
        return self

    @progress.shown()
    def apply(self, X: Any, t: Any = None) -> Self:
        """A new model with these equations, and the state of another record.

        Parameters
        ----------
        X, t
            As in `fit`, on the same sensors. A few snapshots are enough, at any time.

        Returns
        -------
        NonlinearDMD
            This one stays as it is.
        """
        record = Record.of(X, t, None)
        snapshots, clock, values = self._another(record)
        blocks = SensorBlocks(lambda: [values], len(values), clock.steps(snapshots.times))
        (model, warnings), twin = restarted(self._model, blocks), copy.copy(self)
        self._warn(
            twin._begin(model, snapshots, clock, blocks, warnings, weights=self._fitted.weights)
        )
        return twin

    def _forecast(self, model: Model, times: Array, return_std: bool, include_noise: bool) -> Any:
        self._warn(leaving_the_data(self._fitted, times))
        return super()._forecast(model, times, return_std, include_noise)

    def equations(self) -> pd.DataFrame:
        """A row for each term of the equations of motion, in the units of the data and its times.

        The slope of the coordinate ``equation`` is the sum of ``coefficient`` times ``term`` over
        its rows. ``coefficient_std`` allows for the choice of terms too, and ``probability`` is
        that of the term being there at all.
        """
        return equation_frame(self._whole)

    @property
    def attractor(self) -> str:
        """What the record tends to.

        It is "fixed point", "limit cycle", "neutral orbit", "chaos", "runaway" or "unsettled".
        Only the first three have rates.
        """
        return attractor_of(self._fitted)

    @property
    def noise_std(self) -> Array:
        """Standard deviation (d,) of each sensor's noise, as given or as estimated."""
        return whole_of(self._fitted.model).noise_std()
