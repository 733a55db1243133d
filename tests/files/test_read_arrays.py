import netCDF4
import numpy as np
import pytest
import xarray as xr
from reading import reading
from scipy.io import savemat
from signals import PAIRS, noisy, rate_errors, waves

from enkf_dmd import DataError, KalmanDMD
from enkf_dmd.data import slabs

TIMES = np.arange(60.0)
VALUES = noisy(waves(TIMES, 12), 0.01)


def load(path, **options):
    return reading(path, **options).records[0].data


def dataset(calendar="standard"):
    time = ("time", TIMES, {"units": "days since 2000-01-01", "calendar": calendar})
    data = xr.Dataset({"v": (("y", "x", "time"), VALUES.reshape(3, 4, -1).copy())}, {"time": time})
    data["v"][0, 1] = np.nan
    data["edges"] = ("time", "side"), TIMES[:, None] + [-0.5, 0.5]
    data["time"].attrs["bounds"] = "edges"
    return data


@pytest.mark.parametrize(
    ("kind", "calendar", "encoding"),
    [
        ("NETCDF4", "standard", {}),
        ("NETCDF4", "360_day", {"zlib": True}),
        ("NETCDF3_CLASSIC", "noleap", {"dtype": "i2", "scale_factor": 1e-3, "_FillValue": -32767}),
    ],
)
@pytest.mark.parametrize("slab", [200, 2**24])
def test_netcdf_is_found_unpacked_and_masked(tmp_path, kind, calendar, encoding, slab, monkeypatch):
    monkeypatch.setattr(slabs, "SLAB_VALUES", slab)
    data = dataset(calendar).transpose("x", "time", "y", "side")
    data.to_netcdf(tmp_path / "a.nc", format=kind, encoding={"v": encoding})
    model = KalmanDMD(4).fit(load(tmp_path / "a.nc"))
    assert np.abs(rate_errors(model)).max() < 1e-3
    fitted = model.reconstructed_data.transpose("y", "x", "time").values
    np.testing.assert_allclose(fitted, dataset()["v"].values, atol=0.05)


def test_several_variables_are_listed(tmp_path):
    dataset().assign(w=lambda data: 2 * data["v"]).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(DataError, match="--variable: v, w"):
        load(tmp_path / "a.nc")
    assert load(tmp_path / "a.nc", variable="w").name == "w"


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "npy", "mat"])
def test_a_truncated_file_is_refused(tmp_path, kind):
    path = tmp_path / f"a.{kind if kind.islower() else 'nc'}"
    if kind.isupper():
        dataset().to_netcdf(path, format=kind)
    else:
        np.save(path, VALUES) if kind == "npy" else savemat(path, {"X": VALUES})
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(DataError, match="truncated"):
        load(path)


def test_npy_holds_sensors_by_snapshots(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    model = KalmanDMD(4).fit(load(tmp_path / "a.npy", dt=0.5))
    assert np.abs(rate_errors(model, 2 * PAIRS)).max() < 1e-3


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"a": 1}], object), allow_pickle=True)
    with pytest.raises(DataError, match="unpickled"):
        load(tmp_path / "a.npy")


def test_a_matlab_time_vector_tells_the_axis(tmp_path):
    savemat(tmp_path / "a.mat", {"X": VALUES.T, "t": TIMES / 4, "note": "text"})
    data = load(tmp_path / "a.mat")
    np.testing.assert_array_equal(data.transpose("sensor", "time"), VALUES)
    np.testing.assert_array_equal(data["time"], TIMES / 4)


def test_matlab_7_3_is_hdf5_behind_a_header_and_transposed(tmp_path):
    with netCDF4.Dataset(tmp_path / "body.nc", "w") as file:
        dims = [file.createDimension(name, size).name for name, size in (("a", 60), ("b", 12))]
        file.createVariable("X", "f8", dims)[:] = VALUES.T
    header = (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM").ljust(512, b"\0")
    (tmp_path / "a.mat").write_bytes(header + (tmp_path / "body.nc").read_bytes())
    np.testing.assert_array_equal(load(tmp_path / "a.mat"), VALUES)
