"""What the user knows, several variables, and updates, from the command."""

import json
import subprocess
import sys

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter
from signals import noisy, waves

import enkf_dmd
from enkf_dmd import KalmanDMD
from enkf_dmd.cli import main
from enkf_dmd.data.records import Record
from enkf_dmd.files.readers import ReadOptions, read

pytestmark = pytest.mark.slow

DAYS = pd.date_range("2021-03-01", periods=120, name="date")
FRAME = pd.DataFrame(noisy(waves(np.arange(120), 2), 0.05).T, DAYS, ["a", "b"])
WIND = xr.Dataset(
    {
        "u": (("time", "x"), noisy(waves(np.arange(120), 3), 0.05).T, {"units": "m s-1"}),
        "p": ("time", 1e5 + 1e4 * noisy(np.cos(0.9 * np.arange(120)), 0.05), {"units": "Pa"}),
    },
    {"time": DAYS.rename("time"), "x": [0.0, 1.0, 2.0]},
)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command):
    return main(command.split())


def rig(seed, count=150):
    rng = np.random.default_rng(seed)
    push = rng.normal(size=count)
    response = lfilter([0, 1, 0.5], [1, -1.5, 0.8], push)
    return pd.DataFrame({"push": push, "y": response + rng.normal(0, 0.05, count)}), response


def test_inspect_describes_and_fits_nothing(tmp_path, capsys):
    FRAME.to_csv("a.csv")
    assert run("inspect a.csv") == 0
    time, sensors = capsys.readouterr().out.splitlines()
    assert "120 snapshots from 2021-03-01" in time and sensors.startswith("2 sensors (a, b)")
    assert run("fit a.csv -o fit.nc --report page.html") == 0
    assert capsys.readouterr().out.startswith(time) and time in xr.load_dataset("fit.nc").source
    assert (
        "120 snapshots from 2021-03-01 to 2021-06-28, step" in (tmp_path / "page.html").read_text()
    )


def test_each_setting_is_a_flag(capsys):
    FRAME.to_csv("a.csv")
    flags = "--periods 7,240h --period-range 3 50 --harmonics 0 --growth zero --driven no --robust"
    assert run(f"fit a.csv -o fit.nc {flags}") == 0
    given = {"periods": [7, "240h"], "period_range": [3, 50], "harmonics": 0, "growth": "zero"}
    assert (
        enkf_dmd.load("fit.nc").settings == KalmanDMD(**given, driven=False, robust=True).settings
    )
    assert run("fit a.csv -o fit.nc --method enkf --growth zero") == 1
    assert "--growth does not apply to --method enkf" in capsys.readouterr().err


@pytest.mark.parametrize("timed", [False, True])
def test_inputs_in_a_fit_an_update_and_a_forecast(timed, capsys):
    frame, response = rig(0)
    frame = frame.set_axis(pd.Index(np.arange(150) / 4, name="t"))
    for name, part in (
        ("old", frame[:120]),
        ("new", frame[120:140]),
        ("plan", frame[140:][["push"]]),
    ):
        part.to_csv(f"{name}.csv", index=timed)
    assert (
        run("fit old.csv -o fit.nc --inputs push --report page.html")
        == run("update fit.nc new.csv")
        == 0
    )
    assert run("forecast fit.nc --inputs plan.csv -o ahead.csv") == 0
    np.testing.assert_allclose(pd.read_csv("ahead.csv")["y"], response[140:], atol=0.1)
    assert run("forecast fit.nc --steps 3 -o ahead.csv") == 1
    assert "--inputs PLAN" in capsys.readouterr().err


def test_separate_records():
    for seed in range(3):
        rig(seed, 40)[0].rename_axis("t").to_csv(f"run{seed}.csv")
    assert run("fit run*.csv -o fit.nc --inputs push") == 1
    assert run("fit run*.csv -o fit.nc --inputs push --separate-records") == 0
    eigs = enkf_dmd.load("fit.nc").eigs
    assert np.abs(eigs[:, None] - np.roots([1, -1.5, 0.8])).min(axis=0).max() < 0.01


def test_variables_are_fitted_each_on_its_own_scale_and_given_back_apart():
    WIND.isel(time=slice(90)).to_netcdf("old.nc")
    WIND.isel(time=slice(90, 110)).to_netcdf("new.nc")
    assert (
        run("fit old.nc -o fit.nc --variable u,p --report page.html")
        == run("update fit.nc new.nc")
        == 0
    )
    assert (
        run("forecast fit.nc --steps 10 -o ahead.nc")
        == run("forecast fit.nc --steps 2 -o a.csv")
        == 0
    )
    ahead, model = xr.load_dataset("ahead.nc"), enkf_dmd.load("fit.nc")
    for name, noise in (("u", 0.05), ("p", 500)):
        assert abs(ahead[f"forecast_{name}"] - WIND[name]).max() < 5 * noise
        assert ahead[f"forecast_{name}"].units == WIND[name].units
        assert 0.5 < ahead[f"forecast_{name}_std"].mean() / noise < 2
    assert model.modes["u"].dims == ("x", "mode") and "modes_p_real" in xr.load_dataset("fit.nc")
    np.testing.assert_allclose(model.forecast(ahead["time"])["p"], ahead["forecast_p"])


def test_an_update_goes_on_with_the_counter_and_the_date_order():
    rows = FRAME.reset_index()
    rows[:61].to_csv("old.csv", date_format="%d/%m/%Y")
    rows[61:65].to_csv("new.csv", date_format="%d/%m/%Y")
    assert run("fit old.csv -o fit.nc") == run("update fit.nc new.csv") == 0
    assert list(enkf_dmd.load("fit.nc").times) == list(DAYS[:65])


def test_an_update_with_another_variable_is_refused(capsys):
    WIND[["u"]].isel(time=slice(90)).to_netcdf("u.nc")
    WIND[["u"]].isel(time=slice(90, None)).rename(u="v").to_netcdf("v.nc")
    assert run("fit u.nc -o fit.nc") == 0 and run("update fit.nc v.nc") == 1
    assert "they hold 'v', and the fit is of 'u'" in capsys.readouterr().err
    assert run("update fit.nc v.nc --variable v") == 0


def test_a_step_that_format_1_ignored_is_still_ignored():
    rows = FRAME.reset_index(drop=True).rename_axis("sample")
    KalmanDMD().fit(rows[:100]).save("fit.nc")
    with netCDF4.Dataset("fit.nc", "a") as file:
        file.read_options = json.dumps({"dt": 0.01, "missing": "-999"})
    rows[100:].to_csv("new.csv")
    assert run("update fit.nc new.csv") == 0
    np.testing.assert_array_equal(enkf_dmd.load("fit.nc").times, np.arange(120))


def test_updates_at_once_lose_nothing_and_leave_nothing(tmp_path):
    rows = FRAME.reset_index(drop=True)  # with no times, any order of updates is right
    for name, part in (("old", rows[:90]), ("1", rows[90:105]), ("2", rows[105:])):
        part.to_csv(f"{name}.csv", index=False)
    assert run("fit old.csv -o fit.nc") == 0
    (tmp_path / ".fit.nc.0123abcd.part").write_text("left by a killed run")
    command = [sys.executable, "-m", "enkf_dmd", "update", "fit.nc"]
    updates = [subprocess.Popen([*command, name]) for name in ("1.csv", "2.csv")]
    assert [update.wait() for update in updates] == [0, 0]
    assert len(enkf_dmd.load("fit.nc").times) == 120 and not list(tmp_path.glob(".*"))


def test_what_is_written_follows_cf():
    WIND.to_netcdf("a.nc")
    assert run("fit a.nc -o fit.nc --variable u --forecast 3") == 0
    assert run("forecast fit.nc --steps 2 -o ahead.nc") == 0
    for name in ("fit.nc", "ahead.nc"):
        with netCDF4.Dataset(name) as file:
            assert file.Conventions.startswith("CF-") and file["time"].standard_name == "time"
            assert not [
                dim
                for dim in file.dimensions
                if dim in file.variables and hasattr(file[dim], "_FillValue")
            ]


def test_the_verdict_comes_first_and_a_band_is_a_flag(tmp_path, capsys):
    pd.DataFrame(noisy(waves(np.arange(300), 2), 0.05).T, columns=["a", "b"]).to_csv("a.csv")
    assert run("fit a.csv -o fit.nc --frequency-range 0.1 0.2 --report page.html") == 0
    printed, model = capsys.readouterr().out, enkf_dmd.load("fit.nc")
    assert model.frequency_range == (0.1, 0.2) and "background" in printed
    for text in (printed, (tmp_path / "page.html").read_text("utf-8")):
        assert text.lower().index("verdict") < text.index("damping")
    assert f"verdict {model.verdict}: " in printed


def test_errors_delays_and_events_reach_the_table_the_page_and_the_file(tmp_path, capsys):
    rng, t = np.random.default_rng(0), np.arange(420)
    push, errors = rng.choice([-1.0, 1.0], 84).repeat(5), rng.choice([0.02, 0.2], 420)
    level = lfilter([0] * 8 + [0.2], [1, -0.8], push) + 3 * (t >= 200)
    frame = pd.DataFrame(
        {"t": t, "y": level + errors * rng.normal(size=420), "u": push, "e": errors}
    )
    frame[:400].to_csv(first := tmp_path / "first.csv", index=False)
    frame[400:].to_csv(more := tmp_path / "more.csv", index=False)
    fit, page = tmp_path / "fit.nc", tmp_path / "fit.html"
    flags = ["--inputs", "u", "--errors", "e", "--delays", "7", "--report", page]
    assert main(list(map(str, ["fit", first, "-o", fit, *flags]))) == 0
    assert main(["update", str(fit), str(more)]) == 0
    for text in (capsys.readouterr().out, page.read_text()):
        assert "errors: e" in text and "level shift" in text and "delay" in text
    saved = xr.load_dataset(fit)
    assert (saved["event_time"].item(), saved["delay"].item(), saved.sizes["sensor"]) == (200, 7, 1)
    assert abs(saved["event_size"] - 3) < 4 * saved["event_size_std"] < 0.02


@pytest.mark.parametrize("form", ["long", "nc", "npz"])
def test_errors_are_read_as_the_data_are(form, tmp_path):
    values, errors = np.random.default_rng(0).uniform(1, 2, (2, 3, 20))
    both = xr.Dataset({"flux": (("band", "time"), values), "err": (("band", "time"), errors)})
    both, path = (
        both.assign_coords(band=["g", "i", "r"], time=0.5 * np.arange(20)),
        tmp_path / f"a.{form}",
    )
    writers = {"long": both.to_dataframe().to_csv, "nc": both.to_netcdf}
    writers.get(form, lambda path: np.savez(path, flux=values, err=errors))(path)
    (content,) = read([path], ReadOptions(errors="err")).records
    record = Record.of(content.data, None, None, content.errors)
    np.testing.assert_allclose(record.errors, errors)
    np.testing.assert_allclose(np.concatenate(list(record.snapshots.slabs())), values)
