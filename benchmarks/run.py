"""Speed and memory against their targets: python benchmarks/run.py [name ...]

Both sides of a ratio run in this process, one after the other, with the same BLAS threads.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
from odmd import OnlineDMD
from pydmd import BOPDMD

from enkf_dmd import KalmanDMD, load
from enkf_dmd.core.arrays import Array, chunks, match

Rows = Iterator[tuple[str, float, str]]  # what was measured, its value, and its target
NOISE = 0.5


def true_rates(rank: int, snapshots: int) -> Array:
    return -0.5 / snapshots + 1j * np.linspace(0.2, 1.4, rank // 2)


def signal(sensors: int, snapshots: int, rank: int, dtype: str = "f8", seed: int = 0) -> Array:
    rng = np.random.default_rng(seed)
    curves = np.exp(np.outer(true_rates(rank, snapshots), np.arange(snapshots)))
    data = np.empty((sensors, snapshots), dtype)
    for part in chunks(sensors, snapshots):
        shapes = rng.standard_normal((part.stop - part.start, rank))
        data[part] = shapes @ np.vstack([curves.real, curves.imag])
        data[part] += NOISE * rng.standard_normal(data[part].shape)
    return data


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    spans = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        spans.append(time.perf_counter() - start)
    return min(spans)


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def rate_error(rates: Array, snapshots: int) -> float:
    wanted = true_rates(len(rates), snapshots)
    return float(np.abs(rates[match(wanted, rates)] - wanted).max())


def ours(data: Array, rank: int, time_varying: bool = False) -> Array:
    return KalmanDMD(rank, time_varying=time_varying).fit(data).rates  # with modes and error bars


def theirs(data: Array, rank: int, trials: int = 0) -> Array:
    return BOPDMD(svd_rank=rank, num_trials=trials).fit(data, np.arange(data.shape[1])).eigs


def large() -> Rows:
    data = signal(100_000, 500, 10)
    own, peer = (seconds(partial(fit, data, 10), 2) for fit in (ours, theirs))
    yield "seconds for 100,000 x 500", own, ""
    yield "speed over BOPDMD", peer / own, ">= 8"
    yield "the same for one Gram product", peer / seconds(lambda: data.T @ data), ""
    yield (
        "rate error over BOPDMD's",
        rate_error(ours(data, 10), 500) / rate_error(theirs(data, 10), 500),
        "",
    )
    for values in (data, data.astype("f4")):
        extra = peak_bytes(partial(ours, values, 10)) / values.nbytes
        yield f"extra memory over the data's size, {values.dtype}", extra, "<= 0.5"


def small() -> Rows:
    data = signal(20, 200, 4)
    own = seconds(partial(ours, data, 4))
    yield "seconds for 20 x 200", own, ""
    yield "speed over BOPDMD with 100 trials", seconds(partial(theirs, data, 4, 100)) / own, ">= 5"


def update() -> Rows:
    data, peer = signal(2000, 400, 10), OnlineDMD(2000)
    each = seconds(lambda: [peer.update(data[:, k], data[:, k + 1]) for k in range(20)]) / 20
    for drifting in (False, True):
        model = KalmanDMD(10, time_varying=drifting).fit(data[:, :200])
        own = seconds(lambda model=model: [model.update(y) for y in data[:, 200:].T], 1) / 200
        yield f"speed over OnlineDMD.update, time_varying={drifting}", each / own, ">= 10"


def scaling() -> Rows:
    for drifting in (False, True):
        for shapes in (((10_000, 300), (100_000, 300)), ((4, 1000), (4, 10_000), (4, 100_000))):
            fits = [partial(ours, signal(*shape, 4), 4, drifting) for shape in shapes]
            for name, measure in (("time", partial(seconds, repeats=2)), ("memory", peak_bytes)):
                costs = [measure(fit) for fit in fits]
                for index in range(1, len(shapes)):
                    what = f"{name}, {shapes[index]} over {shapes[index - 1]}"
                    yield (
                        f"{what}, time_varying={drifting}",
                        costs[index] / costs[index - 1],
                        "<= 13",
                    )


def file() -> Rows:
    """A float32 file of 1,000 snapshots on a 1,000 by 1,000 grid."""
    with tempfile.TemporaryDirectory() as folder:
        path, fit = Path(folder, "large.nc"), Path(folder, "fit.nc")
        with netCDF4.Dataset(path, "w") as target:
            dims = [target.createDimension(name, 1000).name for name in ("time", "y", "x")]
            variable = target.createVariable("u", "f4", dims, fill_value=False)
            for row in range(0, 1000, 20):
                rows = signal(20_000, 1000, 10, "f4", row).T.reshape(1000, 20, 1000)
                variable[:, row : row + 20] = rows
        # A child's peak starts from its parent's, so a small process starts the command.
        launcher = (
            "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
            "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        )
        command = [sys.executable, "-m", "enkf_dmd", "fit", str(path), "-o", str(fit)]
        start = time.perf_counter()
        printed = subprocess.check_output([sys.executable, "-c", launcher, *command], text=True)
        yield "seconds for a 4 GB file", time.perf_counter() - start, ""
        unit = 1 if sys.platform == "darwin" else 1024
        yield "its peak memory in GB", int(printed.split()[-1]) * unit / 1e9, "<= 1.5"
        yield "its largest rate error", rate_error(load(fit).rates, 1000), ""


def stream() -> Rows:
    """100,000 updates on a steady oscillation, and as many on one that decays."""
    steps = np.arange(200_200.0)
    size = np.exp(-1e-3 * np.maximum(steps - 100_200, 0))
    data = size * np.array([np.cos(0.3 * steps), np.sin(0.3 * steps)])
    data += 0.1 * np.random.default_rng(0).standard_normal(data.shape)
    for drifting in (False, True):
        model = KalmanDMD(2, time_varying=drifting, keep_history=False).fit(data[:, :200])
        spans = [seconds(partial(model.update, part), 1) for part in np.split(data[:, 200:], 20, 1)]
        numbers = model.rates, model.rates_cov, *model.forecast(model.future_times(5), True)
        valid = all(np.isfinite(each).all() for each in numbers)
        valid = valid and np.linalg.eigvalsh(model.rates_cov).min() > 0
        yield f"finite, with a valid covariance, time_varying={drifting}", valid, ">= 1"
        yield "time of the last updates over the first", spans[-1] / spans[0], ""


def main() -> int:
    warnings.simplefilter("ignore")
    benchmarks = {each.__name__: each for each in (large, small, update, scaling, file, stream)}
    if unknown := set(sys.argv[1:]) - set(benchmarks):
        sys.exit(f"unknown: {', '.join(unknown)}; choose from {', '.join(benchmarks)}")
    print(f"{os.cpu_count()} processors, NumPy {np.__version__}")
    missed = 0
    for name in sys.argv[1:] or benchmarks:
        for what, value, target in benchmarks[name]():
            sign, _, limit = target.partition(" ")
            met = not target or (value >= float(limit) if sign == ">=" else value <= float(limit))
            missed += not met
            print(f"{name:8}{what:68}{value:9.3g}  {target}{'  MISSED' * (not met)}", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
