"""What differs from one user's machine, libraries and files to the next."""

import errno
import importlib
import os
import struct
import subprocess
import sys
import threading
from datetime import timedelta, timezone
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dateutil import tz
from numba.core.caching import IndexDataCacheFile
from signals import ROOT, noisy

import enkf_dmd
from enkf_dmd import DataError, KalmanDMD
from enkf_dmd.cli import main
from enkf_dmd.core.numerics import threads
from enkf_dmd.files import safe
from enkf_dmd.files.readers.times.spacing import steps_of

WAVE = noisy(np.cos(0.5 * np.arange(60)), 0.05)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_steps_in_a_models_calendar_are_plain_seconds():
    steps = steps_of(xr.date_range("2001-01-01", periods=3, freq="MS", calendar="noleap").values)
    assert steps.dtype == float and steps.tolist() == [31 * 86400, 28 * 86400]


@pytest.mark.parametrize(
    "zone",
    [
        tz.gettz("Europe/Berlin"),
        tz.tzutc(),
        tz.tzoffset("NST", -12600),
        timezone(timedelta(hours=3), "CET"),
    ],
)
def test_a_forecast_is_on_the_clock_of_any_kind_of_zone(zone):
    try:  # summer time begins after the fit
        times = pd.date_range("2024-03-28", periods=90, freq="h", tz=zone)
    except AttributeError:
        pytest.skip("this pandas cannot use this dateutil's zones")
    KalmanDMD().fit(pd.Series(WAVE, times[:60])).save("fit.nc")
    ahead = enkf_dmd.load("fit.nc").forecast(times[60:]).index
    assert list(map(str, ahead)) == list(map(str, times[60:]))


def test_compiled_code_follows_an_imported_constant_and_survives_a_full_disk(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    source = "from enkf_dmd.core.numerics.compiled import compiled\nfrom constants import FACTOR\n"
    Path("loop.py").write_text(source + "@compiled\ndef times(x):\n    return FACTOR * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    for factor, cached in ((2.0, 0), (2.0, 1), (3.0, 0), (4.0, 0)):
        monkeypatch.setitem(sys.modules, "constants", SimpleNamespace(FACTOR=factor))
        if factor == 4:
            monkeypatch.setattr(IndexDataCacheFile, "save", full)
        times = importlib.import_module("loop").times
        assert times(1.0) == factor and sum(times.stats.cache_hits.values()) == cached
        del sys.modules["loop"]


def test_each_worker_limits_its_own_threads(monkeypatch):
    limited = set()

    class ThreadLocalLibrary:
        def info(self):
            return [{"num_threads": 2}]

        def limit(self, limits):
            limited.add(threading.get_ident())
            return threading.Lock()

    monkeypatch.setattr(threads, "_blas", ThreadLocalLibrary)
    workers = set(threads.in_parallel(lambda _: threading.get_ident(), range(9), 2**30))
    assert threading.get_ident() not in workers and workers <= limited


def test_xarray_opens_a_fit_with_an_infinite_period():
    KalmanDMD().fit(pd.Series(WAVE + 3, pd.date_range("2024", periods=60))).save("fit.nc")
    periods = xr.load_dataset("fit.nc", decode_timedelta=True)["period"]
    assert periods.max() == np.inf and periods.min() == pytest.approx(4 * np.pi, rel=0.01)


def test_another_users_lock_is_no_obstacle_and_a_read_only_file_is(monkeypatch):
    def foreign(*_, **__):
        raise PermissionError

    Path(".a.txt.lock").touch(0o444)
    monkeypatch.setattr(safe, "FileLock", foreign)
    safe.write_text("first", "a.txt")
    Path("a.txt").chmod(0o444)
    with pytest.raises(DataError, match="read-only"):
        safe.write_text("second", "a.txt")
    assert Path("a.txt").read_text() == "first" and len(list(Path().iterdir())) == 1


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's full device")
def test_a_full_disk_is_named(monkeypatch):
    def refused(_, path, **__):
        path.symlink_to("/dev/full")
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", refused)
    with pytest.raises(DataError, match=os.strerror(errno.ENOSPC)):
        KalmanDMD().fit(WAVE).save("fit.nc")


@pytest.mark.filterwarnings("ignore:Consolidated")
@pytest.mark.parametrize("packed", [False, True])
def test_invalid_values_are_gaps_in_zarr_and_hdf5(packed):
    values = np.where(np.arange(60) == 7, 55, WAVE)
    stored = np.round(100 * values).astype("i2") if packed else values
    about = {"scale_factor": 0.01, "valid_range": [-200, 200]} if packed else {"valid_max": 2.0}
    xr.Dataset({"u": ("time", stored, about)}).to_zarr("a.zarr")
    for name, attrs in (("a.h5", about), ("b.h5", {"missing_value": stored[7]})):
        with h5py.File(name, "w") as file:
            file.create_dataset("u", data=stored).attrs.update(attrs)
    for name in ("a.zarr", "a.h5", "b.h5"):
        assert np.flatnonzero(np.isnan(enkf_dmd.read(name).values)).tolist() == [7]


def test_a_big_endian_wav_file():
    body = (1000 * WAVE).astype(">i2").tobytes()
    head = struct.pack(
        ">4sI4s4sIHHIIHH4sI",
        b"RIFX",
        36 + len(body),
        b"WAVE",
        b"fmt ",
        16,
        1,
        1,
        100,
        200,
        2,
        16,
        b"data",
        len(body),
    )
    Path("a.wav").write_bytes(head + body)
    np.testing.assert_allclose(np.ravel(enkf_dmd.read("a.wav")) * 32.768, WAVE, atol=1e-3)


def test_a_sensor_may_be_named_like_anothers_error():
    KalmanDMD().fit(pd.DataFrame({"y": WAVE, "y_std": 9 + WAVE[::-1]})).save("fit.nc")
    assert main(["forecast", "fit.nc", "--steps", "1", "-o", "a.csv"]) == 0
    table = pd.read_csv("a.csv", index_col=0)
    assert list(table) == ["y", "y_std_", "y_std", "y_std_std"] and table["y_std"].item() > 7


def test_make_names_the_pythons_that_it_takes():
    for name in ("pyproject.toml", "requirements.lock"):
        Path(name).touch()
    command = ["make", "-f", ROOT / "Makefile", "setup", "PYTHON=false"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode and "3.11 to 3.14" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("size", [1e300, 1e-300])
def test_extreme_units_keep_the_shares_and_the_figure(size):
    values = WAVE + 0.5 * np.cos(1.3 * np.arange(60))
    model = KalmanDMD().fit(size * values)
    assert np.sort(model.result.share) == pytest.approx([0.1, 0.1, 0.4, 0.4], abs=0.02)
    model.plot_summary().savefig("figure.png")
