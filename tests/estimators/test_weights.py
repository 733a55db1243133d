"""Weighted shares against the energies of the signal's parts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from signals import noisy

import enkf_dmd
from enkf_dmd import DataError, ExactDMD, KalmanDMD, NonlinearDMD
from enkf_dmd.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")

Z, T = np.linspace(0, 1, 30)[:, None] ** 3, np.arange(150.0)
VOLUMES = np.gradient(Z[:, 0])
WALL, BULK = (
    np.exp(-Z / 0.05) * np.cos(0.9 * T - 30 * Z),
    np.sin(np.pi * Z) * np.cos(0.3 * T - 6 * Z),
)
DATA = noisy(WALL + BULK, 0.01)


def wall_share(model):
    return model.result.share[np.abs(np.abs(model.rates.imag) - 0.9) < 0.01].sum()


def true_share(weights, other=BULK):
    return weights @ WALL.var(axis=1) / (weights @ (WALL.var(axis=1) + other.var(axis=1)))


@pytest.mark.parametrize("model", [KalmanDMD(), ExactDMD(4), NonlinearDMD(4, 1)], ids=repr)
def test_shares_are_those_of_the_energy_and_nothing_else_changes(model, tmp_path):
    plain = model.fit(DATA).result
    assert wall_share(model) > 5 * true_share(VOLUMES)
    model.fit(DATA, weights=VOLUMES).save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(model.modes, plain.modes)
    again = enkf_dmd.load(tmp_path / "fit.nc").update(DATA[:, -1], 150)
    assert wall_share(model) == pytest.approx(true_share(VOLUMES), rel=0.04)
    assert again.result.share.min() < 0.1


def test_a_trend_counts_where_it_moves_and_not_where_its_offset_is():
    trend = 0.02 * T * (Z > 0.5)
    model = KalmanDMD().fit(noisy(WALL + trend + 50 * (Z < 0.1), 0.05), weights=VOLUMES)
    assert wall_share(model) == pytest.approx(true_share(VOLUMES, trend), rel=0.05)


@pytest.mark.slow
def test_weights_go_by_label():
    field = xr.DataArray(DATA, {"z": Z[:, 0], "time": T, "dz": ("z", VOLUMES)}, ("z", "time"))
    frame, both = field.to_pandas().T, xr.Dataset({"u": field, "v": field})
    for model in (
        KalmanDMD().fit(field, weights="dz"),
        KalmanDMD().fit(field, weights=field["dz"][::-1]),
        KalmanDMD().fit(frame, weights=pd.Series(VOLUMES, frame.columns)[::-1]),
        KalmanDMD().fit(both, weights={"u": VOLUMES, "v": "dz"}),
        KalmanDMD().fit_many([DATA[:, :70], DATA[:, 70:]], weights=VOLUMES),
        KalmanDMD().fit(DATA, weights=VOLUMES).apply(DATA[:, 50:]),
    ):
        assert wall_share(model) == pytest.approx(true_share(VOLUMES), rel=0.03)


def test_the_command_takes_areas_a_variable_or_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    north = np.linspace(88.5, 1.5, 30)
    field = xr.DataArray(DATA, {"lat": north, "time": T}, ("lat", "time")).expand_dims(lon=[0, 9])
    xr.Dataset({"u": field, "depth": ("lat", VOLUMES)}).to_netcdf("a.nc")
    np.savetxt("w.txt", np.tile(VOLUMES, 2))
    for flag, weights in (
        ("area", np.cos(np.radians(north))),
        ("depth", VOLUMES),
        ("w.txt", VOLUMES),
    ):
        assert main(["fit", "a.nc", "-o", "fit.nc", "--weights", flag]) == 0
        assert wall_share(enkf_dmd.load("fit.nc")) == pytest.approx(true_share(weights), rel=0.02)
    assert "weights: the cells' areas" in capsys.readouterr().out
    assert main(["inspect", "a.nc", "--weights", "mass"]) == 1


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (VOLUMES[1:], r"shape \(29,\)"),
        (-VOLUMES, "negative"),
        (0 * VOLUMES, "all zero"),
        ("area", "latitude"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(DataError, match=message):
        KalmanDMD().fit(DATA, weights=weights)
