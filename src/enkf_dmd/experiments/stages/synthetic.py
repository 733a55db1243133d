"""The first two stages: simulate the truth, and add noise to it."""

import json
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from enkf_dmd.errors import DataError
from enkf_dmd.experiments.levels import level_variables, varied
from enkf_dmd.experiments.runs import LARGE, Block, collect, stream
from enkf_dmd.experiments.systems import Truth, is_random, simulate
from enkf_dmd.files.netcdf import described, read_artifact, stamp, write_dataset
from enkf_dmd.files.safe import replacing

_CATALOGUE = {
    "state": (("sensor", "time"), "noise-free state"),
    "noise_scale": ((), "a sensor's standard deviation at noise level one"),
    "rates": (("mode",), "continuous-time eigenvalue"),
    "contributions": (("sensor", "mode"), "mode times amplitude at time zero"),
    "local_rates": (("time", "mode"), "local continuous-time eigenvalue"),
    "koopman_eigs": (("time", "mode"), "eigenvalue of the operator from time zero"),
    "inputs": (("input", "time"), "known input"),
    "record": (("time",), "number of the record"),
    "shapes": (("sensor", "mode"), "what a unit of amplitude adds"),
    "gains": (("mode", "input"), "what a unit of input adds to the amplitude"),
    "starts": (("start", "mode"), "amplitude at the start of each record"),
    "spectral_shapes": (("sensor", "frequency", "rank"), "spectral mode"),
}
KNOWN = ("inputs", "record")  # of the truth, what an experimenter has too
_AXES = "xyz"
_OUTLIER_SIZES = (5, 50)  # times the signal's RMS


def inferred(path: Path) -> dict[str, list[float]]:
    """The argument that a file of `inference` is about, with the value of the least distance."""
    inference = read_artifact(path)
    best = inference["value"].values[inference["distance"].values.min(axis=1).argmin()]
    return {json.loads(inference.attrs["parameters"])["name"]: best.tolist()}


def write_truth(name: str, block: Block, master_seed: int, path: Path) -> None:
    """Simulate one system, or one for each level and each seed where those differ."""
    system, vary = block["system"], block["vary"]
    levels = len(vary[0]["values"]) if vary else 1
    seeds = block["seeds"] if is_random(system) else 1
    truths, simulated = [], dict[str, Truth]()
    for level, seed in np.ndindex(levels, seeds):
        parameters = block["parameters"] | varied(vary, "system", level)
        if (key := json.dumps([parameters, seed])) not in simulated:
            simulated[key] = simulate(system, parameters, stream(master_seed, name, "system", seed))
        truths.append(simulated[key])
    first = truths[0]
    if vary and any(
        each.grid != first.grid or not np.array_equal(each.times, first.times) for each in truths
    ):
        raise DataError(
            f"what {name} varies changes the times or the grid, which its levels must share; "
            "make an experiment for each value"
        )
    dataset = collect([vars(truth) for truth in truths], "system", _CATALOGUE)
    dataset.coords.update({"time": described("time", first.times, "time"), **_positions(first)})
    differences = ["level"] * bool(vary) + ["seed"] * is_random(system)
    dataset.attrs.update(
        differs_by=" and ".join(differences) or "nothing", grid=np.array(first.grid or [0], "i4")
    )
    write_dataset(stamp(dataset, "truth", dict(block), master_seed), path)


def _positions(truth: Truth) -> dict[str, xr.Variable]:
    """Where each sensor of a map lies."""
    if np.prod(truth.grid) != len(truth.state):
        return {}
    places = np.meshgrid(*(truth.axes or map(np.arange, truth.grid)), indexing="ij")
    return {
        name: described("sensor", place.ravel().astype(float), f"{name} of the sensor")
        for name, place in zip(_AXES, places, strict=False)
    }


def positions(dataset: xr.Dataset) -> dict[str, xr.Variable]:
    """The coordinates x, y and z of a file's sensors, as far as it has them."""
    return {name: dataset[name].variable.load() for name in _AXES if name in dataset.coords}


def _system(dataset: xr.Dataset, level: int, seed: int) -> int:
    differs_by = dataset.attrs["differs_by"]
    seeds = json.loads(dataset.attrs["parameters"])["seeds"] if "seed" in differs_by else 1
    return level * seeds * ("level" in differs_by) + seed * ("seed" in differs_by)


def truth_of(dataset: xr.Dataset, level: int, seed: int) -> Truth:
    """The system behind one run, without the padding of unused sensors and modes."""
    system = dataset.isel(system=_system(dataset, level, seed))
    system = system.isel(sensor=slice(int(np.isfinite(system["state"].values[:, 0]).sum())))
    if "rates" in system:
        system = system.isel(mode=slice(int(np.isfinite(system["rates"].values).sum())))
    values: dict[str, Any] = {key: system[key].values[()] for key in _CATALOGUE if key in system}
    grid = tuple(int(size) for size in np.atleast_1d(dataset.attrs["grid"]) if size)
    axes = tuple(np.unique(place.values) for place in positions(dataset).values())
    return Truth(dataset["time"].values, grid=grid, axes=axes, **values)


def _outlier_errors(state: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Zero, but for that share of the values and for one in the last snapshot."""
    chosen = rng.random(state.shape) < share
    chosen[rng.integers(len(state)), -1] = True
    sizes = rng.uniform(*_OUTLIER_SIZES, state.shape) * np.sqrt(np.mean(state**2))
    return chosen * sizes * rng.choice([-1, 1], state.shape)


def write_noisy(name: str, block: Block, master_seed: int, truth_path: Path, path: Path) -> None:
    """Write measurements (level, seed, sensor, time); the levels scale the same draws."""
    truths, levels, seeds = read_artifact(truth_path), block["noise"], block["seeds"]
    shape = truths["state"].shape[1:]
    coords = {
        "time": truths["time"].variable,
        "seed": described("seed", np.arange(seeds, dtype="i4"), "number of the seed"),
        **level_variables(block),
        **positions(truths),
    }
    known = {key: truths[key].variable for key in KNOWN if key in truths}
    with replacing(path) as scratch:
        stamp(
            xr.Dataset(known, coords, {"differs_by": truths.attrs["differs_by"]}),
            "noisy",
            dict(block),
            master_seed,
        ).to_netcdf(scratch)
        with netCDF4.Dataset(scratch, "a") as file:  # run by run, to bound the memory
            if "sensor" not in file.dimensions:
                file.createDimension("sensor", shape[0])
            kind = "f4" if np.prod(shape) > LARGE else "f8"
            dims = ("level", "seed", "sensor", "time")
            data = file.createVariable("data", kind, dims, fill_value=np.nan)
            data.setncatts({"long_name": "noisy measurement", "units": "1"})
            data.coordinates = " ".join(coords)
            spread = file.createVariable("noise_std", "f8", dims[:2])
            spread.setncatts({"long_name": "standard deviation of the noise", "units": "1"})
            for level, seed in np.ndindex(len(levels), seeds):
                truth, rng = truth_of(truths, level, seed), stream(master_seed, name, "noise", seed)
                errors = rng.standard_normal(truth.state.shape)
                values = truth.state + levels[level] * truth.noise_scale * errors
                if block["missing"]:
                    values[rng.random(values.shape) < block["missing"]] = np.nan
                if block["outliers"]:
                    values += _outlier_errors(truth.state, block["outliers"], rng)
                data[level, seed, : len(values)] = values
                spread[level, seed] = levels[level] * truth.noise_scale


def measurements(noisy: xr.Dataset, level: int, seed: int) -> np.ndarray:
    """The (d, m) data of one run, without the padding of unused sensors."""
    values = noisy["data"][level, seed].values
    return values[: np.flatnonzero(np.isfinite(values).any(axis=1))[-1] + 1].astype(float)


def conditions(noisy: xr.Dataset, level: int, seed: int) -> dict[str, np.ndarray]:
    """What is `KNOWN` of one run, if anything."""
    return {key: noisy[key][_system(noisy, level, seed)].values for key in KNOWN if key in noisy}
