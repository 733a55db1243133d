"""Known periods, a range of periods, and limits on growth."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from signals import noisy, red_noise, uneven_times, waves, with_gaps

import enkf_dmd
from enkf_dmd import DataError, FitWarning, KalmanDMD

pytestmark = pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")

HOURS = np.arange(700.0)
TIDE = 2 * np.cos(2 * np.pi * HOURS / 12.42 + 0.5) + 0.5 * np.cos(2 * np.pi * HOURS / 12 - 2)


def lines(model, sensor=None):
    return model.summary(sensor).dropna(subset="amplitude").query("frequency > 0")


def test_amplitudes_and_phases_are_those_of_least_squares():
    data = with_gaps(noisy(3 + TIDE, 0.5), 0.1)
    table, seen = lines(KalmanDMD(periods=[12.42, 12]).fit(data)), data == data
    angles = 2 * np.pi * HOURS[seen, None] / [12.42, 12]
    basis = np.column_stack([np.cos(angles), -np.sin(angles), np.ones(seen.sum())])
    weights = np.linalg.lstsq(basis, data[seen], rcond=None)[0]
    expected, error = weights[:2] + 1j * weights[2:4], 0.5 * np.sqrt(2 / seen.sum())
    np.testing.assert_allclose(table["period"], [12.42, 12], rtol=1e-14)
    np.testing.assert_allclose(table["amplitude"], np.abs(expected), rtol=1e-4)
    np.testing.assert_allclose(table["phase"], np.angle(expected, deg=True), atol=0.01)
    np.testing.assert_allclose(table["amplitude_std"], error, rtol=0.1)
    np.testing.assert_allclose(table["phase_std"], np.degrees(error / np.abs(expected)), rtol=0.1)
    assert not table[["growth_rate", "growth_rate_std", "period_std"]].values.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "period", ["12.42h", dt.timedelta(hours=12.42), pd.Timedelta("12.42h"), 0.5175]
)
def test_with_dates_a_period_is_held_and_others_are_still_sought(period, tmp_path):
    clock = pd.date_range("2010-01-01", periods=700, freq="h")
    data = noisy(np.outer([1, -2], TIDE + 0.1 * red_noise(700, 0.95)), 0.05)
    frame = pd.DataFrame(data.T, clock, ["pier", "reef"])
    KalmanDMD(periods=[period]).fit(frame[:600]).save(tmp_path / "fit.nc")
    table = lines(enkf_dmd.load(tmp_path / "fit.nc").update(frame[600:]), "pier")
    assert table["period"].tolist() == [
        pytest.approx(0.5175, rel=1e-12),
        pytest.approx(0.5, rel=2e-3),
    ]
    assert table["amplitude"].tolist() == pytest.approx([2, 0.5], abs=0.06)
    assert table["phase"].iloc[0] == pytest.approx(np.degrees(0.5), abs=2)
    assert xr.load_dataset(tmp_path / "fit.nc")["line_amplitude"].max() == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize(
    ("settings", "periods"),
    [
        ({"periods": 24}, [24, 12, 8]),
        ({"periods": 24, "harmonics": 4}, [24, 12, 8, 6, 4.8]),
        ({"periods": [24, 12], "harmonics": 2}, [24, 12, 8, 6, 4]),
        ({"periods": [24, 2], "driven": False}, [24, 12, 8, 2]),
    ],
)
def test_overtones_are_tied_and_counted_once(settings, periods):
    data = noisy([2, 1, 0.5] @ np.cos(np.outer([1, 2, 3], 2 * np.pi * HOURS / 24)), 0.3)
    assert sorted(lines(KalmanDMD(**settings).fit(data))["period"])[::-1] == pytest.approx(
        periods, rel=1e-3
    )


def test_a_known_period_may_be_far_below_the_step():
    days = np.arange(200) * 9.9156
    model = KalmanDMD(periods=0.517525).fit(noisy(np.cos(2 * np.pi * days / 0.517525), 0.2), days)
    assert lines(model)["amplitude"].tolist() == [pytest.approx(1, abs=0.06)]


def nights(seed, spread=0.25):
    rng = np.random.default_rng([seed, 11])
    times = np.sort(rng.choice(700, 70, replace=False) + rng.uniform(0, spread, 70))
    return noisy(
        12 + [0.5, 0.2] @ np.cos(np.outer([1, 2], 2 * np.pi * times / 0.3871)), 0.04, seed
    ), times


@pytest.mark.parametrize("seed", range(3))
def test_a_range_finds_a_period_far_below_the_median_step(seed):
    model = KalmanDMD(period_range=(0.25, 2)).fit(*nights(seed))
    assert np.abs(model.result.period - 0.3871).min() < 1e-4 and not model.warnings


def test_an_alias_that_fits_as_well_is_reported():
    with pytest.warns(FitWarning, match="alias"):
        KalmanDMD(period_range=(0.25, 2)).fit(*nights(0, spread=1e-4))


@pytest.mark.parametrize("band", [{"period_range": (10, 30)}, {"frequency_range": (1 / 30, 0.1)}])
def test_what_lies_outside_the_range_is_background(band, tmp_path):
    clean = waves(HOURS, 2, np.array([0.5j, 1.3j, 0.1j]))
    KalmanDMD(**band).fit(noisy(clean, 0.3)).save(tmp_path / "fit.nc")
    model = enkf_dmd.load(tmp_path / "fit.nc")
    listed = model.summary().query("kind != 'background' and frequency != 0")
    assert listed["period"].tolist() == pytest.approx([4 * np.pi] * 2, abs=0.02)
    assert model.noise_std == pytest.approx(0.3, rel=0.2)  # the other lines are not taken for noise


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"frequency_range": (0.2, 0.1)}, "lowest, highest"),
        ({"frequency_range": "12"}, "lowest, highest"),
        ({"frequency_range": (0.1, 0.2), "period_range": (5, 10)}, "not both"),
        ({"frequency_range": (0.6, 0.9)}, "no frequency above 0.5"),
    ],
)
def test_a_bad_frequency_range_is_refused(settings, cause):
    with pytest.raises(DataError, match=cause):
        KalmanDMD(**settings).fit(noisy(waves(HOURS), 0.3))


@pytest.mark.slow
def test_a_day_within_a_week_is_listed_once_with_its_own_amplitude():
    hours = np.arange(4 * 168)
    clean = np.exp(1.5 * np.cos(2 * np.pi * hours / 24)) * np.where(hours // 24 % 7 < 5, 1, 0.4)
    table = KalmanDMD(periods=[24, 168]).fit(noisy(clean, 0.1)).summary().query("frequency > 0")
    daily, weekly = (table[np.abs(table["period"] / each - 1) < 0.01] for each in (24, 168))
    assert len(daily) == len(weekly) == 1
    wanted = 2 * abs(np.mean(clean * np.exp(2j * np.pi * hours / 24)))
    assert abs(daily["amplitude"].item() - wanted) < 4 * daily["amplitude_std"].item() < 0.04


def test_uneven_times_are_told_what_was_not_sought():
    with pytest.warns(FitWarning, match="shorter than .* not sought"):
        KalmanDMD().fit(*nights(0))
    times = uneven_times(200)
    model = KalmanDMD().fit(noisy(waves(times), 0.2), times)
    assert "not sought" in model.notes[0] and not model.warnings
    assert not KalmanDMD().fit(noisy(waves(np.arange(200)), 0.2)).notes


@pytest.mark.slow
@pytest.mark.parametrize("growth", ["stable", "zero"])
@pytest.mark.parametrize("case", ["steady", "red", "known"])
def test_a_limit_on_growth_holds_exactly_in_a_stream_too(growth, case, tmp_path):
    times = np.arange(700)
    clean = waves(times, 2, np.array([0.35j, 0.9j, 1.7j])) * np.exp(
        0.002 * np.maximum(times - 300, 0)
    )
    data = noisy(clean + (case == "red") * red_noise(700, 1.0) / 10, 0.3)
    model = KalmanDMD(growth=growth, periods=2 * np.pi / 0.9 if case == "known" else None)
    model.fit(data[:, :300]).save(tmp_path / "fit.nc")
    assert case == "red" or not model.warnings
    for each in (model, enkf_dmd.load(tmp_path / "fit.nc").update(data[:, 300:])):
        parts = each.rate_history(smoothed=False).real
        assert parts.max() <= 0 and (growth == "stable" or not parts.any())
        assert all(np.abs(each.rates - rate).min() < 2e-3 for rate in (0.35j, 0.9j, 1.7j))
        assert np.isfinite(each.forecast([800], return_std=True)).all()


@pytest.mark.parametrize(
    ("growth", "rate", "verb"),
    [("stable", 0.004, "grows"), ("zero", 0.004, "grows"), ("zero", -0.004, "decays")],
)
def test_data_that_break_the_limit_are_reported(growth, rate, verb):
    data = noisy(waves(np.arange(200), 3, np.array([rate + 0.5j])), 0.2)
    with pytest.warns(FitWarning, match=f"disagree with growth='{growth}'.*{verb}"):
        model = KalmanDMD(2, growth=growth).fit(data)
    assert model.rates.real.max() <= 0 and model.rates.imag.max() == pytest.approx(0.5, abs=0.003)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"periods": "12 parsecs"}, "lengths of time"),
        ({"periods": [0]}, "lengths of time"),
        ({"periods": [-3]}, "positive"),
        ({"periods": "12h"}, "no known unit"),
        ({"periods": [12, 12]}, "twice"),
        ({"periods": [1]}, "looks constant"),
        ({"periods": [12, 5], "rank": 3}, "counts as two"),
        ({"period_range": (5, 2)}, "shortest, longest"),
        ({"period_range": 5}, "shortest, longest"),
        ({"harmonics": -1}, "whole number"),
        ({"growth": "none"}, "one of"),
        ({"growth": "zero", "driven": True}, "driven=True.*growth='zero'"),
        ({"periods": 12, "time_varying": True, "mode_drift": 1}, "mode_drift.*periods"),
    ],
)
def test_settings_that_cannot_be_met_are_refused_by_name(settings, cause):
    with pytest.raises(DataError, match=cause):
        KalmanDMD(**settings).fit(noisy(TIDE[:100], 0.1))


@pytest.mark.parametrize("seed", [0, 13])
def test_a_lines_aliases_do_not_pass_for_the_overtones_of_a_season(seed):
    rng = np.random.default_rng(seed)
    nights = np.sort(rng.choice(600, 60, replace=False) + rng.uniform(0, 0.3, 60))
    brightness = np.sin(2 * np.pi * nights / 0.618) + 0.1 * rng.standard_normal(60)
    periods = KalmanDMD(period_range=(0.2, 1.2)).fit(brightness, nights).result.period
    assert np.abs(periods - 0.618).min() < 1e-3
