"""What the estimators that take known inputs share: plans, and scores on another record."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from enkf_dmd import progress
from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.subset import whole_of
from enkf_dmd.core.fitted.whitened import WhitenedModel
from enkf_dmd.core.rules import HeldInputs
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.data.inputs import Inputs, Table, input_table, require_complete
from enkf_dmd.data.records import Record
from enkf_dmd.data.time_axis import require_increasing
from enkf_dmd.errors import DataError, FitWarning
from enkf_dmd.estimators.base import Estimator
from enkf_dmd.estimators.input_gaps import FILLED, with_gaps_filled, with_gaps_held
from enkf_dmd.files.safe import PathLike, write_text
from enkf_dmd.fitted import AnyModel
from enkf_dmd.views.validation import Validation

HELD = (
    "the plant is unstable, so a controller must have held it; its free run is meaningless, and "
    "a forecast holds for a few steps only. It is taken to have no feed-through"
)
_WARM_UP = 0.1  # of another record, from which a free run takes its state
_LEAST_WARM_UP = 5  # snapshots, beyond the longest delay


def scaled_inputs(
    records: Sequence[Record], blocks: SensorBlocks
) -> tuple[Inputs | None, HeldInputs | None]:
    """The scaling of any inputs of the records, and those inputs end to end, without gaps."""
    if not (tables := [record.inputs for record in records if record.inputs]):
        return None, None
    scaling = Inputs.of(tables, blocks.real)
    scaled = np.concatenate([scaling.scaled(table, blocks.real) for table in tables])
    return scaling, with_gaps_filled(HeldInputs(blocks.all_times, scaled), blocks)


class WithInputs(Estimator[AnyModel]):
    """Base of `KalmanDMD` and `NonlinearDMD`."""

    def _applied(self, record: Record) -> Self:
        """See `apply`."""
        raise NotImplementedError

    def _held_inputs(self, table: Table | None, steps: Array, action: str) -> HeldInputs | None:
        scaling = self._fitted.inputs
        if scaling is None and table is not None:
            raise DataError(f"this model was fitted without inputs, so {action} takes none")
        if scaling is not None and table is None:
            raise DataError(f"this model was fitted with inputs, so {action} needs them too")
        return (
            HeldInputs(steps, scaling.of_later(table, self._fitted.real))
            if scaling and table
            else None
        )

    def _note_gaps(self, *tables: Table | None) -> None:
        gaps = any(np.isnan(table[0]).any() for table in tables if table)
        self._fitted.notes += [FILLED] * (gaps and FILLED not in self._fitted.notes)

    def _take_inputs(self, table: Table | None, steps: Array) -> None:
        """Hand those of an update to the model."""
        if (held := self._held_inputs(table, steps, "an update")) is None:
            return
        fitted: Any = self._fitted
        held = with_gaps_held(held, self._past_inputs(fitted.model))
        self._note_gaps(table)
        fitted.inputs, held = fitted.inputs.continued(held)
        fitted.model = fitted.model.under(held)
        if episode := fitted.episode:
            fitted.episode = episode._replace(before=episode.before.under(held))

    def forecast(
        self,
        times: Any = None,
        return_std: bool = False,
        *,
        steps: int | None = None,
        include_noise: bool = True,
        inputs: Any = None,
    ) -> Any:
        """Evaluate the model at any times, inside the record or outside it.

        Parameters
        ----------
        times, return_std, steps, include_noise
            As in `Estimator.forecast`.
        inputs : (k, n), optional
            The plan, if the fit had inputs and some times are after its last snapshot. Each value
            is held until the next time, and the last fitted one until the first.

        Returns
        -------
        mean : (d, n), labelled like the input
        std : (d, n), only with ``return_std``
        """
        numbers = self._times(times, steps)
        return self._forecast(self._planned(numbers, inputs), numbers, return_std, include_noise)

    def _planned(self, times: Array, inputs: Any) -> Any:
        own: Any = self._fitted.model
        planned = self._under_plan(whole_of(own), times, inputs)
        return replace(own, whole=planned) if self._fitted.is_selection else planned

    def _past_inputs(self, model: WhitenedModel) -> HeldInputs | None:
        """As they came, without any delay; None if they have no effect."""
        assert self._fitted.inputs is not None
        return model.inputs and (self._fitted.inputs.undelayed or model.inputs)

    def _under_plan(self, model: WhitenedModel, times: Array, inputs: Any) -> WhitenedModel:
        fitted = self._fitted
        later, steps = times > fitted.times[-1], fitted.steps_at(times)
        if inputs is None and not later.any():
            return model
        table = None if inputs is None else input_table(inputs, times, fitted.layout.axis)
        if (plan := self._held_inputs(table, steps, "a forecast")) is None:
            return model
        require_increasing(times, fitted.layout.axis)
        assert table is not None and fitted.inputs is not None
        require_complete((table[0][:, later], table[1]), times[later], fitted.layout.axis)
        if (past := self._past_inputs(model)) is None:
            return model
        given = plan.values[~later]
        if not np.all(np.isclose(given, past.values[past.places(steps[~later])]) | np.isnan(given)):
            raise DataError(
                "inside the record the inputs must be those fitted; apply takes another record"
            )
        return model.under(fitted.inputs.continued(HeldInputs(steps[later], plan.values[later]))[1])

    @property
    def outliers(self) -> Any:
        """Which (d, m) values were set aside as outliers, on the input's labels."""
        return self._fitted.on_record(self._fitted.outlier_mask())

    @property
    def notes(self) -> list[str]:
        """What else there is to know about this fit, beside its `warnings`."""
        return list(self._fitted.notes)

    @progress.shown()
    def validate(
        self, X: Any, t: Any = None, inputs: Any = None, *, report: PathLike | None = None
    ) -> pd.DataFrame:
        """Score the model on another record. This one stays as it is.

        The first tenth of the record only sets the state. From there the model runs free, which
        means that it sees the inputs and no further value of the sensors.

        Parameters
        ----------
        X, t, inputs
            As in `fit`, on the same sensors.
        report : str or path, optional
            Where to write the fit's report, with this run in it.

        Returns
        -------
        DataFrame
            A row for each sensor. ``one_step_error`` and ``free_run_error`` are root mean squares
            in the data's unit, and ``spread`` is the record's standard deviation. ``coverage`` is
            the share of its values in the free run's 95% band. An unstable plant has no free run.
        """
        run = self._validation(Record.of(X, t, inputs))
        if report is not None:
            from enkf_dmd.views.page import fit_report  # Matplotlib is slow to import

            write_text(fit_report(self._fitted, Path(report).stem, None, [], [], run=run), report)
        return run.frame()

    def _validation(self, record: Record) -> Validation:
        snapshots, inputs = record.snapshots, self._whole.inputs
        late = int(np.ceil(inputs.delays.steps.max())) if inputs else 0
        first = late + max(int(_WARM_UP * len(snapshots.times)), _LEAST_WARM_UP)
        if first >= len(snapshots.times):
            raise DataError(f"the record is too short: its first {first} snapshots set the state")
        start = np.concatenate(list(snapshots.slabs())) * 1.0
        start[:, first:] = np.nan
        (twin := copy.copy(self)).keep_history = True
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the scores say how it went
            whole = twin._applied(record)._fitted
            free = twin._applied(
                replace(record, snapshots=replace(snapshots, slabs=lambda: [start]))
            )
        steps, model = whole.past_steps()[first:], free._fitted.model
        foreseen, values = whole.model.foreseen(steps, None), self._another(record)[2][:, first:]
        values = whole.clipping.taken_from(values) if whole.clipping else values
        one_step = whole.model.predict(steps) if foreseen is None else foreseen
        if model.is_held:
            self._warn([HELD])
            run = np.full((2, *values.shape), np.nan)
        else:
            run = np.array([model.predict(steps), model.predict_std(steps, True)])
        return Validation(whole, snapshots.times[first:], values, one_step, run[0], run[1].real)
