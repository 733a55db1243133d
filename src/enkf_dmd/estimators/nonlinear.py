"""NonlinearDMD: learn the equations of motion, and derive the Koopman spectrum from them."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from enkf_dmd import progress
from enkf_dmd.core.arguments import active_noise, flag, noise_setting, rank_setting, whole_number
from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.subset import whole_of
from enkf_dmd.core.fitted.whitened import Later
from enkf_dmd.core.judging.diagnostics import Evidence
from enkf_dmd.core.numerics.threads import sparing_threads
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.data.clock import Clock
from enkf_dmd.data.inputs import Inputs, input_table, require_complete
from enkf_dmd.data.records import Record, as_records, end_to_end
from enkf_dmd.data.snapshots import Snapshots
from enkf_dmd.data.weights import sensor_weights
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.fitter import Outcome, screened
from enkf_dmd.estimators.input_gaps import with_gaps_filled
from enkf_dmd.estimators.stream import Stream
from enkf_dmd.estimators.with_inputs import WithInputs, scaled_inputs
from enkf_dmd.models.nonlinear.fit import NonlinearFit, restarted
from enkf_dmd.models.nonlinear.linearisation import linearisations
from enkf_dmd.models.nonlinear.model import NonlinearModel
from enkf_dmd.views.equations import attractor_of, equation_frame, leaving_the_data


class NonlinearDMD(WithInputs[NonlinearModel]):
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
    robust : bool, optional
        Whether outliers are set aside, as in `KalmanDMD`.
    """

    has_uncertainty = True
    _models = {NonlinearModel.name: NonlinearModel.restore}
    _streams = True
    _warns_of_checks = True

    def __init__(
        self,
        rank: int | None = None,
        degree: int | None = None,
        noise: Any = None,
        *,
        robust: bool | None = None,
    ) -> None:
        self.rank = rank_setting(rank, None)
        self.degree = None if degree is None else whole_number(degree, "degree", 1)
        self.noise = noise_setting(noise)
        self.robust = flag(robust, "robust")

    def _evidence(self, blocks: SensorBlocks) -> Evidence:
        self._fitted.steps = list(self._model.steps)
        return self._model.take_evidence()

    def _found(
        self, records: Sequence[Record], blocks: SensorBlocks, restarts: Array
    ) -> tuple[Outcome, Inputs | None]:
        """The model of the last record, and the scaling of any inputs."""
        scaling, held = scaled_inputs(records, blocks)
        if held and not blocks.real:
            raise DataError("NonlinearDMD takes inputs only with real data")
        fit = NonlinearFit(
            self.rank, self.degree, active_noise(self.noise, blocks.active), restarts, held
        )
        with sparing_threads(blocks.counts.sum()):
            found = screened(lambda part, _: fit(part), blocks, self.robust)
        assert isinstance(found.model, NonlinearModel)
        outliers = found.outliers and found.outliers.since(np.append(0, restarts)[-1])
        return found._replace(model=found.model.last_record(), outliers=outliers), scaling

    def _become(
        self, found: Outcome, snapshots: Snapshots, clock: Clock, blocks: SensorBlocks, **more: Any
    ) -> Self:
        more["outliers"] = found.outliers
        self._warn(self._begin(found.model, snapshots, clock, blocks, found.warnings, **more))
        return self

    @progress.shown()
    def fit(self, X: Any, t: Any = None, inputs: Any = None, *, weights: Any = None) -> Self:
        """Estimate the equations, and from them the modes and their rates.

        Parameters
        ----------
        X, t, weights
            As in `Estimator.fit`.
        inputs : (k, m) or (m,) array, labelled data, or names of columns of ``X``, optional
            What drives the system, without delay. Each value is held until the next snapshot. The
            terms may then have them as factors, and the modes are those under their means.

        Returns
        -------
        self
        """
        record = Record.of(X, t, inputs)
        weights = sensor_weights(weights, record.snapshots.layout)
        clock, blocks = self._survey(record.snapshots)
        found, scaling = self._found([record], blocks, np.zeros(0))
        self._become(found, record.snapshots, clock, blocks, inputs=scaling, weights=weights)
        self._note_gaps(record.inputs)
        return self

    @progress.shown()
    def fit_many(
        self, records: Sequence[Any], times: Any = None, inputs: Any = None, *, weights: Any = None
    ) -> Self:
        """Fit one system to several records, each from a start of its own.

        The model then stands at the end of the last record. `apply` gives any other's fit.

        Parameters
        ----------
        records : list of (d, m_i) data
            Each as ``X`` in `fit`, on the same sensors, and of any length.
        times, inputs : list, optional
            One entry for each record, as in `fit`.
        weights : optional
            As in `fit`, for all the records.

        Returns
        -------
        self
        """
        given, values = as_records(records, times, inputs, None)
        (clock, steps), last = end_to_end(given), given[-1].snapshots
        joined, weights = np.hstack(values) * 1.0, sensor_weights(weights, last.layout)
        blocks = self._blocks(lambda: [joined], last.layout, np.concatenate(steps))
        found, scaling = self._found(given, blocks, np.array([each[0] for each in steps[1:]]))
        blocks.widest_values = values[-1][blocks.widest_sensor]
        self._become(found, last, clock, blocks, inputs=scaling, weights=weights)
        self._note_gaps(*(record.inputs for record in given))
        return self

    @progress.shown()
    def apply(self, X: Any, t: Any = None, inputs: Any = None) -> Self:
        """A new model with these equations, and the state of another record.

        Parameters
        ----------
        X, t, inputs
            As in `fit`, on the same sensors. A few snapshots are enough, at any time.

        Returns
        -------
        NonlinearDMD
            This one stays as it is.
        """
        return self._applied(Record.of(X, t, inputs))

    def _applied(self, record: Record) -> Self:
        (snapshots, clock, values), fitted = self._another(record), self._fitted
        blocks = SensorBlocks(lambda: [values], len(values), steps := clock.steps(snapshots.times))
        held = self._held_inputs(record.inputs, steps, "apply")
        held = held and with_gaps_filled(held, blocks)
        found = screened(lambda part, _: restarted(fitted.model, part, held), blocks, self.robust)
        known = {"inputs": fitted.inputs, "weights": fitted.weights}
        return copy.copy(self)._become(found, snapshots, clock, blocks, **known)

    @progress.shown()
    def update(self, y: Any, t: Any = None, inputs: Any = None) -> Self:
        """Take in later snapshots. If that fails or is interrupted, the model stays as it was.

        Parameters
        ----------
        y, t
            As in `Estimator.update`.
        inputs : (k,) or (k, n), optional
            Those at these snapshots, if the fit had inputs. At a NaN the last value holds.

        Returns
        -------
        self
        """
        return self._update(y, t, inputs)

    def _take_in(self, record: Record, values: Array) -> list[str]:
        fitted, times = self._fitted, record.snapshots.times
        self._take_inputs(record.inputs, steps := fitted.clock.steps(times))
        warnings = Stream(fitted, watching=False).update(Later(values, steps))
        return fitted.take_in(times, values, warnings)

    def _forecast(self, model: Any, times: Array, return_std: bool, include_noise: bool) -> Any:
        self._warn(leaving_the_data(replace(self._fitted, model=model), times))
        return super()._forecast(model, times, return_std, include_noise)

    def state_space(self, draws: int | None = None, seed: Any = None, *, inputs: Any = None) -> Any:
        """The linearisation about a state at rest, at the record's step.

        Parameters
        ----------
        draws, seed
            As in `Estimator.state_space`.
        inputs : (k,), optional
            The constant inputs of the operating point. By default they are the record's means.

        Returns
        -------
        StateSpace, or list of them
            Its offsets are the inputs and the sensors' values at that point.
        """
        model, rng, now = self._model, np.random.default_rng(seed), np.zeros(1)
        point = None
        if inputs is not None:
            table = input_table(inputs, now, axis := self._fitted.layout.axis)
            require_complete(table, now, axis)
            held = self._held_inputs(table, now, "state_space")
            point = held.values[0] if held else point
        return self._some(linearisations(model, point, rng), draws, rng)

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
