"""The same rates and modes on another record. Only the state is found anew."""

import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import TINY, Array, energy
from enkf_dmd.core.estimates.penalty import event_penalty
from enkf_dmd.core.fitted.whitened import WhitenedModel
from enkf_dmd.core.judging.whiteness import FALSE_ALARM
from enkf_dmd.core.result import Decomposition
from enkf_dmd.core.rules import HeldInputs, Rules
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import MOST_SENSORS, Coordinates
from enkf_dmd.core.sensors.lift import Lift
from enkf_dmd.core.sensors.noise import IMPRECISE
from enkf_dmd.core.sensors.probes import ProbedLift
from enkf_dmd.core.sensors.whitening import MISFIT, Sensors, is_misfit
from enkf_dmd.core.whole_steps import are_distinct_steps, are_whole_steps
from enkf_dmd.errors import DataError
from enkf_dmd.models.linear import lattice
from enkf_dmd.models.linear.components.free_mode import FreeMode, Held
from enkf_dmd.models.linear.components.line import Line
from enkf_dmd.models.linear.components.mode import Mode
from enkf_dmd.models.linear.components.onset import Onset, changes_of_onsets
from enkf_dmd.models.linear.errors import ParameterErrors, rate_covariances
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.linear.on_sensors import OnSensors, Spread
from enkf_dmd.models.linear.probed import HeldParameters, ProbedModel, probed_tracker
from enkf_dmd.models.linear.smoothing import Smoothing
from enkf_dmd.models.linear.statespace.likelihood import Trial, attempt
from enkf_dmd.models.linear.statespace.series import Series, from_channels
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import Role, Term, with_width
from enkf_dmd.models.linear.structural.fit import evidence_of
from enkf_dmd.models.linear.structural.jumps import Jumps
from enkf_dmd.models.linear.structural.retuning import Scoring, with_diffuse_starts
from enkf_dmd.models.linear.tracker import Tracker
from enkf_dmd.models.linear.tuner import Tuner

_MOST_CHANGES = 20  # of the onsets in one record
_SETTLED = 1000  # snapshots that a noise level from another model counts for

_NO_PROBES = (
    "the new record has too few sensors to show the trend or the wandering season of this field; "
    "measure more of it, or take the trend out before the fit"
)
_SCATTERED = (
    "the new record's snapshots each have too few sensors to show the field, and not the same ones"
)


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """What a model knows of its system, whatever the record.

    Attributes
    ----------
    offset : ((c,), (c, c)) or None
        Mean and covariance of the offset, if it is constant.
    """

    sensors: Sensors
    lift: Lift
    structure: Structure
    errors: ParameterErrors
    regressor_errors: Array
    whole_steps: bool
    noise_given: bool
    offset: tuple[Array, Array] | None = None
    band: tuple[float, float] | None = None
    tuner: Tuner = Scoring()

    @classmethod
    def of(cls, model: WhitenedModel, steps: Array) -> "Dynamics":
        """Of any model with constant rates, for a record at those (m,) steps."""
        if isinstance(model, LinearModel):
            return cls._of_model(model)
        real = np.isrealobj(model.signal(np.zeros(1), slice(1)))
        return cls._of_result(model.decompose(), model.noise_std(), real, steps)

    @classmethod
    def _of_model(cls, model: LinearModel) -> "Dynamics":
        """See `_carried_over`."""
        tracker, design, channels = (
            model.tracker,
            model.tracker.design,
            len(model.tracker.system.noise),
        )
        carried = sorted(_carried_over(model), key=lambda each: each.term.place)
        structure = replace(tracker.structure, terms=tuple(each.term for each in carried))
        coefficients = np.array([j for each in carried for j in each.coefficients], int)
        columns = np.array([*coefficients, *(j for each in carried for j in each.columns)], int)
        # Of the old coefficients only the offset's does not depend on the old record's clock.
        timeless = np.isin(columns, np.flatnonzero(design.is_trend & design.is_certain))
        lift = _with_columns(model.lift, columns, timeless | ~np.isin(columns, coefficients))
        errors = model.errors._replace(
            rates=np.array([each.rate_covariance for each in carried]).reshape(-1, 2, 2),
            shapes=np.array([each.shape_variances for each in carried]).reshape(
                -1, len(structure.noise)
            ),
            lever=model.errors.lever[np.isin(range(design.size), coefficients).repeat(channels)],
        )
        offset = None
        if sum(term.role == Role.TREND for term in structure.terms) == 1:
            place = slice(tracker.slices[1].start, tracker.slices[1].start + channels)
            offset = tracker.belief.mean[place], tracker.belief.covariance[place, place]
        return cls(
            sensors=model.sensors,
            lift=lift,
            structure=structure,
            errors=errors,
            regressor_errors=errors.rates[[bool(each.coefficients) for each in carried]],
            whole_steps=tracker.whole_steps,
            noise_given=model.noise_given,
            offset=offset,
            band=model.band,
            tuner=model.tuner,
        )

    @classmethod
    def _of_result(
        cls, result: Decomposition, noise: Array, real: bool, steps: Array
    ) -> "Dynamics":
        """Of constant rates under white ``noise`` (d,), which is NaN where a sensor has no data."""
        assert result.rates_cov is not None and result.modes_std is not None
        rates, active = result.rates, noise == noise
        paired = real & (rates.imag != 0) & np.isin(rates.conj(), rates)
        kept = np.flatnonzero(~paired | (rates.imag > 0))
        shapes = result.modes[active][:, kept] / noise[active, None]
        loadings = np.eye(len(shapes), dtype=float if real else complex)
        if len(shapes) > max(MOST_SENSORS, len(rates)):
            both = np.hstack([shapes.real, shapes.imag[:, paired[kept]]]) if real else shapes
            loadings = np.linalg.qr(both)[0]
        widths, count = 1 + (paired[kept] | (not real)), loadings.shape[1]
        modes = tuple(map(_held_mode, rates[kept], shapes.T @ loadings.conj(), widths))
        # The rest has no signal. Its normal equations only carry the error of the shapes.
        variances = np.mean((result.modes_std[active][:, kept] / noise[active, None]) ** 2, axis=0)
        columns = np.repeat(widths / (variances + TINY), widths) if real else 1 / (variances + TINY)
        lift = Lift(
            loadings=loadings,
            means=np.zeros(len(shapes), loadings.dtype),
            gram=np.diag(columns).astype(loadings.dtype)[None],
            cross=np.zeros((len(shapes), len(columns)), loadings.dtype),
            squares=np.maximum(1 - energy(loadings, axis=1), 0) * _SETTLED,
            counts=np.full(len(shapes), _SETTLED + len(columns), float),
        )
        errors = ParameterErrors.untuned(
            result.rates_cov[kept], np.outer(variances / energy(shapes, axis=0), np.ones(count))
        )
        structure = Structure(np.full(count, 1.0 if real else 0.5), real, modes)
        return cls(
            sensors=Sensors(active, noise[active]),
            lift=lift,
            structure=structure,
            errors=errors,
            regressor_errors=np.zeros((0, 2, 2)),
            whole_steps=are_whole_steps(steps),
            noise_given=True,
        )

    def _series(
        self, blocks: SensorBlocks, inputs: HeldInputs | None, rules: Rules
    ) -> tuple[Series, Lift, list[str]]:
        """A record in the coordinates, the lift that gave them, and any warnings."""
        values, errors, discrete = blocks.in_full(), blocks.errors, self.structure.is_discrete
        if discrete and errors is not None:
            values, errors = np.where(errors > IMPRECISE, np.nan, values), None
        whitened, warnings = self.sensors.known(values)
        if np.isnan(whitened).all():
            raise DataError("the new record has no value on the sensors of the fit")
        lift = (self._has_held_level and ProbedLift.for_record(self.lift, whitened)) or self.lift
        coordinates = lift.coordinates(whitened)
        if errors is not None:
            coordinates, errors = lift.weighted(whitened, errors[self.sensors.active])
        if not (kept := ~np.isnan(coordinates).all(axis=1)).any():
            raise DataError(_SCATTERED if self._has_held_level else _NO_PROBES)
        given, times = self.structure.noise if self.noise_given else None, blocks.all_times[kept]
        series = Series(times, coordinates[kept], self.whole_steps, given, rules, inputs)
        if discrete and not are_distinct_steps(times):
            raise DataError(
                "this model counts in whole steps, and the new record's times are not whole steps "
                "of the fitted one; resample the record, or fit it by itself"
            )
        series = replace(series, errors=None if errors is None else errors[kept], is_excerpt=True)
        return lattice.record(series) if discrete else series, lift, warnings

    @property
    def _has_held_level(self) -> bool:
        """Whether all of it but for a constant offset has shapes that hold in any record."""
        others = [x for x in self.structure.terms if x.role != Role.STATE]
        return len(others) == (self.offset is not None)

    def on(
        self, blocks: SensorBlocks, inputs: HeldInputs | None, rules: Rules
    ) -> tuple[LinearModel, list[str]]:
        """The model after a record, and its warnings."""
        series, lift, warnings = self._series(blocks, inputs, rules)
        if isinstance(lift, ProbedLift):
            model, squares = self._from_probes(series, lift, blocks, inputs)
        else:
            model, squares = self._from_all(series, blocks, inputs)
        return model, warnings + [MISFIT] * is_misfit(squares, series.count)

    def _from_all(
        self, series: Series, blocks: SensorBlocks, inputs: HeldInputs | None
    ) -> tuple[LinearModel, float]:
        """The model, and the sum of its squared innovations."""
        # The starts that the fit has seen are a help with few snapshots, unless this one is unlike.
        versions = [with_diffuse_starts(self.structure, series)]
        versions += [self.structure] * all(
            mode.held != Held.ALL for mode in self.structure.of(FreeMode)
        )
        trial = min((Trial(series, each) for each in versions), key=lambda each: each.cost)
        trial, errors = _with_onsets(trial) if series.rules.has_events else trial, self.errors
        for onset in trial.structure.of(Onset):
            errors = errors.with_idle_term(trial.structure.index(onset))
        tracker = self._with_known_offset(Tracker.after(trial))
        model = replace(self, errors=errors)._model(LinearModel, tracker, series, inputs)
        model.evidence = evidence_of(trial, model, blocks, [])
        return model, trial.squares

    def _from_probes(
        self, series: Series, lift: ProbedLift, blocks: SensorBlocks, inputs: HeldInputs | None
    ) -> tuple[LinearModel, float]:
        """The same. So few sensors cannot show an offset of the field, so the fit's is held."""
        channels = len(self.structure.noise) * series.parts
        offset = np.reshape([self.offset[0]] if self.offset else [], (-1, channels))
        tracker = probed_tracker(self.structure, from_channels(offset, series.real), lift, series)
        shapes = np.pad(
            self.errors.shapes[:, : lift.directions], [(0, 0), (0, lift.probes.shape[1])]
        )
        errors = ParameterErrors.untuned(
            self.errors.rates, shapes, tracker.design.size * len(tracker.system.noise)
        )
        held = replace(self, lift=lift, errors=errors, tuner=HeldParameters())
        model = held._model(ProbedModel, tracker, series, inputs)
        squares, spread = Smoothing(tracker, series, series.times).misfit()
        view = Coordinates(self.sensors, lift, series.values)
        model.evidence = replace(
            model.recent_evidence(None, len(series.times), series.rules.step),
            log_likelihood=view.log_likelihood(squares / 2 + spread, blocks),
        )
        return model, squares

    def _model(
        self, kind: type[LinearModel], tracker: Tracker, series: Series, inputs: HeldInputs | None
    ) -> LinearModel:
        lift = copy.deepcopy(self.lift)
        amplitudes = Smoothing(tracker, series, series.times).amplitudes()
        varying = OnSensors(tracker, lift, slice(None)).varying(series.times, amplitudes)
        return kind(
            sensors=self.sensors,
            lift=lift,
            tracker=tracker,
            tuner=self.tuner,
            errors=self.errors,
            regressor_errors=self.regressor_errors,
            varying=Spread.of(varying),
            noise_given=self.noise_given,
            first_time=float(series.times[0]),
            growth=series.rules.growth,
            band=self.band,
            inputs=inputs,
            times=series.times.tolist(),
            values=list(series.values),
            relative_errors=None if series.errors is None else list(series.errors),
        )

    def _with_known_offset(self, tracker: Tracker) -> Tracker:
        """The old offset counts as a measurement of the new, if the two agree."""
        if self.offset is None:
            return tracker
        (mean, covariance), belief = self.offset, tracker.belief
        place = slice(tracker.slices[1].start, tracker.slices[1].start + len(mean))
        apart, total = mean - belief.mean[place], covariance + belief.covariance[place, place]
        if special.chdtrc(len(mean), apart @ np.linalg.solve(total, apart)) < FALSE_ALARM:
            return tracker
        gain = np.linalg.solve(total, belief.covariance[place]).T
        after = belief._replace(
            mean=belief.mean + gain @ apart, covariance=belief.covariance - gain @ total @ gain.T
        )
        return replace(tracker, belief=after)


def _with_onsets(plain: Trial) -> Trial:
    """With the blows that the record shows, if they make the modes explain it."""
    series, structure = plain.series, plain.structure
    modes = [x for x in structure.of(Mode) if x.struck or (x.start and x.rate.real < 0)]
    if not (any(x.struck for x in modes) or (modes and is_misfit(plain.squares, series.count))):
        return plain
    struck = (x.but(struck=x.but(start=1.0).with_diffuse_start(series).start) for x in modes)
    trial = Trial(series, structure.replacing(modes, struck))

    def cost(each: Trial) -> float:
        return each.cost + len(each.structure.impulses) * event_penalty(len(series.times))

    for _ in range(_MOST_CHANGES):
        versions = (x for own in changes_of_onsets(trial, Jumps(trial)) for x in own.versions)
        best = min([trial, *filter(None, (attempt(series, x) for x in versions))], key=cost)
        if best is trial:
            break
        trial = best
    return plain if is_misfit(trial.squares, series.count) else trial


def _held_mode(rate: complex, shape: Array, width: int) -> FreeMode:
    return FreeMode(complex(rate), with_width(shape, width), start=1.0, held=Held.ALL)


class _Carried(NamedTuple):
    """A term for another record, with its errors and its columns in the old `Lift`."""

    term: Term
    rate_covariance: Array
    shape_variances: Array
    coefficients: list[int]
    columns: list[int]  # of its amplitudes


def _carried_over(model: LinearModel) -> list[_Carried]:
    """Each regressor beside the trend becomes a mode that keeps its shape, and may start anywhere.

    An event or an envelope belongs to the old record and is left behind, but a season keeps its
    lines. One that wanders has one coordinate and so no shape; it stays, with its period held.
    """
    tracker, design, structure, errors = (
        model.tracker,
        model.tracker.design,
        model.tracker.structure,
        model.errors,
    )
    rates, found = rate_covariances(tracker, model.regressor_errors), []
    shapes, wanders = (
        design.to_complex @ tracker.coefficients,
        len(structure.amplitudes_in(Role.REGRESSION)),
    )
    owners = structure.owners[np.nonzero(OnSensors(tracker, model.lift, slice(0)).to_shapes.T)[1]]
    for j, term in enumerate(structure.terms):
        own = range(len(design.rates))[structure.regressors_of(term)]
        timed = term.role == Role.REGRESSION and term.envelope(np.zeros(1), 0, 1) is not None
        if (timed and not isinstance(term, Line)) or term.is_event:
            continue
        if term.role == Role.REGRESSION and not wanders:
            for h in own:
                columns = np.flatnonzero(design.groups[h]).tolist()
                mode = _held_mode(design.rates[h], shapes[h], len(columns) if design.real else 2)
                orders = design.regressors[h].orders
                covariance = rates[design.owners[h]] * np.outer(orders, orders)
                found.append(_Carried(mode, covariance, 0 * errors.shapes[j], [], columns))
            continue
        found.append(
            _Carried(
                term=term.but(known=True) if isinstance(term, Line) else term,
                rate_covariance=rates[design.owners[own[0]]] if own else errors.rates[j],
                shape_variances=errors.shapes[j],
                coefficients=np.flatnonzero(design.groups[list(own)].any(axis=0)).tolist(),
                columns=(design.size + np.flatnonzero(owners == j)).tolist(),
            )
        )
    return found


def _with_columns(lift: Lift, columns: Array, known: Array) -> Lift:
    """The rest's regression on some of its columns, with zeros for those that are not ``known``."""
    gram = lift.gram[:, columns][:, :, columns] * (np.outer(known, known) | np.diag(~known))
    return replace(lift, gram=gram, cross=lift.cross[:, columns] * known)
