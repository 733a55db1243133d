"""ParametricDMD against the closed forms that its runs come from."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from signals import DRIVEN, kicked, noisy, rms

import enkf_dmd
from enkf_dmd import DataError, FitWarning, KalmanDMD, ParametricDMD
from enkf_dmd.cli import main
from enkf_dmd.models.parametric.kriging import interpolate

X, T, VALUES = np.linspace(-3, 3, 40)[:, None], np.arange(120.0), np.linspace(1, 2, 5)


def field(p, q=0.0, phase=0.0):
    """Two waves whose frequencies cross at p = 1.6, over an offset."""
    first = p * np.exp(-((X - p / 3) ** 2)) * np.cos(2 * X - (0.2 + 0.25 * p + q) * T + phase)
    return first + np.sin(X) * np.exp(-0.004 * p * T) * np.cos(3 * X + 0.96 / p * T) + p**2 * X


def runs(values=VALUES):
    return [noisy(field(*np.atleast_1d(p))[:, :80], 0.1, seed) for seed, p in enumerate(values)]


@pytest.fixture(scope="module")
def sweep():
    return ParametricDMD().fit(runs(), {"Re": VALUES})


def assert_foresees(model, truth, most):
    mean, std = model.forecast(T, True, include_noise=False)
    assert rms(mean - truth) < most and rms(std) < 5 * most
    assert np.mean(np.abs(mean - truth) < 3 * std) > 0.95


@given(st.integers(0, 1000))
def test_kriging_passes_through_exact_values_and_ignores_their_unit_and_level(seed):
    rng = np.random.default_rng(seed)
    places, values, exact = np.linspace(0, 1, 4)[:, None], rng.random((4, 3)), np.zeros((4, 3))
    assert interpolate(places, values, exact, places[1])[0] == pytest.approx(values[1], abs=1e-3)
    plain = interpolate(places, values, exact + 1e-3, place := rng.random(1))
    scaled = interpolate(places, 50 * values + 7, exact + 2.5, place)
    np.testing.assert_allclose(scaled, [50 * plain[0] + 7, 2500 * plain[1]], rtol=1e-4)


@pytest.mark.slow
def test_modes_are_followed_through_a_crossing(sweep):
    table = sweep.summary()
    found = table.pivot(index="Re", columns="mode", values="frequency").to_numpy() * 2 * np.pi
    found = found[:, np.argsort(found[0])]
    np.testing.assert_allclose(found.T, [0.2 + 0.25 * VALUES, 0.96 / VALUES], atol=2e-3)
    assert not sweep.warnings and len(sweep.plot_summary().axes) == 2


def test_the_model_between_runs_has_their_truth_and_is_saved(sweep, tmp_path):
    model = sweep.at({"Re": 1.37})
    assert_foresees(model, field(1.37), 0.04)
    for rate in (0.5425j, -0.00548 + 0.96j / 1.37):
        own = np.abs(model.rates - rate).argmin()
        assert (
            abs(model.rates[own] - rate)
            < 4 * np.hypot(*model.result.rates_std[own])
            < 0.1 * abs(rate)
        )
    formula = (model.modes * model.amplitudes) @ np.exp(np.outer(model.rates, T))
    np.testing.assert_allclose(formula, model.forecast(T), atol=1e-9)
    model.save(tmp_path / "fit.nc")
    again = enkf_dmd.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again.forecast(T, True), model.forecast(T, True))
    assert again.verdict == "good" and again.summary().equals(model.summary())
    with pytest.raises(DataError, match="no record to go on with"):
        again.update(field(1.37)[:, 80])


def test_outside_the_range_it_warns_and_its_band_widens(sweep):
    with pytest.warns(FitWarning, match="Re = 2.4 lies outside"):
        model = sweep.at(2.4)
    inside = sweep.at(1.4).forecast(T, True, include_noise=False)[1]
    assert rms(model.forecast(T, True, include_noise=False)[1]) > 2 * rms(inside)
    assert model.verdict == "approximate"


def test_two_parameters():
    places = np.array([(p, q) for p in (1, 1.1, 1.2) for q in (0, 0.03, 0.06)])
    found = ParametricDMD().fit(runs(places), pd.DataFrame(places, columns=["p", "q"]), T[:80])
    assert_foresees(found.at([1.14, 0.02]), field(1.14, 0.02), 0.04)
    assert len(found.plot_summary().axes) == 4


@pytest.mark.slow
def test_runs_that_start_at_any_phase_keep_their_rates_and_get_a_wide_band():
    phases = [0, 2.5, 0.3, -2, 1.2]
    data = [noisy(field(p, 0, phase)[:, :80], 0.1) for p, phase in zip(VALUES, phases, strict=True)]
    model = ParametricDMD().fit(data, VALUES).at(1.12)
    assert np.abs(model.rates - 0.48j).min() < 2e-3
    assert_foresees(model, field(1.12, 0, -1), 0.8)


@pytest.mark.slow
def test_a_mode_that_only_one_run_has_is_warned_of_and_widens_the_band(sweep):
    extra = 0.5 * np.cos(7 * X - 2 * T[:80])
    models = [*sweep.models[:4], KalmanDMD().fit(runs()[4] + extra)]
    with pytest.warns(FitWarning, match="mode 3 cannot be matched"):
        model = ParametricDMD().combine(models, VALUES).at(1.98)
    assert len(model.rates) == 5 and model.verdict == "approximate"
    assert rms(model.forecast(T, True, include_noise=False)[1]) == pytest.approx(
        rms(extra), rel=0.1
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")
def test_a_mode_that_noise_drives_has_its_rate_and_no_phase():
    data = [noisy(kicked(1500, 2, DRIVEN[:1] + 0.1j * p), 0.2, p) for p in range(3)]
    model = ParametricDMD().fit(data, range(3)).at(0.5)
    assert np.abs(model.rates - DRIVEN[0] - 0.05j).min() < 0.02
    mean, std = model.forecast(T, True)
    assert np.ptp(mean, axis=1).max() == 0 and rms(std) == pytest.approx(rms(data[0]), rel=0.3)


@pytest.mark.parametrize(
    ("data", "values", "message"),
    [
        (runs()[:3], [1, 2], "2 values of the parameters for 3 runs"),
        (runs()[:1], [1], "at least 2 runs"),
        (runs()[:2], [1, 1], "the same in all runs"),
        (runs()[:2], [1, "high"], "finite numbers"),
        ([runs()[0], runs()[1][:30]], [1, 2], "parameter = 2 has other sensors"),
        ([runs()[0], runs()[1][:, :2]], [1, 2], "parameter = 2: too few snapshots"),
    ],
)
def test_bad_sweeps_are_refused(data, values, message):
    with pytest.raises(DataError, match=message):
        ParametricDMD().fit(data, values)


@pytest.mark.slow
def test_the_command_interpolates_and_reports(sweep, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for number, run in enumerate(runs()):
        xr.DataArray(run, {"time": T[:80]}, ("x", "time"), "u").to_netcdf(f"run_{number}.nc")
    command = "fit run_*.nc -o fit.nc --parameters <Re>=1,1.25,1.5,1.75,2 --report page.html"
    assert main([*command.split(), "--at", "1.37"]) == 0
    assert main(["forecast", "fit.nc", "--steps", "40", "-o", "ahead.nc"]) == 0
    found = xr.load_dataset("ahead.nc")["forecast"]
    np.testing.assert_allclose(found, sweep.at(1.37).forecast(T[80:]), atol=1e-6)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.count("<img") == 4 and "&lt;Re&gt; = 1.37" in page
    assert main(command.split()) == 1 and "--at" in capsys.readouterr().err
