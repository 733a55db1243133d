"""The interface that all estimators share. A subclass only says how to fit a model."""

import inspect
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self
from warnings import warn

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.core.arrays import Array, bounded_exp
from enkf_dmd.core.blocks import RemoteSlabs, SensorBlocks, Slabs
from enkf_dmd.core.checks import frequency_list, whole_number
from enkf_dmd.core.diagnostics import Evidence, diagnose, growth_check, residual_evidence
from enkf_dmd.core.history import Step
from enkf_dmd.core.model import Model
from enkf_dmd.core.result import Decomposition
from enkf_dmd.data.layout import Layout
from enkf_dmd.data.new_snapshots import new_snapshots
from enkf_dmd.data.records import Record
from enkf_dmd.data.snapshots import Snapshots, as_snapshots
from enkf_dmd.data.time_axis import Clock, require_increasing
from enkf_dmd.data.weights import sensor_weights
from enkf_dmd.errors import DataError, FitWarning
from enkf_dmd.files.forecast import Forecast, write_forecast
from enkf_dmd.files.netcdf import write_dataset
from enkf_dmd.files.paraview import write_cycle, write_modes
from enkf_dmd.files.safe import PathLike
from enkf_dmd.files.saved_fit import to_dataset
from enkf_dmd.fitted import AnyModel, Fitted
from enkf_dmd.memory import require_memory, require_room_to_fit
from enkf_dmd.views.power import model_spectrum
from enkf_dmd.views.table import mode_frame
from enkf_dmd.views.verdict import check_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _callers_depth() -> int:
    """How far up the stack the user's own code is."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, depth = frame.f_back, depth + 1
    return depth


class Estimator(Generic[AnyModel]):
    """Base of `KalmanDMD`, `NonlinearDMD`, the paper's `EnKFDMD` and its three baselines."""

    rank: int | None
    time_varying: bool = False
    keep_history: bool = True
    has_uncertainty: bool = False

    _models: ClassVar[tuple[type[Model], ...]]  # those that `_fit` may return
    _streams: bool = False  # whether a fit reads the data in blocks
    _warns_of_checks: bool = False  # the paper's methods run as published, and fail many
    _fitted: Fitted[AnyModel]

    def __getattr__(self, name: str) -> Any:
        if "_fitted" not in self.__dict__ and (name == "_fitted" or hasattr(type(self), name)):
            raise AttributeError(f"this {type(self).__name__} is not fitted yet; call fit first")
        return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        settings = ", ".join(f"{key}={value!r}" for key, value in self.settings.items())
        return f"{type(self).__name__}({settings})"

    def _fit(self, blocks: SensorBlocks, clock: Clock) -> tuple[AnyModel, list[str]]:
        """Return the fitted model and its warnings; ``blocks.times`` are in steps."""
        raise NotImplementedError

    @property
    def _model(self) -> AnyModel:
        return self._fitted.model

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
        fitted, evidence = self._fitted, self._evidence(blocks)
        fitted.log_likelihood = evidence.log_likelihood
        rates, span = model.present_rates(), float(np.ptp(blocks.times))
        fitted.measured = [*diagnose(evidence, rates, clock.step), growth_check(rates, span)]
        failed = [check.advice for check in fitted.measured if not check.passed]
        doubt = snapshots.doubt_the_axis(is_sound=not (failed or warnings))
        warnings = doubt + warnings + failed * self._warns_of_checks
        return fitted.advance(snapshots.times, blocks.widest_values, warnings)

    def _evidence(self, blocks: SensorBlocks) -> Evidence:
        """What the new fit is checked by: unless the model knows better, its residuals."""
        values = blocks.dense()
        errors = values - self._model.predict(blocks.times)[blocks.active] / blocks.scale
        return residual_evidence(blocks.times, values, errors, blocks.scale)

    def update(self, y: Any, t: Any = None) -> Self:
        """Take in later snapshots. If they are refused, the model stays as it was.

        Parameters
        ----------
        y : (d,) or (d, n) array, or labelled data like those that were fitted
        t : scalar or (n,), optional
            By default from the labels of ``y``, or the next n steps.

        Returns
        -------
        self
        """
        values, times = self._later(y, t)
        if len(times):
            warnings = self._model.update(values, self._fitted.clock.steps(times))
            self._warn(self._fitted.advance(times, values[self._fitted.traced_sensor], warnings))
        return self

    def _later(self, y: Any, t: Any) -> tuple[Array, Array]:
        """The (d, n) values and (n,) times of an update, if it can be made."""
        fitted, axis = self._fitted, self._fitted.layout.axis
        values, times = new_snapshots(y, t, fitted.layout)
        times = fitted.following(values.shape[1]) if times is None else times
        if len(times) and times[0] <= fitted.times[-1]:
            raise DataError(
                f"the new data start at {axis.show(times[0])}, but the fit already runs to "
                f"{axis.show(fitted.times[-1])}"
            )
        require_increasing(times, axis)
        return self._of_our_kind(values), times

    def _another(self, record: Record) -> tuple[Snapshots, Clock, Array]:
        """Another record with this fit's labels and step, and its (d, m) values in their order."""
        fitted, snapshots = self._fitted, record.snapshots
        clock = replace(fitted.clock, origin=float(snapshots.times[0]))
        layout = replace(fitted.layout, axis=snapshots.layout.axis)
        values = self._of_our_kind(record.values_like(fitted.layout))
        return replace(snapshots, layout=layout), clock, values

    def _of_our_kind(self, values: Array) -> Array:
        if self._fitted.real and np.iscomplexobj(values):
            raise DataError("the new data do not match the fit: they are complex, and it is real")
        return values.astype(float if self._fitted.real else complex, copy=False)

    @staticmethod
    def _warn(warnings: list[str]) -> None:
        for text in warnings:
            warn(text, FitWarning, stacklevel=_callers_depth())

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments."""
        names = inspect.signature(type(self)).parameters
        return {name: self._setting(name) for name in names if name != "svd_rank"}

    def _setting(self, name: str) -> Any:
        return getattr(self, name)

    @property
    def warnings(self) -> list[str]:
        """Every reason found so far to doubt this fit."""
        return list(self._fitted.warnings)

    @property
    def verdict(self) -> str:
        """How far to trust this fit: that of the worst of its `checks`.

        "good" if the model describes the data, so that the error bars hold. "approximate" if the
        modes are probably right, but the error bars are rough. "poor" if it should not be used.
        """
        return self._fitted.verdict

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each diagnostic: its figure, whether it passed, and if not what to try."""
        return check_frame(self._fitted)

    @property
    def search_steps(self) -> pd.DataFrame:
        """A row for each model that the fit weighed, in the order in which it did so.

        The stage "search" has the changes to a model's terms, and "choice" the final
        comparison of the models. Within a stage, a lower ``criterion`` is better. The paper's
        methods weigh none.
        """
        return pd.DataFrame(self._fitted.steps, columns=list(Step._fields))

    @property
    def log_likelihood(self) -> float:
        """Of the record that was fitted, in its own units, as a Gaussian density with no penalty.

        It leaves out outliers and the snapshots of later updates. A method with no model of the
        noise counts its residuals as white.
        """
        return self._fitted.log_likelihood

    @property
    def result(self) -> Decomposition:
        """Rates, modes, amplitudes and their uncertainty, as plain arrays."""
        return self._fitted.result

    @property
    def dt(self) -> float:
        """The median step of the fitted snapshots, in days if the times are dates."""
        return self._fitted.clock.median_step

    @property
    def times(self) -> Any:
        """The (m,) times of all snapshots so far."""
        return self._fitted.layout.axis.decode(self._fitted.past_times())

    @property
    def rates(self) -> Array:
        """Continuous-time eigenvalues (r,): growth rate + i * angular frequency."""
        return self.result.rates

    @property
    def eigs(self) -> Array:
        """Discrete-time eigenvalues (r,): ``exp(rates * dt)``."""
        return np.exp(self.rates * self.dt)

    @property
    def modes(self) -> Any:
        """Unit-norm modes (d, r), on the input's coordinates."""
        return self._fitted.layout.wrap_modes(self.result.modes)

    @property
    def modes_std(self) -> Any:
        """Standard errors (d, r) of the modes' entries; None for a baseline."""
        spread = self.result.modes_std
        return None if spread is None else self._fitted.layout.wrap_modes(spread)

    @property
    def amplitudes(self) -> Array:
        """Amplitudes (r,) at ``result.reference_time``."""
        return self.result.amplitudes

    @property
    def rates_cov(self) -> Array | None:
        """Covariance (r, 2, 2) of each rate's real and imaginary part; None for a baseline."""
        return self.result.rates_cov

    @property
    def reconstructed_data(self) -> Any:
        """The fit (d, m) at the times of the snapshots."""
        return self._fitted.on_record(self._model.predict(self._fitted.past_steps()))

    def future_times(self, steps: int) -> Any:
        """The next (steps,) times after the last snapshot; monthly dates stay monthly."""
        return self._fitted.layout.axis.decode(
            self._fitted.following(whole_number(steps, "steps", 1))
        )

    def forecast(self, times: Any, return_std: bool = False, *, include_noise: bool = True) -> Any:
        """Evaluate the model at any times, inside the record or outside it.

        Parameters
        ----------
        times : (n,) numbers or dates
        return_std : bool
            Also return standard deviations.
        include_noise : bool
            Whether those describe a new measurement, or the noise-free signal.

        Returns
        -------
        mean : (d, n), labelled like the input
        std : (d, n), only with ``return_std``
        """
        numbers = self._fitted.layout.axis.encode(times)
        return self._forecast(self._model, numbers, return_std, include_noise)

    def _forecast(self, model: Model, times: Array, return_std: bool, include_noise: bool) -> Any:
        layout, steps = self._fitted.layout, self._fitted.clock.steps(times)
        needed = 8.0 * (2 + return_std) * self._fitted.sensors_held * len(times)
        require_memory(needed, f"a forecast of {len(times)} snapshots")
        mean = layout.wrap_snapshots(model.predict(steps), times)
        if not return_std:
            return mean
        return mean, layout.wrap_snapshots(model.predict_std(steps, include_noise), times)

    def power_spectrum(self, frequencies: Any) -> Array:
        """The model's spectral density, to lay over `scipy.signal.welch` of the data.

        It is one-sided for real data. A line has no width of its own, so it is drawn as Welch's
        method would with segments of a quarter of the record.

        Parameters
        ----------
        frequencies : (n,)
            In cycles per unit of time.

        Returns
        -------
        (d, n) array
            In the data's unit squared, per unit of frequency.
        """
        return model_spectrum(self._fitted, frequency_list(frequencies))

    def rate_history(self, smoothed: bool = True, return_std: bool = False) -> Any:
        """The rates at every snapshot; a mode keeps its column.

        Parameters
        ----------
        smoothed : bool
            Use all the data, or give the filter's estimate at each step.
        return_std : bool
            Also return standard errors.

        Returns
        -------
        rates : (m, r) complex
        std : (m, r, 2), only with ``return_std``
            Of the real and the imaginary part; None for a baseline.
        """
        rates, spread = self._fitted.rate_history(smoothed)
        return (rates, spread) if return_std else rates

    def koopman_eigs(self, smoothed: bool = True) -> Array:
        """Eigenvalues (m, r) of the operator from the first snapshot to each later one."""
        steps = self._fitted.past_steps()
        rates = self._model.history(steps, smoothed)[0]
        pieces = np.diff(steps, prepend=0)[:, None] * (rates + np.vstack([rates[:1], rates[:-1]]))
        return bounded_exp(np.cumsum(pieces / 2, axis=0))

    def summary(self, sensor: Any = None) -> pd.DataFrame:
        """A row for each mode: its period, growth rate, share, kind, frequency and damping.

        Each number has a standard error. A trend has its slope, and a fit with known periods has
        the amplitude and the phase (of a cosine, in degrees, at the first snapshot) of each line.

        Parameters
        ----------
        sensor : label or int, optional
            Where amplitude and phase are taken; by default at the sensor with the largest range.
        """
        place = None if sensor is None else self._fitted.layout.find_sensor(sensor)
        return mode_frame(self._fitted, place)

    def plot_summary(self, forecast: int | None = None) -> "Figure":
        """Draw the fit and forecast, power spectrum, rates, residuals and leading modes.

        The series shown is that of the sensor with the largest range.

        Parameters
        ----------
        forecast : int, optional
            Steps to forecast; by default a fifth of the record.
        """
        from enkf_dmd.views.summary import plot_summary  # Matplotlib is slow to import

        return plot_summary(self._fitted, forecast)

    def export(
        self, path: PathLike, *, play: int | None = None, frames: int = 24, times: Any = None
    ) -> None:
        """Write results onto the mesh or the grid of the data, for ParaView.

        Parameters
        ----------
        path : str or path
            A .vtu file gets every mode with its errors. A .pvd file gets a series in time.
        play : int, optional
            The row of the table, counted from 1, whose period that series runs through.
        frames : int
            In that period.
        times : (n,) numbers or dates, optional
            At which the series holds the forecast instead.
        """
        if play is not None and times is not None:
            raise DataError("give play or times, not both")
        if times is not None:
            numbers = self._fitted.layout.axis.encode(times)
            forecast = Forecast.of(self._fitted, numbers, self._planned(numbers, None))
            write_forecast(forecast, Path(path))
        elif play is not None:
            row, count = whole_number(play, "play", 1), whole_number(frames, "frames", 2)
            write_cycle(self._fitted, row, count, path)
        else:
            write_modes(self._fitted, path)

    def _planned(self, times: Array, inputs: Any) -> AnyModel:
        """The model that forecasts to (n,) times, under any planned inputs."""
        return self._model

    def to_dataset(self) -> xr.Dataset:
        """Everything that `save` writes."""
        return to_dataset(self._fitted)

    def save(self, path: PathLike) -> None:
        """Write the fit to a NetCDF-4 file, atomically; `enkf_dmd.load` reads it."""
        write_dataset(self.to_dataset(), path)
