"""Fit the structural model: reduce the sensors, search, refine, and judge the result."""

from functools import cached_property

import numpy as np

from enkf_dmd.core.arrays import Array, energy
from enkf_dmd.core.fitted import history
from enkf_dmd.core.judging.diagnostics import Evidence
from enkf_dmd.core.judging.verdict import Check, budget_check, convergence
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.rules import HeldInputs, Rules
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import Coordinates
from enkf_dmd.core.sensors.empty_band import with_floor
from enkf_dmd.core.sensors.lift import Lift
from enkf_dmd.core.sensors.whitening import (
    NO_MODE,
    NO_RESPONSE,
    WEAK_MODES,
    WRONG_NOISE,
    Sensors,
    Whitened,
    is_wrong_noise,
)
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.core.whole_steps import are_whole_steps
from enkf_dmd.models.linear.component import described, listed, rank_of
from enkf_dmd.models.linear.components.free_mode import responds
from enkf_dmd.models.linear.components.line import alias, as_lines
from enkf_dmd.models.linear.components.trend import Offset, without_zero_offset
from enkf_dmd.models.linear.errors import ParameterErrors, regressor_errors
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.linear.on_sensors import OnSensors, Spread
from enkf_dmd.models.linear.smoothing import Smoothing
from enkf_dmd.models.linear.statespace.likelihood import Trial, attempt
from enkf_dmd.models.linear.statespace.parameters import Parameters
from enkf_dmd.models.linear.statespace.series import Series, from_channels
from enkf_dmd.models.linear.statespace.term import Role
from enkf_dmd.models.linear.structural.comparison import tuned
from enkf_dmd.models.linear.structural.criterion import criterion
from enkf_dmd.models.linear.structural.descent import polish, regression_terms
from enkf_dmd.models.linear.structural.rank import with_rank
from enkf_dmd.models.linear.structural.search import search, with_earlier_events
from enkf_dmd.models.linear.tracker import Tracker

_SEARCHED = 20_000  # the last snapshots, on which the terms are chosen; all of them tune those
_SEARCHED_VALUES = 80_000  # many sensors see each mode well in fewer
_WIDENING = 4  # times as many snapshots at each stage, so that no line slips a cycle
_FINAL_TOLERANCE = 0.005  # nats: leaves a tenth of a standard error
_FINAL_ROUNDS = 15  # beyond them only what the data do not determine still moves
_UNSETTLED = 0.5  # nats that a last round may gain: more moves some number by its standard error
_OPENING = 3e4  # work for each value, and a billion at least, within which to catch up with a rival
_NEAR, _FAR = 0.01, 0.1  # nats for each value, from which a search may still do so, or hardly
_LEAST_FAR = 1000  # nats: on a short record one good change can make up more than that share
_ZERO_MEAN = 2  # times the energy that chance gives the sensors' means
_SAME_LINE = np.pi  # radians over the record


def evidence_of(
    trial: Trial, model: LinearModel, blocks: SensorBlocks, checks: list[Check]
) -> Evidence:
    """What the ``model`` of a trial is checked by."""
    series, weights = trial.series, trial.filter.weights.max(axis=0)
    errors = np.where(series.seen, trial.innovations, np.nan) / np.where(weights > 0, weights, 1)
    view = Coordinates(model.sensors, model.lift, series.values)
    return Evidence(
        times=series.times,
        values=series.values,
        errors=from_channels(errors, series.real),
        white=trial.is_white,
        exact=trial.is_exact,
        log_likelihood=view.log_likelihood(trial.plain_cost, blocks),
        checks=checks,
        modes=model.listed_modes(),
    )


def model_of(
    trial: Trial,
    sensors: Sensors,
    lift: Lift,
    whitened: Whitened,
    times: Array,
    coordinates: Array,
    errors: Array | None = None,
    sample: Trial | None = None,
) -> LinearModel:
    """A finished trial. The lift is regressed on ``whitened`` blocks with (m, k) coordinates.

    The parameters' errors may be taken from a cheaper ``sample`` of the record.
    """
    series, tracker, parameters = trial.series, Tracker.after(trial), Parameters(sample or trial)
    view = OnSensors(tracker, lift, slice(None))
    amplitudes = Smoothing(tracker, series, times).amplitudes()
    lift.regress(whitened, coordinates, view.regressors(times, amplitudes), errors)
    return LinearModel(
        sensors=sensors,
        lift=lift,
        tracker=tracker,
        errors=ParameterErrors.of(parameters, parameters.derivatives(exact=sample is None)),
        regressor_errors=regressor_errors(trial),
        varying=Spread.of(view.varying(times, amplitudes)),
        noise_given=series.given_noise is not None,
        first_time=float(series.times[0]),
        growth=series.rules.growth,
        band=series.rules.band if series.has_background else None,
        inputs=series.inputs,
        restarts=series.restarts,
        times=series.times.tolist(),
        values=list(series.values),
        relative_errors=None if series.errors is None else list(series.errors),
    )


class StructuralFit:
    """The best model of ``blocks``, as the ``view`` shows them.

    If the noise is given, the view has whitened it. See `Series` for the rest. A model of almost
    the same values, ``like``, saves the search. A search that cannot catch up with the
    `criterion` of a ``rival`` is given up early.
    """

    def __init__(
        self,
        blocks: SensorBlocks,
        view: Coordinates,
        noise_given: bool,
        rules: Rules,
        inputs: HeldInputs | None,
        restarts: Array,
        like: LinearModel | None = None,
        rival: float = np.inf,
    ) -> None:
        self._blocks, self._padded, self._view = blocks, False, view
        self._sensors, self._lift, values, *_ = self._view
        values = with_floor(values, view.floor) if np.any(view.floor) else values
        given = np.full(values.shape[1], 1.0 if blocks.real else 0.5) if noise_given else None
        errors = None
        if (own := blocks.active_errors) is not None:
            whitened = np.vstack([block for _, block in self._sensors.whitened(blocks)])
            values, errors = self._lift.weighted(whitened, own)
        kept = ~np.isnan(values).all(axis=1)
        self._values, times = values, blocks.times[kept]
        known = given, rules, inputs, restarts, None if errors is None else errors[kept]
        series = Series(times, values[kept], are_whole_steps(times), *known)
        with np.errstate(all="ignore"):  # an unstable trial overflows, and is then passed over
            most = min(_SEARCHED, _SEARCHED_VALUES // values.shape[1])
            recent = series.part(slice(-most, None)) if len(times) > most else series
            start = (
                like
                and like.lift.loadings.shape == self._lift.loadings.shape
                and attempt(recent, like.tracker.structure)
            )
            rival -= self._view.cost_of_others(np.ones((len(values), 1)))
            self._budget = effort.Budget(
                most=effort.FULL,
                opening=max(effort.BILLION, _OPENING * recent.count),
                rival=rival * recent.count / series.count,
                near=_NEAR * recent.count,
                far=max(_FAR * recent.count, _LEAST_FAR),
            )
            with effort.within(self._budget):
                trial = tuned(start) if start else search(recent)
            if criterion(trial) > self._budget.rival + self._budget.near:
                self._trial, self._criterion = trial, np.inf  # more tuning would be wasted
                return
            while (count := len(trial.series.times)) < len(times):
                wider = _WIDENING * count if regression_terms(trial) else len(times)
                trial = Trial(series.part(slice(-wider, None)), trial.structure)
                # An offset is most of the work of each step on so long a record.
                trial = tuned(trial if wider < len(times) else self._centred(trial))
            if recent is not series and not (start or trial.is_white):
                with effort.within(effort.Budget(effort.FULL / 5)):
                    trial = with_earlier_events(trial)
            self._criterion = criterion(trial)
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
        total = self._sensors.whitened(blocks).total(lambda block: np.nanvar(block, axis=1).sum())
        rest = total - np.nanvar(self._values, axis=0).sum()
        return bool(energy(outside) * blocks.counts.mean() <= _ZERO_MEAN * rest)

    @property
    def rank(self) -> int:
        """Number of rates."""
        return rank_of(self._trial.structure)

    @property
    def terms(self) -> str:
        """In words."""
        return described(self._trial.structure)

    @property
    def is_kept_going(self) -> bool:
        """Whether noise or blows drive any term."""
        return self._trial.structure.is_driven or len(self._trial.structure.impulses) > 1

    @property
    def is_white(self) -> bool:
        """Whether the innovations are."""
        return self._trial.is_white

    @property
    def has_season(self) -> bool:
        """Whether it ties overtones to any line."""
        return any(len(term.tied_frequencies()) for term in listed(self._trial.structure))

    def _with_others(self, trial: Trial, own: float) -> float:
        """A trial's ``own`` criterion, and that of the directions seen only by regression."""
        if own == np.inf or self._view.others is None or not self._view.others.size:
            return own
        tracker, times = Tracker.after(trial), self._blocks.times
        amplitudes = Smoothing(tracker, trial.series, times).amplitudes()
        regressors = OnSensors(tracker, self._lift, slice(None)).regressors(times, amplitudes)
        constant = np.ones((len(times), int(not trial.structure.of(Offset))))
        return own + self._view.cost_of_others(np.hstack([constant, regressors]))

    @property
    def criterion(self) -> float:
        """Minus the penalised log-likelihood of all the directions that stand out."""
        return self._with_others(self._trial, self._criterion)

    def has_as_lines(self, spectrum: Spectrum) -> bool:
        """Whether each of those modes is one of the model's lines, or its offset."""
        structure, series = self._trial.structure, self._trial.series
        moving = len(structure.amplitudes_in(Role.TREND))
        fixed = [x for x in structure.regressed if not (moving and x.role == Role.TREND)]
        rates = np.array([rate for term in fixed for rate in structure.rates_of(term)])
        apart = np.abs(spectrum.rates[:, None] - rates).min(axis=1, initial=np.inf)
        return bool(np.all(apart * series.span < _SAME_LINE))

    def criterion_of(self, spectrum: Spectrum) -> float:
        """The same for those rates under white noise."""
        series = self._trial.series
        with np.errstate(all="ignore"):
            whole = series.times[0] <= self._blocks.times[0] or self._criterion < np.inf
            if not whole or not (rival := attempt(series, as_lines(spectrum, series))):
                return np.inf
            return self._with_others(rival := tuned(rival), criterion(rival))

    def set_rank(self, rank: int) -> bool:
        """Change the terms to have that rank, if that can be done."""
        with np.errstate(all="ignore"), effort.within(effort.Budget(effort.FULL)):
            if self._criterion == np.inf or (found := with_rank(self._trial, rank)) is None:
                return False
            if found[0] is not self._trial:
                self._criterion = criterion(found[0])
        self._trial, self._padded = found
        return True

    def model(self) -> tuple[LinearModel, list[str]]:
        """The finished model, and its warnings."""
        with np.errstate(all="ignore"):
            trial, gain = polish(self._trial, _FINAL_TOLERANCE, _FINAL_ROUNDS)
        self._trial = trial = trial if criterion(trial) < np.inf else self._trial
        series, blocks, sensors = trial.series, self._blocks, self._sensors
        whitened = sensors.whitened(blocks)
        model = model_of(
            trial, sensors, self._lift, whitened, blocks.times, self._values, blocks.active_errors
        )
        checks = [convergence(gain < _UNSETTLED or trial.is_exact, poor=False)]
        checks.append(budget_check(self._budget.spent / self._budget.most))
        model.evidence = evidence_of(trial, model, blocks, checks)
        freedom = max(series.count - len(trial.columns), 1)
        possible = {
            NO_MODE: all(isinstance(term, Offset) for term in trial.structure.terms),
            NO_RESPONSE: series.inputs is not None and not responds(trial),
            WEAK_MODES: self._padded,
            WRONG_NOISE: model.noise_given and is_wrong_noise(trial.squares / freedom, 1, freedom),
        }
        with history.recording():  # this is a check, and no step of the search
            rival = series.rules.band and series.rules.band[1] > np.pi and alias(trial)
        if rival:
            period = 2 * np.pi * series.rules.step / rival
            possible[
                f"at these times a period of {period:.6g} fits almost as well: it is an alias; "
                "narrow period_range if you can"
            ] = True
        return model, [text for text, applies in possible.items() if applies]
