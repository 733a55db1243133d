"""Records that are no sums of exponentials, with all settings at their defaults."""

import pickle
from pathlib import Path

import iris_sample_data
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import welch
from signals import (
    DRIVEN,
    DRIVEN_PAIRS,
    kicked,
    noisy,
    red_noise,
    rms,
    waves,
    with_gaps,
    z_scores,
)

from enkf_dmd import KalmanDMD
from enkf_dmd.views.listing import mode_listing

pytestmark = pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")


def ahead(data, steps):
    model = KalmanDMD().fit(data)
    return model.forecast(model.future_times(steps))


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["plain", "gaps", "uneven", "complex", "many", "rank", "noise", "stuck"]
)
def test_driven_oscillations_are_counted_and_measured(case):
    clean = kicked(
        6000 if case == "uneven" else 1500, 40 if case == "many" else 3, real=case != "complex"
    )
    times = np.arange(1500.0)
    if case == "uneven":  # a fine record, seen at random times
        times = np.sort(np.random.default_rng(0).choice(6000, 1500, replace=False))
        clean = kicked(6000, rates=DRIVEN / 4)[:, times]
        times = times / 4
    data = with_gaps(noisy(clean, 0.4), 0.2 * (case == "gaps"))
    data = np.vstack([data, np.zeros(1500)]) if case == "stuck" else data
    model = KalmanDMD(rank=4 if case == "rank" else None, noise=0.4 if case == "noise" else None)
    model.fit(data, times)
    assert set(model.result.kinds) == {"driven"}
    assert np.abs(z_scores(model, DRIVEN if case == "complex" else DRIVEN_PAIRS)).max() < 3.5
    assert model.result.rates_std.max() < 0.015
    assert rms(model.reconstructed_data[:3] - clean[:3]) < 0.3
    assert np.median(model.noise_std[:3]) == pytest.approx(0.4, rel=0.12)


@pytest.mark.slow
def test_each_kind_of_mode_is_named_in_one_record():
    times = np.arange(3000.0)
    data = kicked(3000, 3, DRIVEN[:1]) + waves(times, 3, np.array([2.1j]), seed=1)
    data += 8 * waves(times, 3, np.array([-0.01 + 1.2j]), seed=2) + [[1], [2], [3]]
    table = KalmanDMD().fit(noisy(data, 0.3)).summary().query("frequency >= 0")
    kinds = dict(zip(table["angular_frequency"].round(1), table["kind"], strict=True))
    assert kinds == {0: "offset", 0.5: "driven", 1.2: "ring-down", 2.1: "steady"}


def test_driven_overrides_the_choice():
    assert set(
        KalmanDMD(2, driven=True).fit(noisy(np.cos(0.3 * np.arange(300)), 0.3)).result.kinds
    ) == {"driven"}
    assert "driven" not in KalmanDMD(4, driven=False).fit(noisy(kicked(300), 0.3)).result.kinds


def test_sensors_that_are_the_states_give_the_linear_inverse_model():
    rng = np.random.default_rng(11)
    step, states = rng.standard_normal((4, 4)), np.zeros((4, 800))
    step *= 0.8 / np.abs(np.linalg.eigvals(step)).max()
    for k in range(1, 800):
        states[:, k] = step @ states[:, k - 1] + rng.standard_normal(4)
    model, regressed = KalmanDMD().fit(states), states[:, 1:] @ np.linalg.pinv(states[:, :-1])
    assert np.abs(model.eigs).max() == pytest.approx(0.8, abs=0.06)
    assert rms(model.forecast([800])[:, 0] - regressed @ states[:, -1]) < 0.25


def test_a_forecast_of_red_noise_is_the_closed_form():
    series = 5 + red_noise(4000, 0.9)
    model, leads = KalmanDMD().fit(series), np.array([1, 5, 60])
    mean, spread = model.forecast(3999 + leads, return_std=True)
    np.testing.assert_allclose(mean[0], 5 + (series[-1] - 5) * 0.9**leads, atol=0.4)
    np.testing.assert_allclose(spread[0], np.sqrt((1 - 0.81**leads) / 0.19), rtol=0.08)
    frequencies = np.array([0.01, 0.1, 0.4])
    density = 2 / np.abs(1 - 0.9 * np.exp(2j * np.pi * frequencies)) ** 2
    np.testing.assert_allclose(model.power_spectrum(frequencies)[0], density, rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("real", [True, False])
def test_the_power_spectrum_lies_over_welchs(real):
    times = np.arange(4000)
    data = noisy(kicked(4000, 2, real=real) + waves(times, 2, np.array([2.1j]), real=real), 0.4)
    frequencies, measured = welch(data, 50, nperseg=1000, return_onesided=real)
    modelled = KalmanDMD().fit(data, times / 50).power_spectrum(frequencies)
    assert np.mean(measured[:, 2:] / modelled[:, 2:]) == pytest.approx(1, abs=0.06)
    assert modelled.max() == pytest.approx(measured.max(), rel=0.15)


def test_a_season_that_wanders_has_peaks_of_finite_height():
    times, orders, rng = np.arange(600)[:, None], np.arange(1, 4), np.random.default_rng(0)
    sizes = 3 + np.cumsum(rng.normal(0, 0.03, (600, 3, 2)) @ [1, 1j], axis=0)
    data = noisy((sizes / orders * np.exp(2j * np.pi * times * orders / 12)).real.sum(axis=1), 0.3)
    measured = np.interp(orders / 12, *welch(data, nperseg=150))
    assert abs(np.log(KalmanDMD().fit(data).power_spectrum(orders / 12) / measured)).max() < 1.2


def test_the_summary_judges_driven_modes_a_step_ahead():
    figure = KalmanDMD().fit(red_noise(1000, 0.9)).plot_summary()
    (panel,) = (axes for axes in figure.axes if axes.get_title().startswith("Residuals"))
    assert np.std(panel.lines[0].get_ydata()) == pytest.approx(1, abs=0.1)  # the kicks


def test_a_straight_trend_is_one_row_with_its_slope_and_its_share():
    times = np.arange(150.0)
    line, cycle = 30 - 0.25 * times, 3 * np.cos(2 * np.pi * times / 9.3)
    model = KalmanDMD().fit(noisy(line + cycle, 0.3), times)
    table, listing = model.summary(), mode_listing(model._fitted)
    assert list(listing["kind"]) == ["straight trend", "steady"]
    assert table["slope"].dropna().item() == pytest.approx(-0.25, abs=0.002)
    share = table.query("kind == 'steady'")["share"].sum()
    assert share == pytest.approx(cycle.var() / (cycle.var() + line.var()), abs=0.003)


def test_a_wandering_level_is_forecast_from_where_it_is():
    walk = 100 + red_noise(400, 1.0)
    mean, spread = KalmanDMD().fit(noisy(walk, 0.5)).forecast([400, 424], return_std=True)
    assert abs(mean[0, 0] - walk[-1]) < 1.5 and spread[0, 1] == pytest.approx(5, rel=0.25)


def test_a_sharp_season_is_one_fundamental_with_tied_overtones():
    times = np.arange(600)
    clean = np.exp(3 * np.cos(2 * np.pi * times / 23.7))
    model = KalmanDMD().fit(noisy(clean, 0.3) + 0.2 * red_noise(600, 0.9))
    table = model.summary().query("kind in ('season', 'overtone') and frequency > 0")
    orders = table["frequency"] / table["frequency"].min()
    assert len(table) >= 5 and table["period"].max() == pytest.approx(23.7, abs=0.02)
    np.testing.assert_allclose(np.sort(orders), np.arange(1, len(table) + 1))


@pytest.mark.slow
def test_slow_swings_of_the_climate_do_not_pass_for_the_fundamental_of_the_year():
    field = xr.load_dataset(Path(iris_sample_data.path, "ostia_monthly.nc"))["surface_temperature"]
    seasons = KalmanDMD().fit(field).summary().query("kind == 'season'")
    np.testing.assert_allclose(seasons["period"], [365.25, 365.25], atol=2)


@pytest.mark.slow
def test_two_days_of_counts_forecast_the_third_better_than_a_repeat():
    rng, hours = np.random.default_rng(12), np.arange(3 * 48) / 2 % 24
    profile = np.exp(-(((hours - np.array([[7.5], [18]])) / 1.2) ** 2))
    crowd = np.exp([0.05 * red_noise(len(hours), 0.9, seed) for seed in range(16)])
    counts = rng.poisson(crowd * (20 + rng.uniform(100, 300, (16, 2)) @ profile))
    assert rms(ahead(counts[:, :96], 48) - counts[:, 96:]) < 1.1 * rms(
        counts[:, 48:96] - counts[:, 96:]
    )


def test_a_few_snapshots_of_many_sensors_keep_their_mean_and_their_modes():
    clean = 20 + waves(np.arange(12), 3000, np.array([0.6j, 1.7j]))
    assert rms(ahead(noisy(clean[:, :10], 0.3), 2) - clean[:, 10:]) < 0.35


@pytest.mark.slow
def test_weak_lines_are_found_beside_a_stronger_slow_background():
    times, periods = np.arange(1500.0), np.array([12.42, 12.0, 25.82, 6.21])
    lines = [0.5, 0.15, 0.08, 0.03] @ np.cos(
        2 * np.pi * times / periods[:, None] + periods[:, None]
    )
    found = KalmanDMD().fit(noisy(lines + 0.03 * red_noise(1500, 0.99), 0.01)).result.period
    assert all(np.abs(found / period - 1).min() < 0.003 for period in periods)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("robust", [None, False])
def test_a_last_spike_does_not_run_away(seed, robust):
    clean = np.sin(0.45 * np.arange(190))
    data = noisy(clean[:150], 0.1, seed) + (np.arange(150) == 149)
    forecast = KalmanDMD(robust=robust).fit(data).forecast(np.arange(150, 190))
    assert rms(forecast - clean[150:]) < (0.1 if robust is None else 1)


@pytest.mark.slow
def test_a_stream_sharpens_the_rates_and_takes_no_more_memory(monkeypatch):
    monkeypatch.setattr("enkf_dmd.models.linear.model.WINDOW", 3)  # of readings, which soon fills
    data = noisy(kicked(3200, 2), 0.4)
    model = KalmanDMD(keep_history=False).fit(data[:, :600])
    before = model.result.rates_std
    size = len(pickle.dumps(model.update(data[:, 600:1112])))
    assert len(pickle.dumps(model.update(data[:, 1112:3160]))) < size + 500
    assert np.abs(z_scores(model, DRIVEN_PAIRS)).max() < 3.5
    assert np.mean(model.result.rates_std / before) == pytest.approx(np.sqrt(600 / 3160), rel=0.3)
    assert not model.warnings


def test_a_structure_is_listed_in_hertz_with_its_damping():
    rate = np.array([2 * np.pi * 1.14 * (-0.02 + 1j) / 20])
    clock = pd.date_range("2024-05-01", periods=6000, freq="50ms")
    model = KalmanDMD().fit(pd.Series(noisy(kicked(6000, 1, rate), 0.3)[0], clock))
    row, listing = model.summary().iloc[0], mode_listing(model._fitted).iloc[0]
    assert abs(row["frequency_hz"] - 1.14) < 3.5 * row["frequency_hz_std"] < 0.02
    assert abs(row["damping_ratio"] - 0.02) < 3.5 * row["damping_ratio_std"] < 0.015
    assert row["period"] == pytest.approx(1 / 1.14 / 86400, rel=0.01)
    assert listing["frequency [Hz]"].startswith("1.1") and listing["period [s]"].startswith("0.8")


@pytest.mark.slow
@pytest.mark.parametrize(("step", "days"), [("7D", 365.2425), ("D", 365.2425), ("h", 7)])
def test_with_dates_a_season_is_held_at_the_calendars_period(step, days):
    dates = pd.date_range("2001-01-01", periods=1300, freq=step)
    phases = 2 * np.pi * ((dates - dates[0]) / pd.Timedelta(days=days)).to_numpy()
    record = pd.Series(np.exp(np.cos(phases)) + 0.2 * red_noise(1300, 0.7), dates)
    periods = KalmanDMD().fit(record).summary().query("kind == 'season'")["period"]
    np.testing.assert_allclose(periods, [days, days], rtol=1e-9)
