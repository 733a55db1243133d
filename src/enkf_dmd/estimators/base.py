"""The interface that all estimators share. A subclass only says how to fit a model."""

import inspect
import warnings
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.core.arrays import Array, bounded_exp
from enkf_dmd.core.blocks import SensorBlocks
from enkf_dmd.core.checks import whole_number
from enkf_dmd.core.model import Model
from enkf_dmd.core.result import Decomposition
from enkf_dmd.data.new_snapshots import new_snapshots
from enkf_dmd.data.snapshots import as_snapshots
from enkf_dmd.data.time_axis import Clock, require_increasing
from enkf_dmd.errors import DataError, FitWarning
from enkf_dmd.files.netcdf import PathLike, write_dataset
from enkf_dmd.files.saved_fit import to_dataset
from enkf_dmd.fitted import AnyModel, Fitted
from enkf_dmd.memory import require_memory, require_room_to_fit
from enkf_dmd.views.table import mode_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Estimator(ABC, Generic[AnyModel]):
    """Base of `ExactDMD`, `CompressedDMD`, `ExtendedDMD`, `EnKFDMD` and `KalmanDMD`."""

    rank: int | None
    time_varying: bool = False
    keep_history: bool = True
    has_uncertainty: bool = False

    _models: ClassVar[tuple[type[Model], ...]]  # those that `_fit` may return
    _streams: bool = False  # whether a fit reads the data in blocks
    _fitted: Fitted[AnyModel]

    def __getattr__(self, name: str) -> Any:
        if "_fitted" not in self.__dict__ and (name == "_fitted" or hasattr(type(self), name)):
            raise AttributeError(f"this {type(self).__name__} is not fitted yet; call fit first")
        return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        settings = ", ".join(f"{key}={value!r}" for key, value in self.settings.items())
        return f"{type(self).__name__}({settings})"

    @abstractmethod
    def _fit(self, blocks: SensorBlocks, clock: Clock) -> tuple[AnyModel, list[str]]:
        """Return the fitted model and any doubts about it; ``blocks.times`` are in steps."""

    @property
    def _model(self) -> AnyModel:
        return self._fitted.model

    def fit(self, X: Any, t: Any = None) -> Self:
        """Estimate the modes and their rates.

        Parameters
        ----------
        X : (d, m) or (m,) array, xarray.DataArray, pandas.DataFrame or pandas.Series
            Sensors by snapshots; a frame has a row for each snapshot. NaN is a missing value.
        t : (m,) numbers or dates, or str, optional
            The times, or the name of the dimension or column that holds them. By default
            they come from the labels of ``X``, or are 0, 1, 2, ...

        Returns
        -------
        self
        """
        snapshots = as_snapshots(X, t)
        if len(snapshots.times) < 3:
            raise DataError(
                f"too few snapshots: {len(snapshots.times)}, and at least 3 are needed; "
                "an array is (sensors, snapshots)"
            )
        clock = Clock.of(snapshots.times)
        sensors = snapshots.layout.space.size
        require_room_to_fit(sensors, len(snapshots.times), self.rank, self._streams)
        blocks = SensorBlocks(snapshots.slabs, sensors, clock.steps(snapshots.times))
        if blocks.shape[1] < 3 or blocks.counts.max() < 3:
            raise DataError("too few snapshots: no sensor has 3 values")
        if blocks.stuck.all():
            raise DataError("the data are constant in time, so there are no dynamics to find")
        model, notes = self._fit(blocks, clock)
        self._fitted = Fitted(
            estimator=type(self).__name__,
            settings=self.settings,
            model=model,
            layout=snapshots.layout,
            clock=clock,
            real=blocks.real,
            traced_sensor=blocks.widest_sensor,
        )
        self._advance(snapshots.times, blocks.widest_values, notes)
        return self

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
        values, times = new_snapshots(y, t, self._fitted.layout)
        if not values.shape[1]:
            return self
        fitted, axis = self._fitted, self._fitted.layout.axis
        times = self._fitted.following(values.shape[1]) if times is None else times
        if times[0] <= fitted.times[-1]:
            raise DataError(
                f"the new data start at {axis.show(times[0])}, but the fit already runs to "
                f"{axis.show(fitted.times[-1])}"
            )
        require_increasing(times, axis)
        if fitted.real and np.iscomplexobj(values):
            raise DataError("the new data do not match the fit: they are complex, and it is real")
        values = values.astype(float if fitted.real else complex, copy=False)
        notes = self._model.update(values, fitted.clock.steps(times))
        self._advance(times, values[fitted.traced_sensor], notes)
        return self

    def _advance(self, times: Array, traced: Array, notes: list[str]) -> None:
        for note in self._fitted.advance(times, traced, notes):
            warnings.warn(note, FitWarning, stacklevel=3)

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments."""
        names = inspect.signature(type(self)).parameters
        return {name: getattr(self, name) for name in names if name != "svd_rank"}

    @property
    def warnings(self) -> list[str]:
        """Every reason found so far to doubt this fit."""
        return list(self._fitted.notes)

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
        """Amplitudes (r,) at the first snapshot, or at the last if the model is time-varying."""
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
        needed = 8.0 * (2 + return_std) * self._fitted.layout.space.size * len(numbers)
        require_memory(needed, f"a forecast of {len(numbers)} snapshots")
        steps = self._fitted.clock.steps(numbers)
        mean = self._fitted.layout.wrap_snapshots(self._model.predict(steps), numbers)
        if not return_std:
            return mean
        return mean, self._fitted.layout.wrap_snapshots(
            self._model.predict_std(steps, include_noise), numbers
        )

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

    def summary(self) -> pd.DataFrame:
        """A table with a row for each mode: period, growth rate and share, with errors."""
        return mode_frame(self._fitted)

    def plot_summary(self, forecast: int | None = None) -> "Figure":
        """Draw the spectrum, leading modes, fit, forecast, rates over time and residuals.

        The series shown is that of the sensor with the largest range.

        Parameters
        ----------
        forecast : int, optional
            Steps to forecast; by default a fifth of the record.
        """
        from enkf_dmd.views.summary import plot_summary  # Matplotlib is slow to import

        return plot_summary(self._fitted, forecast)

    def to_dataset(self) -> xr.Dataset:
        """Everything that `save` writes."""
        return to_dataset(self._fitted)

    def save(self, path: PathLike) -> None:
        """Write the fit to a NetCDF-4 file, atomically; `enkf_dmd.load` reads it."""
        write_dataset(self.to_dataset(), path)
