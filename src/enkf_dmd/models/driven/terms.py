"""The terms that add up to a model. Rates are per step; of a pair only one half is kept."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.stored import Arrays, Stored

_JITTER = 1e-10  # lets a singular covariance of the kicks be factored


class Motion(IntEnum):
    """What a term's random kicks act on. The numbers are part of the file format."""

    MODE = 0  # an oscillation or red noise, which decays
    LEVEL = 1  # the level, which keeps them
    SLOPE = 2  # the level's slope, which decays
    FREE = 3  # nothing: the mode has only its inputs, and a start of its own in each record


class Held(IntEnum):
    """How much of a mode is not tuned. The numbers are part of the file format."""

    NOTHING = 0
    GROWTH = 1
    RATE = 2
    ALL = 3


class Driven(NamedTuple):
    """A term whose amplitude is a state of the filter."""

    motion: Motion
    rate: complex
    loading: Array  # (k,) what a kick of unit size adds to the sensors; complex if it has a phase
    gains: Array | None = None  # (u,) what each input adds to its amplitude in one step
    start: float = 0.0  # spread of its amplitude as a record begins, beyond that from kicks
    held: Held = Held.NOTHING

    @property
    def width(self) -> int:
        """Real numbers in its amplitude."""
        return 2 if self.loading.dtype.kind == "c" else 1

    def scaled(self, factor: float) -> "Driven":
        """With kicks that many times as large, and the same response to inputs and starts."""
        gains = None if self.gains is None else self.gains / factor
        return self._replace(loading=self.loading * factor, gains=gains, start=self.start / factor)


class Line(NamedTuple):
    """An exponential with an amplitude of its own on each sensor, and its overtones."""

    rate: complex
    harmonics: int = 1
    turns: bool = True  # whether it has a phase; if not, its frequency is 0 or pi
    grows: bool = False  # whether its growth rate is free; if not, that is zero
    whole: bool = False  # whether its period is held at a whole number of steps
    wander: float = 0.0  # the fundamental's random step; that of overtone h is h times less
    known: bool = False  # whether the user gave its period

    def has_phase(self, real: bool) -> list[bool]:
        """For each harmonic. In real data, one that changes sign at each step has none."""
        top = self.turns and not (real and self.harmonics * self.rate.imag > np.pi - 1e-9)
        return [True] * (self.harmonics - 1) + [top if self.whole else self.turns]


def with_width(values: Array, width: int) -> Array:
    """A copy that is real (1) or complex (2)."""
    return values.astype(complex) if width == 2 else values.real.copy()


def factor(covariance: Array) -> Array:
    """The lower triangular root of a covariance that may be singular."""
    return np.linalg.cholesky(covariance + np.diag(_JITTER * covariance.diagonal() + _JITTER**3))


@dataclass(frozen=True, kw_only=True)
class Terms:
    """A whole model.

    Attributes
    ----------
    noise : (k,)
        Variance of the white noise in each of a sensor's channels.
    offset, slope : bool
        Whether each sensor has a constant, and a straight line.
    modes, free, trends : tuple of Driven
        Those that are stationary, those without kicks, and those that move the level.
    feedthrough : (k, u) or None
        What the inputs add to the sensors at once.
    mixing : (n, n) or None
        Root of the covariance of the modes' kicks; None if they are independent.
    """

    noise: Array
    offset: bool = True
    slope: bool = False
    lines: tuple[Line, ...] = ()
    modes: tuple[Driven, ...] = ()
    trends: tuple[Driven, ...] = ()
    mixing: Array | None = None
    free: tuple[Driven, ...] = ()
    feedthrough: Array | None = None

    def but(self, **changes: Any) -> Self:
        """A copy with some changes."""
        return replace(self, **changes)

    @property
    def is_driven(self) -> bool:
        """Whether noise drives any term."""
        return bool(self.modes or self.trends or any(line.wander for line in self.lines))

    @property
    def has_states(self) -> bool:
        """Whether the filter has any."""
        return self.is_driven or bool(self.free)

    @property
    def moving(self) -> tuple[Driven, ...]:
        """The modes with kicks and then those without, as the amplitudes begin."""
        return self.modes + self.free

    @property
    def inputs(self) -> int:
        """u; zero if no term responds to any."""
        tables = [mode.gains for mode in self.moving] + [self.feedthrough]
        return max((table.shape[-1] for table in tables if table is not None), default=0)

    @property
    def mode_states(self) -> int:
        """Real numbers in the modes' amplitudes."""
        return sum(mode.width for mode in self.modes)

    @property
    def trend_amplitudes(self) -> int:
        """One for each level, and two for each slope."""
        return sum(1 + (trend.motion == Motion.SLOPE) for trend in self.trends)

    def rank(self, real: bool) -> int:
        """Number of rates that users see. Wandering levels share the offset's."""
        lines = sum(line.harmonics + real * sum(line.has_phase(real)) for line in self.lines)
        slopes = self.slope + sum(trend.motion == Motion.SLOPE for trend in self.trends)
        return self.offset + slopes + lines + sum(mode.width if real else 1 for mode in self.moving)

    def adding(self, term: Line | Driven) -> Self:
        """With one more term."""
        if isinstance(term, Line):
            return self.but(lines=(*self.lines, term))
        if term.motion == Motion.FREE:
            return self.but(free=(*self.free, term))
        if term.motion != Motion.MODE:
            return self.but(trends=(*self.trends, term), offset=True)
        mixing = None if self.mixing is None else block_diag(self.mixing, np.eye(term.width))
        return self.but(modes=(*self.modes, term), mixing=mixing)

    def without(self, *terms: Line | Driven) -> Self:
        """Without some of its terms."""

        def stays(term: Line | Driven) -> bool:
            return all(term is not gone for gone in terms)

        modes, mixing = tuple(filter(stays, self.modes)), None
        if self.mixing is not None and sum(mode.width for mode in modes) > 1:
            rows = self.mixing[[stays(mode) for mode in self.modes for _ in range(mode.width)]]
            mixing = factor(rows @ rows.T)
        lines, trends = tuple(filter(stays, self.lines)), tuple(filter(stays, self.trends))
        free = tuple(filter(stays, self.free))
        return self.but(lines=lines, modes=modes, free=free, trends=trends, mixing=mixing)

    def swapping(self, old: Line | Driven, new: Line | Driven) -> Self:
        """With one term in place of another."""
        if isinstance(old, Driven) and isinstance(new, Driven):
            same = old.motion == new.motion == Motion.MODE and old.width == new.width
            if same:  # it keeps its share in the kicks
                return self.but(modes=tuple(new if mode is old else mode for mode in self.modes))
        return self.without(old).adding(new)

    def store(self) -> Arrays:
        """What a saved fit holds of them."""
        driven, lines = self.moving + self.trends, self.lines
        gains = [term.gains for term in driven if term.gains is not None]
        loadings = np.array([term.loading for term in driven], complex)
        return {
            "noise": self.noise,
            "offset": self.offset,
            "slope": self.slope,
            "line_rates": np.array([line.rate for line in lines], complex),
            "line_harmonics": np.array([line.harmonics for line in lines], "i4"),
            "line_turns": np.array([line.turns for line in lines], bool),
            "line_grows": np.array([line.grows for line in lines], bool),
            "line_whole": np.array([line.whole for line in lines], bool),
            "line_wander": np.array([line.wander for line in lines], float),
            "line_known": np.array([line.known for line in lines], bool),
            "driven_motions": np.array([term.motion for term in driven], "i4"),
            "driven_rates": np.array([term.rate for term in driven], complex),
            "driven_widths": np.array([term.width for term in driven], "i4"),
            "driven_loadings": loadings.reshape(len(driven), len(self.noise)),
            "driven_forced": np.array([term.gains is not None for term in driven], bool),
            "driven_gains": np.array(gains, complex) if gains else None,
            "driven_starts": np.array([term.start for term in driven], float),
            "driven_held": np.array([term.held for term in driven], "i4"),
            "mixing": self.mixing,
            "feedthrough": self.feedthrough,
        }

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        """Undo `store`."""
        lines = [
            Line(
                rate=complex(stored["line_rates"][j]),
                harmonics=int(stored["line_harmonics"][j]),
                turns=bool(stored["line_turns"][j]),
                grows=bool(stored["line_grows"][j]),
                whole=bool(stored["line_whole"][j]),
                wander=float(stored["line_wander"][j]),
                known=bool(stored["line_known"][j]),
            )
            for j in range(len(stored["line_rates"]))
        ]
        gains = iter(stored.get("driven_gains", ()))
        driven = [
            Driven(
                motion=Motion(stored["driven_motions"][j]),
                rate=complex(stored["driven_rates"][j]),
                loading=with_width(stored["driven_loadings"][j], width),
                gains=with_width(next(gains), width) if stored["driven_forced"][j] else None,
                start=float(stored["driven_starts"][j]),
                held=Held(stored["driven_held"][j]),
            )
            for j, width in enumerate(stored["driven_widths"])
        ]
        return cls(
            noise=stored["noise"],
            offset=bool(stored["offset"]),
            slope=bool(stored["slope"]),
            lines=tuple(lines),
            modes=tuple(term for term in driven if term.motion == Motion.MODE),
            trends=tuple(term for term in driven if term.motion in (Motion.LEVEL, Motion.SLOPE)),
            free=tuple(term for term in driven if term.motion == Motion.FREE),
            feedthrough=stored.get("feedthrough"),
            mixing=stored.get("mixing"),
        )
