"""An experiment's artifacts, as the figures and tables read them."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.experiments.runs import OURS, level_values
from enkf_dmd.experiments.stages.peers import Record
from enkf_dmd.experiments.stages.scoring import RAW, fit_records, read_scores
from enkf_dmd.experiments.stages.synthetic import measurements, truth_of
from enkf_dmd.experiments.systems import Truth
from enkf_dmd.files.netcdf import read_artifact
from enkf_dmd.files.safe import PathLike
from enkf_dmd.views.style import COLOURS

SHOWN_SEED = 0  # figures of a single run always show this one


class SavedExperiment:
    """The folder that holds ``truth.nc``, ``noisy.nc``, ``fits/`` and ``scores.nc``."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self.scores, self.block = read_scores(self.folder / "scores.nc")
        self.methods = [str(name) for name in self.scores["method"].values if name != RAW]
        self.times: Array = self.scores["time"].values

    @cached_property
    def _truths(self) -> xr.Dataset:
        return read_artifact(self.folder / "truth.nc")

    def truth(self, level: int = 0) -> Truth:
        """The system of the shown run."""
        return truth_of(self._truths, level, SHOWN_SEED)

    def data(self, level: int = 0) -> Array:
        """The (d, m) measurements of the shown run."""
        with xr.open_dataset(self.folder / "noisy.nc") as noisy:
            return measurements(noisy, level, SHOWN_SEED)

    def runs(self, method: str, level: int = 0) -> dict[int, Record]:
        """Each seed's record, where the method did not fail."""
        return {
            seed: record
            for batch in range(self.block["methods"][method]["batches"])
            for at, seed, record in fit_records(self.folder / "fits" / f"{method}.{batch}.nc")
            if at == level and not record["failed"]
        }

    def shown_fits(self, level: int = 0) -> Iterator[tuple[str, Record]]:
        """Name and record of each method that fitted the shown run's noisy data."""
        for method in self.methods:
            if not self.block["methods"][method]["noise_free"]:
                record = self.runs(method, level).get(SHOWN_SEED)
                if record is not None:
                    yield method, record

    def values(self, score: str, method: str, level: int = 0) -> Array:
        """A score (seeds that were run, ...) of one method."""
        if score not in self.scores:
            return np.zeros(0)
        values = self.scores[score].sel({"method": method}).isel(level=level).values
        return values[~np.isnan(values.reshape(len(values), -1)).all(axis=1)]

    def estimator(self, method: str) -> str:
        """The class or peer behind a method."""
        return RAW if method == RAW else self.block["methods"][method]["estimator"]

    def label(self, method: str) -> str:
        """A method's name for a reader."""
        if method == RAW:
            return "noisy data"
        label = self.block["methods"][method].get("label", self.estimator(method))
        return label + " (ours)" * (self.estimator(method) in OURS)

    def colour(self, method: str) -> str:
        """The one colour of a method's estimator."""
        return COLOURS.get(self.estimator(method), COLOURS["other"])

    def variant(self, method: str) -> int:
        """How many earlier methods have the same colour."""
        earlier = self.methods[: self.methods.index(method)] if method != RAW else []
        drawn = [name for name in earlier if not self.block["methods"][name]["noise_free"]]
        return sum(self.colour(name) == self.colour(method) for name in drawn)

    def levels(self) -> tuple[str, Array]:
        """What the levels vary, and its (levels,) values."""
        name, values = level_values(self.block)
        return name, np.array(values)

    def title(self, level: int = 0) -> str:
        """The experiment and its noise level."""
        return f"{self.block['title']}, noise {self.block['noise'][level]:g}"
