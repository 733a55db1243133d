"""The filter that goes on after the fit, in the few coordinates.

Its state holds the terms' states, the regressors' coefficients, and a correction to each free rate
of a regressor. The correction is handed to its term after every snapshot.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from enkf_dmd.core.arrays import Array, adjoint, invert_gram
from enkf_dmd.core.fitted.belief import Belief
from enkf_dmd.models.linear.statespace.design import Design
from enkf_dmd.models.linear.statespace.filter import Filter, Schedule
from enkf_dmd.models.linear.statespace.forcing import expected_amplitudes
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.series import as_channels, filter_times, from_channels
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.system import System, system_of
from enkf_dmd.models.linear.statespace.term import Role


@dataclass(frozen=True)
class Tracker:
    """A model, and what it knows at one time."""

    structure: Structure
    design: Design
    whole_steps: bool
    belief: Belief

    @classmethod
    def after(cls, trial: Trial) -> Self:
        """At the last snapshot of a trial."""
        series, design, posterior = trial.series, trial.design, trial.shrunk
        slopes = design.rate_columns(series.times, trial.coefficients(posterior.mean))
        columns = np.concatenate([trial.data[None], trial.columns, slopes])
        states = np.zeros((len(columns), len(trial.system.walk)))
        whitened = trial.filter.whiten(columns, states).reshape(len(columns), -1)[1:]
        prior = np.concatenate([posterior.prior, np.ones(len(slopes))])  # a radian a step
        spread = invert_gram(whitened @ whitened.T + np.diag(prior))
        unknowns = np.concatenate([posterior.mean, np.zeros(len(slopes))])
        lever = np.vstack([-states[1:].T, np.eye(len(unknowns))])
        covariance = lever @ spread @ lever.T
        covariance[: states.shape[1], : states.shape[1]] += trial.filter.covariance
        forced = expected_amplitudes(trial.system, series)[-1]
        forced = forced @ trial.system.packing.to_complex.conj()
        mean = np.concatenate([states[0] + forced.real - unknowns @ states[1:], unknowns])
        belief = Belief(float(series.times[-1]), mean, covariance)
        return cls(trial.structure, design, series.whole_steps, belief)

    @cached_property
    def system(self) -> System:
        """Of the terms' states alone."""
        return system_of(self.structure, self.whole_steps)

    @property
    def slices(self) -> tuple[slice, slice, slice]:
        """Where the terms' states, the coefficients and the corrections lie in the state."""
        states, channels = self.system.sensing.shape[::-1]
        last = states + self.design.size * channels
        return slice(states), slice(states, last), slice(last, None)

    @property
    def coefficients(self) -> Array:
        """Of the regressors (p, k)."""
        return self._as_table(self.belief.mean[self.slices[1]])

    def _as_table(self, unknowns: Array) -> Array:
        table = unknowns.reshape(self.design.size, len(self.system.noise))
        return from_channels(table, self.design.real)

    def regression(self, times: Array, unknowns: Array | None = None) -> Array:
        """What the regressors add (n, k), with their own coefficients or with (q,) others."""
        table = self.coefficients if unknowns is None else self._as_table(unknowns)
        return self.design.basis(times) @ table

    def anew(self, time: float) -> Self:
        """As if a record began at that time. Only the coefficients are remembered."""
        (states, _, _), (_, mean, covariance), system = self.slices, self.belief, self.system
        first = (system.first @ system.packing.to_complex.conj()).real
        covariance = block_diag(system.start, covariance[states.stop :, states.stop :])
        return replace(self, belief=Belief(time, np.append(first, mean[states.stop :]), covariance))

    def _leads(self, times: Array) -> Array:
        counted = filter_times(np.append(times, self.belief.time), self.whole_steps)
        return counted[:-1] - counted[-1]

    def amplitudes(self, times: Array) -> Array:
        """The expected amplitudes (n, h) at times from now on."""
        system = self.system
        now = system.packing.to_complex @ self.belief.mean[self.slices[0]]
        return now * system.turns(self._leads(times))

    def _regressors(self, times: Array) -> Array:
        """The (n, c, size - states) sensing of the coefficients and the corrections."""
        columns = self.design.columns(self.design.basis(times), len(self.structure.noise))
        slopes = self.design.rate_columns(times, self.coefficients)
        return np.concatenate([columns, slopes]).transpose(1, 2, 0)

    def covariance(self, times: Array) -> Array:
        """Of the channels' signal (n, c, c) from now on: today's error, and the noise to come."""
        system, leads = self.system, self._leads(times)
        sensing, (own, cross) = system.sensing, system.transitions(leads)
        moved = sensing * own[:, None] + (sensing * cross[:, None])[..., system.packing.partner]
        rows = np.concatenate([moved, self._regressors(times)], axis=2)
        process = sensing @ system.stationary @ sensing.T - moved @ system.stationary @ adjoint(
            moved
        )
        process += leads[:, None, None] * (sensing * system.walk @ sensing.T)
        for time, size in (each for each in system.impulses if each.time > self.belief.time):
            struck = size**2 * (moved * system.struck @ adjoint(moved))
            process += struck * (times >= time)[:, None, None]
        return rows @ self.belief.covariance @ adjoint(rows) + process

    @property
    def takes_blocks(self) -> bool:
        """Whether the sensors see its state in the same way from now on, and its rates are sure."""
        design, system = self.design, self.system
        later = self.belief.time + np.array([1, design.span + 2])
        varies = design.rates.any() or design.free_rates() or np.ptp(design.basis(later), 0).any()
        struck = any(each.time > self.belief.time for each in system.impulses)
        return not (varies or struck or system.noise_growth or len(self.structure.undriven))

    def absorb(
        self,
        values: Array,
        errors: Array,
        times: Array,
        forced: Array,
        from_rates: Array,
        growth: str,
    ) -> tuple[Self, Array, Array]:
        """After (n, k) more values with those relative errors.

        Also returns their (n, c) scaled innovations, and the (n, h) amplitudes beside the forced.
        Unless it `takes_blocks`, n is one. ``forced`` (n, h) is what inputs have added to the
        amplitudes from now on, and ``from_rates`` (h,) what the error of their rates adds to their
        variance in a step.
        """
        system, design, belief, time = self.system, self.design, self.belief, float(times[-1])
        regressors = self._regressors(times[:1])[0]
        count, states = regressors.shape[1], len(system.walk)
        packing, stationary = system.packing, np.zeros(belief.covariance.shape)
        stationary[:states, :states] = system.stationary
        # What is constant is an amplitude with a rate of zero and no noise.
        whole = system._replace(
            packing=packing._replace(
                owner=np.append(packing.owner, np.full(count, len(system.rates))),
                partner=np.append(packing.partner, states + np.arange(count)),
                sense=np.append(packing.sense, np.zeros(count)),
            ),
            rates=np.append(system.rates, 0),
            sensing=np.ascontiguousarray(np.hstack([system.sensing, regressors])),
            stationary=stationary,
            walk=np.append(system.walk + from_rates[packing.owner], np.zeros(count)),
            start=belief.covariance,
            struck=np.append(system.struck, np.zeros(count)),
            is_discrete=False,  # the gains then settle fully, whatever the size of a block
            course=None,
        )
        precisions = (values == values) / (errors**2 * system.noise_factor(times)[:, None])
        precisions = precisions.repeat(1 if design.real else 2, axis=1)
        gaps, which = np.unique(np.diff(self._leads(times), prepend=0), return_inverse=True)
        impulse = sum(x.size**2 for x in system.impulses if belief.time < x.time <= time)
        kinds = gaps, np.full(len(gaps), float(impulse)), np.zeros(len(gaps), int)
        step, mean = Filter(whole, Schedule(*kinds, which, precisions)), belief.mean[None].copy()
        channels = np.nan_to_num(as_channels(values - forced @ system.loadings.T, design.real))
        innovations, predicted = step.tracked(channels, state=mean)
        amplitudes = (predicted + step.corrections(innovations))[:, :states] @ packing.to_complex.T
        mean[0, :states] += (forced[-1] @ packing.to_complex.conj()).real
        terms = design.moved(mean[0, self.slices[2]], growth)
        mean[0, self.slices[2]] = 0
        after = replace(
            self,
            structure=self.structure.replacing(self.structure.regressed, terms),
            design=replace(design, terms=terms) if design.free_rates() else design,
            belief=Belief(time, mean[0], (step.covariance + step.covariance.T) / 2),
        )
        if not any(x.amplitudes(design.real, values.shape[1]) or x.noise_growth() for x in terms):
            vars(after)["system"] = system  # it is the same, and slow to build
        return after, innovations, amplitudes

    def retuned(self, structure: Structure) -> Self:
        """With other parameters. The offset keeps the level from jumping."""
        design, mean = replace(self.design, terms=structure.regressed), self.belief.mean.copy()
        after = replace(self, structure=structure, design=design)
        if (
            trends := np.isin(self.system.packing.owner, structure.amplitudes_in(Role.TREND))
        ).any():
            jump = (self.system.sensing - after.system.sensing) @ (mean[self.slices[0]] * trends)
            mean[self.slices[1]][: len(jump)] += jump
        return replace(after, belief=self.belief._replace(mean=mean))
