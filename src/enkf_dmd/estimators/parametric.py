"""ParametricDMD: fit runs at several values of a parameter, and get a model at any other.

If a run's fit has modes that noise drives, a plain sum of exponentials of the same rank is tried
too, and is taken if it passes every check. Only then do the modes have phases to interpolate.
"""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from operator import methodcaller
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd

from enkf_dmd import progress
from enkf_dmd.core.arrays import Array
from enkf_dmd.core.judging.verdict import GOOD, Check
from enkf_dmd.core.result import BACKGROUND
from enkf_dmd.data.parameters import Parameters
from enkf_dmd.errors import DataError, FitWarning
from enkf_dmd.estimators.base import Estimator
from enkf_dmd.estimators.kalman import KalmanDMD
from enkf_dmd.estimators.settings import Configurable
from enkf_dmd.fitted import Fitted
from enkf_dmd.models.parametric.interpolation import is_usable, model_at
from enkf_dmd.models.parametric.matching import Track, match
from enkf_dmd.models.parametric.model import InterpolatedModel
from enkf_dmd.models.parametric.runs import Run
from enkf_dmd.terminal import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MATTERS = 0.01  # of a run's signal: a weaker mode may come and go with the noise
_PARTS = ("growth_rate", "frequency")


class InterpolatedDMD(Estimator[InterpolatedModel]):
    """What `ParametricDMD.at` returns. It has the results of any fit, but no data of its own.

    Its times and labels are those of the nearest run.
    """

    has_uncertainty = True
    _models = {InterpolatedModel.name: InterpolatedModel.restore}

    def __init__(self) -> None:
        self.rank = None

    def fit(self, *data: Any, **more: Any) -> NoReturn:  # type: ignore[override]
        """It cannot be fitted."""
        raise DataError("this model is interpolated; fit a ParametricDMD, and call its at")


def _require_comparable(models: Sequence[Any], labels: list[str]) -> None:
    for model, label in zip(models, labels, strict=True):
        if not isinstance(model, KalmanDMD) or model.time_varying or model._fitted.inputs:
            raise DataError(f"{label}: a sweep takes fits of KalmanDMD with no drift and no inputs")
        ours, theirs = (each._whole for each in (model, models[0]))
        spaces = zip(ours.layout.spans(), theirs.layout.spans(), strict=False)
        alike = ours.layout.space.size == theirs.layout.space.size and all(
            a.space.shape == b.space.shape and a.space.indexes.keys() == b.space.indexes.keys()
            and all(index.equals(b.space.indexes[dim]) for dim, index in a.space.indexes.items())
            for (a, _), (b, _) in spaces
        )  # fmt: skip
        if not alike or ours.real != theirs.real:
            raise DataError(f"{label} has other sensors than {labels[0]}; resample it onto those")
        if ours.layout.axis.short_unit != theirs.layout.axis.short_unit:
            raise DataError(f"{label} has another unit of time than {labels[0]}")


def fit_run(model: Any, fit: Callable[[KalmanDMD], object]) -> KalmanDMD:
    """The ``model`` after ``fit``; or a plain sum of exponentials, if that passes every check too.

    A mode that noise drives has no phase to interpolate, so it is the last resort.
    """
    fit(model)
    if model.driven is None and {"driven", "red noise"} & {*model.result.kinds}:
        rank = sum(kind != BACKGROUND for kind in model.result.kinds)
        with suppress(DataError):
            fit(plain := KalmanDMD(**model.settings | {"driven": False, "rank": rank}))
            return plain if plain.verdict == GOOD else model
    return model


def _run(model: KalmanDMD) -> Run:
    fit = model._fitted
    times = fit.past_times(), fit.past_steps()
    return Run.of(fit.model, fit.result, *times, np.asarray(model.noise_std), fit.real)


class ParametricDMD(Configurable):
    """Rates, modes and forecasts at values of a parameter where there is no run.

    Each run gets a `KalmanDMD`. Their modes are matched, and a Gaussian process interpolates
    each one's rate, shape and amplitude, so that the error bars include the interpolation's.

    Parameters
    ----------
    **settings
        Those of `KalmanDMD`, for every run.

    Attributes
    ----------
    models : list of KalmanDMD
        The fit of each run.
    """

    def __init__(self, **settings: Any) -> None:
        if KalmanDMD(**settings).time_varying:
            raise DataError("time_varying does not go with a sweep, whose rates are constant")
        self._settings = settings
        self.models: list[KalmanDMD] = []

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments."""
        return self._settings

    def _kept_beside(self, changes: dict[str, Any]) -> dict[str, Any]:
        every = KalmanDMD().settings
        return self._settings | {name: every[name] for name in changes if name in every}

    def __repr__(self) -> str:
        if not self.models:
            return self._call()
        lines = [
            f"ParametricDMD: {len(self.models)} runs",
            *(f"warning: {x}" for x in self.warnings),
        ]
        table = self.summary().rename(columns=printable)
        text = table.to_string(index=False, float_format="{:.6g}".format)
        return "\n".join(map(printable, lines)) + "\n\n" + text

    @progress.shown()
    def fit(
        self, records: Sequence[Any], parameters: Any, times: Any = None, *, weights: Any = None
    ) -> Self:
        """Fit each run, and match their modes.

        Parameters
        ----------
        records : list of n (d, m_i) data
            Each as ``X`` in `KalmanDMD.fit`, on the same sensors. The runs should start alike,
            as a mode's phase counts from each one's first snapshot.
        parameters : (n,) or (n, q) numbers, or a frame or a dict with a column for each
        times : list, optional
            One entry for each record, as ``t`` in `KalmanDMD.fit`.
        weights : optional
            As in `KalmanDMD.fit`, for all the records.

        Returns
        -------
        self
        """
        known, models = Parameters.of(parameters, len(records)), []
        shared = times is None or isinstance(times, str) or np.ndim(times[0]) == 0
        if not shared and len(times) != len(records):
            raise DataError(f"there are {len(times)} entries of times for {len(records)} runs")
        for number in progress.track(range(len(records)), "fitting runs", len(records)):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)  # they return with the run's name
                try:
                    own = records[number], times if shared else times[number]
                    fit = methodcaller("fit", *own, weights=weights)
                    models.append(fit_run(KalmanDMD(**self.settings), fit))
                except DataError as error:
                    run = known.describe(known.values[number])
                    raise DataError(f"the run at {run}: {error}") from error
        return self.combine(models, parameters)

    def combine(self, models: Sequence[KalmanDMD], parameters: Any) -> Self:
        """As `fit`, from n fits that were made before, such as loaded ones."""
        known = Parameters.of(parameters, len(models))
        self._labels = [f"the run at {known.describe(row)}" for row in known.values]
        _require_comparable(models, self._labels)
        self.models, self._parameters = list(models), known
        self._runs, self._places = list(map(_run, models)), known.scaled(known.values)
        tracks, unclear = match(self._runs, self._places)
        order = sorted(range(len(tracks)), key=lambda place: -self._share(tracks[place]))
        self._tracks = [tracks[place] for place in order]
        self._unclear = [place in unclear for place in order]
        Estimator._warn(self.warnings)
        return self

    def _share(self, track: Track) -> float:
        return max(mode.power / self._runs[run].power for run, mode in track.items())

    def _require_fit(self) -> None:
        if not self.models:
            raise AttributeError("this ParametricDMD is not fitted yet; call fit first")

    def _unmatched(self) -> list[str]:
        found = []
        for number, (track, unclear) in enumerate(zip(self._tracks, self._unclear, strict=True), 1):
            absent = [self._labels[k] for k in range(len(self.models)) if k not in track]
            if self._share(track) > _MATTERS and (absent or unclear):
                where = f"it is not in {'; '.join(absent)}" if absent else "another is much like it"
                found.append(f"mode {number} cannot be matched: {where}; add runs in between")
        return found

    @property
    def warnings(self) -> list[str]:
        """Those of each run's fit, and one for each mode that could not be followed."""
        self._require_fit()
        pairs = zip(self._labels, self.models, strict=True)
        return [f"{label}: {x}" for label, fit in pairs for x in fit.warnings] + self._unmatched()

    def summary(self) -> pd.DataFrame:
        """A row for each matched mode in each run: its frequency, growth rate and share."""
        self._require_fit()
        rows = []
        for number, track in enumerate(self._tracks, 1):
            for run, mode in sorted(track.items()):
                place = dict(zip(self._parameters.names, self._parameters.values[run], strict=True))
                values = np.array([[mode.rate.real, mode.rate.imag], np.sqrt(mode.rate_variance)])
                numbers = (values / [1, 2 * np.pi]).T.ravel()
                rows.append([number, *place.values(), *numbers, mode.power / self._runs[run].power])
        names = [name + ending for name in _PARTS for ending in ("", "_std")]
        return pd.DataFrame(rows, columns=["mode", *self._parameters.names, *names, "share"])

    def _checks(self, point: Array, place: Array) -> list[Check]:
        lost = sum(
            self._share(track)
            for track in self._tracks
            if not is_usable(track, self._places, place)
        )
        outside = float(np.max([place - 1, -place], initial=0))
        advice = (
            f"{self._parameters.describe(point)} lies outside the range of the runs, so the "
            "model is extrapolated"
        )
        nearest = int(np.linalg.norm(self._places - place, axis=1).argmin())
        doubts = [
            each._replace(advice=f"{self._labels[nearest]}: {each.advice}")
            for each in self.models[nearest]._fitted.checks
            if not each.passed
        ]
        unmatched = self._unmatched()
        return [
            Check.of("range", outside, not self._parameters.covers(point), advice),
            Check.of("matching", lost, bool(unmatched), "; ".join(unmatched), poor=lost > 0.5),
            *doubts,
        ]

    def at(self, value: Any) -> InterpolatedDMD:
        """The model at another value. It warns outside the runs' range.

        Parameters
        ----------
        value : number, (q,) numbers, or a dict by name

        Returns
        -------
        InterpolatedDMD
            With the rates, modes, forecasts, verdict and `save` of any fit.
        """
        self._require_fit()
        place = self._parameters.scaled(point := self._parameters.point(value))
        like = self.models[int(np.linalg.norm(self._places - place, axis=1).argmin())]._fitted
        clock, checks = replace(like.clock, origin=like.times[0]), self._checks(point, place)
        found = InterpolatedDMD()
        found._fitted = fit = Fitted(
            estimator=InterpolatedDMD.__name__,
            settings={},
            model=model_at(self._runs, self._tracks, self._places, place, clock.step, like.real),
            layout=like.layout,
            clock=clock,
            real=like.real,
            traced_sensor=like.traced_sensor,
            weights=like.weights,
            measured=checks,
            notes=[
                f"interpolated at {self._parameters.describe(point)} from {len(self.models)} runs"
            ],
        )
        failed = [check.advice for check in checks if not check.passed]
        found._warn(fit.advance(like.past_times(), np.full(len(like.times), np.nan), failed))
        return found

    def plot_summary(self) -> "Figure":
        """Draw each mode's frequency and growth rate against each parameter."""
        from enkf_dmd.views.sweep import plot_sweep  # Matplotlib is slow to import

        self._require_fit()
        layout = self.models[0]._fitted.layout
        return plot_sweep(self.summary(), self._parameters, layout.axis.short_unit)
