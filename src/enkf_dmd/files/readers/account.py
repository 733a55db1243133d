"""The record of one reading: what was asked, what was decided, and what the user should hear."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import pandas as pd
import xarray as xr

from enkf_dmd.files.readers.options import ReadOptions

Data: TypeAlias = pd.DataFrame | xr.DataArray | xr.Dataset


class Content(NamedTuple):
    """The data of a file, inputs with a row for each time, any errors, and any weights."""

    data: Data
    inputs: pd.DataFrame | None = None
    errors: Data | None = None
    weights: Any = None

    @property
    def beside(self) -> dict[str, Any]:
        """What comes with each snapshot beside the data, as arguments of a fit."""
        both = {"inputs": self.inputs, "errors": self.errors}
        return {name: values for name, values in both.items() if values is not None}


@dataclass
class Account:
    """Readers ask it for flags, so that a flag that nothing asked for can be reported.

    Attributes
    ----------
    earlier, decisions : dict
        What was settled for an earlier file of the same record, and for this one.
    form, time_source : str
        The kind of file, and where its times come from.
    left_out : dict
        Why each column or variable is not a sensor.
    """

    options: ReadOptions
    earlier: dict[str, Any] = field(default_factory=dict)
    decisions: dict[str, Any] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    form: str = ""
    time_source: str = ""
    left_out: dict[str, str] = field(default_factory=dict)

    def flag(self, name: str) -> Any:
        """A flag's value, which the caller must then obey."""
        self.used.add(name)
        return getattr(self.options, name)

    def settled(self, name: str) -> Any:
        """The flag or, failing that, the earlier decision of that name."""
        return self.flag(name) or self.earlier.get(name)

    def codes(self) -> list[str]:
        """What the user says marks a missing value."""
        given = self.flag("missing")
        return [] if given is None else [given] if isinstance(given, str) else list(given)
