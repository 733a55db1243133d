"""The interface that all estimators share. Subclasses see only arrays, and time in steps."""

import inspect
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.data.layout import Layout
from enkf_dmd.data.netcdf import PathLike, write_dataset
from enkf_dmd.data.new_snapshots import new_snapshots
from enkf_dmd.data.snapshots import as_snapshots
from enkf_dmd.data.time_axis import Clock, require_increasing
from enkf_dmd.errors import DataError, FitWarning
from enkf_dmd.estimators import fit_file
from enkf_dmd.estimators.result import Decomposition
from enkf_dmd.estimators.settings import whole_number
from enkf_dmd.memory import require_memory, require_room_to_fit
from enkf_dmd.numerics.arrays import Array, bounded_exp
from enkf_dmd.numerics.blocks import SensorBlocks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

State = TypeVar("State")

_RECENT = 4  # times that a model without history still keeps, to continue its calendar


@dataclass
class Record:
    """What any fitted model knows about its snapshots: their times, and one sensor's values."""

    clock: Clock
    times: list[float]
    real: bool
    traced_sensor: int
    trace: list[complex]


class Estimator(ABC, Generic[State]):
    """Base of `ExactDMD`, `CompressedDMD`, `ExtendedDMD`, `EnKFDMD` and `KalmanDMD`."""

    rank: int | None
    time_varying: bool = False
    keep_history: bool = True
    has_uncertainty: bool = False

    _streams: bool = False
    _state: State
    _record: Record
    _layout: Layout
    _notes: list[str]
    _result: Decomposition | None = None

    def __getattr__(self, name: str) -> Any:
        if "_state" not in self.__dict__ and (
            name in ("_state", "_record", "_layout", "_notes") or hasattr(type(self), name)
        ):
            raise AttributeError(f"this {type(self).__name__} is not fitted yet; call fit first")
        return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        settings = ", ".join(f"{key}={value!r}" for key, value in self.settings.items())
        return f"{type(self).__name__}({settings})"

    @abstractmethod
    def _fit(self, blocks: SensorBlocks, clock: Clock) -> tuple[State, list[str]]:
        """Return the fitted state and any doubts about it; ``blocks.times`` are in steps."""

    @abstractmethod
    def _update(self, values: Array, steps: Array) -> list[str]:
        """Take in (d, n) values, or raise before changing anything; return any doubts."""

    @abstractmethod
    def _decompose(self) -> Decomposition:
        """The present result, with time in steps."""

    @abstractmethod
    def _predict(self, steps: Array) -> Array:
        """The (d, n) signal."""

    @abstractmethod
    def _state_type(self) -> type[State]:
        """The dataclass that a saved state is read into."""

    def _predict_std(self, steps: Array, include_noise: bool) -> Array:
        raise DataError(f"{type(self).__name__} has no uncertainty; KalmanDMD does")

    def _predict_sensor(self, steps: Array, sensor: int) -> tuple[Array, Array | None]:
        """Mean (n,) and, if there is one, standard deviation of one sensor's measurements."""
        spread = self._predict_std(steps, True)[sensor] if self.has_uncertainty else None
        return self._predict(steps)[sensor], spread

    def _history(self, steps: Array, smoothed: bool) -> tuple[Array, Array | None]:
        """Rates (m, r) a step, and their (m, r, 2) standard errors if there are any."""
        return np.tile(self._decompose().rates, (len(steps), 1)), None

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
        self._state, notes = self._fit(blocks, clock)
        self._layout, self._notes = snapshots.layout, []
        self._record = Record(clock, [], blocks.real, blocks.widest_sensor, [])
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
        values, times = new_snapshots(y, t, self._layout)
        if not values.shape[1]:
            return self
        record, axis = self._record, self._layout.axis
        times = self._following(values.shape[1]) if times is None else times
        if times[0] <= record.times[-1]:
            raise DataError(
                f"the new data start at {axis.show(times[0])}, but the fit already runs to "
                f"{axis.show(record.times[-1])}"
            )
        require_increasing(times, axis)
        if record.real and np.iscomplexobj(values):
            raise DataError("the new data do not match the fit: they are complex, and it is real")
        values = values.astype(float if record.real else complex, copy=False)
        notes = self._update(values, record.clock.steps(times))
        self._advance(times, values[record.traced_sensor], notes)
        return self

    def _advance(self, times: Array, traced: Array, notes: list[str]) -> None:
        self._result = None
        self._record.times.extend(times.tolist())
        self._record.trace.extend(traced.tolist())
        if not self.keep_history:
            del self._record.times[:-_RECENT], self._record.trace[:-_RECENT]
        fresh = [note for note in dict.fromkeys(notes) if note not in self._notes]
        self._notes.extend(fresh)
        for note in fresh:
            warnings.warn(note, FitWarning, stacklevel=3)

    def _following(self, count: int) -> Array:
        recent = np.array(self._record.times[-_RECENT:])
        return self._layout.axis.following(recent, self.dt, count)

    def _past_steps(self) -> Array:
        if not self.keep_history:
            raise DataError("this model keeps no history; fit it with keep_history=True")
        return self._record.clock.steps(np.array(self._record.times))

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments."""
        names = inspect.signature(type(self)).parameters
        return {name: getattr(self, name) for name in names if name != "svd_rank"}

    @property
    def warnings(self) -> list[str]:
        """Every reason found so far to doubt this fit."""
        return list(self._notes)

    @property
    def result(self) -> Decomposition:
        """Rates, modes, amplitudes and their uncertainty, as plain arrays."""
        if self._result is None:
            found, clock = self._decompose(), self._record.clock
            self._result = replace(
                found,
                rates=found.rates / clock.step,
                rates_cov=None if found.rates_cov is None else found.rates_cov / clock.step**2,
                reference_time=clock.origin + found.reference_time * clock.step,
            )
        return self._result

    @property
    def dt(self) -> float:
        """The median step of the fitted snapshots, in days if the times are dates."""
        return self._record.clock.median_step

    @property
    def times(self) -> Any:
        """The (m,) times of all snapshots so far."""
        self._past_steps()
        return self._layout.axis.decode(np.array(self._record.times))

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
        return self._layout.wrap_modes(self.result.modes)

    @property
    def modes_std(self) -> Any:
        """Standard errors (d, r) of the modes' entries; None for a baseline."""
        spread = self.result.modes_std
        return None if spread is None else self._layout.wrap_modes(spread)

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
        values = self._predict(self._past_steps())
        return self._layout.wrap_snapshots(values, np.array(self._record.times))

    def future_times(self, steps: int) -> Any:
        """The next (steps,) times after the last snapshot; monthly dates stay monthly."""
        return self._layout.axis.decode(self._following(whole_number(steps, "steps", 1)))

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
        numbers = self._layout.axis.encode(times)
        needed = 8.0 * (2 + return_std) * self._layout.space.size * len(numbers)
        require_memory(needed, f"a forecast of {len(numbers)} snapshots")
        steps = self._record.clock.steps(numbers)
        mean = self._layout.wrap_snapshots(self._predict(steps), numbers)
        if not return_std:
            return mean
        return mean, self._layout.wrap_snapshots(self._predict_std(steps, include_noise), numbers)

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
        rates, spread = self._history(self._past_steps(), smoothed)
        step = self._record.clock.step
        if not return_std:
            return rates / step
        return rates / step, None if spread is None else spread / step

    def koopman_eigs(self, smoothed: bool = True) -> Array:
        """Eigenvalues (m, r) of the operator from the first snapshot to each later one."""
        steps = self._past_steps()
        rates = self._history(steps, smoothed)[0]
        pieces = np.diff(steps, prepend=0)[:, None] * (rates + np.vstack([rates[:1], rates[:-1]]))
        return bounded_exp(np.cumsum(pieces / 2, axis=0))

    def summary(self) -> pd.DataFrame:
        """A table with a row for each mode: period, growth rate and share, with errors."""
        columns = {name: values for name, (values, _, _) in fit_file.mode_table(self).items()}
        return pd.DataFrame(columns).rename_axis("mode")

    def plot_summary(self, forecast: int | None = None) -> "Figure":
        """Draw the spectrum, leading modes, fit, forecast, rates over time and residuals.

        The series shown is that of the sensor with the largest range.

        Parameters
        ----------
        forecast : int, optional
            Steps to forecast; by default a fifth of the record.
        """
        from enkf_dmd.plots.summary import plot_summary  # Matplotlib is slow to import

        return plot_summary(self, forecast)

    def to_dataset(self) -> xr.Dataset:
        """Everything that `save` writes."""
        return fit_file.to_dataset(self)

    def save(self, path: PathLike) -> None:
        """Write the fit to a NetCDF-4 file, atomically; `enkf_dmd.load` reads it."""
        write_dataset(self.to_dataset(), path)


def even_snapshots(blocks: SensorBlocks, method: str) -> Array:
    """The (active sensors, m) data in their own units, for methods that allow no gap."""
    require_even(blocks.times, -1, blocks.has_gaps, method)
    return blocks.dense() * blocks.scale


def require_even(steps: Array, last: int, gaps: bool, method: str) -> None:
    """Raise unless ``steps`` follow ``last`` one by one, with no value missing."""
    if gaps or np.abs(steps - last - 1 - np.arange(len(steps))).max() > 0.2:
        raise DataError(
            f"{method} needs evenly spaced snapshots with no missing values; "
            "KalmanDMD (--method kalman) does not"
        )
