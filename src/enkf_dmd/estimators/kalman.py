"""KalmanDMD: the paper's model, estimated at the statistical limit."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from enkf_dmd import progress
from enkf_dmd.core.arguments import (
    choice,
    flag,
    frequency_list,
    levels,
    noise_setting,
    rank_setting,
    whole_number,
)
from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.subset import whole_of
from enkf_dmd.core.fitted.whitened import Later, WhitenedModel
from enkf_dmd.core.judging.diagnostics import Evidence
from enkf_dmd.core.judging.linearity import linearity_check
from enkf_dmd.core.rules import HeldInputs, Rules
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.data.clock import Clock
from enkf_dmd.data.inputs import Inputs
from enkf_dmd.data.rate_log import RateLog
from enkf_dmd.data.records import Record, as_records, end_to_end
from enkf_dmd.data.snapshots import Snapshots
from enkf_dmd.data.value_errors import (
    are_worth_weighing,
    relative_errors,
    scatter_note,
    typical_errors,
)
from enkf_dmd.data.weights import sensor_weights
from enkf_dmd.errors import DataError
from enkf_dmd.estimators import knowledge
from enkf_dmd.estimators.delays import as_the_model_sees
from enkf_dmd.estimators.fitter import Fitter, Outcome, screened
from enkf_dmd.estimators.input_gaps import with_gaps_filled
from enkf_dmd.estimators.recheck import recheck
from enkf_dmd.estimators.saturation import SATURATES, saturates
from enkf_dmd.estimators.stamps import scatter_of_stamps, steady_clock
from enkf_dmd.estimators.stream import Stream
from enkf_dmd.estimators.with_inputs import HELD, WithInputs, scaled_inputs
from enkf_dmd.models.drifting.model import DriftingModel
from enkf_dmd.models.linear.backtest import backtest
from enkf_dmd.models.linear.general import model as general
from enkf_dmd.models.linear.general.subspace import Subspace
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.linear.moving.model import MOVING, MovingModel
from enkf_dmd.models.linear.probed import HeldParameters, ProbedModel
from enkf_dmd.models.linear.restart import Dynamics
from enkf_dmd.models.linear.structural.retuning import Scoring
from enkf_dmd.models.steady.model import SteadyModel
from enkf_dmd.spectra.placement import best_sensors
from enkf_dmd.spectra.power import frequency_response
from enkf_dmd.spectra.spectral_modes import spectral_modes
from enkf_dmd.views.events import event_frame

_LOGGED = 256  # times of the fitted record, at which a fit without history keeps its rates
_ONE_SYSTEM = (
    "separate records share one offset, and no trend or season was sought, as they have no common "
    "clock; for those, fit the records as one with their own times"
)


def _last_record(joined: Array, blocks: SensorBlocks, found: Outcome, start: float) -> SensorBlocks:
    """Of (d, m) ``joined`` records, the one from ``start`` on, without what the fit set aside."""
    own = blocks.all_times >= start
    values, times = joined[:, own], blocks.all_times[own]
    if found.outliers:
        values[found.outliers.mask(range(len(values)), blocks.all_times)[:, own]] = np.nan
    if found.clipping:
        values[found.clipping.mask(values)] = np.nan
    errors = None if blocks.errors is None else blocks.errors[:, own]
    return SensorBlocks(lambda: [values], len(values), times - start, errors)


class KalmanDMD(WithInputs[WhitenedModel]):
    """Rates, modes and forecasts of noisy data, with error bars.

    Gaps, uneven times, a single series and complex data need no preparation. Nothing in the
    estimator is random.

    Parameters
    ----------
    rank : int, optional
        Number of modes, counting both halves of a conjugate pair; an offset is a mode too.
        By default, as many as stand out from the noise, which may be none.
    noise : float or (d,) array, optional
        Standard deviation of the noise. By default one level is estimated, or one for each
        sensor if they clearly differ.
    time_varying : bool
        Let the rates drift. So may the shapes, unless noise or inputs keep the modes going.
    driven : bool, optional
        Whether noise keeps the modes going. By default the data decide for each mode, and a
        trend, seasons and `events` are found too. True makes every mode driven. False fits a
        plain sum of exponentials under white noise.
    periods : list of lengths of time, optional
        Those that are known. They are held fixed, with no growth, and others are still sought.
        A length is a number in the unit of the times, a timedelta, or a text such as "12.42h".
    period_range : (shortest, longest), optional
        Where periods are sought. At uneven times it may reach below twice the median step.
    frequency_range : (lowest, highest), optional
        The same in cycles for each unit of time. What lies outside either range is background.
    harmonics : int, optional
        Overtones of each known period, and the most of any other. By default, those that stand out.
    delays : length of time, or one for each input, optional
        How late the inputs act, beyond the one step that a held input always takes. By default
        they are estimated.
    growth : {"free", "stable", "zero"}
        Whether modes may grow and decay, may only decay, or may do neither.
    robust : bool, optional
        Whether to set outliers aside. By default that is done where they stand apart from the
        rest. True also takes the far end of noise that has heavy tails. False takes every value
        and time stamp as it stands, even one that is clipped or coarsely rounded.
    drift : float or (growth, frequency), optional
        How fast a rate's slope wanders: its standard deviation after one unit of time.
        By default the most likely value for each mode.
    mode_drift : float, optional
        The same for a mode's contribution to a sensor, in the data's units.
    keep_history : bool
        With False no snapshots are kept, and of the past there is only the rates' `history`.
    seed : int, optional
        Accepted so that the filters can be swapped; it has no effect.
    svd_rank : int, optional
        PyDMD's name for ``rank``.
    """

    has_uncertainty = True
    _models = {
        SteadyModel.name: SteadyModel.restore,
        Scoring.name: LinearModel.restore,
        Subspace.name: general.restore,
        HeldParameters.name: ProbedModel.restore,
        MOVING: MovingModel.restore,
        DriftingModel.name: DriftingModel.restore,
    }
    _streams = True
    _warns_of_checks = True

    def __init__(
        self,
        rank: int | None = None,
        noise: Any = None,
        time_varying: bool = False,
        *,
        driven: bool | None = None,
        periods: Any = None,
        period_range: Any = None,
        frequency_range: Any = None,
        harmonics: int | None = None,
        growth: str = "free",
        robust: bool | None = None,
        delays: Any = None,
        drift: float | Sequence[float] | None = None,
        mode_drift: float | None = None,
        keep_history: bool = True,
        seed: int | None = None,
        svd_rank: int | None = None,
    ) -> None:
        self.rank = rank_setting(rank, svd_rank)
        self.noise = noise_setting(noise)
        self.time_varying = bool(time_varying)
        self.driven, self.robust = flag(driven, "driven"), flag(robust, "robust")
        self.periods = knowledge.lengths(periods, "periods")
        self.period_range = knowledge.lengths(period_range, "period_range")
        if self.period_range and len(self.period_range) != 2:
            raise DataError("period_range must be (shortest, longest)")
        self.frequency_range = knowledge.frequency_band(frequency_range)
        if self.frequency_range and self.period_range:
            raise DataError("give frequency_range or period_range, not both: they say the same")
        self._delays = knowledge.delay_lengths(delays)
        self.harmonics = None if harmonics is None else whole_number(harmonics, "harmonics", 0)
        self.growth = choice(growth, "growth", ("free", "stable", "zero"))
        if self.driven and growth == "zero":
            raise DataError("driven=True does not go with growth='zero': a driven mode decays")
        self.drift = None if drift is None else tuple(levels(drift, "drift", 2).tolist())
        self.mode_drift = (
            None if mode_drift is None else float(levels(mode_drift, "mode_drift", 1)[0])
        )
        if not time_varying and (any(self.drift or ()) or self.mode_drift):
            raise DataError("drift and mode_drift need time_varying=True")
        if self.mode_drift and (
            named := knowledge.about_terms(vars(self) | {"delays": self._delays})
        ):
            raise DataError(f"mode_drift does not go with {named[0]}, under which the shapes stay")
        self.keep_history = bool(keep_history)
        self.seed = seed

    def _require_constant_rates(self, feature: str, used: bool = True) -> None:
        if used and self.time_varying:
            raise DataError(f"{feature} does not go with time_varying=True: choose one")

    def _setting(self, name: str) -> Any:
        return self._delays if name == "delays" else super()._setting(name)

    def _evidence(self, blocks: SensorBlocks) -> Evidence:
        self._fitted.steps = list(self._model.steps)
        self._fitted.events = self._model.events()
        evidence = self._model.take_evidence()
        if isinstance(self._model, LinearModel) and not (evidence.exact or self.time_varying):
            evidence.checks.extend(backtest(self._model))
        if self._fitted.inputs and not evidence.exact:
            evidence.checks.extend(linearity_check(evidence.values, evidence.errors))
        return evidence

    def _finish(self, steps: Array, warnings: list[str]) -> list[str]:
        """Add the note on uneven times, and drop the history if it is not wanted."""
        fitted = self._fitted
        unsought = knowledge.unsought_periods(steps, fitted.clock, fitted.layout.axis)
        ranged = self.period_range or self.frequency_range
        if unsought and not (ranged or self.time_varying or fitted.inputs):
            warns = not self.periods and knowledge.may_hide_a_period(steps, fitted.result)
            (fitted.warnings if warns else fitted.notes).append(unsought)
            warnings = warnings + [unsought] * warns
        if not self.keep_history and self.time_varying:
            steps = np.unique(np.quantile(steps, np.linspace(0, 1, _LOGGED), method="nearest"))
            fitted.rate_log = RateLog(steps, *fitted.model.history(steps, True))
        if not self.keep_history:
            fitted.model.forget_history()
        return warnings

    @progress.shown()
    def fit(
        self, X: Any, t: Any = None, inputs: Any = None, errors: Any = None, *, weights: Any = None
    ) -> Self:
        """Estimate the modes and their rates.

        Parameters
        ----------
        X, t, weights
            As in `Estimator.fit`.
        inputs : (k, m) or (m,) array, labelled data, or names of columns of ``X``, optional
            What drives the system. Each value is held until the next snapshot; NaN is estimated.
        errors : (d, m) or (m,) array, labelled data, or names of columns of ``X``, optional
            The standard error of each value. They weigh the values against each other, and a
            common factor for each sensor is estimated.

        Returns
        -------
        self
        """
        return self._fit_record(Record.of(X, t, inputs, errors), weights)

    def _typical(self, errors: Array | None, blocks: SensorBlocks) -> Array | None:
        """The typical (d,) errors, relative to which the ``blocks`` get the (d, m) given ones."""
        if errors is None:
            return None
        if self.noise is not None:
            raise DataError("give errors or noise, not both: they say the same")
        relative = relative_errors(errors, typical := typical_errors(errors))
        blocks.errors = relative if are_worth_weighing(errors) else None
        return typical

    def _become(
        self,
        found: Outcome,
        snapshots: Snapshots,
        clock: Clock,
        blocks: SensorBlocks,
        inputs: Inputs | None,
        typical: Array | None,
        weights: Array | None,
    ) -> list[str]:
        """That fit; return what to warn of."""
        grown = inputs is None and saturates(blocks.widest_values) and not found.model.events()
        found.warnings.extend([SATURATES] * (grown and not self.time_varying))
        more: dict[str, Any] = {
            "outliers": found.outliers,
            "clipping": found.clipping,
            "inputs": inputs,
        }
        more |= {"typical_errors": typical, "weights": weights}
        warnings = self._begin(found.model, snapshots, clock, blocks, found.warnings, **more)
        self._fitted.notes += [SATURATES] * (grown and self.time_varying)
        self._fitted.notes += [HELD] * found.model.is_held
        if clock.last_tick is not None:
            self._fitted.notes.append(scatter_of_stamps(snapshots.times, clock))
        if typical is not None:
            self._fitted.notes += scatter_note(self.noise_std / typical, blocks.counts.mean())
        return warnings

    def _on_a_clock(self, snapshots: Snapshots) -> tuple[Clock, SensorBlocks]:
        """`_survey`, but at the ticks of a steady clock if the stamps only scatter about one."""
        clock, blocks = self._survey(snapshots)
        as_stamped = self.robust is False or self.time_varying
        if as_stamped or (steady := steady_clock(snapshots.times, blocks)) is None:
            return clock, blocks
        ticks = steady.snapshot_steps(snapshots.times)
        return steady, self._blocks(snapshots.slabs, snapshots.layout, ticks)

    def _fit_record(self, record: Record, weights: Any) -> Self:
        snapshots = record.snapshots
        weights = sensor_weights(weights, snapshots.layout)
        clock, blocks = self._on_a_clock(snapshots)
        typical = self._typical(record.errors, blocks)
        scaling, held = scaled_inputs([record], blocks)
        found = Fitter(self.settings, snapshots.layout, clock, held, np.zeros(0), typical)(blocks)
        scaling = (
            scaling.of_record(held, found.delays) if scaling and held and found.delays else None
        )
        warnings = self._become(found, snapshots, clock, blocks, scaling, typical, weights)
        self._fitted.error_columns = record.error_columns
        self._note_gaps(record.inputs)
        self._warn(self._finish(blocks.times, warnings))
        return self

    @progress.shown()
    def fit_many(
        self,
        records: Sequence[Any],
        times: Any = None,
        inputs: Any = None,
        errors: Any = None,
        *,
        weights: Any = None,
    ) -> Self:
        """Fit one system to several records, each from a start of its own.

        The model then stands at the end of the last record. `apply` gives any other's fit.

        Parameters
        ----------
        records : list of (d, m_i) data
            Each as ``X`` in `fit`, on the same sensors, and of any length.
        times, inputs, errors : list, optional
            One entry for each record, as in `fit`.
        weights : optional
            As in `fit`, for all the records.

        Returns
        -------
        self
        """
        self._require_constant_rates("fit_many")
        given, values = as_records(records, times, inputs, errors)
        if len(given) == 1:
            return self._fit_record(given[0], weights)
        (clock, steps), last = end_to_end(given), given[-1]
        joined, layout = np.hstack(values) * 1.0, last.snapshots.layout
        weights = sensor_weights(weights, layout)
        blocks = self._blocks(lambda: [joined], layout, np.concatenate(steps))
        sizes = [own for record in given if (own := record.errors_like(layout)) is not None]
        typical = self._typical(np.hstack(sizes) if sizes else None, blocks)
        scaling, held = scaled_inputs(given, blocks)
        restarts = np.array([each[0] for each in steps[1:]])
        found = Fitter(self.settings, layout, clock, held, restarts, typical)(blocks)

        tail = _last_record(joined, blocks, found, restarts[-1])
        if scaling and held and found.delays:
            held = HeldInputs(tail.all_times, held.values[-len(steps[-1]) :])
            scaling = scaling.of_record(held, found.delays)
        ended = self._on_record(found.model, *as_the_model_sees(tail, held, scaling))[0]
        ended.stand_for(found.model)
        outliers = found.outliers.since(restarts[-1]) if found.outliers else found.outliers
        found = found._replace(model=ended, outliers=outliers)

        blocks.widest_values = values[-1][blocks.widest_sensor]
        warnings = self._become(found, last.snapshots, clock, blocks, scaling, typical, weights)
        self._fitted.error_columns = last.error_columns
        self._fitted.notes.append(_ONE_SYSTEM)
        self._note_gaps(*(record.inputs for record in given))
        self._warn(self._finish(blocks.times, warnings))
        return self

    def _on_record(
        self, model: WhitenedModel, blocks: SensorBlocks, held: HeldInputs | None
    ) -> tuple[WhitenedModel, list[str]]:
        """The same system after another record, and any warnings."""
        rules = Rules(driven=False if self.driven is False else None, growth=self.growth)
        return Dynamics.of(model, blocks.all_times).on(blocks, model.inputs and held, rules)

    @progress.shown()
    def apply(self, X: Any, t: Any = None, inputs: Any = None, errors: Any = None) -> Self:
        """A new model with these rates and modes, and the state of another record.

        Parameters
        ----------
        X, t, inputs, errors
            As in `fit`, on the same sensors. A few snapshots are enough, at any time. Of a field,
            a few sensors are enough too: leave the others NaN, and they are estimated.

        Returns
        -------
        KalmanDMD
            This one stays as it is.
        """
        return self._applied(Record.of(X, t, inputs, errors, self._fitted.error_columns))

    def _applied(self, record: Record) -> Self:
        self._require_constant_rates("apply")
        fitted = self._fitted
        (snapshots, clock, values), model = self._another(record), fitted.model
        steps = clock.snapshot_steps(snapshots.times)
        held = self._held_inputs(record.inputs, steps, "apply")
        left_out = model.sensors.known(values)[1]
        values = np.where(model.sensors.active[:, None], values, np.nan)
        clipping = fitted.clipping and replace(fitted.clipping, count=0)
        known = clipping.taken_from(values) if clipping else values
        errors = self._relative(record.errors_like(fitted.layout), values, "apply")
        blocks = SensorBlocks(lambda: [known], len(known), steps, errors)
        held = held and with_gaps_filled(held, blocks)
        inputs = fitted.inputs and held and fitted.inputs.of_record(held, fitted.inputs.delays)
        seen, held = as_the_model_sees(blocks, held, inputs)
        found = screened(lambda part, _: self._on_record(model, part, held), seen, self.robust)
        found = found._replace(warnings=found.warnings + left_out, clipping=clipping)
        blocks.widest_values = values[blocks.widest_sensor]
        twin = copy.copy(self)
        warnings = twin._become(
            found, snapshots, clock, blocks, inputs, fitted.typical_errors, fitted.weights
        )
        twin._fitted.error_columns = fitted.error_columns
        twin._note_gaps(record.inputs)
        if not self.keep_history:
            found.model.forget_history()
        self._warn(warnings)
        return twin

    def _relative(self, errors: Array | None, values: Array, action: str) -> Array | None:
        """The errors of (d, n) further values over the typical ones, which are the default."""
        if (typical := self._fitted.typical_errors) is not None:
            return np.ones(values.shape) if errors is None else relative_errors(errors, typical)
        if errors is not None:
            raise DataError(f"this model was fitted without errors, so {action} takes none")
        return None

    @progress.shown()
    def update(self, y: Any, t: Any = None, inputs: Any = None, errors: Any = None) -> Self:
        """Take in later snapshots. If that fails or is interrupted, the model stays as it was.

        An onset, a level shift or a sudden change of a rate among them joins the `events`. After
        every 256 snapshots or more the checks are repeated, so the verdict can fall and recover.

        Parameters
        ----------
        y, t
            As in `Estimator.update`.
        inputs : (k,) or (k, n), optional
            Those at these snapshots, if the fit had inputs. At a NaN the last value holds.
        errors : (d, n) or (n,), optional
            Of these values, if the fit had errors. By default they are the typical ones.

        Returns
        -------
        self
        """
        return self._update(y, t, inputs, errors)

    def _take_in(self, record: Record, values: Array) -> list[str]:
        fitted, times = self._fitted, record.snapshots.times
        steps = fitted.clock.continued(fitted.times[-1], times).snapshot_steps(times)
        self._take_inputs(record.inputs, steps)
        errors = self._relative(record.errors_like(fitted.layout), values, "an update")
        known = fitted.clipping.taken_from(values) if fitted.clipping else values
        watching = fitted.model.takes_events and self.driven is not False
        warnings = Stream(fitted, watching).update(later := Later(known, steps, errors))
        warnings = fitted.take_in(times, values, warnings) + recheck(fitted, later)
        fitted.rate_log = fitted.rate_log and fitted.rate_log.followed_by(fitted.present_rates())
        return warnings

    def frequency_response(self, frequencies: Any, return_std: bool = False) -> Any:
        """From each input to each sensor, for inputs that are held over one median step.

        Parameters
        ----------
        frequencies : (n,)
            In cycles per unit of time.
        return_std : bool
            Also return the standard error of each complex value.

        Returns
        -------
        response : (d, k, n) complex
        std : (d, k, n), only with ``return_std``
        """
        both = frequency_response(self._whole, frequency_list(frequencies))
        return both if return_std else both[0]

    def spectral_modes(self, frequencies: Any, count: int = 3) -> tuple[Array, Any]:
        """The shapes that hold the most energy at each frequency, as spectral POD gives them.

        They are the eigenvectors of the model's cross-spectral density, without the sensors' noise.

        Parameters
        ----------
        frequencies : (n,)
            In cycles per unit of time.
        count : int
            Shapes at each frequency. Any beyond those that the model has are zero.

        Returns
        -------
        energies : (n, count)
            Falling, in the unit of `power_spectrum`, and summed over the sensors with any weights.
        shapes : (d, n, count) complex
            Orthonormal under those weights. An xarray input gives them on its own coordinates,
            with the dimensions ``frequency`` and ``rank``.
        """
        self._require_constant_rates("spectral_modes")
        fitted, cycles = self._whole, frequency_list(frequencies)
        energies, shapes = spectral_modes(fitted, cycles, whole_number(count, "count", 1))
        ranks = np.arange(1, count + 1)
        return energies, fitted.layout.wrap_shapes(shapes, frequency=cycles, rank=ranks)

    def best_sensors(self, count: int) -> Any:
        """The sensors from which `apply` estimates the whole field best, under any weights.

        Parameters
        ----------
        count : int

        Returns
        -------
        (count,) array of row numbers, or index of labels if the data have any
            In the order of the data.
        """
        self._require_constant_rates("best_sensors")
        layout, places = (
            self._fitted.layout,
            best_sensors(self._whole, whole_number(count, "count", 1)),
        )
        return places if layout.kind == "array" else layout.sensor_names()[places]

    @property
    def events(self) -> pd.DataFrame:
        """A row for each onset, level shift and rate change, with its ``time`` and ``kind``.

        The time is that of the first snapshot that shows it. An onset's size is the peak of the
        ringing that it starts, and a shift's is the new level less the old. Both are those at the
        ``sensor`` that shows the event most clearly. A rate change has the ``row`` of the `table`
        that changed, and its ``size`` is that of the ``quantity``, which is a column of that table.
        """
        return event_frame(self._fitted)

    @property
    def delays(self) -> Any:
        """How late (k,) each input acts, in the unit of the times. Before a fit, the setting."""
        if "_fitted" not in vars(self):
            return self._delays
        inputs = self._fitted.inputs
        return inputs.delays.steps * self._fitted.clock.step if inputs else np.zeros(0)

    @property
    def delays_std(self) -> Array:
        """Their standard errors (k,); NaN where a delay was given, or none was found."""
        inputs = self._fitted.inputs
        return inputs.delays.errors * self._fitted.clock.step if inputs else np.zeros(0)

    @property
    def noise_std(self) -> Array:
        """Standard deviation (d,) of each sensor's noise, as given or as estimated."""
        return whole_of(self._fitted.model).noise_std()

    @property
    def drift_std(self) -> Array:
        """The ``drift`` (r, 2) in use for each growth rate and frequency; zero if constant."""
        return self._model.drift_std() / self._fitted.clock.step**2.5

    @property
    def filtered_data(self) -> Any:
        """Each snapshot (d, m) as a time-varying filter estimated it on arrival."""
        return self._fitted.on_record(self._model.filtered(self._fitted.past_steps()))
