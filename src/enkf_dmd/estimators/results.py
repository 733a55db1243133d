"""What every fitted estimator gives: its table, its signal, forecasts, figures and files."""

import copy
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Self
from warnings import warn

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.core.arguments import frequency_list, whole_number
from enkf_dmd.core.arrays import Array, bounded_exp
from enkf_dmd.core.fitted.history import Step
from enkf_dmd.core.fitted.model import Model
from enkf_dmd.core.fitted.subset import NEEDS_THE_WHOLE, Subset, whole_of
from enkf_dmd.core.result import Decomposition
from enkf_dmd.core.state_space import StateSpace
from enkf_dmd.errors import DataError, FitWarning
from enkf_dmd.files import matrices
from enkf_dmd.files.forecast import Forecast, next_times, write_forecast
from enkf_dmd.files.netcdf import write_dataset
from enkf_dmd.files.paraview import write_cycle, write_modes
from enkf_dmd.files.safe import PathLike, write_text
from enkf_dmd.files.saved_fit import to_dataset
from enkf_dmd.fitted import AnyModel, Fitted
from enkf_dmd.memory import require_memory
from enkf_dmd.spectra.power import model_spectrum
from enkf_dmd.views.history import history_frame
from enkf_dmd.views.rows import chosen_rows, row_index, row_signals, table_rows
from enkf_dmd.views.sizes import mac_frame
from enkf_dmd.views.state_space import in_users_units
from enkf_dmd.views.table import labelled_table, mode_frame
from enkf_dmd.views.verdict import check_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SELECTED = "only some rows are selected; the verdict and the bands are those of the whole model"


def _callers_depth() -> int:
    """How far up the stack the user's own code is."""
    frame, depth, ours = sys._getframe(1), 1, (f"{__package__}.", "contextlib")
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(ours):
        frame, depth = frame.f_back, depth + 1
    return depth


class Results(Generic[AnyModel]):
    """The results that all estimators share. There are d sensors, m snapshots and r rates."""

    _fitted: Fitted[AnyModel]

    def __getattr__(self, name: str) -> Any:
        if "_fitted" not in self.__dict__ and (name == "_fitted" or hasattr(type(self), name)):
            raise AttributeError(f"this {type(self).__name__} is not fitted yet; call fit first")
        return object.__getattribute__(self, name)

    @property
    def _whole(self) -> Fitted[AnyModel]:
        """The fit, for work that a selection of rows cannot do."""
        if self._fitted.is_selection:
            raise DataError(NEEDS_THE_WHOLE)
        return self._fitted

    @property
    def _model(self) -> AnyModel:
        return self._whole.model

    @staticmethod
    def _warn(warnings: list[str]) -> None:
        for text in warnings:
            warn(text, FitWarning, stacklevel=_callers_depth())

    @property
    def warnings(self) -> list[str]:
        """Every reason found so far to doubt this fit."""
        return list(self._fitted.warnings)

    @property
    def verdict(self) -> str:
        """How far to trust this fit: that of the worst of its `checks`.

        "good" if the model describes the data, so that the error bars hold. "approximate" if the
        confirmed rows hold, but the error bars are rough. "poor" if it should not be used.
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
        return self._fitted.on_record(self._fitted.model.predict(self._fitted.past_steps()))

    @property
    def residuals(self) -> Any:
        """The data less `reconstructed_data` (d, m), on the input's labels. Gaps are NaN.

        A fit keeps a copy of up to 262,144 values. It reads larger data again from the object
        that was fitted, so a saved fit of those has no residuals.
        """
        fitted = self._fitted
        return fitted.on_record(fitted.values() - fitted.model.predict(fitted.past_steps()))

    @property
    def innovations(self) -> Any:
        """The data less their forecast from one snapshot earlier (d, m), on the input's labels.

        Modes that noise drives can pass through every value, so judge such a fit by these. For
        any other fit they are the `residuals`.
        """
        fitted, values, steps = self._fitted, self._fitted.values(), self._fitted.past_steps()
        foreseen = fitted.model.foreseen(steps, None)
        return fitted.on_record(
            values - (fitted.model.predict(steps) if foreseen is None else foreseen)
        )

    def components(self, times: Any = None) -> Any:
        """What each row of the `table` adds to the signal. The parts add up to all of it.

        Parameters
        ----------
        times : (n,) numbers or dates, optional
            By default those of the snapshots.

        Returns
        -------
        (rows, d, n) array, or labelled data
            An xarray object gains the dimension ``mode``. A pandas object gains an outer level of
            columns, so that ``components()[1]`` is the first row's part.
        """
        fitted = self._fitted
        numbers = fitted.past_times() if times is None else self._times(times, None)
        planned = replace(fitted, model=self._planned(numbers, None))
        rows = row_index(table_rows(fitted))
        return fitted.layout.wrap_parts(row_signals(planned, numbers), numbers, rows)

    def select(self, rows: Any) -> Self:
        """A model with only some rows of the `table`, such as the season without the trend.

        It can reconstruct, forecast, simulate and be saved, but takes in no more data. Its rows
        are numbered anew, and their shares add up to one. Its bands are the whole model's.

        Parameters
        ----------
        rows : int, str, list of those, boolean mask, or part of the table
            The rows' numbers, which count from 1, or their kinds.

        Returns
        -------
        estimator
            A new one. This one stays as it is.
        """
        chosen, twin = chosen_rows(self._fitted, rows).values(), copy.deepcopy(self)
        fitted, model = twin._fitted, twin._fitted.model
        modes = np.unique(np.concatenate([row.modes for row in chosen])).astype(int)
        modes = model.modes[modes] if isinstance(model, Subset) else modes
        has_remainder = any(not len(row.modes) for row in chosen)
        subset: Any = Subset(whole_of(model), modes, has_remainder, fitted.real)
        notes = list(dict.fromkeys([*fitted.notes, _SELECTED]))
        twin._fitted = replace(fitted, model=subset, notes=notes, episode=None)
        return twin

    def future_times(self, steps: int) -> Any:
        """The next (steps,) times after the last snapshot; monthly dates stay monthly."""
        return self._fitted.layout.axis.decode(
            self._fitted.following(whole_number(steps, "steps", 1))
        )

    def _times(self, times: Any, steps: int | None) -> Array:
        """The (n,) numbers for either argument."""
        axis = self._fitted.layout.axis
        if (times is None) == (steps is None):
            raise DataError("give either times, or steps for that many after the last snapshot")
        if steps is not None:
            return next_times(self._fitted, whole_number(steps, "steps", 1))
        numbers = axis.encode(times)
        if axis.kind != "number" and np.ndim(times) == 0 and np.asarray(times).dtype.kind in "iuf":
            self._warn(
                [
                    f"the number {times} is taken as the one time {axis.show(numbers[0])}; for "
                    f"that many steps after the last snapshot, pass steps={times}"
                ]
            )
        return numbers

    def forecast(
        self,
        times: Any = None,
        return_std: bool = False,
        *,
        steps: int | None = None,
        include_noise: bool = True,
    ) -> Any:
        """Evaluate the model at any times, inside the record or outside it.

        Parameters
        ----------
        times : (n,) numbers or dates, optional
        return_std : bool
            Also return standard deviations.
        steps : int, optional
            In place of ``times``: the next so many after the last snapshot.
        include_noise : bool
            Whether the deviations describe a new measurement, or the noise-free signal.

        Returns
        -------
        mean : (d, n), labelled like the input
        std : (d, n), only with ``return_std``
        """
        numbers = self._times(times, steps)
        return self._forecast(self._fitted.model, numbers, return_std, include_noise)

    def simulate(
        self,
        times: Any = None,
        seed: Any = None,
        *,
        steps: int | None = None,
        include_noise: bool = True,
        inputs: Any = None,
    ) -> Any:
        """Draw a random record from the model, with fresh process noise and sensor noise.

        At times after the last snapshot this is one possible future, and many of them scatter
        about the `forecast`. From an earlier time on it is another record that the same system
        could have given. The parameters are held at their estimates.

        Parameters
        ----------
        times : (n,) numbers or dates, optional
        seed : int or numpy.random.Generator, optional
        steps : int, optional
            In place of ``times``: the next so many after the last snapshot.
        include_noise : bool
            Whether to add the sensors' noise.
        inputs : (k, n), optional
            The plan, as in `KalmanDMD.forecast`.

        Returns
        -------
        (d, n), labelled like the input
        """
        fitted, numbers = self._fitted, self._times(times, steps)
        if not len(numbers):
            raise DataError("there are no times to simulate")
        require_memory(48.0 * fitted.layout.space.size * len(numbers), "this simulation")
        model, (rising, places) = self._planned(numbers, inputs), np.unique(numbers, False, True)
        draw = model.simulate(fitted.steps_at(rising), np.random.default_rng(seed))
        values = draw.signal + draw.noise if include_noise else draw.signal
        return fitted.layout.wrap_snapshots(values[:, places], numbers)

    def _forecast(self, model: Model, times: Array, return_std: bool, include_noise: bool) -> Any:
        layout, steps = self._fitted.layout, self._fitted.steps_at(times)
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

    def state_space(self, draws: int | None = None, seed: Any = None) -> Any:
        """The matrices A, B, C and D at the record's step, with the noise model and the offsets.

        Delays of the inputs become further states. Rates that drift are those at the last snapshot.

        Parameters
        ----------
        draws : int, optional
            Return so many systems instead, which scatter as the fit's errors say.
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        StateSpace, or list of them
        """
        fitted, rng = self._whole, np.random.default_rng(seed)
        now = float(fitted.steps_at(np.array(fitted.times[-1:]))[0])
        return self._some(fitted.model.state_spaces(now, fitted.real, rng), draws, rng)

    def _some(self, systems: Iterator[StateSpace], draws: int | None, rng: Any) -> Any:
        """The first of the model's, or so many of those that follow."""
        count = 0 if draws is None else whole_number(draws, "draws", 1)
        size = self._fitted.layout.space.size * len(self.rates)
        require_memory(64.0 * size * (count + 1), "holding these systems")
        first, *rest = islice(in_users_units(self._fitted, systems, rng), count + 1)
        return rest or first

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

    def history(self) -> pd.DataFrame:
        """The frequency and the damping of each row of the `table`, in the course of time.

        A level or a trend has no entry, and constant rates have one at the last snapshot.
        Without ``keep_history`` each update has one, as it was estimated then, and old ones are
        thinned out.

        Returns
        -------
        DataFrame
            With the columns ``time``, ``row``, ``frequency``, ``damping_ratio`` and
            ``growth_rate``, and ``frequency_hz`` if the table has it. A standard error ends in
            ``_std``.
        """
        return history_frame(self._fitted)

    def koopman_eigs(self, smoothed: bool = True) -> Array:
        """Eigenvalues (m, r) of the operator from the first snapshot to each later one."""
        steps = self._fitted.past_steps()
        rates = self._fitted.model.history(steps, smoothed)[0]
        pieces = np.diff(steps, prepend=0)[:, None] * (rates + np.vstack([rates[:1], rates[:-1]]))
        return bounded_exp(np.cumsum(pieces / 2, axis=0))

    def table(self, sensor: Any = None) -> pd.DataFrame:
        """The table of modes, with one row for an oscillation and one for the trend.

        The rows are numbered from 1, by falling share. Any background comes last, as one row.

        Parameters
        ----------
        sensor : label or int, optional
            Where amplitudes are taken; by default each at the sensor where it is largest.

        Returns
        -------
        DataFrame
            With the columns ``kind``, ``frequency``, ``period``, ``damping_ratio``,
            ``quality_factor``, ``amplitude``, ``share`` and ``growth_rate``, and ``slope``,
            ``phase`` and ``sensor`` where they apply. A standard error ends in ``_std``. The unit
            of time is that of the data, or the day if the times are dates.

            ``confirmed`` is True where the data's own spectrum has a clear peak for that row
            alone, and ``doubt`` says why it is not. It is missing if the row was not tested,
            as only `KalmanDMD` with constant rates does that.
        """
        return labelled_table(self._fitted, self._place(sensor))

    def _place(self, sensor: Any) -> int | None:
        return None if sensor is None else self._fitted.layout.find_sensor(sensor)

    def mac(self) -> pd.DataFrame:
        """The modal assurance criterion between each two rows of the `table` that oscillate.

        For shapes a and b it is ``|a^H b|^2 / (|a|^2 |b|^2)``: 1 if they are the same shape, and 0
        if they are orthogonal. Any weights of the sensors count in the products.
        """
        return mac_frame(self._fitted)

    def summary(self, sensor: Any = None) -> pd.DataFrame:
        """A row for each rate: its period, growth rate, share, kind, frequency and damping.

        Each number has a standard error. A trend has its slope, and a fit with known periods has
        the amplitude and the phase (of a cosine, in degrees, at the first snapshot) of each line.

        Parameters
        ----------
        sensor : label or int, optional
            Where amplitude and phase are taken; by default at the sensor with the largest range.
        """
        return mode_frame(self._fitted, self._place(sensor))

    def plot_summary(self, forecast: int | None = None) -> "Figure":
        """Draw the fit and forecast, the power spectrum, the rates, the residuals and the modes.

        The series shown is that of the sensor with the largest range. Of more than twelve modes,
        `plot_modes` draws the rest.

        Parameters
        ----------
        forecast : int, optional
            Steps to forecast; by default a fifth of the record.
        """
        from enkf_dmd.views.summary import plot_summary  # Matplotlib is slow to import

        return plot_summary(self._fitted, forecast)

    def plot_modes(self, rows: Any = None) -> "Figure":
        """Draw the shape of each mode or, if there is one sensor, its course in time.

        Parameters
        ----------
        rows : optional
            As in `select`; by default all.
        """
        from enkf_dmd.views.mode_panels import plot_modes

        fitted = self._fitted
        return plot_modes(fitted, table_rows(fitted) if rows is None else chosen_rows(fitted, rows))

    def save_report(self, path: PathLike, forecast: int | None = None) -> None:
        """Write the page that the command's ``--report`` writes, as one HTML file.

        Parameters
        ----------
        path : str or path
        forecast : int, optional
            As in `plot_summary`.
        """
        from enkf_dmd.views.page import fit_report

        write_text(fit_report(self._fitted, Path(path).stem, forecast, [], []), path)

    def export(
        self, path: PathLike, *, play: int | None = None, frames: int = 24, times: Any = None
    ) -> None:
        """Write results onto the data's mesh or grid for ParaView, or write the `state_space`.

        Parameters
        ----------
        path : str or path
            A .vtu file gets every mode with its errors and, of a broadband field, the spectral
            modes at the peaks. A .pvd file gets a series in time. A .mat or .npz file gets
            the matrices.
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
        elif Path(path).suffix.lower() in matrices.SUFFIXES:
            matrices.write_matrices(self.state_space(), path)
        else:
            write_modes(self._fitted, path)

    def _planned(self, times: Array, inputs: Any) -> AnyModel:
        """The model that forecasts to (n,) times, under any planned inputs."""
        if inputs is not None:
            raise DataError("this model was fitted without inputs, so it takes none")
        return self._fitted.model

    def to_dataset(self) -> xr.Dataset:
        """Everything that `save` writes."""
        return to_dataset(self._fitted)

    def save(self, path: PathLike) -> None:
        """Write the fit to a NetCDF-4 file, atomically; `enkf_dmd.load` reads it."""
        write_dataset(self.to_dataset(), path)
