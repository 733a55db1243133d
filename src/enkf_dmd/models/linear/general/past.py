"""A stretch of the record under a candidate system, by the filter of the linear model."""

from functools import cached_property

import numpy as np

from enkf_dmd.core.arrays import Array, energy
from enkf_dmd.core.numerics.draws import white_noise
from enkf_dmd.core.rules import HeldInputs
from enkf_dmd.models.linear.general.embedding import embedded, halves, to_innovations_form
from enkf_dmd.models.linear.general.grid import Stretch
from enkf_dmd.models.linear.general.system import System, recursion
from enkf_dmd.models.linear.statespace.forcing import forced_amplitudes
from enkf_dmd.models.linear.statespace.run import Run, Track
from enkf_dmd.models.linear.statespace.series import Series, as_channels, from_channels
from enkf_dmd.models.linear.statespace.system import system_of


class Past:
    """Filtered at once, and smoothed on demand.

    Attributes
    ----------
    scaled : (m, k)
        The innovations with unit covariance; zero in gaps.
    cost : float
        Minus the log-likelihood, without its multiple of log(2 pi).
    """

    def __init__(self, system: System, stretch: Stretch) -> None:
        self.system, self.stretch, steps = system, stretch, stretch.steps * 1.0
        self._kept = halves(system, np.arange(system.order))
        inputs = HeldInputs(steps, stretch.inputs) if stretch.inputs.size else None
        with np.errstate(all="ignore"):
            modal = system_of(embedded(system, self._kept), whole_steps=True)
            self._run = Run(modal, Series(steps, stretch.values, True, inputs=inputs))
            self._track = self._tracked(stretch.values)
            self.cost = self._run.filter.log_spread() + energy(self._track.innovations) / 2
        if not np.isfinite(self.cost):
            raise np.linalg.LinAlgError("the system has no modal form")
        self.scaled = self._of_unit_size(self._track.innovations)

    def _tracked(self, values: Array) -> Track:
        centred = np.where(self.stretch.seen, values - self.system.offset, 0)
        return self._run.track(as_channels(centred, self.system.real))

    def _of_unit_size(self, channels: Array) -> Array:
        return channels if self.system.real else from_channels(channels, False) / np.sqrt(2)

    def _values(self, states: Array) -> Array:
        return from_channels(self._run.signal(states), self.system.real) + self.system.offset

    @property
    def work(self) -> float:
        """That of its filter, which gaps keep from settling."""
        return self._run.filter.work

    @cached_property
    def states(self) -> Array:
        """Of the innovations form (m, n), each from the earlier snapshots."""
        back = to_innovations_form(self.system, self._kept)
        return self._track.predicted[:, : back.shape[1]] @ back.T

    @property
    def innovations(self) -> Array:
        """(m, k), and zero in gaps."""
        errors = self.stretch.values - self._values(self._track.predicted)
        return np.where(self.stretch.seen, errors, 0)

    def level_scores(self) -> Array:
        """How strongly (m, k) the values speak for a jump of each coordinate at each step."""
        scores = self._run.filter.scores(self._track.innovations[None])[0]
        levels = from_channels(scores[:, len(self._track.last) :], self.system.real)
        return levels / (2 - self.system.real)

    def step_columns(self, start: int) -> Array:
        """The `scaled` innovations (m k, k) of a unit jump of each coordinate at a step."""
        units, begun = np.eye(len(self.system.offset)), self.stretch.steps[:, None] >= start
        columns = self._run.filter.whiten(as_channels(units[:, None] * begun, self.system.real))
        return self._of_unit_size(columns).reshape(len(units), -1).T

    def _with_gaps_from(self, track: Track, added: Array | float = 0.0) -> Stretch:
        values = self._values(self._run.smoothed(track)) + added
        return self.stretch._replace(
            values=np.where(self.stretch.seen, self.stretch.values, values)
        )

    @cached_property
    def filled(self) -> Stretch:
        """With the likeliest values in the gaps."""
        return self.stretch if self.stretch.seen.all() else self._with_gaps_from(self._track)

    def gap_variance(self) -> Array:
        """Of the (m, k) values that are `filled` in."""
        variance = self._run.filter.reading().signal_variance()
        return variance.reshape(*self.stretch.values.shape, -1).sum(axis=2)

    def drawn(self, rng: np.random.Generator) -> Stretch:
        """With the gaps drawn from their distribution, given the rest."""
        system, values = self.system, self.stretch.values
        if self.stretch.seen.all():
            return self.stretch
        shocks = white_noise(rng, values.shape, values.dtype) @ system.root.T
        states = recursion(system.transition, 0 * system.centre, shocks @ system.gain.T)
        made_up = states[:-1] @ system.sensing.T + shocks
        return self._with_gaps_from(self._tracked(values - made_up), made_up)

    def forecast(self, later: Series) -> Array:
        """The values (n, k) at those times, with those inputs from the last snapshot on."""
        modal, leads = self._run.system, later.times - self.stretch.steps[-1]
        amplitudes = modal.packing.to_complex @ self._track.last * modal.turns(leads)
        amplitudes = amplitudes + forced_amplitudes(modal, later)
        return self.system.like_data(amplitudes @ modal.loadings.T) + self.system.offset
