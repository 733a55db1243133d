"""Fits on a cluster of two processes on this machine, against the local fit."""

import os
import signal

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from signals import DRIVEN, kicked, noisy, waves

import enkf_dmd
from enkf_dmd import KalmanDMD
from enkf_dmd.cli import main
from enkf_dmd.core.numerics import rows
from enkf_dmd.core.sensors.blocks import RemoteSlabs
from enkf_dmd.data import slabs

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]

TIMES = np.arange(90.0)
VALUES = (
    noisy(waves(TIMES, 6000), 0.3)
    + np.random.default_rng(1).normal(0, 0.4, (6000, 90)) * (np.arange(6000) % 2)[:, None]
)
VALUES[700:1900] = np.nan  # land
FIELD = xr.DataArray(VALUES.T.reshape(90, 60, 100), {"time": TIMES}, ("time", "y", "x"), "u")
AHEAD = [90.0, 95.0]


@pytest.fixture(scope="module")
def client():
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, **settings) as cluster,
        Client(cluster, set_as_default=False) as found,
    ):
        yield found


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    monkeypatch.setattr(slabs, "SLAB_VALUES", 150_000)
    monkeypatch.setattr(rows, "_SMALL", 0)


def assert_same(model, local):
    np.testing.assert_allclose(model.rates, local.rates, rtol=1e-8)
    np.testing.assert_allclose(model.result.rates_std, local.result.rates_std, rtol=1e-8)
    pairs = zip(
        *((m.modes, m.modes_std, *m.forecast(AHEAD, True)) for m in (model, local)), strict=True
    )
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs, atol=1e-8 * float(abs(theirs).max()))


def test_the_workers_give_the_local_numbers_and_keep_the_large_ones(client, tmp_path):
    local = KalmanDMD().fit(FIELD)
    with Client(client.scheduler.address):
        model = KalmanDMD().fit(FIELD.chunk(time=20))
        assert all(each.chunks for each in (model.modes, *model.forecast(AHEAD, True)))
        assert_same(model, local)
        model.save(tmp_path / "fit.nc")
        assert_same(enkf_dmd.load(tmp_path / "fit.nc"), local)
        assert_same(model.update(FIELD[-1].values, 90.0), local.update(FIELD[-1].values, 90.0))


def test_a_field_that_noise_drives_never_passes_through_the_client(client, monkeypatch):
    values = noisy(kicked(300, 400, DRIVEN[:1]), 0.3)
    values[[5, 390], [40, 200]] += 30
    field = xr.DataArray(values, {"time": np.arange(300)}, ("x", "time"))
    local = KalmanDMD().fit(field)
    monkeypatch.delattr(RemoteSlabs, "__call__")
    with Client(client.scheduler.address):
        model = KalmanDMD().fit(field.chunk(time=100))
    assert "driven" in model.result.kinds and model.outliers.sum() == 2
    np.testing.assert_allclose(model.rates, local.rates, rtol=1e-6)
    np.testing.assert_allclose(model.forecast([301], True), local.forecast([301], True), atol=1e-5)
    np.testing.assert_allclose(*(x.spectral_modes([0.1], 1)[1] for x in (model, local)), atol=1e-5)
    assert model.best_sensors(2).equals(local.best_sensors(2))


def test_a_worker_that_is_killed_changes_nothing(client, tmp_path):
    visits = tmp_path / "visits"

    def dies_in_the_third_pass(block, block_id=None):
        if block_id == (0, 5, 0):
            with visits.open("a") as file:
                file.write("x")
            if len(visits.read_text()) == 4:
                os.kill(os.getpid(), signal.SIGKILL)
        return block

    remote = FIELD.chunk(y=8)
    remote.data = remote.data.map_blocks(dies_in_the_third_pass, meta=remote.data._meta)
    with Client(client.scheduler.address):
        assert_same(KalmanDMD().fit(remote), KalmanDMD().fit(FIELD))
    assert len(visits.read_text()) > 4


@pytest.mark.filterwarnings("ignore:Consolidated")
@pytest.mark.parametrize("kind", ["nc", "zarr"])
def test_the_command_fits_files_where_they_lie(kind, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FIELD[:50].to_netcdf("a.nc"), FIELD[50:].to_netcdf("b.nc")
    FIELD.chunk(time=10).to_zarr("a.zarr")
    report = "--report page.html" * (kind == "zarr")  # it reads the files many times over
    command = f"fit *.{kind} -o fit.nc4 --forecast 2 {report} --scheduler"
    assert main([*command.split(), client.scheduler.address]) == 0
    local = KalmanDMD().fit(FIELD)
    assert_same(enkf_dmd.load("fit.nc4"), local)
    np.testing.assert_allclose(
        xr.load_dataset("fit.nc4")["forecast"], local.forecast([90, 91]), atol=1e-8
    )


@pytest.mark.parametrize(
    "settings", [{"rank": 4}, {"rank": 4, "time_varying": True}, {"driven": True}]
)
def test_gaps_and_the_other_models_take_dask_arrays_too(settings):
    field = FIELD[:, :2].where(np.random.default_rng(0).random((90, 2, 100)) > 0.05)
    found, local = (KalmanDMD(**settings).fit(data) for data in (field.chunk(time=30), field))
    np.testing.assert_allclose(found.rates, local.rates, atol=1e-6)
