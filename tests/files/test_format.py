"""Files in tests/stored were written by a release. They are never regenerated."""

import netCDF4
import numpy as np
import pytest
import pyvista
import xarray as xr
from signals import ROOT, noisy, waves

import enkf_dmd
from enkf_dmd import DataError, KalmanDMD
from enkf_dmd.estimators.loading import ESTIMATORS
from enkf_dmd.files.netcdf import FORMAT_VERSION

STORED = ROOT / "tests" / "stored"
BANDS = xr.load_dataset(STORED / "bands.nc")  # of formats 1 to 5; later ones hold their own
FITS = sorted(STORED.glob("format_*/fit_*.nc"))


@pytest.mark.parametrize("path", FITS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_stored_fit_opens_forecasts_and_goes_on(path):
    model, expected = enkf_dmd.load(path), xr.load_dataset(path.parent / "expected.nc")
    later, extra = expected["later"], {}
    if path.stem == "fit_variables":
        later = later.assign_coords(y=["u", "v"]).to_dataset("y")
    if path.stem == "fit_inputs":
        extra = {"inputs": expected["push"].values}

    def forecast(spread=False, **plan):
        found = model.forecast(later["time"], spread, **plan)
        found = found[1] if spread else found
        return found.to_dataarray() if isinstance(found, xr.Dataset) else found

    if model.has_uncertainty:
        found = {"forecast": forecast(True, **extra), "rates": model.result.rates_std}
        for name, spread in found.items():
            band = {**BANDS, **expected}[f"{path.parent.name}_{path.stem}_{name}"]
            band = band.values.reshape(np.shape(spread))
            # The table lists one half of a pair, whose errors now stand for the other half too.
            kept = model.rates.imag >= 0 if name == "rates" and model._fitted.real else ...
            np.testing.assert_allclose(np.array(spread)[kept], band[kept], rtol=1e-3, atol=1e-9)
    np.testing.assert_allclose(forecast(**extra), expected[path.stem], atol=1e-8)
    np.testing.assert_allclose(
        model.rates.real, xr.load_dataset(path, decode_timedelta=False)["growth_rate"], atol=1e-10
    )
    if isinstance(model, enkf_dmd.ExtendedDMD):
        model.dictionary = lambda state: state
    model.update(later, **extra)
    # An earlier general model had a filter of its own. This is a hundredth of a standard error.
    slack = 3e-4 if model._model.name == "general" else 1e-5
    np.testing.assert_allclose(forecast(), expected[f"{path.stem}_updated"], atol=slack)


@pytest.mark.parametrize("path", sorted(STORED.glob("*/terms/*.nc")), ids=lambda path: path.stem)
def test_each_kind_of_term_keeps_its_results_and_their_errors(path, tmp_path):
    enkf_dmd.load(path).save(tmp_path / "again.nc")
    old, new = xr.load_dataset(path), enkf_dmd.load(tmp_path / "again.nc").to_dataset()
    assert old["kind"].values.tolist() == new["kind"].values.tolist()
    for name in (x for x in old.data_vars if not x.startswith(("state_", "record_", "kind"))):
        np.testing.assert_allclose(new[name], old[name], rtol=1e-6, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_there_is_a_stored_fit_of_every_estimator(version):
    paths = STORED.glob(f"format_{version}/fit_*.nc")
    kinds = {type(enkf_dmd.load(path)).__name__ for path in paths}
    later = {"NonlinearDMD"} if version < 4 else set()
    assert kinds == set(ESTIMATORS) - later


def test_a_fit_is_plain_and_describes_itself(tmp_path):
    KalmanDMD(4).fit(noisy(waves(np.arange(60)), 0.1)).save(tmp_path / "fit.nc")
    with netCDF4.Dataset(tmp_path / "fit.nc") as file:
        assert not file.cmptypes and file.data_model == "NETCDF4"
        assert {"format_version", "package_version", "parameters", "seed"} <= set(file.ncattrs())
        for name in ("growth_rate", "angular_frequency", "period"):
            assert file[name].dimensions == file[f"{name}_std"].dimensions == ("mode",)
        for name, variable in file.variables.items():
            assert {"long_name", "units"} <= set(variable.ncattrs()), name


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "fit.nc").write_bytes(FITS[0].read_bytes())
    with netCDF4.Dataset(tmp_path / "fit.nc", "a") as file:
        file.format_version = 99
    with pytest.raises(DataError, match="upgrade"):
        enkf_dmd.load(tmp_path / "fit.nc")


def test_a_stored_sweep_keeps_its_mesh_and_its_weights(tmp_path):
    """Runs of p cos(2x - 0.3 p t) on 12 cells that cover an area of 2, interpolated at p = 1.4."""
    model = enkf_dmd.load(ROOT / "tests/stored/format_4/sweep_on_a_mesh.nc")
    model.export(tmp_path / "ahead.pvd", times=[45])
    grid = pyvista.read(tmp_path / "ahead.pvd")[0]
    truth = 1.4 * np.cos(2 * grid.cell_centers().points[:, 0] - 0.42 * 45)
    np.testing.assert_allclose(grid["u_forecast"], truth, atol=0.03)
    assert grid.area == model._fitted.weights.sum() == pytest.approx(2)


def test_a_stored_selection_keeps_its_rows_and_its_data():
    """The rows of a cosine with a period of 7, from 80 snapshots of that on a line."""
    model, t = enkf_dmd.load(STORED / "format_5" / "selection.nc"), np.arange(80)
    np.testing.assert_allclose(model.forecast([84, 87.5]), [[1, -1]], atol=0.05)
    np.testing.assert_allclose(model.residuals[0], 3 + t / 20, atol=0.2)
    assert model.table()["kind"].tolist() == ["steady"]


def test_a_stored_general_fit_keeps_a_shift_that_its_coordinates_hardly_see():
    """Of 16 sensors and without history. Its band did not allow for related coordinates."""
    model = enkf_dmd.load(STORED / "format_5" / "shifted_field.nc")
    expected = xr.load_dataset(STORED / "format_5" / "shifted_field_forecast.nc")
    mean, spread = model.forecast(steps=5, return_std=True)
    np.testing.assert_allclose(mean, expected["mean"], atol=1e-8)
    np.testing.assert_allclose(spread, expected["std"], rtol=0.5)
    assert model.events["time"].tolist() == [640] and model.update(mean).events.shape[0] == 1
