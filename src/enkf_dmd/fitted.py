"""A model with the labels and the clock of its data: what views and files are made from."""

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.events import Event
from enkf_dmd.core.fitted.history import Step
from enkf_dmd.core.fitted.model import Model, rows_of
from enkf_dmd.core.fitted.subset import Subset
from enkf_dmd.core.judging.confirmation import POOR_FIT, Confirmation, doubts
from enkf_dmd.core.judging.verdict import POOR, Check, verdict_of, with_warnings
from enkf_dmd.core.numerics.rows import is_remote
from enkf_dmd.core.result import Decomposition
from enkf_dmd.data.clipping import CLIPPED, Clipping
from enkf_dmd.data.clock import Clock
from enkf_dmd.data.episode import Episode
from enkf_dmd.data.inputs import Inputs
from enkf_dmd.data.layout import Layout
from enkf_dmd.data.observed import Observed
from enkf_dmd.data.outliers import NOTE, Outliers
from enkf_dmd.data.rate_log import RateLog
from enkf_dmd.errors import DataError
from enkf_dmd.memory import require_memory

AnyModel = TypeVar("AnyModel", bound=Model, covariant=True)

_RECENT = 4  # times that a fit without history still keeps, to continue its calendar


@dataclass(kw_only=True)
class Fitted(Generic[AnyModel]):
    """Times are numbers on the layout's axis.

    Attributes
    ----------
    estimator, settings : str, dict
        The public class that made it, and that class's arguments.
    real : bool
        Whether the data are.
    traced_sensor, trace : int, list
        One sensor and its values, for plots.
    observed : Observed
        All the sensors' values if there are several, for the residuals.
    warnings, notes : list of str
        Every reason found so far to doubt the fit, and what else a user should know.
    measured : list of Check
        Those that were made on the fitted record.
    confirmations : list of Confirmation
        What that record's spectrum says of each mode; none if the modes were not tested.
    log_likelihood : float
    steps : list of Step
        Of the choice of model.
    outliers : Outliers or None
        None if they are not looked for.
    inputs : Inputs or None
    clipping : Clipping or None
        None if no sensor saturates.
    typical_errors : (d,) or None
        The median of each sensor's errors, if the values came with any.
    error_columns : dict or None
        The column that held each sensor's errors, if they had names.
    weights : (d,) or None
        Of the sensors, in the modes' shares.
    events : list of Event
    episode : Episode or None
        Of the stream, if one is still open.
    resting_until : float
        The step up to which no new one is opened.
    unchecked : int
        How many snapshots have come since the checks were last repeated.
    rate_log : RateLog or None
        Only if the rates drift and no history is kept.
    """

    estimator: str
    settings: dict[str, Any]
    model: AnyModel
    layout: Layout
    clock: Clock
    real: bool
    traced_sensor: int
    times: list[float] = field(default_factory=list)
    trace: list[complex] = field(default_factory=list)
    observed: Observed = field(default_factory=Observed)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    measured: list[Check] = field(default_factory=list)
    confirmations: list[Confirmation] = field(default_factory=list)
    log_likelihood: float = np.nan
    steps: list[Step] = field(default_factory=list)
    outliers: Outliers | None = None
    inputs: Inputs | None = None
    clipping: Clipping | None = None
    typical_errors: Array | None = None
    error_columns: dict[str, str] | None = None
    weights: Array | None = None
    events: list[Event] = field(default_factory=list)
    episode: Episode | None = None
    resting_until: float = 0.0
    unchecked: int = 0
    rate_log: RateLog | None = None
    _result: Decomposition | None = field(default=None, init=False, repr=False)

    @property
    def time_varying(self) -> bool:
        """Whether the rates drift."""
        return bool(self.settings.get("time_varying"))

    @property
    def dtype(self) -> type:
        """That of the data, in double precision."""
        return float if self.real else complex

    @property
    def is_selection(self) -> bool:
        """Whether the model is some rows of another."""
        return isinstance(self.model, Subset)

    @property
    def keep_history(self) -> bool:
        """Whether results about the past are available."""
        return bool(self.settings.get("keep_history", True))

    @property
    def has_uncertainty(self) -> bool:
        """Whether the model gives error bars."""
        return self.result.rates_cov is not None

    @property
    def result(self) -> Decomposition:
        """The model's result, in the data's unit of time."""
        if self._result is None:
            result = self.model.decompose().in_time_units(self.clock.origin, self.clock.step)
            self._result = result if self.weights is None else result.weighted(self.weights)
        return self._result

    @property
    def checks(self) -> list[Check]:
        """The measured ones, and one for each other warning so far."""
        return with_warnings(self.measured, self.warnings)

    @property
    def verdict(self) -> str:
        """That of the worst check."""
        return verdict_of(self.checks)

    @property
    def doubts(self) -> list[str | None]:
        """Why each of the r modes is not confirmed: empty if it is, and None if that is unknown."""
        if self.verdict == POOR:
            return [POOR_FIT] * len(self.result.rates)
        return doubts(self.result.rates * self.clock.step, self.confirmations, self.real)

    @property
    def sensors_held(self) -> int:
        """How many sensors' results this process must hold: none if dask's workers do."""
        return 0 if is_remote(self.result.modes) else self.layout.space.size

    def take_in(self, times: Array, values: Array, warnings: list[str]) -> list[str]:
        """`advance` by the (d, n) values of an update."""
        self.observed.add(values)
        self.clock = self.clock.continued(self.times[-1], times)
        return self.advance(times, values[self.traced_sensor], warnings)

    def advance(self, times: Array, traced: Array, warnings: list[str]) -> list[str]:
        """Record (n,) snapshots that the model has taken in; return the warnings that are new."""
        self._result = None
        self.times.extend(times.tolist())
        self.trace.extend(traced.tolist())
        if not self.keep_history:
            self.times, self.trace = self.times[-_RECENT:], self.trace[-_RECENT:]
        fresh = [text for text in dict.fromkeys(warnings) if text not in self.warnings]
        self.warnings.extend(fresh)
        if self.outliers:  # an event may have taken back values that were set aside
            others, note = [x for x in self.warnings if NOTE not in x], self.outliers.note
            fresh += [note] * (bool(note) and others == self.warnings)  # a rising count is no news
            self.warnings = others + [note] * bool(note)
            if not self.keep_history:
                self.outliers.sensors, self.outliers.steps = [], []
        if self.clipping:
            self.notes = [x for x in self.notes if CLIPPED not in x] + [self.clipping.note] * bool(
                self.clipping.count
            )
        if self.inputs and not self.keep_history:
            self.inputs = self.inputs.recent()
        return fresh

    def following(self, count: int) -> Array:
        """The next (count,) times."""
        if (tick := self.clock.last_tick) is not None:
            return self.clock.origin + self.clock.step * (tick + np.arange(1, count + 1))
        recent = np.array(self.times[-_RECENT:])
        return self.layout.axis.following(recent, self.clock.median_step, count)

    def past_times(self) -> Array:
        """The (m,) times of all snapshots so far."""
        if not self.keep_history:
            raise DataError("this model keeps no history; fit it with keep_history=True")
        return np.array(self.times)

    def past_steps(self) -> Array:
        """`past_times`, in the model's steps."""
        return self.clock.snapshot_steps(self.past_times())

    def steps_at(self, times: Array) -> Array:
        """Any (n,) times in the model's steps. The stamp of a snapshot stands for its step."""
        steps = self.clock.steps(times)
        if self.clock.last_tick is None or np.all(times > self.times[-1]):
            return steps
        stamps = np.array(self.times)
        places = np.minimum(np.searchsorted(stamps, times), len(stamps) - 1)
        return np.where(stamps[places] == times, self.clock.snapshot_steps(stamps)[places], steps)

    def times_at(self, steps: Array) -> Array:
        """The (n,) times of the snapshots that are nearest to some steps, if those are kept."""
        times = self.clock.origin + self.clock.step * steps
        if not self.keep_history:
            return times
        stamps = self.past_times()
        return stamps[np.searchsorted((stamps[1:] + stamps[:-1]) / 2, times)]

    def outlier_mask(self, sensor: int | None = None) -> Array:
        """Which (d, m) values were set aside, or which (1, m) of one sensor."""
        sensors = range(self.layout.space.size)[rows_of(sensor)]
        return (self.outliers or Outliers()).mask(sensors, self.past_steps())

    def on_record(self, values: Array) -> Any:
        """Label (d, m) values at the snapshots as the data were."""
        return self.layout.wrap_snapshots(values, self.past_times())

    def values(self) -> Array:
        """The (d, m) data so far."""
        count, size = len(self.past_times()), self.layout.space.size
        require_memory(24.0 * count * size, "holding all the data of this fit")
        values = np.array([self.trace]) if size == 1 else self.observed.values()
        if values is None or np.isnan(self.trace).all():
            raise DataError(
                "this fit does not hold its data, as they were too many to keep, or as it was "
                "interpolated or saved by an earlier release; subtract reconstructed_data from them"
            )
        return values

    def rate_course(self) -> RateLog:
        """The rates at as many steps as their course needs. Constant ones have only the last."""
        if self.rate_log:
            return self.rate_log
        steps = self.model.history_times()
        if not self.time_varying or not (self.keep_history or steps is not None):
            return self.present_rates()
        steps = self.past_steps() if steps is None else steps
        rates, spreads = self.model.history(steps, True)
        return RateLog(
            steps, rates, np.full((*rates.shape, 2), np.nan) if spreads is None else spreads
        )

    def present_rates(self) -> RateLog:
        """Those at the last snapshot."""
        rates, spreads = self.result.rates * self.clock.step, self.result.rates_std
        spreads = np.full((len(rates), 2), np.nan) if spreads is None else spreads * self.clock.step
        return RateLog(self.steps_at(np.array(self.times[-1:])), rates[None], spreads[None])

    def rate_history(self, smoothed: bool) -> tuple[Array, Array | None]:
        """Rates (m, r) at the snapshots, and their (m, r, 2) standard errors if there are any."""
        rates, spread = self.model.history(self.past_steps(), smoothed)
        return rates / self.clock.step, None if spread is None else spread / self.clock.step
