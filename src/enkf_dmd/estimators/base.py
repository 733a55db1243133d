"""How every estimator takes in data. A subclass only says how to fit a model."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from enkf_dmd import progress
from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.model import Restore
from enkf_dmd.core.judging.advice import advised
from enkf_dmd.core.judging.diagnostics import (
    Evidence,
    confirm,
    diagnose,
    growth_check,
    residual_evidence,
)
from enkf_dmd.core.numerics.threads import sparing_threads
from enkf_dmd.core.sensors.blocks import RemoteSlabs, SensorBlocks, Slabs
from enkf_dmd.data.clock import Clock
from enkf_dmd.data.layout import Layout
from enkf_dmd.data.new_snapshots import new_snapshots
from enkf_dmd.data.observed import Observed
from enkf_dmd.data.records import Record, split_roles
from enkf_dmd.data.snapshots import Snapshots, as_snapshots
from enkf_dmd.data.time_axis import require_increasing
from enkf_dmd.data.weights import sensor_weights
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.results import Results
from enkf_dmd.estimators.settings import Configurable
from enkf_dmd.estimators.transaction import whole_or_nothing
from enkf_dmd.fitted import AnyModel, Fitted
from enkf_dmd.memory import require_room_to_fit
from enkf_dmd.views.text import fit_text
from enkf_dmd.views.verdict import in_table_units

_EXTREME = 1e305  # a value beyond it leaves no room for its noise, or for its forecast


class Estimator(Configurable, Results[AnyModel]):
    """Base of `KalmanDMD`, `NonlinearDMD`, the paper's `EnKFDMD` and its three baselines."""

    rank: int | None
    time_varying: bool = False
    keep_history: bool = True
    has_uncertainty: bool = False

    _models: ClassVar[dict[str, Restore]]  # those that `_fit` may return, by their names
    _streams: bool = False  # whether a fit reads the data in blocks
    _warns_of_checks: bool = False  # the paper's methods run as published, and fail many

    def __repr__(self) -> str:
        return fit_text(self._fitted) if "_fitted" in vars(self) else self._call()

    def _repr_html_(self) -> str | None:
        from enkf_dmd.views.html import notebook_view  # Jinja is slow to import

        return notebook_view(self._fitted) if "_fitted" in vars(self) else None

    def _fit(self, blocks: SensorBlocks, clock: Clock) -> tuple[AnyModel, list[str]]:
        """Return the fitted model and its warnings; ``blocks.times`` are in steps."""
        raise NotImplementedError

    @progress.shown()
    def fit(self, X: Any, t: Any = None, *, weights: Any = None) -> Self:
        """Estimate the modes and their rates.

        Parameters
        ----------
        X : (d, m) or (m,) array, DataArray, Dataset, DataFrame or Series
            Sensors by snapshots; a frame has a row for each snapshot. NaN is a missing value.
            The variables of a Dataset are fitted together, and are given back apart.
        t : (m,) numbers or dates, or str, optional
            The times, or the name of the dimension or column that holds them. By default
            they come from the labels of ``X``, or are 0, 1, 2, ...
        weights : (d,) array, labelled data, or str, optional
            How much each sensor counts in the modes' shares, such as the volume of its cell. A
            text names a coordinate of ``X``, or is "area" for a grid of latitudes. They change
            nothing else, as the best estimate weighs a sensor by its noise.

        Returns
        -------
        self
        """
        snapshots = as_snapshots(X, t)
        weights = sensor_weights(weights, snapshots.layout)
        clock, blocks = self._survey(snapshots)
        model, warnings = self._fit(blocks, clock)
        self._warn(self._begin(model, snapshots, clock, blocks, warnings, weights=weights))
        return self

    def _survey(self, snapshots: Snapshots) -> tuple[Clock, SensorBlocks]:
        if len(snapshots.times) < 3:
            raise DataError(
                f"too few snapshots: {len(snapshots.times)}, and at least 3 are needed; "
                "an array is (sensors, snapshots)"
            )
        if snapshots.layout.parts and not self._streams:
            raise DataError(
                f"{type(self).__name__} fits one variable: choose one of the Dataset, or use "
                "KalmanDMD, which puts each on its own scale"
            )
        clock = Clock.of(snapshots.times)
        return clock, self._blocks(snapshots.slabs, snapshots.layout, clock.steps(snapshots.times))

    def _blocks(self, slabs: Slabs, layout: Layout, steps: Array) -> SensorBlocks:
        remote = self._streams and isinstance(slabs, RemoteSlabs)
        require_room_to_fit(layout.space.size, len(steps), self.rank, self._streams, remote)
        blocks = SensorBlocks(slabs, layout.space.size, steps)
        if blocks.shape[1] < 3 or blocks.counts.max() < 3:
            raise DataError("too few snapshots: no sensor has 3 values")
        if blocks.stuck.all():
            raise DataError("the data are constant in time, so there are no dynamics to find")
        if not 1 / _EXTREME < blocks.scale < _EXTREME:
            raise DataError("the values are at the very end of the range of numbers; rescale them")
        return blocks

    def _begin(
        self,
        model: Any,
        snapshots: Snapshots,
        clock: Clock,
        blocks: SensorBlocks,
        warnings: list[str],
        **more: Any,
    ) -> list[str]:
        """Become that fit; return what to warn of."""
        self._fitted = Fitted(
            estimator=type(self).__name__,
            settings=self.settings,
            model=model,
            layout=snapshots.layout,
            clock=clock,
            real=blocks.real,
            traced_sensor=blocks.widest_sensor,
            **more,
        )
        progress.report("checking the fit")
        with sparing_threads(blocks.counts.sum()):
            self._check(blocks)
        fitted = self._fitted
        if self.keep_history and (sensors := snapshots.layout.space.size) > 1:  # else it is traced
            fitted.observed = Observed.of(snapshots.slabs, sensors * len(snapshots.times))
        failed = [check.advice for check in fitted.measured if not check.passed]
        doubt = snapshots.doubt_the_axis(is_sound=not (failed or warnings))
        warnings = doubt + warnings + failed * self._warns_of_checks
        return fitted.advance(snapshots.times, blocks.widest_values, warnings)

    def _check(self, blocks: SensorBlocks) -> None:
        fitted, evidence = self._fitted, self._evidence(blocks)
        model, clock = fitted.model, fitted.clock
        fitted.log_likelihood = evidence.log_likelihood
        rates, span = model.present_rates(), float(np.ptp(blocks.times))
        given = {**self.settings, "estimator": fitted.estimator, "inputs": bool(fitted.inputs)}
        fitted.confirmations, of_modes = confirm(evidence, clock.step, given["inputs"])
        checks = *diagnose(evidence, rates, clock.step), *of_modes
        checks += (growth_check(rates, span),) * (not model.is_held)
        fitted.measured = [in_table_units(advised(check, given), fitted) for check in checks]

    def _evidence(self, blocks: SensorBlocks) -> Evidence:
        """What the new fit is checked by: unless the model knows better, its residuals."""
        values = blocks.dense()
        errors = values - self._model.predict(blocks.times)[blocks.active] / blocks.scale
        return residual_evidence(blocks.times, values, errors, blocks.scale)

    @progress.shown()
    def update(self, y: Any, t: Any = None) -> Self:
        """Take in later snapshots. If that fails or is interrupted, the model stays as it was.

        Parameters
        ----------
        y : (d,) or (d, n) array, or labelled data like those that were fitted
        t : scalar or (n,), optional
            By default from the labels of ``y``, or the next n steps.

        Returns
        -------
        self
        """
        return self._update(y, t)

    def _update(self, y: Any, t: Any, inputs: Any = None, errors: Any = None) -> Self:
        fitted, (y, inputs, errors) = self._whole, split_roles(y, inputs, errors)
        snapshots, values = new_snapshots(y, t, fitted.layout, fitted.following)
        if not len(times := snapshots.times):
            return self
        if times[0] <= fitted.times[-1]:
            raise DataError(
                f"the new data start at {fitted.layout.axis.show(times[0])}, but the fit already "
                f"runs to {fitted.layout.axis.show(fitted.times[-1])}"
            )
        require_increasing(times, fitted.layout.axis)
        record = Record.beside(snapshots, inputs, errors, fitted.error_columns)
        with whole_or_nothing(fitted), sparing_threads(values.size):
            warnings = self._take_in(record, self._of_our_kind(values))
        self._warn(warnings)
        return self

    def _take_in(self, record: Record, values: Array) -> list[str]:
        """A later record, whose (d, n) values are in the fit's order; return what to warn of."""
        fitted, times = self._fitted, record.snapshots.times
        return fitted.take_in(times, values, fitted.model.update(values, fitted.clock.steps(times)))

    def _another(self, record: Record) -> tuple[Snapshots, Clock, Array]:
        """Another record with this fit's labels and step, and its (d, m) values in their order."""
        fitted, snapshots = self._whole, record.snapshots
        clock = fitted.clock.restarted(snapshots.times)
        layout = replace(fitted.layout, axis=snapshots.layout.axis)
        values = self._of_our_kind(record.values_like(fitted.layout))
        return replace(snapshots, layout=layout, slabs=lambda: [values]), clock, values

    def _of_our_kind(self, values: Array) -> Array:
        if self._fitted.real and np.iscomplexobj(values):
            raise DataError("the new data do not match the fit: they are complex, and it is real")
        return values.astype(self._fitted.dtype, copy=False)
