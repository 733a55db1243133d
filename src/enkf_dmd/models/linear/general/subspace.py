"""The subspace estimate behind a fitted model: its terms, its errors, and its renewal."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import block_diag

from enkf_dmd.core.arrays import Array, adjoint
from enkf_dmd.core.estimates.autoregression import window_moments
from enkf_dmd.core.estimates.subspace import CanonicalVariates
from enkf_dmd.core.fitted.belief import Belief
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.models.linear.components.pole import Pole
from enkf_dmd.models.linear.components.trend import Offset
from enkf_dmd.models.linear.errors import ParameterErrors
from enkf_dmd.models.linear.general.draws import drawn_system
from enkf_dmd.models.linear.general.embedding import (
    embedded,
    halves,
    to_innovations_form,
    without_noise,
)
from enkf_dmd.models.linear.general.grid import Stretch, stretches_of
from enkf_dmd.models.linear.general.past import Past
from enkf_dmd.models.linear.general.poles import Poles, size_variances
from enkf_dmd.models.linear.general.realisation import system_of, tables
from enkf_dmd.models.linear.general.system import System
from enkf_dmd.models.linear.smoothing import refiltered
from enkf_dmd.models.linear.statespace.series import Series, as_channels
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.tracker import Tracker


@dataclass(frozen=True, kw_only=True)
class Subspace:
    """A `Tuner`. The ``moments`` and ``means`` are of all the windows: see `CanonicalVariates`."""

    name: ClassVar[str] = "general"
    lead_in: ClassVar[int] = 512

    system: System
    poles: Poles
    moments: Array
    means: Array
    has_offset: bool
    most_noise: Array | float = np.inf  # of each coordinate, as far as a field's rest has shown it

    @property
    def listed(self) -> Array:
        """The poles that become terms, in the order of the table."""
        return halves(self.system, self.poles.listing_order(self.system))

    def sensor_noise(self, given: bool) -> Array:
        """The (k,) variance that counts as such. If it is ``given``, it is one at most."""
        return np.minimum(self.system.noise_floor, 1 if given else self.most_noise)

    def structure(self, floor: Array) -> Structure:
        """Its terms but for the offset, with nearly that (k,) variance as sensor noise."""
        system, kept, count = self.system, self.listed, float(self.moments[-1, -1].real)
        signal, noise = without_noise(system, floor)
        plain = embedded(signal, kept, noise)
        kinds, sizes = self.poles.kinds(system, count), size_variances(system, count)
        named = (
            pole.but(listed_as=kinds[j], size_variance=float(sizes[j]))
            for pole, j in zip(plain.of(Pole), kept, strict=True)
        )
        return plain.replacing(plain.of(Pole), named)

    def errors(self, tracker: Tracker) -> ParameterErrors:
        """Of a tracker with its `structure`. The offset is held, and has its error here."""
        structure, poles = tracker.structure, self.poles
        rates = np.zeros((len(structure.terms), 2, 2))
        shapes = np.zeros((len(structure.terms), len(structure.noise)))
        own = [structure.index(pole) for pole in structure.of(Pole)]
        rates[own] = poles.covariances[self.listed]
        shapes[own] = poles.shape_variances.T[self.listed]
        for offset in structure.of(Offset):
            levels = np.array([each.offset for each in poles.replicas])
            shapes[structure.index(offset)] = poles.variance(levels)
        return ParameterErrors.untuned(
            rates, shapes, tracker.design.size * len(tracker.system.noise)
        )

    def _stretches(self, tracker: Tracker, recent: Series) -> list[Stretch]:
        """As if the level had always been the system's own."""
        values = recent.values - tracker.regression(recent.times) + self.system.offset
        return stretches_of(recent.times, values, recent.inputs, recent.restarts)

    def _moments_with(self, recent: list[Stretch], first: int) -> Array:
        """With the windows that end at the step ``first`` or later."""
        length = (len(self.moments) - 1) // len(self.means)
        filled = [Past(self.system, each).filled for each in recent]
        news = [
            table[max(first - length + 1 - each.start, 0) :]
            for each, table in zip(filled, tables(filled, self.means), strict=True)
        ]
        return self.moments + window_moments(news, length)[0]

    def retuned(
        self, tracker: Tracker, errors: ParameterErrors, recent: Series, new: int, span: float
    ) -> tuple[Tracker, ParameterErrors, Self]:
        """See `Tuner`. The lags and the order stay."""
        old, moments = self.system, self.moments
        try:
            stretches = self._stretches(tracker, recent)
            moments = self._moments_with(stretches, round(recent.times[-new]))
            variates = CanonicalVariates(
                moments, len(old.offset), self.means, self.has_offset, not old.is_held
            )
            system = system_of(variates, old.order, recent.rules.growth == "stable")
            Past(system, stretches[-1])
        except np.linalg.LinAlgError:  # the last estimate serves until the next batch
            return tracker, errors, replace(self, moments=moments)
        shrink = float(self.moments[-1, -1].real / variates.count)
        poles = self.poles.carried_to(old, system, shrink)
        tuner = replace(self, system=system, poles=poles, moments=moments)
        structure = tuner.structure(tuner.sensor_noise(recent.given_noise is not None))
        tracker = refiltered(_moved_to(structure, tracker, system.offset - old.offset), recent)
        return tracker, tuner.errors(tracker), tuner

    def forecast_covariance(
        self, tracker: Tracker, errors: ParameterErrors, recent: Callable[[], Series], later: Series
    ) -> Array:
        """See `Tuner`: the scatter of the replicas' forecasts."""
        stretch = self._stretches(tracker, recent())[-1]
        forecasts = []
        for replica in self.poles.replicas:
            with suppress(np.linalg.LinAlgError):  # the others stand for one that cannot be run
                forecasts.append(Past(replica, stretch).forecast(later))
        each = np.stack(forecasts or [Past(self.system, stretch).forecast(later)], axis=2)
        scatter = each - each.mean(axis=2, keepdims=True)
        return scatter @ adjoint(scatter) * self.poles.inflation / each.shape[2]

    def forced_variance(self, tracker: Tracker, errors: ParameterErrors, at: Series) -> Array:
        """See `Tuner`. The replicas' forecasts include it."""
        return np.zeros((len(at.times), len(tracker.system.noise)))

    def response_variance(self, tracker: Tracker, errors: ParameterErrors, angles: Array) -> Array:
        """See `Tuner`."""
        responses = np.array([each.response(angles) for each in self.poles.replicas])
        return self.poles.variance(responses).transpose(1, 2, 0)

    def drawn(self, tracker: Tracker, errors: ParameterErrors, rng: np.random.Generator) -> Tracker:
        """See `Tuner`. A draw has poles of its own, to which the state is carried over."""
        system, old, real = (
            drawn_system(self.system, self.poles, rng),
            tracker.structure,
            self.system.real,
        )
        kept, states = halves(system, np.arange(system.order)), tracker.slices[0].stop
        own = embedded(system, kept)
        structure = own.adding(*(x for x in old.terms if x in old.regressed))
        mean, poles = tracker.belief.mean.copy(), slice(states - len(tracker.system.noise))
        maps = to_innovations_form(system, kept), to_innovations_form(self.system, self.listed)
        parts = (as_channels(each.T, real).T for each in (maps[0], maps[1] @ mean[poles, None]))
        mean[poles] = np.linalg.solve(*parts)[:, 0]
        return replace(tracker, structure=structure, belief=tracker.belief._replace(mean=mean))

    def store(self) -> Arrays:
        """See `Tuner`."""
        own = {"window_moments": self.moments, "window_means": self.means}
        own |= {"most_noise": np.asarray(self.most_noise)} if np.ndim(self.most_noise) else {}
        return self.system.store("system") | self.poles.store() | own | {"offset": self.has_offset}

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        """Undo `store`."""
        return cls(
            system=System.restore(stored, "system"),
            poles=Poles.restore(stored),
            moments=stored["window_moments"],
            means=stored["window_means"],
            has_offset=bool(stored["offset"]),
            most_noise=stored.get("most_noise", np.inf),
        )


def _moved_to(structure: Structure, tracker: Tracker, rise: Array) -> Tracker:
    """With new poles and an offset that is higher by (k,) so much. The events stay."""
    old, fixed = tracker.structure, slice(tracker.slices[1].start, None)
    if blow := max(pole.struck * np.linalg.norm(pole.loading) for pole in old.of(Pole)):
        struck = (x.but(struck=float(blow / np.linalg.norm(x.loading))) for x in structure.of(Pole))
        structure = structure.replacing(structure.of(Pole), struck)
    structure = structure.adding(*(x for x in old.terms if x.is_event or x in old.regressed))
    mean, (time, _, covariance) = tracker.belief.mean.copy(), tracker.belief
    if old.of(Offset):
        mean[fixed][: len(tracker.system.noise)] += as_channels(rise, old.real)
    covariance = block_diag(np.zeros((fixed.start,) * 2), covariance[fixed, fixed])
    return replace(tracker, structure=structure, belief=Belief(time, mean, covariance))
