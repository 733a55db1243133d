"""Rows are confirmed by the data's own spectrum, and the verdict and its advice follow."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import odeint
from scipy.signal import cheby2, lfilter, sosfilt
from signals import ROOT, SHAKEN, noisy, rms, shaken, uneven_times, waves

import enkf_dmd
from enkf_dmd import ExactDMD, KalmanDMD, NonlinearDMD
from enkf_dmd.core.judging.advice import advised
from enkf_dmd.core.judging.confirmation import Modes, confirmations
from enkf_dmd.core.judging.held_back import held_back_check, origins_and_leads
from enkf_dmd.core.judging.moving_frequency import sweep_of
from enkf_dmd.core.judging.prominence import Bands
from enkf_dmd.core.judging.verdict import Check
from enkf_dmd.core.result import free_kind

pytestmark = pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")
T = np.arange(4000.0)


def resonance(rate, seed, count=4000):
    pushes = np.random.default_rng(seed).standard_normal((count + 500, 2)) @ [1, 1j]
    return lfilter([1], [1, -np.exp(rate)], pushes)[500:]


def doubts_of(values, rates, times=T):
    modes = Modes(np.array(rates), np.ones((1, len(rates))), np.ones(len(rates)))
    return [each.doubt for each in confirmations(modes, Bands(times, values[:, None]))]


def test_the_prominence_of_a_resonance_is_that_of_its_closed_form():
    """The mean of 1 / (1 + x^2) within one half-width, over that from four to eight."""
    times, rate = np.arange(200_000.0), -0.01 + 1j
    bands = Bands(times, resonance(rate, 0, len(times))[:, None])
    wanted = np.pi / (np.arctan(8) - np.arctan(4))
    assert bands.peak(rate, np.ones(1)).ratio == pytest.approx(wanted, rel=0.12)


@given(st.integers(0, 1000), st.floats(0.3, 2.8), st.sampled_from([0, 0.003, 0.03]))
def test_noise_confirms_no_mode(seed, frequency, decay):
    noise = lfilter([1], [1, -0.8], np.random.default_rng(seed).standard_normal(4000))
    assert doubts_of(noise, [-decay + 1j * frequency]) != [""]


def test_a_line_on_a_broad_peak_and_twins_in_one_peak_are_not_confirmed():
    values = resonance(-0.03 + 1j, 1).real
    assert doubts_of(values, [-0.03 + 1j]) == [""]
    assert doubts_of(values, [1.004j]) != [""]
    assert doubts_of(values, [-0.02 + 0.99j, -0.02 + 1.01j]) == ["overlap"] * 2


def test_a_level_is_confirmed_whatever_its_last_shape_unless_it_is_zero():
    noise, level = noisy(np.zeros((4000, 2)), 1), np.outer(T > 1500, [3, 0]) + [0, 1]
    modes = Modes(np.zeros(1, complex), np.array([[3.0], [1]]), np.ones(1))
    found = [confirmations(modes, Bands(T, noise + each))[0].doubt for each in (level, 0)]
    assert found[0] == "" != found[1]


@pytest.mark.parametrize("real", [True, False])
def test_lines_at_uneven_times_are_confirmed_at_their_frequency_alone(real):
    times = uneven_times(600)
    wave = np.exp(0.7j * times)
    assert doubts_of(noisy(wave.real if real else wave, 1), [0.7j, 0.9j], times)[0] == ""
    assert doubts_of(noisy(wave.real if real else wave, 1), [0.9j], times) != [""]


@pytest.mark.slow
def test_the_edges_of_a_steep_filter_are_no_modes():
    sections = cheby2(7, 50, [0.08, 0.6], "band", output="sos")
    table = KalmanDMD().fit(sosfilt(sections, noisy(shaken(5000), 0.3))[:, 500:]).table()
    sharp = table.query("damping_ratio < 0.1").sort_values("frequency")
    np.testing.assert_allclose(2 * np.pi * sharp["frequency"], SHAKEN.imag, rtol=0.02)
    assert sharp["confirmed"].all()


def test_the_marks_are_printed_saved_and_kept_in_a_stream(tmp_path):
    data = noisy(waves(T[:300]), 0.2)
    model = KalmanDMD().fit(data[:, :250])
    assert model.table()["confirmed"].all() and "confirmed" in repr(model)
    model.save(tmp_path / "fit.nc")
    assert xr.load_dataset(tmp_path / "fit.nc")["confirmed"].values.tolist() == [1] * 4
    again = enkf_dmd.load(tmp_path / "fit.nc").update(data[:, 250:])
    assert again.table()["confirmed"].tolist() == [True, True]
    assert again.select(1).table()["confirmed"].tolist() == [True]


def test_rows_that_were_never_tested_are_unknown():
    stored = enkf_dmd.load(ROOT / "tests/stored/format_5/fit_kalman.nc")
    assert stored.table()["confirmed"].isna().all() and "unknown" in repr(stored)
    assert ExactDMD(4).fit(waves(T[:100])).table()["confirmed"].isna().all()


@pytest.mark.slow
def test_a_chirp_that_lines_imitate_is_poor_and_confirms_nothing():
    size = np.exp(-T[:2000] / 900)
    model = KalmanDMD(driven=False).fit(noisy(size * np.cos(np.cumsum(0.3 - 0.04 * size)), 0.003))
    assert model.verdict == "poor" and not model.table()["confirmed"].any()
    assert "time_varying=True" in model.checks.loc["crowding", "advice"]
    assert "no: poor fit" in repr(model) and "the fit as a whole is poor" in repr(model)


def test_the_sweep_of_a_bending_decay_is_found_and_a_resonance_has_none():
    size = np.exp(-T / 2000)
    bending = noisy(size * np.cos(np.cumsum(0.3 - 0.03 * size)), 0.01)
    sweep = sweep_of(Bands(T, bending[:, None]), 0.28, np.ones(1))
    assert sweep[:2] == pytest.approx([0.273, 0.294], abs=0.003)
    constant = [size * np.cos(0.28 * T), size * (np.cos(0.28 * T) + 0.5 * np.cos(0.283 * T))]
    for values in constant + [resonance(-0.002 + 0.28j, seed).real for seed in range(20)]:
        assert sweep_of(Bands(T, noisy(values, 0.01)[:, None]), 0.28, np.ones(1)) is None


@pytest.mark.slow
def test_rows_that_split_a_moving_peak_are_not_confirmed():
    size = np.exp(-T[:900] / 500)
    model = KalmanDMD().fit(noisy(size * np.cos(np.cumsum(0.6 - 0.05 * size)), 0.01))
    assert not model.table().query("0.08 < frequency < 0.1")["confirmed"].any()
    assert "time_varying=True" in model.checks.loc["moving peak", "advice"]


def test_a_forecast_that_loses_a_season_fails_on_the_held_back_end():
    season = np.tile(np.random.default_rng(0).standard_normal(60), 10)
    origins, leads = origins_and_leads(600)
    values, right = noisy(season, 0.1)[:, None], season[origins[:, None] + leads, None]
    # Repeating a noisy season has twice the noise's variance.
    assert held_back_check(values, right).figure == pytest.approx(0.5**0.5, rel=0.15)
    lost = held_back_check(values, 0 * right)
    assert not lost.passed and lost.figure == pytest.approx(season.std() / 0.02**0.5, rel=0.2)


def test_the_verdict_of_a_fit_includes_its_forecast():
    model = KalmanDMD().fit(shaken(900))
    assert model.checks.loc["forecast", "figure"] < 1.1 and model.checks.loc["forecast", "passed"]


@pytest.mark.parametrize(
    ("check", "settings", "remedy"),
    [
        ("tails", {"robust": True}, "robust=True"),
        ("growth", {"growth": "stable"}, "growth='stable'"),
        ("missing peak", {"period_range": (3, 9)}, "frequency_range"),
        ("crowding", {"driven": True}, "driven=True"),
        ("budget", {"rank": 4}, "give a rank"),
    ],
)
def test_advice_names_no_setting_that_is_in_use(check, settings, remedy):
    def advice(**own):
        given = {**KalmanDMD(**own).settings, "estimator": "KalmanDMD", "inputs": False}
        return advised(Check.of(check, 1, True, "a fault"), given).advice

    assert remedy in advice() and remedy not in advice(**settings)


def test_a_frequency_in_a_warning_has_the_tables_unit():
    """Dates count in days, and the table of so fast a record in hertz."""
    times = pd.date_range("2020", periods=600, freq="10ms")
    values = noisy(3 * np.cos(0.2 * np.pi * T[:600]) + np.cos(0.6 * np.pi * T[:600]), 0.05)
    model = KalmanDMD(2, driven=False).fit(pd.Series(values, times))
    assert "near frequency 30 Hz" in model.checks.loc["missing peak", "advice"]


def test_a_heavily_damped_mode_is_never_steady():
    assert free_kind(-0.8 + 1j, changes=False) == "ring-down"
    assert free_kind(-0.001 + 1j, changes=False) == "steady"


@pytest.mark.slow
def test_a_season_that_is_longer_than_the_general_fits_memory_is_found():
    rng = np.random.default_rng(0)
    profile = np.convolve(np.tile(rng.standard_normal(150), 9), np.hanning(6), "same")[150:-150]
    values = profile + lfilter([0.05], [1, -1.4, 0.45], rng.standard_normal(len(profile)))
    forecast = KalmanDMD().fit(values[:-150]).forecast(steps=150)
    assert rms(forecast - values[-150:]) < 0.5 * rms(profile)


@pytest.mark.slow
def test_a_season_whose_level_has_stopped_growing_does_not_grow():
    level = np.exp(0.02 * np.minimum(T[:216], 120))
    values = level * (1 + 0.3 * np.cos(np.pi * T[:216] / 6) + noisy(np.zeros(216), 1) * 0.04)
    forecast = KalmanDMD().fit(values[:192]).forecast(steps=24)
    assert rms(forecast - values[192:]) < 0.1 * level[-1]


@pytest.mark.slow
def test_a_field_without_noise_gets_its_exponentials():
    """A pulse that spreads and moves. No few modes are exact, and nothing in it is random."""
    x, age = np.linspace(-6, 10, 200)[:, None], 4 + T[:90]
    field = np.exp(-((x - 0.03 * age) ** 2) / (0.1 * age)) / np.sqrt(age)
    forecast = KalmanDMD().fit(field[:, :75]).forecast(steps=15)
    assert rms(forecast - field[:, 75:]) < 0.2 * rms(field[:, 74:75] - field[:, 75:])


@pytest.mark.slow
def test_the_orbits_of_predator_and_prey_are_no_limit_cycle():
    times = T[:300] / 10
    path = odeint(lambda z, _: z * [1 - z[1] / 2, 0.3 * z[0] - 0.8], [4, 1], times, rtol=1e-10)
    model = NonlinearDMD().fit(noisy(path.T, 0.02), times)
    assert model.attractor == "neutral orbit" and "limit cycle" not in model.result.kinds
