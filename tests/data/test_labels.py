import numpy as np
import pandas as pd
import pytest
import xarray as xr
from signals import noisy, rms, waves

import enkf_dmd
from enkf_dmd import DataError, EnKFDMD, ExactDMD, KalmanDMD


def field(times):
    values = noisy(waves(np.arange(len(times)), 12), 0.05).reshape(3, 4, -1)
    values[1, 2] = np.nan
    coords = {"lat": ("lat", [-5, 0, 5], {"units": "degrees_north"}), "lon": [1, 2, 3, 4]}
    return xr.DataArray(
        values, coords | {"time": times}, ("lat", "lon", "time"), "sst", {"units": "K"}
    )


DAYS = pd.date_range("2001-01-01", periods=80, freq="2D")


@pytest.mark.parametrize("order", [("time", "lat", "lon"), ("lon", "time", "lat")])
@pytest.mark.parametrize("kind", [KalmanDMD, ExactDMD, EnKFDMD])
def test_results_keep_coordinates_units_and_mask(kind, order, tmp_path):
    data = field(DAYS).transpose(*order)
    kind(4).fit(data).save(tmp_path / "fit.nc")
    model = enkf_dmd.load(tmp_path / "fit.nc")
    forecast = model.forecast(model.future_times(3))
    assert forecast.dims == order and forecast.attrs["units"] == "K"
    assert forecast["time"][0] == DAYS[-1] + pd.Timedelta("2D")
    assert forecast["lat"].attrs["units"] == "degrees_north"
    assert forecast.sel(lat=0, lon=3).isnull().all() and forecast.count() == 33
    assert model.modes.sel(lat=0, lon=3).isnull().all()
    assert np.sort(model.rates.imag)[2:] == pytest.approx([0.35 / 2, 0.9 / 2], rel=0.02)
    assert rms((model.reconstructed_data - data).values) < 0.2


@pytest.mark.parametrize("calendar", ["360_day", "noleap"])
def test_other_calendars_are_continued(calendar):
    times = xr.date_range("2000-01-01", periods=83, freq="MS", calendar=calendar, use_cftime=True)
    model = KalmanDMD(4).fit(field(times[:80]))
    assert list(model.forecast(model.future_times(3))["time"].values) == list(times[80:])


def test_a_frame_gives_frames_and_takes_its_columns_in_any_order():
    frame = pd.DataFrame(noisy(waves(np.arange(80), 3), 0.05).T, DAYS, ["a", "b", "c"])
    straight = KalmanDMD(4).fit(frame[:70]).update(frame[70:])
    shuffled = KalmanDMD(4).fit(frame[:70]).update(frame[70:][["c", "a", "b"]])
    mean, spread = shuffled.forecast(DAYS[-5:], return_std=True)
    pd.testing.assert_frame_equal(mean, straight.forecast(DAYS[-5:]))
    assert list(spread.columns) == list(shuffled.modes.index) == ["a", "b", "c"]


def test_new_data_on_another_grid_are_refused():
    data = field(DAYS)
    model = KalmanDMD(4).fit(data[..., :70])
    with pytest.raises(DataError, match="do not match"):
        model.update(data[..., 70:].assign_coords(lon=[2, 3, 4, 5]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [KalmanDMD(4), KalmanDMD(4, time_varying=True), ExactDMD(4), EnKFDMD(4)], ids=repr
)
def test_the_summary_has_each_of_its_panels(model, tmp_path):
    figure = model.fit(field(DAYS)).plot_summary(5)
    figure.savefig(tmp_path / "summary.png", dpi=30)
    text = " ".join(axes.get_title() + axes.get_ylabel() for axes in figure.axes)
    for panel in (
        "Spectrum",
        "Power spectrum",
        "Fit and forecast",
        "Residuals",
        "growth rate",
        "amplitude [K]",
    ):
        assert panel in text
    assert ("Mode 1: frequency" in text) == model.time_varying
