"""What one term adds to the state-space model. Rates are per step; a pair keeps only one half."""

from collections.abc import Callable, Collection
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.rules import SAME_TIME
from enkf_dmd.models.linear.statespace.series import Series


class Role(IntEnum):
    """What a term is part of. The table lists them in this order."""

    TREND = 0  # the level of the record
    REGRESSION = 1  # a known curve, with a coefficient for each sensor
    STATE = 2  # a mode in the filter's state, or what acts on those


class Regressor(NamedTuple):
    """The curve ``exp(rate * t)``, times its term's `Term.envelope`."""

    rate: complex = 0j
    has_phase: bool = False  # in real data it then takes two coefficients on each sensor
    order: int = 1  # its rate over that of the term's first regressor
    certain: bool = False  # whether it needs no evidence, and so is never shrunk
    shares_growth: bool = False  # whether the order multiplies the frequency alone

    @property
    def orders(self) -> tuple[int, int]:
        """The factors on the growth rate and the frequency of the term's first regressor."""
        return 1 if self.shares_growth else self.order, self.order


class Amplitude(NamedTuple):
    """A number in the state that turns and decays at its rate. Variances are of each real part."""

    rate: complex
    loading: Array  # (k,) what one unit of it adds to the coordinates
    width: int  # its real states: 2 if it is complex, 1 if real, 0 if it is an input itself
    stationary: float = 0.0  # the variance at which process noise and decay balance
    walk: float = 0.0  # the variance that each step adds, if it does not decay
    start: float = 0.0  # the variance as a record begins, beyond the stationary one
    gains: Array | None = None  # (u,) what each input adds to it in one step
    struck: float = 0.0  # the variance that an `Impulse` of unit size adds
    first: complex = 0j  # its mean as a record begins


class Impulse(NamedTuple):
    """At this time the amplitudes that can be struck jump, by an unknown amount."""

    time: float
    size: float


class Course(NamedTuple):
    """How the amplitudes' rates and process noise differ from the present ones, in B epochs."""

    edges: Array  # (B - 1,) the times at which the later epochs begin
    shifts: Array  # (B, h) added to the rates
    strengths: Array  # (B, h) factors on the standard deviation of the process noise

    def epochs(self, times: Array) -> Array:
        """To which each of (m,) times belongs."""
        return np.searchsorted(self.edges, times + SAME_TIME)


#: From (m,) times to the (m,) logarithm of a factor on the sensor noise.
NoiseGrowth = Callable[[Array], Array]


class Covariances(NamedTuple):
    """Those (n, n) of a system that is being assembled, and where each term's states lie."""

    stationary: Array
    start: Array
    amplitudes: list[Amplitude]
    terms: "tuple[Term, ...]"
    states_of: "Callable[[Term], slice]"
    whole_steps: bool


class Encoding(NamedTuple):
    """Between a field's value and the real numbers that are tuned."""

    read: Callable[[Any], Any]
    write: Callable[[Any, Array], Any]  # from the old value and the numbers
    direction: Callable[[complex], complex] = lambda _: 0j  # a rate's derivative in its number


def _parts(values: Array) -> Array:
    return np.ascontiguousarray(values).ravel().view(float)


ENTRIES = Encoding(_parts, lambda old, x: x.copy().view(old.dtype).reshape(old.shape))
LOGARITHM = Encoding(lambda value: [np.log(value)], lambda _, x: float(np.exp(x[0])))
GROWTH = Encoding(lambda rate: [rate.real], lambda old, x: complex(x[0], old.imag), lambda _: 1)
FREQUENCY = Encoding(lambda rate: [rate.imag], lambda old, x: complex(old.real, x[0]), lambda _: 1j)
LOG_DECAY = Encoding(
    lambda rate: [np.log(-rate.real)],
    lambda old, x: complex(-np.exp(x[0]), old.imag),
    lambda rate: rate.real,
)


class Scales(NamedTuple):
    """What the `Limits` of a parameter may depend on."""

    series: Series
    span: float  # of the whole record, of which the series may be one batch
    innovations: Array  # (k,) their usual size


class Limits(NamedTuple):
    """Of a parameter's numbers: a change that would be large, and their bounds."""

    scale: Array | float = 1.0
    low: float = -np.inf
    high: float = np.inf


class Parameter(NamedTuple):
    """A field of a term that Fisher scoring tunes. Packing and errors follow from this alone."""

    field: str
    encoding: Encoding
    limits: Callable[[Scales], Limits] = lambda _: Limits()
    of_first_state: bool = False  # a batch from the middle of a stream says nothing of it


class Term:
    """A subclass is a frozen dataclass, and overrides only what it has."""

    role: ClassVar[Role] = Role.REGRESSION
    #: Terms are laid out in rising order of this. Saved fits rely on that order.
    place: ClassVar[int] = 45
    #: Whether it is a stationary process, which a change at far frequencies hardly moves.
    is_stationary: ClassVar[bool] = False
    #: Whether it happened in one record, at the time that its field ``time`` holds.
    is_event: ClassVar[bool] = False
    #: Whether it is defined at whole steps only, and its model with it: see `lattice`.
    is_discrete: ClassVar[bool] = False

    def but(self, **changes: Any) -> Self:
        """A copy with some changes. `dataclasses.replace` would be much of a short fit's time."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), **changes)
        return twin

    def regressors(self, real: bool) -> list[Regressor]:
        """Its curves, for data that are ``real`` or complex."""
        return []

    def envelope(self, times: Array, centre: float, span: float) -> Array | None:
        """A factor (m,) on its regressors, in a record with that centre and span."""
        return None

    def free_directions(self, real: bool, every: bool = False) -> list[complex]:
        """Those of 1 and i in which its regressors' field ``rate`` is fitted.

        With ``every``, also those in which it is only held at a round value.
        """
        return []

    def amplitudes(self, real: bool, sensors: int) -> list[Amplitude]:
        """What it adds to the state."""
        return []

    def impulse(self) -> Impulse | None:
        """Any that it gives to the state."""
        return None

    def noise_growth(self) -> NoiseGrowth | None:
        """Any that it imposes. Of several terms that have one, the first counts."""
        return None

    def course(self, terms: "tuple[Term, ...]", owners: Array) -> Course | None:
        """Any that it gives to the amplitudes, whose terms are at the (h,) places ``owners``."""
        return None

    def couple(self, covariances: Covariances) -> None:
        """Fill in any covariances between states."""

    def parameters(self) -> list[Parameter]:
        """What is tuned, beside its regressors' coefficients and rate."""
        return []

    def moving_numbers(self, terms: "tuple[Term, ...]", held: "Collection[Term]") -> Array | bool:
        """Which of its numbers are tuned while some terms are ``held``."""
        return all(self is not each for each in held)

    def following(self, old: "tuple[Term, ...]", new: "tuple[Term, ...]") -> "Term | None":
        """Itself after other terms were added or dropped, or None if it goes too."""
        return self

    def with_loadings(self, loadings: Array, real: bool) -> Self:
        """For other coordinates, to which its amplitudes add (k, own amplitudes) so much."""
        return self

    def with_response_of(self, drawn: Self) -> Self:
        """With the rates, shapes and gains of a version that was drawn, and with its own noise."""
        return self

    def with_diffuse_start(self, series: Series) -> Self:
        """Ready for any first state, as on a batch or on another record."""
        return self


def with_width(values: Array, width: int) -> Array:
    """A copy that is real (1) or complex (2)."""
    return values.astype(complex) if width == 2 else values.real.copy()
