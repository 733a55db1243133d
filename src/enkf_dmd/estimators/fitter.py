"""From values to a model: set clipped values and outliers aside, shift the inputs, and choose."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from enkf_dmd.core.arguments import active_noise
from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.whitened import WhitenedModel
from enkf_dmd.core.judging.diagnostics import Evidence, in_data_units
from enkf_dmd.core.numerics.threads import sparing_threads
from enkf_dmd.core.rules import HeldInputs
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import MOST_SENSORS
from enkf_dmd.core.sensors.whitening import NO_RESPONSE
from enkf_dmd.data.clipping import Clipping
from enkf_dmd.data.clock import Clock
from enkf_dmd.data.inputs import Delays
from enkf_dmd.data.layout import Layout
from enkf_dmd.data.outliers import Outliers
from enkf_dmd.data.rounding import rounding_step
from enkf_dmd.errors import DataError
from enkf_dmd.estimators import knowledge
from enkf_dmd.estimators.choice import ConstantRates
from enkf_dmd.estimators.delays import after_unknown_inputs, find_delays
from enkf_dmd.estimators.moving import LONG, MovingRates, keeps_its_size, may_be_kept_going
from enkf_dmd.estimators.robust import Fit, fit_robustly, is_sparse, without_spikes
from enkf_dmd.models.drifting.fit import fit_drifting
from enkf_dmd.models.linear.moving.model import MovingModel
from enkf_dmd.models.steady.suspicion import rings_down

_BEYOND = 0.5  # noise levels by which the signal must pass a sensor's limit, on average
_FEWEST_DRIVEN = 400  # snapshots: with fewer, no drift shows in a mode that noise keeps going


class Outcome(NamedTuple):
    """A model, and what was done to the data to get it."""

    model: WhitenedModel
    warnings: list[str]
    outliers: Outliers | None = None
    clipping: Clipping | None = None
    delays: Delays | None = None


def screened(
    fit: Fit, blocks: SensorBlocks, robust: bool | None, quick: Fit | None = None
) -> Outcome:
    """The fit without outliers, unless they are not wanted."""
    if robust is False or (robust is None and blocks.shape[0] > 1 and is_sparse(blocks)):
        return Outcome(*fit(blocks, None))
    return Outcome(*fit_robustly(fit, blocks, bool(robust), quick))


def _evidence(found: Outcome) -> Evidence:
    assert found.model.evidence is not None
    return found.model.evidence


def _criterion(found: Outcome) -> float:
    """Schwarz's, for each value that was not set aside, with a rate and a shape for each mode."""
    evidence = _evidence(found)
    snapshots, series = evidence.values.shape
    penalty = len(found.model.present_rates()) * (series + 1) * np.log(snapshots) / 2
    count = len(found.model.sensors.units) * snapshots - (found.outliers or Outliers()).count
    return float((penalty - evidence.log_likelihood) / count)


def _variable_sizes(layout: Layout, ranges: Array) -> Array:
    """For each of the (d,) sensors, the typical range of its variable."""
    sizes = np.ones(len(ranges))
    for _, rows in layout.spans():
        moving = ranges[rows][ranges[rows] > 0]
        sizes[rows] = np.median(moving) if len(moving) else 1
    return sizes


def _unclipped(fit: Callable[[SensorBlocks], Outcome], blocks: SensorBlocks) -> Outcome:
    """With gaps at the sensors' limits, unless the signal only rests there."""
    if not (clipping := Clipping.of(blocks)):
        return fit(blocks)
    sensors, snapshots, values = clipping.places(blocks)
    rest = blocks.without(sensors, snapshots)
    if rest.counts.min() < 3 or rest.stuck.sum() > blocks.stuck.sum():
        return fit(blocks)
    found = fit(rest)
    shown, columns = np.unique(snapshots, return_inverse=True)
    signal = np.asarray(found.model.predict(blocks.all_times[shown]))[sensors, columns]
    beyond = (signal - values) * np.where(values == clipping.limits[sensors, 1], 1, -1)
    if beyond.mean() < _BEYOND * found.model.noise_std()[sensors].mean():
        return fit(blocks)
    return found._replace(clipping=replace(clipping, count=len(values)))


@dataclass(frozen=True)
class Fitter:
    """One fit with the ``settings`` of a `KalmanDMD`. A new record begins at each restart."""

    settings: dict[str, Any]
    layout: Layout
    clock: Clock
    inputs: HeldInputs | None
    restarts: Array
    typical_errors: Array | None

    def __call__(self, blocks: SensorBlocks) -> Outcome:
        """Raise if the record is too short for the settings."""
        sensors, longest, rank = (
            blocks.shape[0],
            int(blocks.counts.max()),
            self.settings["rank"] or 1,
        )
        highest = min(longest - 1, (int(blocks.counts.sum()) - 1) // (sensors + 1))
        if rank > highest:
            raise DataError(
                f"rank {rank} is too high: {longest} snapshots of {sensors} "
                f"sensor{'s' * (sensors > 1)} determine {highest} modes at most"
            )
        with sparing_threads(sensors * len(blocks.times)):
            return self._scaled(blocks) if self._is_plain else _unclipped(self._scaled, blocks)

    @property
    def _is_plain(self) -> bool:
        """Whether every value counts as it stands."""
        return self.settings["robust"] is False

    def _scaled(self, blocks: SensorBlocks) -> Outcome:
        """Each variable of a dataset is on its own scale."""
        is_told = self.settings["noise"] is not None or blocks.errors is not None
        if not self.layout.parts or is_told:
            return self._fit(blocks, np.ones(len(blocks.active)))
        sizes = _variable_sizes(self.layout, blocks.ranges)
        found = self._fit(blocks.divided(sizes), sizes)
        model, counts = found.model, np.zeros(len(sizes))
        model.sensors.units = model.sensors.units * sizes[model.sensors.active]
        counts[blocks.active] = blocks.counts * ~blocks.stuck
        np.subtract.at(counts, found.outliers.sensors if found.outliers else [], 1)
        evidence = model.take_evidence()
        likelihood = in_data_units(evidence.log_likelihood, sizes, counts, blocks.real)
        model.evidence = replace(evidence, log_likelihood=likelihood)
        return found

    def _fit(self, blocks: SensorBlocks, sizes: Array) -> Outcome:
        """The (d,) ``sizes`` are what the data have been divided by."""
        if self._needs_terms and self.settings["mode_drift"]:
            raise DataError("mode_drift does not go with inputs or errors, with which shapes stay")
        if not self.settings["time_varying"] or self._needs_terms:
            return self._linear(blocks)
        told = (self.settings[name] is not None for name in ("drift", "mode_drift", "driven"))
        if any(told) or len(blocks.times) < _FEWEST_DRIVEN:
            return self._drifting(blocks, sizes)
        return self._either(blocks, sizes)

    def _either(self, blocks: SensorBlocks, sizes: Array) -> Outcome:
        """The likelier model of drift is fitted first, and the other only if doubt remains."""
        values = (blocks.widest_values - np.nanmean(blocks.widest_values)) / blocks.scale
        drifting, still = None, None
        if seems_driven := not keeps_its_size(values):
            end, general = MovingRates(self._rates(blocks, None)).still_end(without_spikes(blocks))
            seems_driven, still = may_be_kept_going(general, len(blocks.times)), len(end.times)
        if not seems_driven:
            drifting, fades = self._drifting(blocks, sizes), rings_down(np.nan_to_num(values)[None])
            if len(blocks.times) < LONG or fades or _evidence(drifting).white:
                return drifting
        found = self._linear(blocks, still)
        assert isinstance(found.model, MovingModel)
        of_data, of_modes = found.model.random_shares()
        # Steady lines may hold most of the signal, unless they only imitate a mode that drifts.
        if drifting is None and (of_modes if _evidence(found).white else of_data) > 0.5:
            return found
        drifting = drifting or self._drifting(blocks, sizes)
        return min(drifting, found, key=_criterion) if of_data else drifting

    @property
    def _needs_terms(self) -> bool:
        """Whether anything is given that only the linear model can follow."""
        beside = self.inputs is not None or self.typical_errors is not None
        return beside or bool(knowledge.about_terms(self.settings))

    @property
    def _bending(self) -> tuple[float, float] | None:
        """The variance that a step adds to the slope of a growth rate and a frequency, if given."""
        drift = self.settings["drift"]
        return None if drift is None else tuple(np.square(drift) * self.clock.step**5)

    def _drifting(self, blocks: SensorBlocks, sizes: Array) -> Outcome:
        mode_drift, step = self.settings["mode_drift"], self.clock.step

        def fit(part: SensorBlocks, _: WhitenedModel | None) -> tuple[WhitenedModel, list[str]]:
            noise = active_noise(self.settings["noise"], blocks.active)
            walks = None if mode_drift is None else mode_drift * step**0.5 / sizes[part.active]
            return fit_drifting(part, self.settings["rank"], noise, self._bending, walks)

        return screened(fit, blocks, self.settings["robust"])

    def _rounding_steps(self, blocks: SensorBlocks) -> Array | None:
        """Of each active sensor, if they are few, and all round their values coarsely."""
        if self._is_plain or blocks.shape[0] > MOST_SENSORS:
            return None
        steps = np.array([rounding_step(row) for row in blocks.dense()]) * blocks.scale
        return steps if steps[~blocks.stuck].all() else None

    def _rates(self, blocks: SensorBlocks, inputs: HeldInputs | None) -> ConstantRates:
        settings, typical = self.settings, self.typical_errors
        rules = knowledge.as_rules(
            settings, self.layout.axis, self.clock, blocks.times, blocks.real
        )
        return ConstantRates(
            *(
                settings["rank"],
                active_noise(self.settings["noise"], blocks.active),
                rules,
                inputs,
                self.restarts,
            ),
            typical_errors=None
            if typical is None or blocks.errors is None
            else typical[blocks.active],
            rounds_to=self._rounding_steps(blocks),
        )

    def _under(
        self, blocks: SensorBlocks, inputs: HeldInputs | None, still: int | None
    ) -> tuple[Outcome, ConstantRates]:
        rates = self._rates(blocks, inputs)
        fit: Fit = MovingRates(rates, self._bending, still) if rates.rules.moving else rates
        return screened(fit, blocks, self.settings["robust"], rates.quick), rates

    def _delays(self, blocks: SensorBlocks) -> Delays | None:
        given, inputs = self.settings["delays"], self.inputs
        if inputs is None:
            if given is not None:
                raise DataError("delays are those of the inputs, and there are none")
            return None
        if given is not None:
            count = inputs.values.shape[1]
            return Delays.exactly(knowledge.delay_steps(given, count, self.layout.axis, self.clock))
        return find_delays(
            lambda part, held: self._rates(part, held)(part)[0], blocks, inputs, self.restarts
        )

    def _linear(self, blocks: SensorBlocks, still: int | None = None) -> Outcome:
        """With constant rates, or with ones that hardly move in the last ``still`` snapshots."""
        inputs, delays = self.inputs, self._delays(blocks)
        if inputs and delays:
            blocks = after_unknown_inputs(blocks, inputs, delays.steps, self.restarts)
            inputs = inputs.delayed(delays.steps, self.restarts)
        found, fit = self._under(blocks, inputs, still)
        if NO_RESPONSE in found.warnings:  # then they must not narrow the choice of model either
            found, fit = self._under(blocks, None, still)
            found.warnings.append(NO_RESPONSE)
        if self.settings["growth"] != "free" and not fit.rules.moving:
            rest = found.outliers.taken_from(blocks) if found.outliers else blocks
            found.warnings.extend(fit.against_the_limit(rest))
        return found._replace(delays=delays)
