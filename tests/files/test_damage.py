"""Full disks, killed writers and flipped bits."""

import signal
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from signals import noisy, waves

import enkf_dmd
from enkf_dmd import DataError, KalmanDMD
from enkf_dmd.files.netcdf import write_dataset


@pytest.fixture(scope="module")
def model():
    values = noisy(waves(np.arange(40), 12), 0.1).reshape(3, 4, 40)
    return KalmanDMD().fit(xr.DataArray(values, dims=("y", "x", "time"), name="u"))


@contextmanager
def room_for(size):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    usual = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, usual)


@pytest.mark.parametrize("name", ["a.vtu", "a.mat", "a.npz"])
def test_an_export_whose_last_bytes_do_not_fit_leaves_the_old_file(model, name, tmp_path):
    model.export(path := tmp_path / name)
    old = path.read_bytes()
    with pytest.raises(OSError, match=name), room_for(len(old) - 3):
        model.export(path)
    assert path.read_bytes() == old and [*tmp_path.iterdir()] == [path]


def test_a_series_clears_what_a_killed_one_left_and_nothing_else(model, tmp_path):
    (folder := tmp_path / "a_frames").mkdir()
    for name in ("0123abcd_0000.vtu", ".0123abcd_0001.vtu.89abcdef.part", "mine.vtu"):
        (folder / name).touch()
    for _ in range(2):
        model.export(tmp_path / "a.pvd", play=1, frames=2)
    listed = (tmp_path / "a.pvd").read_text()
    assert sorted(x.name in listed for x in folder.iterdir()) == [False, True, True]
    assert (folder / "mine.vtu").exists()


@pytest.mark.parametrize("name", ["state_moments_cross", "state_squares", "modes_real"])
def test_a_flipped_bit_is_noticed(model, name, tmp_path):
    model.save(path := tmp_path / "fit.nc")
    content = bytearray(path.read_bytes())
    content[content.index(model.to_dataset()[name].values.tobytes())] ^= 1
    Path(path).write_bytes(content)
    with pytest.raises(DataError, match="damaged"):
        enkf_dmd.load(path)


def test_a_fit_that_another_program_has_copied_and_labelled_still_opens(model, tmp_path):
    model.save(tmp_path / "fit.nc")
    copy = xr.load_dataset(tmp_path / "fit.nc", decode_times=False).drop_encoding()
    copy.assign_attrs(comment="mine").to_netcdf(tmp_path / "copy.nc")
    np.testing.assert_array_equal(enkf_dmd.load(tmp_path / "copy.nc").rates, model.rates)


def test_lazy_arrays_get_their_checksums_block_by_block(tmp_path):
    """Chunks that span several blocks would be rewritten for each of them."""
    pytest.importorskip("dask")
    values = np.arange(700.0).reshape(7, 100)
    write_dataset(xr.Dataset({"u": (("t", "x"), values)}).chunk(x=30), tmp_path / "lazy.nc")
    written = xr.load_dataset(tmp_path / "lazy.nc")["u"]
    assert written.encoding["chunksizes"] == (7, 30) and written.encoding["fletcher32"]
    np.testing.assert_array_equal(written, values)
