"""An experiment's artifacts, as the figures and tables read them."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError
from enkf_dmd.experiments.levels import at_level, changing, coordinates, describe
from enkf_dmd.experiments.runs import OURS
from enkf_dmd.experiments.stages.peers import Record
from enkf_dmd.experiments.stages.scoring import RAW, fit_records, read_scores
from enkf_dmd.experiments.stages.synthetic import measurements, truth_of
from enkf_dmd.experiments.systems import Truth
from enkf_dmd.files.netcdf import read_artifact
from enkf_dmd.files.safe import PathLike


def _index(value: int | None, name: str, count: int) -> int:
    if value is not None and value not in range(count):
        raise DataError(f"{name} must be a number from 0 to {count - 1}, not {value!r}")
    return int(value or 0)


class SavedExperiment:
    """The folder that holds ``truth.nc``, ``noisy.nc``, ``fits/`` and ``scores.nc``.

    Parameters
    ----------
    folder : path
    level, seed : int, optional
        The run that figures of a single run show; by default the first.
    methods : list of str, or a text with commas, optional
        Those that are shown; by default all.
    """

    def __init__(
        self,
        folder: PathLike,
        level: int | None = None,
        seed: int | None = None,
        methods: Sequence[str] | str | None = None,
    ) -> None:
        self.folder = Path(folder)
        self.scores, self.block = read_scores(self.folder / "scores.nc")
        self.times: Array = self.scores["time"].values
        self.level = _index(level, "level", self.scores.sizes["level"])
        self.seed = _index(seed, "seed", self.scores.sizes["seed"])
        self.has_level, self.has_seed = level is not None, seed is not None
        self.all_methods = [str(name) for name in self.scores["method"].values if name != RAW]
        named = methods.replace(",", " ").split() if isinstance(methods, str) else methods
        for name in set(named or ()) - set(self.all_methods):
            raise DataError(f"there is no method {name!r}; there are {', '.join(self.all_methods)}")
        self.methods = list(named or self.all_methods)
        self._shown = [] if named else [x for x in self.block.get("shown", ()) if x in self.methods]

    def _with(self, methods: Sequence[str]) -> Self:
        view = copy(self)
        view.methods = list(methods or self.methods)
        return view

    def as_in_the_paper(self) -> Self:
        """With the methods that the config lists as ``shown``, unless some were named."""
        return self._with(self._shown)

    def others(self) -> Self:
        """With the methods that `as_in_the_paper` leaves out."""
        return self._with([name for name in self.methods if name not in self._shown])

    @cached_property
    def _truths(self) -> xr.Dataset:
        return read_artifact(self.folder / "truth.nc")

    def truth(self, level: int) -> Truth:
        """The system of the shown seed."""
        return truth_of(self._truths, level, self.seed)

    def data(self, level: int) -> Array:
        """The (d, m) measurements of the shown seed."""
        with xr.open_dataset(self.folder / "noisy.nc") as noisy:
            return measurements(noisy, level, self.seed)

    def runs(self, method: str, level: int) -> dict[int, Record]:
        """Each seed's record, where the method did not fail."""
        block = self.block["methods"][method]
        return {
            seed: record
            for batch in range(block["batches"])
            for at, seed, record in fit_records(self.folder / "fits" / f"{method}.{batch}.nc")
            if at == block["fitted_at"][level] and not record["failed"]
        }

    def shown_fits(self, level: int) -> Iterator[tuple[str, Record]]:
        """Name and record of each method that fitted the shown seed's noisy data."""
        for method in self.methods:
            if not self.block["methods"][method]["noise_free"]:
                record = self.runs(method, level).get(self.seed)
                if record is not None:
                    yield method, record

    def values(self, score: str, method: str, level: int) -> Array:
        """A score (seeds that were run, ...) of one method."""
        if score not in self.scores:
            return np.zeros(0)
        values = self.scores[score].sel({"method": method}).isel(level=level).values
        return values[~np.isnan(values.reshape(len(values), -1)).all(axis=1)]

    def failures(self, method: str) -> tuple[int, int]:
        """How many of a method's runs failed, and how many it had."""
        levels = self.block["methods"][method]["levels"]
        failed = np.concatenate([self.values("failed", method, level) for level in levels])
        return int(failed.sum()), len(failed)

    def estimator(self, method: str) -> str:
        """The class or peer behind a method."""
        return RAW if method == RAW else self.block["methods"][method]["estimator"]

    def label(self, method: str) -> str:
        """A method's name for a reader."""
        if method == RAW:
            return "noisy data"
        blocks, estimator = self.block["methods"], self.estimator(method)
        unlabelled = [
            x for x in blocks if "label" not in blocks[x] and self.estimator(x) == estimator
        ]
        default = f"{estimator}, {method}" if len(unlabelled) > 1 else estimator
        return blocks[method].get("label", default) + " (ours)" * (estimator in OURS)

    @cached_property
    def axes(self) -> dict[str, list[Any]]:
        """What tells the levels apart, with its value at each."""
        return changing(self.block)

    def sweep(self, name: str, through: int) -> list[int]:
        """The levels that differ from the level ``through`` in the axis ``name`` alone."""
        fixed = [values for other, values in self.axes.items() if other != name]
        every = range(len(self.axes[name]))
        return [level for level in every if all(each[level] == each[through] for each in fixed)]

    def title(self, level: int) -> str:
        """The experiment, and what one of its levels is."""
        return f"{self.block['title']}, {describe(at_level(coordinates(self.block), level))}"
