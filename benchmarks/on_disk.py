"""The command on files: large ones, long tables, its start, and a cluster."""

import tempfile
import tracemalloc
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
from common import Rows, in_a_process, kept_going, rate_error, signal

from enkf_dmd import KalmanDMD, load

COMMAND = ("-m", "enkf_dmd")


def write_field(path: Path, rows: int) -> None:
    """A float32 file of 1,000 snapshots, on a grid of that many rows of 1,000."""
    with netCDF4.Dataset(path, "w") as target:
        sizes = {"time": 1000, "y": rows, "x": 1000}
        dims = [target.createDimension(*each).name for each in sizes.items()]
        variable = target.createVariable("u", "f4", dims, fill_value=False)
        for row in range(0, rows, 20):
            variable[:, row : row + 20] = signal(20_000, 1000, 10, "f4", row).T.reshape(
                1000, 20, -1
            )


def file() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        path, fit = Path(folder, "large.nc"), Path(folder, "fit.nc")
        write_field(path, 1000)
        span, peak, _ = in_a_process(*COMMAND, "fit", path, "-o", fit)
        yield "seconds for a 4 GB file", span, ""
        yield "its peak memory in GB", peak, "<= 1.5"
        yield "its largest rate error", rate_error(load(fit).rates, 1000), ""


def cluster() -> Rows:
    """Each worker has one thread, and is restarted if it passes 1 GB."""
    from distributed import LocalCluster

    with tempfile.TemporaryDirectory() as folder:
        path, fit, spans = Path(folder, "large.nc"), Path(folder, "fit.nc"), []
        write_field(path, 2000)
        settings = {"threads_per_worker": 1, "memory_limit": "1GB", "dashboard_address": None}
        for count in (1, 2):
            with LocalCluster(
                n_workers=count, host="127.0.0.1", local_directory=folder, **settings
            ) as workers:
                address = workers.scheduler_address
                span, peak, _ = in_a_process(
                    *COMMAND, "fit", path, "-o", fit, "--scheduler", address
                )
            spans.append(span)
            yield f"seconds for 8 GB on {count} of the workers", span, ""
        yield "speed of two over one", spans[0] / spans[1], ">= 1.6, guard 1.4"
        yield "peak memory of the command in GB", peak, ""
        yield "its largest rate error", rate_error(load(fit).rates, 1000), ""


def series() -> Rows:
    """A file for each snapshot. The bare grids keep them at the size of their values."""
    import pyvista

    with tempfile.TemporaryDirectory() as folder:
        grid, fit = pyvista.ImageData(dimensions=(501, 401, 1)), Path(folder, "fit.nc")
        values = np.vstack([signal(20_000, 1000, 10, "f4", seed) for seed in range(10)])
        for step, snapshot in enumerate(values.T):
            grid.cell_data["u"] = snapshot.astype(float)
            grid.save(Path(folder, f"u_{step}.vtk"))
        span, peak, _ = in_a_process(*COMMAND, "fit", Path(folder, "u_*.vtk"), "-o", fit)
        yield "seconds for 1,000 files of 200,000 cells", span, ""
        yield "its peak memory, over the data's 1.6 GB", peak / 1.6, "<= 0.5"
        yield "its largest rate error", rate_error(load(fit).rates, 1000), ""


def remote() -> Rows:
    """The default fit of a field that noise drives. The workers make its values themselves."""
    import dask.array as da
    import xarray as xr
    from distributed import Client, SubprocessCluster

    sources, settings = (
        kept_going(8, 1000, noise=0),
        {"host": "127.0.0.1", "dashboard_address": None},
    )

    def block(block_id: tuple[int, int]) -> np.ndarray:
        rng = np.random.default_rng(block_id)
        return rng.standard_normal((4000, 8)) @ sources + 10 * rng.standard_normal((4000, 1000))

    values = da.map_blocks(block, chunks=((4000,) * 30, (1000,)), meta=np.empty((0, 0)))
    field = xr.DataArray(values, {"time": np.arange(1000)}, ("x", "time"))
    local = KalmanDMD().fit(field.compute())
    with SubprocessCluster(n_workers=2, threads_per_worker=1, **settings) as far, Client(far):
        tracemalloc.start()
        rates = KalmanDMD().fit(field).rates
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    yield "the client's memory, over the data", peak / values.nbytes, "<= 0.1"
    yield "largest difference from a local fit's rates", abs(rates - local.rates).max(), "<= 1e-6"


def table() -> Rows:
    """Imports are left out of the time, but count in the memory."""
    readers = {
        "import pandas as pd": "pd.read_csv(path, parse_dates=[0], index_col=0)",
        "from enkf_dmd.files.readers import ReadOptions, read": "read([path], ReadOptions())",
    }
    timed = (
        "{}; import pathlib, sys, time; path = pathlib.Path(sys.argv[1]);"
        "start = time.perf_counter(); {}; print(time.perf_counter() - start)"
    )
    with tempfile.TemporaryDirectory() as folder:
        path, times = Path(folder, "long.csv"), pd.date_range("2020", periods=1_080_000, freq="s")
        pd.DataFrame(signal(8, len(times), 4).T, times.rename("time")).round(6).to_csv(path)
        yield "MB in a CSV file", path.stat().st_size / 1e6, ""
        costs = []
        for code in readers.items():
            runs = [in_a_process("-c", timed.format(*code), path) for _ in range(3)]
            costs.append(np.min([(float(printed), peak) for _, peak, printed in runs], axis=0))
        yield "time to read it, over pandas'", costs[1][0] / costs[0][0], "<= 3, guard 3.6"
        yield "memory, over pandas'", costs[1][1] / costs[0][1], "<= 2"


def start() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        path, fit = Path(folder, "small.npy"), Path(folder, "fit.nc")
        for kind, data in (("steady", signal(2, 200, 4)), ("driven", kept_going(1, 200))):
            np.save(path, data)
            command = (*COMMAND, "fit", path, "-o", fit, *["--driven", "yes"] * (kind == "driven"))
            span = min(in_a_process(*command)[0] for _ in range(3))
            yield f"seconds for the command to fit 200 {kind} snapshots", span, ""
