"""The inputs that drive a system: checked, labelled, and scaled for the model."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.core.arrays import Array, interpolate_gaps
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.rules import HeldInputs
from enkf_dmd.data.snapshots import numeric
from enkf_dmd.data.time_axis import TimeAxis
from enkf_dmd.errors import DataError

WITHIN_A_STEP = 12**-0.5  # standard deviation of a delay that is known to the nearest step
_FAR_FROM_ZERO = 2  # standard deviations: such an input is taken about its mean
_REPEATS = 1e-7  # of an input: what is left once the others are taken out
_FARTHEST = np.finfo(float).eps ** -0.5  # spreads: the fitted record is only rounding beside it
_MOST_MISSING = 0.1  # of an input: its estimates follow the outputs, and would flatter the fit

Table = tuple[Array, list[str] | None]  # values (u, m), and the names that the user gave


def split_columns(data: Any, inputs: Any, role: str = "an input") -> tuple[Any, Any]:
    """The data and the inputs, if those are given as names of columns or variables."""
    names = [inputs] if isinstance(inputs, str) else inputs
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        return data, inputs
    columns = list(data) if isinstance(data, pd.DataFrame | xr.Dataset) else []
    for name in (name for name in names if name not in columns):
        raise DataError(f"the data have no column {name!r} to take as {role}")
    return data[[name for name in columns if name not in names]], data[list(names)]


def input_table(inputs: Any, times: Array, axis: TimeAxis, order: Array | None = None) -> Table:
    """The inputs at (m,) times. Those that have no times are put in the data's ``order``."""
    names, timed = None, False
    if isinstance(inputs, xr.Dataset):
        inputs = inputs.to_dataarray("input")
    if isinstance(inputs, pd.Series) and len(times) == 1 < len(inputs):  # one row of a frame
        inputs = inputs.to_frame().T.reset_index(drop=True)
    if isinstance(inputs, pd.DataFrame | pd.Series | xr.DataArray):
        if isinstance(inputs, xr.DataArray):
            timed = axis.name in inputs.coords and axis.name in inputs.dims
            inputs = inputs.transpose(..., axis.name) if axis.name in inputs.dims else inputs
            labelled = inputs.ndim == 2 and inputs.dims[0] in inputs.coords
            names = list(map(str, inputs[inputs.dims[0]].values)) if labelled else None
            own, values = inputs[axis.name].values if timed else None, inputs.values
        else:
            timed = not isinstance(inputs.index, pd.RangeIndex)
            names = list(map(str, inputs.columns)) if isinstance(inputs, pd.DataFrame) else None
            own, values = inputs.index, inputs.to_numpy(na_value=np.nan).T
        inputs = values
    values = numeric(inputs)
    values = values.reshape(-1, 1) if values.ndim < 2 and len(times) == 1 else np.atleast_2d(values)
    if values.ndim != 2 or values.shape[1] != len(times) or not len(values):
        raise DataError(f"the inputs have shape {values.shape}, not (inputs, {len(times)} times)")
    if timed:
        order = np.argsort(own := axis.encode(own), kind="stable")
        if not np.allclose(own[order], times, rtol=1e-12, atol=1e-9):
            raise DataError("the inputs' times are not those of the data")
    values = values if order is None else values[:, order]
    for row, column in np.argwhere(np.isinf(values))[:1]:
        raise DataError(f"input {_shown(names, row)} is infinite at {axis.show(times[column])}")
    return values.astype(np.result_type(values, float)), names


def require_complete(plan: Table, times: Array, axis: TimeAxis) -> None:
    """Raise if a plan for those (n,) times has a gap."""
    for row, column in np.argwhere(np.isnan(plan[0]))[:1]:
        raise DataError(
            f"input {_shown(plan[1], row)} is missing at {axis.show(times[column])}; "
            "a plan may have no gaps, so fill them in"
        )


def _shown(names: list[str] | None, index: int) -> str:
    return repr(names[index]) if names else str(index + 1)


def _require_most(values: Array, names: list[str] | None) -> None:
    shares = np.isnan(values).mean(axis=1)
    for row in np.flatnonzero(shares > _MOST_MISSING)[:1]:
        raise DataError(
            f"input {_shown(names, row)} is missing at {shares[row]:.0%} of the times, and at most "
            f"{_MOST_MISSING:.0%} can be estimated; fill it in, or leave it out"
        )


class Delays(NamedTuple):
    """Of each (u,) input, in steps. The error is NaN where one was given, or none was found."""

    steps: Array
    errors: Array

    @classmethod
    def exactly(cls, steps: Array) -> "Delays":
        """With no errors."""
        return cls(steps, np.full(len(steps), np.nan))

    def response(self, frequencies: Array) -> Array:
        """Their factor (u, n) on the response at (n,) cycles a step."""
        (whole, fractions), turn = (
            np.divmod(self.steps[:, None], 1),
            np.exp(-2j * np.pi * frequencies),
        )
        return turn**whole * (1 + fractions * (turn - 1))


@dataclass(frozen=True)
class Inputs:
    """The model sees ``(input - centres) / scales``, after the ``delays``.

    If there are any, ``undelayed`` holds those values as they came, for the response that is due.
    """

    names: list[str] | None
    centres: Array
    scales: Array
    delays: Delays
    undelayed: HeldInputs | None = None

    @classmethod
    def of(cls, tables: list[Table], real: bool) -> "Inputs":
        """Raise unless a fit could tell the effect of each from the others', and from an offset."""
        names, ones = tables[0][1], np.ones(len(tables[0][0]))
        prompt = Delays.exactly(0 * ones)
        values = np.concatenate(
            [cls(names, 0 * ones, ones, prompt).scaled(each, real) for each in tables]
        ).T
        _require_most(values, names)
        values = interpolate_gaps(values, np.arange(values.shape[1]))
        means, scales = values.mean(axis=1), values.std(axis=1)
        for row in np.flatnonzero(np.all(values == values[:, :1], axis=1))[:1]:
            raise DataError(
                f"input {_shown(names, row)} never changes, so its effect cannot be told from an "
                "offset; leave it out"
            )
        novel = np.abs(np.diagonal(np.linalg.qr((values.T - means) / scales, mode="r")))
        for row in np.flatnonzero(novel < _REPEATS * np.sqrt(values.shape[1]))[:1]:
            raise DataError(
                f"input {_shown(names, row)} repeats the inputs before it, so their effects cannot "
                "be told apart; leave it out"
            )
        return cls(names, means * (np.abs(means) > _FAR_FROM_ZERO * scales), scales, prompt)

    @property
    def labels(self) -> list[str]:
        """A name for each."""
        return self.names or [f"input {number + 1}" for number in range(len(self.scales))]

    def of_record(self, held: HeldInputs, delays: Delays) -> Self:
        """After a record with these scaled values."""
        return replace(self, delays=delays, undelayed=held if delays.steps.any() else None)

    def continued(self, later: HeldInputs) -> tuple[Self, HeldInputs]:
        """After more scaled values; and those as the model sees them."""
        if self.undelayed is None or not len(later.times):
            return self, later
        recent = self.recent().undelayed
        assert recent is not None
        seen = recent.followed_by(later).delayed(self.delays.steps, np.zeros(0))
        return replace(self, undelayed=self.undelayed.followed_by(later)), seen.after(
            recent.times[-1]
        )

    def recent(self) -> Self:
        """With only the values that are still on their way."""
        if self.undelayed is None:
            return self
        times = self.undelayed.times
        (first,) = self.undelayed.places(times[-1:] - self.delays.steps.max() - 2)
        return replace(self, undelayed=HeldInputs(times[first:], self.undelayed.values[first:]))

    def store(self) -> Arrays:
        """What a saved fit holds of them, beside their names."""
        own = {"input_centres": self.centres, "input_scales": self.scales}
        own |= {"input_delays": self.delays.steps, "input_delay_errors": self.delays.errors}
        return {**own, **(self.undelayed.store() if self.undelayed else {})}

    @classmethod
    def restore(cls, stored: Stored, names: list[str] | None) -> Self:
        """Undo `store`."""
        delays = Delays(stored["input_delays"], stored["input_delay_errors"])
        scaling = stored["input_centres"], stored["input_scales"]
        return cls(names, *scaling, delays, HeldInputs.restore(stored))

    def scaled(self, table: Table, real: bool) -> Array:
        """Values (m, u) for the model, in the fit's order."""
        values, names = table
        if names and self.names:
            for name in (name for name in self.names if name not in names):
                raise DataError(f"the inputs lack {name!r}; the fit has {', '.join(self.names)}")
            values = values[[names.index(name) for name in self.names]]
        if len(values) != len(self.scales):
            raise DataError(f"there are {len(values)} inputs, but the fit has {len(self.scales)}")
        if real and np.iscomplexobj(values):
            raise DataError("complex inputs do not go with real data")
        return ((values.T - self.centres) / self.scales).astype(float if real else complex)

    def of_later(self, table: Table, real: bool) -> Array:
        """`scaled`, for values that were not fitted."""
        scaled = self.scaled(table, real)
        for row, column in np.argwhere(np.abs(scaled) > _FARTHEST)[:1]:
            raise DataError(
                f"input {_shown(self.names, column)} is {abs(scaled[row, column]):.2g} times as "
                "large as in the fit; if that marks a missing value, write NaN"
            )
        return scaled
