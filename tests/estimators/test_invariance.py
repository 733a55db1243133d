"""A change that carries no information must not change the fit."""

import copy
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from signals import RATES, forced, kicked, noisy, rms, shaken, waves

import enkf_dmd
from enkf_dmd import DataError, KalmanDMD

pytestmark = pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")

T = np.arange(900.0)
RECORDS = {
    "steady": noisy(waves(T, 3), 0.1),
    "driven": noisy(kicked(900), 0.3),
    "general": shaken(900),
}
JITTER = np.random.default_rng(0).uniform(-0.2, 0.2, len(T))
STAMPS = {
    "one late": T + 0.35 * (T == 400),
    "jitter": T + JITTER,
    "milliseconds": np.round(T / 256, 3) * 256,
}


@cache
def plain(kind):
    model = KalmanDMD().fit(RECORDS[kind][:, :800])
    assert model._model.name == kind
    return model


def assert_same(model, reference):
    np.testing.assert_allclose(model.rates, reference.rates, rtol=1e-4, atol=1e-7)
    np.testing.assert_allclose(model.result.rates_std, reference.result.rates_std, rtol=1e-3)


@pytest.mark.parametrize(
    ("kind", "stamps"),
    [*((kind, "jitter") for kind in RECORDS), ("general", "one late"), ("steady", "milliseconds")],
)
def test_stamps_that_scatter_about_a_clock_change_nothing(kind, stamps, tmp_path):
    data, t, reference = RECORDS[kind], STAMPS[stamps], copy.deepcopy(plain(kind))
    KalmanDMD().fit(data[:, :800], t[:800]).save(tmp_path / "fit.nc")
    model = enkf_dmd.load(tmp_path / "fit.nc")
    assert_same(model, reference)
    assert "steady clock" in model.notes[0]
    assert_same(model.update(data[:, 800:], t[800:]), reference.update(data[:, 800:]))
    np.testing.assert_allclose(model.future_times(2), [900, 901], atol=0.04)
    np.testing.assert_allclose(model.forecast(steps=3), reference.forecast(steps=3), atol=1e-6)
    for past in (model.reconstructed_data, model.forecast(t), model.components().sum(axis=0)):
        np.testing.assert_allclose(past, reference.reconstructed_data, atol=1e-6)
    applied = model.apply(data[:, 300:500], t[300:500]).forecast(steps=3)
    np.testing.assert_allclose(applied, reference.apply(data[:, 300:500]).forecast(steps=3), 1e-5)


def test_results_keep_the_users_stamps_across_a_dropout():
    kept = (T < 300) | (T > 420)
    index = pd.Timestamp("2024-01-01") + pd.to_timedelta(STAMPS["milliseconds"][kept] / 256, "s")
    model = KalmanDMD().fit(pd.DataFrame(RECORDS["steady"][:, kept].T, index.round("ms")))
    assert abs(model.residuals.index - index).max() < pd.Timedelta("1us")
    assert rms(model.residuals.to_numpy()) == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("turns", [0, 2 * np.pi])
def test_stamps_that_the_values_follow_are_kept(noise, turns):
    t, rates = STAMPS["jitter"][:300], RATES[1:] - 1j * turns
    model = KalmanDMD(period_range=(0.9, 20) if turns else None)
    model.fit(noisy(waves(t, 3, rates), noise), t)
    assert not [note for note in model.notes if "steady clock" in note]
    assert abs(abs(model.rates.imag) - abs(rates.imag)).min() < 1e-4 + noise / 100


def test_a_stream_follows_a_clock_that_runs_fast():
    t = np.arange(6000.0)
    data, stamps = noisy(waves(t, 2, 1j * RATES.imag), 0.1), t + 1e-3 * np.maximum(t - 900, 0)
    stamps[:900] += JITTER
    model = KalmanDMD().fit(data[:, :900], stamps[:900]).update(data[:, 900:-1], stamps[900:-1])
    assert not model.warnings and model.future_times(1) == pytest.approx(stamps[-1], abs=0.15)
    assert rms(model.forecast(steps=1)[:, 0] - waves(t, 2, 1j * RATES.imag)[:, -1]) < 0.02


@pytest.mark.parametrize("kind", RECORDS)
def test_equal_errors_change_nothing_and_later_ones_still_count(kind):
    data, errors = RECORDS[kind], np.full((3, 900), 0.1) * [[1], [2], [3]]
    model = KalmanDMD().fit(data[:, :800], errors=errors[:, :800])
    assert_same(model, reference := copy.deepcopy(plain(kind)))
    spoilt, later = data[:, 800:].copy(), errors[:, 800:]
    spoilt[:, -3:], later[:, -3:] = spoilt[:, -3:] + 0.3, 100
    model.update(spoilt, errors=later), reference.update(data[:, 800:-3])
    np.testing.assert_allclose(model.forecast([900]), reference.forecast([900]), atol=1e-3)
    assert any("cannot weigh" in each for each in model.warnings) == (kind != "driven")


@pytest.mark.parametrize("kind", ["steady", "general"])
def test_an_input_that_does_nothing_changes_nothing(kind, tmp_path):
    data, idle = RECORDS[kind], np.random.default_rng(1).standard_normal(900)
    KalmanDMD().fit(data[:, :800], inputs=idle[:800]).save(tmp_path / "fit.nc")
    model, reference = enkf_dmd.load(tmp_path / "fit.nc"), copy.deepcopy(plain(kind))
    assert_same(model, reference)
    assert "no effect" in model.warnings[-1] and not model.frequency_response([0.1]).any()
    model.update(data[:, 800:], inputs=idle[800:]), reference.update(data[:, 800:])
    np.testing.assert_allclose(
        model.forecast(steps=4, inputs=idle[:4]), reference.forecast(steps=4)
    )
    assert model.apply(data[:, :200], inputs=idle[:200]).verdict != "poor"
    model.save_report(tmp_path / "report.html")


def test_gaps_in_the_inputs_cost_little():
    inputs, response = forced(700)
    data, logged = noisy(response, 0.02), inputs.copy()
    logged[0, [0, 50, 51, 200, 499, 550]], logged[1, [120, 200, 333]] = np.nan, np.nan
    model = KalmanDMD().fit(data[:, :500], inputs=logged[:, :500])
    assert model.noise_std == pytest.approx([0.02] * 2, rel=0.15) and "gaps" in model.notes[0]
    assert rms(model.forecast(T[:500], inputs=logged[:, :500]) - response[:, :500]) < 0.02
    model.update(data[:, 500:600], inputs=logged[:, 500:600])
    assert rms(model.forecast(T[600:700], inputs=inputs[:, 600:]) - response[:, 600:]) < 0.05
    with pytest.raises(DataError, match="input 1 is missing at 600.*a plan may have no gaps"):
        model.forecast(steps=2, inputs=logged[:, :2])
    logged[1, :100] = np.nan
    with pytest.raises(DataError, match="input 2 is missing at 15% of the times"):
        KalmanDMD().fit(data, inputs=logged)


@pytest.mark.slow
def test_the_sensors_order_and_zero_change_nothing():
    walks = np.cumsum(noisy(np.outer([0.5, 1, 2], np.ones(120)), 1), axis=1) * [[1], [30], [0.1]]
    model, other = KalmanDMD().fit(walks), KalmanDMD().fit(walks[::-1] + 1e4)
    mean, std = model.forecast(steps=8, return_std=True)
    assert len(model.rates) == len(other.rates)
    assert np.all(abs(other.forecast(steps=8)[::-1] - 1e4 - mean) < 0.1 * std)


def as_dataset(values, factor=1.0):
    return xr.Dataset({"u": (("x", "time"), values[:2]), "p": ("time", factor * values[2])})


@pytest.mark.parametrize("drifts", [False, True])
def test_a_variables_unit_enters_the_likelihood_as_its_jacobian(drifts):
    data = RECORDS["steady"][:, :100]
    first, other = (KalmanDMD(4, None, drifts).fit(as_dataset(data, x), "time") for x in (1, 1e3))
    assert other.log_likelihood == pytest.approx(first.log_likelihood - 100 * np.log(1e3), abs=0.01)
    assert first.log_likelihood == pytest.approx(-150 * np.log(2 * np.pi * np.e * 0.01), abs=45)


def test_mode_drift_is_in_the_unit_of_the_data():
    data = 1000 * noisy(waves(T[:100], 3, 1j * RATES.imag[:1]), np.array([[0.01], [0.01], [0.1]]))
    for given in (data, as_dataset(data)):
        model = KalmanDMD(2, None, True, drift=0, mode_drift=30).fit(
            given, T[:100] if given is data else "time"
        )
        spreads = model.forecast([199], True, include_noise=False)[1]
        spreads = spreads if given is data else [*spreads["u"].values, spreads["p"].values]
        np.testing.assert_allclose(spreads, 30 * np.sqrt(100), rtol=0.6)


@pytest.mark.slow
def test_no_overtones_rule_out_the_model_that_cannot_obey():
    steps = KalmanDMD(harmonics=0).fit(RECORDS["general"][:, :300]).search_steps
    assert "the general model" not in steps["change"].tolist()
