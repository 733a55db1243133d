"""Each format in the shapes that other programs write, packed, and in several files."""

import bz2
import gzip
import lzma
import shutil
import sys
import zipfile

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from reading import COUNT, DAYS, HOURS, STEPS, VALUES, assert_holds, load, reading
from scipy.io import savemat, wavfile

from enkf_dmd import DataError

T = STEPS / 8
FIELD = VALUES.T.reshape(COUNT, 2, 3)
GRID = ("time", "y", "x")
FRAME = pd.DataFrame(VALUES.T, DAYS.rename("date"), list("abcdef"))
SINCE = {"units": f"hours since {HOURS[0]}"}
CODED, GAPPY = (np.where(VALUES[2, 7] == VALUES, code, VALUES) for code in (-999, np.nan))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def netcdf(path, **variables):
    """Write values and attributes just as they are given."""
    with netCDF4.Dataset(path, "w", auto_complex=True) as file:
        for name, (dims, values, *attrs) in variables.items():
            values, attrs = np.asarray(values), dict(*attrs)
            for dim, size in zip(dims, values.shape, strict=True):
                file.dimensions.get(dim) or file.createDimension(dim, size)
            variable = file.createVariable(
                name, values.dtype, dims, fill_value=attrs.pop("_FillValue", None)
            )
            variable.setncatts(attrs)
            variable.set_auto_maskandscale(False)
            variable[...] = values
    return path


def characters(texts):
    return np.array([list(text) for text in texts], "S1")


TIME = (["time"], STEPS * 1.0, SINCE)
UNSIGNED = {"_Unsigned": "true", "valid_range": np.int8([0, -6]), "scale_factor": 0.05}
BYTES = np.clip(np.round(FIELD * 20), 0, 250).astype("u1")
PACKED = {"scale_factor": 0.01, "add_offset": 200.0, "valid_range": np.float32([-20, 30])}
GRIDS = {
    "CDO": (
        {
            "time": (
                ["time"],
                DAYS.strftime("%Y%m%d").astype(float) + 0.25,
                {"units": "day as %Y%m%d.%f"},
            ),
            "v": (GRID, FIELD),
        },
        {},
        DAYS + pd.Timedelta("6h"),
        VALUES,
    ),
    "WRF": (
        {
            "Times": (["Time", "n"], characters(HOURS.strftime("%F_%T"))),
            "T2": (["Time", "y", "x"], FIELD),
        },
        {},
        HOURS,
        VALUES,
    ),
    "t along time": ({"t": (["time"], T), "v": (GRID, FIELD)}, {}, T, VALUES),
    "undeclared code": (
        {"time": TIME, "v": (["x", "time"], CODED)},
        {"missing": ["-999"]},
        HOURS,
        GAPPY,
    ),
    "T is a temperature": ({"time": TIME, "T": (["time"], VALUES[0])}, {}, HOURS, VALUES[:1]),
    "unsigned": (
        {"time": TIME, "v": (GRID, BYTES.view("i1"), UNSIGNED)},
        {},
        HOURS,
        BYTES.reshape(COUNT, 6).T / 20,
    ),
    "range of real values": (
        {"time": TIME, "v": (GRID, np.round(FIELD * 100 - 20000).astype("i2"), PACKED)},
        {},
        HOURS,
        VALUES,
    ),
    "unwritten times": (
        {
            "time": (["time"], np.where(STEPS < 37, STEPS, netCDF4.default_fillvals["f8"]), SINCE),
            "v": (GRID, FIELD),
        },
        {},
        HOURS[:37],
        VALUES[:, :37],
    ),
    "complex": ({"time": TIME, "v": (GRID, FIELD * 1j)}, {}, HOURS, VALUES * 1j),
    "ragged": (
        {
            "n": (["site"], [COUNT, COUNT], {"sample_dimension": "obs"}),
            "time": (["obs"], np.tile(STEPS, 2), SINCE),
            "v": (["obs"], VALUES[:2].ravel()),
        },
        {},
        HOURS,
        VALUES[:2],
    ),
    "two variables": (
        {"time": TIME, "u": (["time", "x"], VALUES[:3].T), "v": (["x", "time"], VALUES[3:])},
        {"variable": "u,v"},
        HOURS,
        VALUES,
    ),
}


@pytest.mark.parametrize("name", GRIDS)
def test_netcdf_as_others_write_it(name, tmp_path):
    variables, flags, times, values = GRIDS[name]
    assert_holds(load(netcdf(tmp_path / "a.nc", **variables), **flags), times, values)


def test_stations_keep_their_names(tmp_path):
    names = (["station", "n"], characters(["Aa", "Bb"]), {"cf_role": "timeseries_id"})
    path = netcdf(tmp_path / "a.nc", time=TIME, name=names, v=(["station", "time"], VALUES[:2]))
    assert list(load(path)["station"].values) == ["Aa", "Bb"]


def test_a_doubtful_netcdf_file_names_its_flag(tmp_path):
    two = netcdf(tmp_path / "a.nc", time=TIME, T=(["time"], VALUES[0]), S=(["time"], VALUES[1]))
    with pytest.raises(DataError, match="--variable: T, S"):
        load(two)
    with pytest.raises(DataError, match="--missing=-999"):
        load(netcdf(tmp_path / "b.nc", **GRIDS["undeclared code"][0]))


@pytest.mark.parametrize(
    ("content", "flags", "values"),
    [
        ({"X": CODED, "t": T}, {"missing": ["-999"]}, GAPPY),
        ({"out": {"time": T, "signals": {"values": VALUES.T, "dimensions": 6}}}, {}, VALUES),
        (
            {"a": {"X": VALUES, "t": T}, "b": {"X": -VALUES, "t": STEPS}},
            {"variable": "a.X"},
            VALUES,
        ),
        (
            {"tt": T, "uu": VALUES, "label": "text", "cells": np.array(["a", "bc"], object)},
            {},
            VALUES,
        ),
        ({"to_file": np.vstack([T, VALUES])}, {}, VALUES),
        ({"X": VALUES, "Fs": 8}, {}, VALUES),
    ],
)
def test_matlab_variables_and_structs(content, flags, values, tmp_path):
    savemat("a.mat", content, do_compression=True)
    assert_holds(load(tmp_path / "a.mat", **flags), T, values)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"a": {"X": VALUES, "t": T}, "b": {"X": VALUES, "t": T}}, "--variable: a.X, b.X"),
        ({"T": VALUES[0], "P": VALUES[1]}, "--variable: P, T"),
        ({"X": VALUES, "k": T}, "--time k"),
        ({"note": "text", "handle": np.uint32([0xDD000000, 2, 1, 1])}, "no numeric"),
    ],
)
def test_a_doubtful_matlab_file_names_its_cause(content, cause, tmp_path):
    savemat("a.mat", content)
    with pytest.raises(DataError, match=cause):
        load(tmp_path / "a.mat")


def test_a_struct_of_version_7_3(tmp_path):
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file["run/X"], file["run/t"] = VALUES.T, T[:, None]
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_holds(load(tmp_path / "a.mat"), T, VALUES)


@pytest.mark.parametrize("flags", [{}, {"variable": "tasks/u", "time": "scales/sim_time"}])
def test_nested_hdf5(flags, tmp_path):
    with h5py.File("a.h5", "w") as file:
        file["tasks/u"], file["scales/sim_time"] = FIELD, T
    assert_holds(load(tmp_path / "a.h5", **flags), T, VALUES)


def test_numpy_dates_and_sound(tmp_path):
    np.savez("a.npz", X=VALUES, t=HOURS.to_numpy())
    assert_holds(load(tmp_path / "a.npz"), HOURS, VALUES)
    samples = np.round(VALUES[:2] * 1000).astype("i2")
    wavfile.write("a.wav", 8, samples.T)
    assert_holds(load(tmp_path / "a.wav"), T, samples / 2**15)


@pytest.mark.filterwarnings("ignore:Consolidated")
@pytest.mark.parametrize("kind", ["xlsx", "parquet", "zarr", "gz", "bz2", "xz", "zip", "gztar"])
def test_other_formats_and_archives(kind, tmp_path):
    path, packers = tmp_path / f"a.{kind}", {"gz": gzip, "bz2": bz2, "xz": lzma}
    if kind in packers:
        path.write_bytes(packers[kind].compress(FRAME.to_csv().encode()))
    elif kind == "xlsx":
        with pd.ExcelWriter(path) as book:
            pd.DataFrame(["About these data"]).to_excel(book, sheet_name="notes")
            FRAME.to_excel(book, sheet_name="data", startrow=2, startcol=1)
    elif kind == "parquet":
        FRAME.to_parquet(path)
    elif kind == "zarr":
        xr.Dataset({"v": (GRID, FIELD)}, {"time": DAYS}).to_zarr(path)
    else:
        (folder := tmp_path / "folder").mkdir()
        (folder / "README.md").write_text("About these data")
        FRAME[:25].to_csv(folder / "b.csv")
        FRAME[25:].to_csv(folder / "a.csv")
        path = tmp_path / shutil.make_archive("a", kind, folder)
    assert_holds(load(path), DAYS, VALUES)


def test_a_missing_library_is_named_with_its_command(tmp_path, monkeypatch):
    FRAME.to_excel("a.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(DataError, match="pip install openpyxl"):
        load(tmp_path / "a.xlsx")


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 15])
def test_netcdf_files_are_joined_by_their_times(size, tmp_path):
    whole = xr.Dataset({"v": (GRID, FIELD)}, {"time": DAYS, "x": [0.1, 0.2, 0.3]})
    for start in range(0, COUNT, size):
        part = whole.isel(time=start if size == 1 else slice(start, start + size + 1))
        part.to_netcdf(f"part_{COUNT - start}.nc")
    assert_holds(load(tmp_path / "part_*.nc"), DAYS, VALUES)
    whole.assign_coords(x=[1, 2, 3]).to_netcdf("part_0.nc")
    with pytest.raises(DataError, match="their x differs"):
        load(tmp_path / "part_*.nc")


def test_tables_are_joined_and_the_longest_settles_the_date_order(tmp_path):
    FRAME[:23].to_csv("1.csv", date_format="%d/%m/%Y")
    FRAME[23:29].iloc[:, ::-1].to_csv("2.csv", date_format="%d/%m/%Y")
    assert_holds(load(tmp_path / "?.csv"), DAYS[:29], VALUES[:, :29])
    (-FRAME[20:29]).to_csv("2.csv")
    with pytest.raises(DataError, match="--separate-records"):
        load(tmp_path / "?.csv")


def test_files_without_times_are_joined_in_natural_order(tmp_path):
    np.save("run2.npy", VALUES[:, :9])
    np.save("run10.npy", VALUES[:, 9:])
    assert_holds(load(tmp_path / "run*.npy", dt=0.125), T, VALUES)


def test_inputs_are_taken_from_variables(tmp_path):
    savemat("a.mat", {"y": VALUES[:4], "u": VALUES[4:].T, "t": T})
    (record,) = reading(tmp_path / "a.mat", inputs="u").records
    assert_holds(record.data, T, VALUES[:4])
    assert_holds(record.inputs, T, VALUES[4:])


@pytest.mark.parametrize("kind", ["nc", "h5", "gz", "zip"])
def test_a_small_file_that_unpacks_to_a_huge_one_is_refused(kind, tmp_path, monkeypatch):
    monkeypatch.setenv("ENKF_DMD_MAX_UNPACKED_GB", "0.001")
    path = tmp_path / f"a.{kind}"
    if kind == "nc":
        with netCDF4.Dataset(path, "w") as file:
            dims = [
                file.createDimension(dim, size)
                for dim, size in zip(GRID, [500, 10**4, 10**4], strict=True)
            ]
            file.createVariable("v", "f4", dims)
    elif kind == "h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("a/v", (10**5, 10**5), "f4", chunks=True)
    elif kind == "gz":
        path.write_bytes(gzip.compress(b"0,0\n" * 10**7))
    else:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.csv", b"0,0\n" * 10**6)
    with pytest.raises(DataError, match="too large.*ENKF_DMD_MAX_UNPACKED_GB"):
        load(path)
