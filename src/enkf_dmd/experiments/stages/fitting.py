"""The fit stage: one method on a batch of runs. It is given measurements, never the truth."""

import inspect
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.base import Estimator
from enkf_dmd.estimators.enkf import EnKFDMD
from enkf_dmd.estimators.loading import ESTIMATORS
from enkf_dmd.experiments.config.plugins import resolve
from enkf_dmd.experiments.levels import method_settings
from enkf_dmd.experiments.runs import LARGE, Block, collect, seen_times, stream
from enkf_dmd.experiments.stages.peers import PEER_PACKAGES, PEERS, Record
from enkf_dmd.experiments.stages.synthetic import conditions, measurements, positions, truth_of
from enkf_dmd.experiments.systems.truth import SPECTRAL_CYCLES, SPECTRAL_RANKS
from enkf_dmd.files.netcdf import described, stamp, write_dataset
from enkf_dmd.models.enkf.delay import first_settled

_FIELD, _HISTORY = ("sensor", "time"), ("time", "mode")
_CATALOGUE = {
    "failed": ((), "1 if the method raised an error"),
    "warned": ((), "1 if the fit gave a warning"),
    "seconds": ((), "processor time of the fit"),
    "rates": (("mode",), "continuous-time eigenvalue"),
    "rates_cov": (("mode", "part", "other_part"), "covariance of its real and imaginary part"),
    "modes": (("sensor", "mode"), "unit-norm mode"),
    "modes_std": (("sensor", "mode"), "standard error of the mode"),
    "spectral_shapes": (("sensor", "frequency", "rank"), "spectral mode"),
    "fitted": (_FIELD, "state by the final model, inside the record and past it"),
    "fitted_std": (_FIELD, "standard error of that state"),
    "filtered": (_FIELD, "state as estimated just after each snapshot"),
    "expected": (_FIELD, "state as expected just before each snapshot"),
    "local_rates": (_HISTORY, "local rate, smoothed if the method has a smoother"),
    "local_rates_std": ((*_HISTORY, "part"), "standard error of its real and imaginary part"),
    "filtered_rates": (_HISTORY, "rate as estimated just after each snapshot"),
    "koopman_eigs": (_HISTORY, "eigenvalue of the operator from time zero"),
    "filtered_koopman_eigs": (_HISTORY, "the same, as estimated just after each snapshot"),
    "delay": ((), "delay number in use"),
    "rule_delay": ((), "delay number that the adaptive rule gives"),
    "delay_residuals": (("stencil",), "residual of the delay rule"),
}
_FUNCTIONS = ("predict", "respond")  # give the state from all the times, or all the inputs
_SINGLE = {"f": np.float32, "c": np.complex64}


def make_estimator(name: str, settings: Block, seed: int) -> Estimator[Any]:
    """The estimator of a config; ``ExtendedDMD``'s dictionary is given there as ``powers``."""
    kind, arguments = ESTIMATORS[name], dict(settings)
    if name == "ExtendedDMD":
        powers = arguments.pop("powers", [1])
        arguments["dictionary"] = lambda state: np.vstack([state**power for power in powers])
    if "seed" in inspect.signature(kind).parameters:
        arguments.setdefault("seed", seed)
    return kind(**arguments)


def _describe(model: Estimator[Any], times: Array, wanted: Sequence[str], plan: Block) -> Record:
    record: Record = {
        "rates": model.rates,
        "rates_cov": model.rates_cov,
        "warned": bool(model.warnings),
    }
    if "modes" in wanted:
        record |= {"modes": model.modes, "modes_std": model.modes_std}
    if "spectra" in wanted and hasattr(model, "spectral_modes"):
        shapes = model.spectral_modes(SPECTRAL_CYCLES / model.dt, SPECTRAL_RANKS)[1]
        record["spectral_shapes"] = shapes
    if "states" in wanted:
        record["fitted"] = model.forecast(times, **plan)
        if model.has_uncertainty:
            record["fitted_std"] = model.forecast(times, True, include_noise=False, **plan)[1]
        if model.time_varying or isinstance(model, EnKFDMD):
            record["filtered"] = model.filtered_data
    if "history" in wanted:
        record["local_rates"], record["local_rates_std"] = model.rate_history(return_std=True)
        record["filtered_rates"] = model.rate_history(smoothed=False)
        record["koopman_eigs"] = model.koopman_eigs()
        record["filtered_koopman_eigs"] = model.koopman_eigs(smoothed=False)
    if isinstance(model, EnKFDMD):
        record |= {"delay": model.chosen_delay, "delay_residuals": model.delay_residuals}
        record["rule_delay"] = first_settled(model.delay_residuals, model.delay_threshold)
        record["expected"] = model.expected_data if "states" in wanted else None
    return record


def _by_function(name: str, settings: Block, seed: int, data: Array, times: Array) -> Record:
    """The record of a peer, or of a user's function."""
    np.random.seed(seed)  # noqa: NPY002  the peers draw from NumPy's global stream
    found = resolve(name, PEERS)(data, times, **settings)
    known = {*_CATALOGUE, *_FUNCTIONS}
    if not isinstance(found, Mapping) or not found or not set(found) <= known:
        raise TypeError(f"{name} must return a dictionary with some of {', '.join(sorted(known))}")
    return {key: value if key in _FUNCTIONS else np.asarray(value) for key, value in found.items()}


def _fit_ours(model: Any, data: Array, times: Array, first: int, known: Block) -> None:
    """Fit all records at once, or the ``first`` snapshots of the only one and then the rest."""
    if "record" in known:
        edges = np.flatnonzero(np.diff(known["record"])) + 1
        inputs = np.split(known["inputs"], edges, axis=1) if "inputs" in known else None
        model.fit_many(np.split(data, edges, axis=1), np.split(times, edges), inputs)
        return
    for take, part in ((model.fit, slice(first)), (model.update, slice(first, None))):
        if len(times[part]):
            take(data[:, part], times[part], **{key: each[:, part] for key, each in known.items()})


def _fit_once(
    method: Block, settings: Block, seed: int, data: Array, times: Array, known: Block
) -> Record:
    """Fit ``data``, which covers the first of ``times``, and evaluate at all of them."""
    name, wanted = method["estimator"], method["record"]
    seen, started = times[: data.shape[1]], time.process_time()
    plan = {"inputs": known["inputs"]} if "inputs" in known else {}
    known = {key: values[..., : len(seen)] for key, values in known.items()}
    if name in ESTIMATORS:
        model = make_estimator(name, settings, seed)
        _fit_ours(model, data, seen, method["stream_after"] or len(seen), known)
        model.result  # noqa: B018  error bars are computed on first use, and count as fitting
        seconds = time.process_time() - started
        record = _describe(model, times, wanted, plan)
    else:
        record = _by_function(name, {**settings, **known}, seed, data, seen)
        seconds = time.process_time() - started
        if "states" in wanted and "predict" in record:
            record["fitted"] = np.atleast_2d(record["predict"](times))
        if "states" in wanted and "respond" in record:
            record["fitted"] = np.atleast_2d(record["respond"](plan["inputs"]))
    if not np.isfinite(record.get("rates", 0)).all():
        raise ValueError("the rates are not finite")
    for key, (dims, _) in _CATALOGUE.items():  # a filter stops at the last snapshot that it saw
        if "time" in dims and record.get(key) is not None:
            widths = np.zeros((len(dims), 2), int)
            widths[dims.index("time"), 1] = len(times) - record[key].shape[dims.index("time")]
            record[key] = np.pad(record[key], widths, constant_values=np.nan)
    return record | ({"seconds": seconds} if "seconds" in wanted else {})


def counting_failure(fit: Callable[[], Record], run: str) -> Record:
    """The record of a fit, which says whether it ``failed``, and why; see the log for where."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            record = fit()
    except (MemoryError, OSError):  # the machine's fault, so the job should be tried again
        raise
    except Exception as error:
        print(f"{run} failed:", traceback.format_exc(), sep="\n")
        return {"failed": True, "cause": f"{type(error).__name__}: {error}"}
    return {
        key: value.astype(_SINGLE[value.dtype.kind]) if np.size(value) > LARGE else value
        for key, value in record.items()
        if key not in _FUNCTIONS
    } | {"failed": False}


def require_one_success(records: Iterable[Record], method: str) -> None:
    """Raise if every run failed, which is a fault of the method and no result."""
    for record in records:
        if not record["failed"]:
            return
    raise DataError(f"{method} failed in every run, at last with {record['cause']}")


def require_peer(name: str) -> None:
    """Raise if the package that a peer's name begins with is missing."""
    package = name.partition("_")[0]
    try:
        if package in PEER_PACKAGES:
            import_module(package)
    except ImportError as error:
        raise ImportError(f"{name} needs {package}: pip install '.[peers]'") from error


def _fit_run(file: xr.Dataset, method: Block, level: int, seed: int, own_seed: int) -> Record:
    """One run of the noisy file or, for a method that is ``noise_free``, of the truth."""
    times, settings = file["time"].values, method_settings(method, level)
    if method["noise_free"]:
        data, noise, known = truth_of(file, level, seed).state, 0.0, {}
    else:
        data, noise = measurements(file, level, seed), float(file["noise_std"][level, seed])
        known = conditions(file, level, seed)
    if method["known_noise"] and (noise or method["estimator"] not in ESTIMATORS):
        settings["noise"] = noise  # ours take no noise of zero, and find it themselves
    seen = data[:, seen_times(times, method["fit_until"])]
    fit = partial(_fit_once, method, settings, own_seed, seen, times, known)
    return counting_failure(fit, f"level {level}, seed {seed}")


def write_fits(
    name: str, method: Block, batch: int, master_seed: int, source: Path, path: Path
) -> None:
    """Fit every ``batches``-th run of a method."""
    if method["estimator"] in PEERS:
        require_peer(method["estimator"])
    every = [(level, seed) for level in method["levels"] for seed in range(method["seeds"])]
    runs = every[batch :: method["batches"]]
    with xr.open_dataset(source, cache=False) as file:

        def fit(level: int, seed: int) -> Record:
            # All methods get the same seed, and so the same random compression.
            own_seed = int(stream(master_seed, name, "estimator", seed).integers(2**31))
            return _fit_run(file, method, level, seed, own_seed)

        records = [fit(*run) for run in runs]
        # If a batch fails, the other runs decide, so that the outcome does not hang on `batches`.
        others = (fit(*run) for run in every if run not in runs)
        require_one_success(chain(records, others), method["estimator"])
        times, places = file["time"].values, positions(file)
    dataset = collect(records, "run", _CATALOGUE)
    if places and dataset.sizes.get("sensor") == places["x"].size:
        dataset.coords.update(places)
    if "seconds" in dataset:
        dataset["seconds"].attrs["units"] = "s"
    levels, seeds = np.array(runs, "i4").T
    dataset.coords.update(
        {
            "time": described("time", times, "time"),
            "level": described("run", levels, "number of the level"),
            "seed": described("run", seeds, "number of the seed"),
        }
    )
    write_dataset(stamp(dataset, "fits", dict(method), master_seed), path)
