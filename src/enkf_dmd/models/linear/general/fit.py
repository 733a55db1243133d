"""Fit the general model to a record."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from enkf_dmd.core.arrays import Array, energy
from enkf_dmd.core.estimates.autoregression import autoregression, regularised
from enkf_dmd.core.estimates.penalty import event_penalty
from enkf_dmd.core.judging.diagnostics import Evidence
from enkf_dmd.core.judging.held_back import repetition_errors
from enkf_dmd.core.judging.prominence import Bands
from enkf_dmd.core.judging.verdict import Check, convergence
from enkf_dmd.core.judging.whiteness import FALSE_ALARM, is_white, repeat_lag
from enkf_dmd.core.rules import HeldInputs, Rules
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import Coordinates
from enkf_dmd.core.sensors.empty_band import with_floor
from enkf_dmd.core.sensors.rest import noise_of_directions
from enkf_dmd.core.sensors.whitening import (
    NO_MODE,
    NO_RESPONSE,
    WRONG_NOISE,
    is_wrong_noise,
)
from enkf_dmd.core.spectrum import is_sharp
from enkf_dmd.core.whole_steps import are_distinct_steps
from enkf_dmd.models.linear.components.mode import NARROW
from enkf_dmd.models.linear.general.drift import Drift
from enkf_dmd.models.linear.general.feedback import are_the_same, steep_rates
from enkf_dmd.models.linear.general.grid import Stretch, stretches_of
from enkf_dmd.models.linear.general.imprecise import Imprecise
from enkf_dmd.models.linear.general.jumps import Jump, without, without_level_shifts
from enkf_dmd.models.linear.general.model import jumps_of, model_of
from enkf_dmd.models.linear.general.past import Past
from enkf_dmd.models.linear.general.poles import Poles, driven_share, shares
from enkf_dmd.models.linear.general.realisation import tables
from enkf_dmd.models.linear.general.refinement import refined
from enkf_dmd.models.linear.general.selection import (
    MOST_STATES,
    Demands,
    Estimate,
    first_estimate,
    interpolated,
    offset_penalty,
    penalty,
    settled_estimate,
)
from enkf_dmd.models.linear.general.subspace import Subspace
from enkf_dmd.models.linear.general.system import System
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.linear.statespace.series import Series

_FEWEST = 40  # snapshots: with fewer, only the structural model can be afforded
_SNAPSHOTS_FOR_EACH_COORDINATE = 8  # even one lag needs that many
_BURST, _BURST_STEPS = 5, 16  # times the usual squared innovation, which noise never keeps so long
_BURST_SHARE = 0.1  # of all the squared innovations
_UNDERSTATED = 1.2  # times the variance: below it, the likelihood has little to gain
_REPEATS = 2  # times the squared error of a repetition, which a right model never exceeds
_UNRESOLVED = 0.05  # of the signal
_ZERO_MEAN = 0.25  # of the spread: with a rank to keep, a smaller mean is not worth one of it


def _scaled(pasts: list[Past]) -> Array:
    """The innovations (m, k) with unit covariance."""
    return np.vstack([past.scaled for past in pasts])


def _with_whole_covariance(pasts: list[Past]) -> list[Past]:
    """The subspace estimate skips the first window's errors, among which a great blow may lie."""
    scaled, system = _scaled(pasts), pasts[0].system
    if energy(scaled) < _UNDERSTATED * scaled.size:
        return pasts
    errors = scaled @ system.root.T
    system = replace(system, covariance=regularised(errors.T @ errors.conj() / len(errors)))
    return [Past(system, past.stretch) for past in pasts]


def _are_white(scaled: Array) -> bool:
    return is_white(scaled.T, scaled.shape[1], len(scaled))


def _evidence(
    model: LinearModel, pasts: list[Past], blocks: SensorBlocks, checks: list[Check]
) -> Evidence:
    steps = np.concatenate([past.stretch.steps for past in pasts])
    values = np.vstack([past.stretch.values for past in pasts])
    scaled = _scaled(pasts)
    cost = sum(past.cost for past in pasts)
    # As if the state were known, which it is not at the start or after a gap.
    errors = scaled @ pasts[0].system.root.T
    view = Coordinates(model.sensors, model.lift, values)
    return Evidence(
        times=steps,
        values=values,
        errors=np.where(values == values, errors, np.nan),
        white=_are_white(scaled),
        log_likelihood=view.log_likelihood(cost, blocks),
        checks=checks,
        modes=model.listed_modes(),
    )


def _steep_rates(stretches: list[Stretch], demands: Demands) -> Array:
    if demands.stable or not stretches[0].inputs.size:
        return np.zeros(0)
    filled = tables(list(map(interpolated, stretches)), np.zeros(1))
    return steep_rates(filled, stretches[0].values.shape[1])


def _start(
    stretches: list[Stretch], demands: Demands, seeks_shifts: bool, like: LinearModel | None
) -> tuple[Estimate | None, list[Stretch], list[Jump]]:
    """A first estimate, the record without its level shifts, and those shifts."""
    if like and isinstance(like.tuner, Subspace):
        stretches = reduce(without, jumps := jumps_of(like), stretches)
        return first_estimate(stretches, demands, like.tuner.system), stretches, jumps
    if (estimate := first_estimate(stretches, demands)) and seeks_shifts:
        return without_level_shifts(estimate, stretches, demands)
    return estimate, stretches, []


@dataclass(frozen=True)
class GeneralFit:
    """The best general model of some blocks. Its error bars are found only if it is chosen."""

    blocks: SensorBlocks
    view: Coordinates
    noise_given: bool
    rules: Rules
    inputs: HeldInputs | None
    restarts: Array
    demands: Demands
    estimate: Estimate
    settled: bool
    pasts: list[Past]
    jumps: list[Jump]
    imprecise: Imprecise

    @classmethod
    def of(
        cls,
        blocks: SensorBlocks,
        view: Coordinates,
        rank: int | None,
        noise_given: bool,
        rules: Rules,
        inputs: HeldInputs | None,
        restarts: Array,
        like: LinearModel | None = None,
    ) -> "GeneralFit | None":
        """None unless there are enough snapshots, on whole steps of which half have values.

        A model of almost the same values in the same coordinates, ``like``, saves work.
        """
        times = blocks.times
        if len(times) < _FEWEST or not are_distinct_steps(times):
            return None
        view = view.leading(max(len(times) // _SNAPSHOTS_FOR_EACH_COORDINATE, view.least))
        view, imprecise = Imprecise.taken_from(view, blocks)
        stretches = stretches_of(times, with_floor(view.values, view.floor), inputs, restarts)
        if np.vstack([each.seen for each in stretches]).mean() < 0.5:
            return None
        means, spreads = np.nanmean(view.values, axis=0), np.nanstd(view.values, axis=0)
        on_sensors = energy(view.lift.means) > _ZERO_MEAN**2 * energy(spreads)
        offset = rank is None or on_sensors or bool(np.any(np.abs(means) > _ZERO_MEAN * spreads))
        demands = Demands(None if rank is None else rank - offset, offset, rules.growth == "stable")
        if demands.order is not None and not 0 < demands.order <= MOST_STATES:
            return None
        like = like if like and like.lift.loadings.shape == view.lift.loadings.shape else None
        known = blocks, view, noise_given, rules, inputs, restarts
        steep = _steep_rates(stretches, demands)

        def under(demands: Demands) -> "GeneralFit | None":
            seeks_shifts = offset and rules.has_events and not (len(restarts) or demands.held)
            with suppress(np.linalg.LinAlgError):
                estimate, own, jumps = _start(stretches, demands, seeks_shifts, like)
                if estimate and (not demands.held or are_the_same(steep, estimate.system.rates)):
                    estimate, settled = settled_estimate(estimate, own, demands)
                    pasts = _with_whole_covariance([Past(estimate.system, x) for x in own])
                    estimate = replace(estimate, system=pasts[0].system)
                    return cls(*known, demands, estimate, settled, pasts, jumps, imprecise)
            return None

        held = under(replace(demands, held=True)) if len(steep) else None
        return held or under(demands)

    @cached_property
    def _refined(self) -> list[Past]:
        """The record under the likeliest system near the subspace estimate."""
        estimate, k = self.estimate, self.view.values.shape[1]
        with suppress(np.linalg.LinAlgError):  # that estimate is then good enough
            better = refined(estimate.system, [x.stretch for x in self.pasts], estimate.means[k:])
            if better is not estimate.system:
                return [Past(better, past.stretch) for past in self.pasts]
        return self.pasts

    def _imprecise_cost(self, pasts: list[Past]) -> float:
        steps, values, _ = self.imprecise
        values = values - sum(jump.at(steps) for jump in self.jumps)
        return self.imprecise._replace(values=values).cost(pasts)

    def _criterion_of(self, pasts: list[Past]) -> float:
        system, values = pasts[0].system, self.view.values
        count = int(np.sum(values == values)) * (2 - system.real)
        cost = sum(past.cost for past in pasts)
        cost += offset_penalty(system, np.nanvar(values, axis=0), len(values))
        cost += self.view.cost_of_others(np.ones((len(values), 1)))
        cost += self._imprecise_cost(pasts)
        cost += sum(event_penalty(len(values)) + jump.cost for jump in self.jumps)
        return float(cost + penalty(system, len(values), count))

    @cached_property
    def criterion(self) -> float:
        """Minus the penalised log-likelihood of all the directions that stand out."""
        return self._criterion_of(self._refined)

    @cached_property
    def first_criterion(self) -> float:
        """That of the subspace estimate, by which another model's untuned starts are judged."""
        return self._criterion_of(self.pasts)

    @property
    def is_white(self) -> bool:
        """Whether the innovations are."""
        return _are_white(_scaled(self.pasts))

    @cached_property
    def loses_to_a_repetition(self) -> bool:
        """Whether some earlier snapshot clearly beats its forecast over the same lead."""
        system, lags = self.estimate.system, self.estimate.lags
        values = max((each.values for each in self.estimate.stretches), key=len)
        squares = repetition_errors(values)[lags + 1 :]
        own = system.forecast_variance(lags + 1 + np.arange(len(squares)))
        return bool(np.any(own > _REPEATS * squares))

    @property
    def misses_a_season(self) -> bool:
        """Whether the record repeats after more steps than the state can remember.

        The innovations then repeat too, or else the forecast loses to a repetition.
        """
        # Between blows the innovations are those of a decay, which repeat too.
        repeats = not self._bursts.any() and repeat_lag(_scaled(self.pasts), self.estimate.lags)
        return self.loses_to_a_repetition or bool(repeats)

    def driven_share(self, lifetimes: float) -> float:
        """Of the signal, that noise drives in modes with more e-foldings over the record."""
        system, own = self.estimate.system, shares(self.estimate.system)
        broad = -system.rates.real * len(self.view.values) > lifetimes
        return float(own @ (driven_share(system) * broad) / own.sum())

    @property
    def is_kept_going(self) -> bool:
        """Whether noise drives most of the signal, in peaks too broad to be lines."""
        return self.driven_share(NARROW) > 0.5

    @cached_property
    def _bursts(self) -> Array:
        """Which (m,) steps have blows, if those do much to keep the modes going."""
        squares = energy(_scaled(self.pasts), axis=1)
        levels = np.convolve(squares, np.ones(_BURST_STEPS) / _BURST_STEPS)[_BURST_STEPS // 2 :]
        bursts = levels[: len(squares)] > _BURST * np.median(levels)
        return bursts & (squares[bursts].sum() > _BURST_SHARE * squares.sum())

    @cached_property
    def drift(self) -> Drift | None:
        """How constant the sharp poles are. Blows change the filter's errors too much to tell."""
        if self._bursts.any():
            return None
        states = np.vstack([past.states for past in self.pasts])
        innovations = np.vstack([past.innovations for past in self.pasts])
        return Drift.of(self.estimate.system, states, innovations)

    def _inputs_matter(self) -> bool:
        """Whether an autoregression predicts clearly better with them."""
        estimate, k = self.estimate, self.view.values.shape[1]
        both, lags = tables(estimate.stretches, estimate.means), estimate.lags
        spreads = (
            autoregression(x, k, lags).covariance for x in ([each[:, :k] for each in both], both)
        )
        without, with_them = (np.linalg.slogdet(each)[1] for each in spreads)
        return bool(estimate.variates.count * (without - with_them) > -2 * np.log(FALSE_ALARM))

    def _background(self, system: System, poles: Poles) -> Check:
        hidden = shares(system) * (is_sharp(system.rates) & ~poles.physical)
        hidden *= self.rules.is_in_band(system.rates.imag)
        if self.inputs:  # a smooth one can give such poles huge responses that cancel each other
            hidden *= driven_share(system)
        share = hidden.sum() / shares(system).sum()
        cycles = system.rates[hidden.argmax()].imag / (2 * np.pi * self.rules.step)
        advice = (
            f"a sharp peak near frequency {abs(cycles) if system.real else cycles:.4g} is listed "
            "as background, as no one mode describes it; a longer record may resolve it"
        )
        return Check.of("background", share, share > _UNRESOLVED, advice, poor=share > 0.5)

    def _finished(self, system: System, poles: Poles) -> LinearModel:
        blocks, (sensors, lift, values, *_), estimate = self.blocks, self.view, self.estimate
        tuner = Subspace(
            system=system,
            poles=poles,
            moments=estimate.moments.sum(axis=0),
            means=estimate.means,
            has_offset=self.demands.offset,
            most_noise=noise_of_directions(self.view),
        )
        noise = tuner.sensor_noise(self.noise_given)
        known = noise if self.noise_given else None, self.rules, self.inputs, self.restarts
        series = Series(blocks.times, values, True, *known)
        model = model_of(tuner, noise, self.jumps, series, sensors, lift)
        lift.regress(sensors.whitened(blocks), values, model.tracker.design.basis(blocks.times))
        return model

    def model(self) -> tuple[LinearModel, list[str]]:
        """The finished model, and its warnings."""
        pasts, estimate, values = self._refined, self.estimate, self.view.values
        seen_share = np.vstack([past.stretch.seen for past in pasts]).mean()
        system, poles = pasts[0].system, Poles.of(estimate, self.demands, seen_share, self._bursts)
        poles, floor = poles.carried_to(estimate.system, system, 1), system.noise_floor
        own_peaks = self.inputs is None, not self._bursts.any()
        poles = poles.borne_out(system, Bands(self.blocks.times, values), *own_peaks)
        poles = replace(poles, physical=poles.physical & self.rules.is_in_band(system.rates.imag))
        model = self._finished(system, poles)
        checks = [self._background(system, poles), convergence(self.settled, poor=False)]
        evidence = _evidence(model, pasts, self.blocks, checks)
        left_out = self._imprecise_cost(pasts) + self.imprecise.size * np.log(2 * np.pi) / 2
        likelihood, struck = evidence.log_likelihood - left_out, bool(self._bursts.any())
        model.evidence = replace(evidence, log_likelihood=likelihood, struck=struck)
        possible = {
            NO_MODE: not poles.physical.any(),
            NO_RESPONSE: self.inputs is not None and not self._inputs_matter(),
            WRONG_NOISE: self.noise_given and is_wrong_noise(floor.mean(), 1, len(values)),
        }
        return model, [text for text, applies in possible.items() if applies]
