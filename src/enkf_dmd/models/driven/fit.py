"""Fit driven terms: reduce the sensors, search, refine, and judge the result."""

from functools import cached_property

import numpy as np

from enkf_dmd.core.arrays import Array, energy
from enkf_dmd.core.blocks import SensorBlocks
from enkf_dmd.core.rules import Drive, Rules
from enkf_dmd.core.sensors import NO_MODE, NOT_WHITE, WEAK_MODES, WRONG_NOISE, is_wrong_noise
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.models.driven.descent import attempt, polish
from enkf_dmd.models.driven.errors import RandomErrors, line_errors
from enkf_dmd.models.driven.lift import coordinates_of
from enkf_dmd.models.driven.likelihood import Trial
from enkf_dmd.models.driven.model import DrivenModel
from enkf_dmd.models.driven.on_sensors import OnSensors, Spread
from enkf_dmd.models.driven.parameters import Parameters
from enkf_dmd.models.driven.price import price
from enkf_dmd.models.driven.rank import with_rank, without_zero_offset
from enkf_dmd.models.driven.search import alias, as_terms, search, tuned
from enkf_dmd.models.driven.series import Series, near_lattice
from enkf_dmd.models.driven.smoothing import Smoothing
from enkf_dmd.models.driven.tracker import Tracker

NO_RESPONSE = "the inputs have no effect that stands out from the noise"

_SEARCHED = 20_000  # the last snapshots, on which the terms are chosen; all of them tune those
_SEARCHED_VALUES = 80_000  # many sensors see each mode well in fewer
_WIDENING = 4  # times as many snapshots at each stage, so that no line slips a cycle
_FINAL_TOLERANCE = 0.005  # nats: leaves a tenth of a standard error
_FINAL_ROUNDS = 15  # beyond them only what the data do not determine still moves
_ZERO_MEAN = 2  # times the energy that chance gives the sensors' means
_SAME_LINE = np.pi  # radians over the record


class DrivenFit:
    """The best model of ``blocks``, whose sensors have the (active,) ``noise`` if that is known.

    ``hint`` has the rates of a fit under white noise. See `Series` for the rest.
    A model of almost the same values, ``like``, saves the search.
    """

    def __init__(
        self,
        blocks: SensorBlocks,
        noise: Array | None,
        hint: Spectrum,
        rules: Rules,
        drive: Drive | None = None,
        restarts: Array | None = None,
        like: DrivenModel | None = None,
    ) -> None:
        self._blocks, self._padded = blocks, False
        self._sensors, self._lift, values = coordinates_of(
            blocks, noise, (like.sensors, like.lift) if like else None
        )
        given = None if noise is None else np.full(values.shape[1], 1.0 if blocks.real else 0.5)
        kept = ~np.isnan(values).all(axis=1)
        self._values, times = values, blocks.times[kept]
        restarts = np.zeros(0) if restarts is None else restarts
        series = Series(times, values[kept], near_lattice(times), given, rules, drive, restarts)
        with np.errstate(all="ignore"):  # a wild trial overflows, and is then passed over
            most = min(_SEARCHED, _SEARCHED_VALUES // values.shape[1])
            recent = series.part(slice(-most, None)) if len(times) > most else series
            start = (
                like
                and like.lift.loadings.shape == self._lift.loadings.shape
                and attempt(recent, like.tracker.terms)
            )
            trial = tuned(start) if start else search(recent, hint)
            while (count := len(trial.series.times)) < len(times):
                wider = _WIDENING * count if trial.terms.lines else len(times)
                trial = Trial(series.part(slice(-wider, None)), trial.terms)
                # An offset is most of the work of each step on so long a record.
                trial = tuned(trial if wider < len(times) else self._centred(trial))
            self._price = price(trial)
            centred = self._centred(trial)
            self._trial = trial if centred is trial else tuned(centred)

    def _centred(self, trial: Trial) -> Trial:
        centred = without_zero_offset(trial)
        return centred if centred is trial or self._rest_averages_zero else trial

    @cached_property
    def _rest_averages_zero(self) -> bool:
        lift, blocks = self._lift, self._blocks
        if not lift.has_rest:
            return True
        outside = lift.means - lift.loadings @ (lift.means @ lift.loadings.conj())
        total = sum(np.nanvar(block, axis=1).sum() for _, block in self._sensors.whitened(blocks))
        rest = total - np.nanvar(self._values, axis=0).sum()
        return bool(energy(outside) * blocks.counts.mean() <= _ZERO_MEAN * rest)

    @property
    def rank(self) -> int:
        """Number of rates."""
        return self._trial.terms.rank(self._trial.series.real)

    @property
    def is_driven(self) -> bool:
        """Whether noise drives any term."""
        return self._trial.terms.is_driven

    @property
    def is_white(self) -> bool:
        """Whether the innovations are."""
        return self._trial.is_white

    def has_as_lines(self, spectrum: Spectrum) -> bool:
        """Whether each of those modes is one of the model's lines, or its offset."""
        design, series = self._trial.design, self._trial.series
        rates = np.append(design.rates, [0] * (design.offset and not self._trial.terms.trends))
        apart = np.abs(spectrum.rates[:, None] - rates).min(axis=1, initial=np.inf)
        return bool(np.all(apart * series.span < _SAME_LINE))

    def lead_over(self, spectrum: Spectrum) -> float:
        """In nats, over those rates under white noise."""
        series = self._trial.series
        with np.errstate(all="ignore"):
            rival = attempt(series, as_terms(spectrum, series))
            return np.inf if rival is None else price(tuned(rival)) - self._price

    def set_rank(self, rank: int) -> bool:
        """Change the terms to have that rank, if that can be done."""
        with np.errstate(all="ignore"):
            if (found := with_rank(self._trial, rank)) is None:
                return False
            if found[0] is not self._trial:
                self._price = price(found[0])
        self._trial, self._padded = found
        return True

    def model(self) -> tuple[DrivenModel, list[str]]:
        """The finished model, and any doubts about it."""
        with np.errstate(all="ignore"):
            trial = polish(self._trial, _FINAL_TOLERANCE, _FINAL_ROUNDS)
        self._trial = trial = trial if price(trial) < np.inf else self._trial
        series, lift, blocks = trial.series, self._lift, self._blocks
        tracker, parameters = Tracker.after(trial), Parameters(trial)
        view = OnSensors(tracker, lift, slice(None))
        amplitudes = Smoothing(tracker, series, blocks.times).amplitudes()
        regressors = view.regressors(blocks.times, amplitudes)
        lift.regress(self._sensors.whitened(blocks), self._values, regressors)
        model = DrivenModel(
            sensors=self._sensors,
            lift=lift,
            tracker=tracker,
            errors=RandomErrors.of(parameters, parameters.derivatives(exact=True)),
            line_errors=line_errors(trial),
            varying=Spread.of(view.varying(blocks.times, amplitudes)),
            noise_given=series.given_noise is not None,
            first_time=float(series.times[0]),
            growth=series.rules.growth,
            drive=series.drive,
            restarts=series.restarts,
            times=series.times.tolist(),
            values=list(series.values),
        )
        freedom = max(series.count - len(trial.columns), 1)
        doubts = {
            NO_MODE: self.rank == trial.terms.offset and not (self.is_driven or trial.terms.inputs),
            NO_RESPONSE: series.drive is not None and not trial.terms.inputs,
            NOT_WHITE: not self.is_white,
            WEAK_MODES: self._padded,
            WRONG_NOISE: model.noise_given and is_wrong_noise(trial.squares / freedom, 1, freedom),
        }
        if series.rules.band and series.rules.band[1] > np.pi and (rival := alias(trial)):
            period = 2 * np.pi * series.rules.step / rival
            doubts[
                f"at these times a period of {period:.6g} fits almost as well: it is an alias"
            ] = True
        return model, [doubt for doubt, applies in doubts.items() if applies]
