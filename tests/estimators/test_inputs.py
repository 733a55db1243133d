import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from signals import (
    DRIVEN,
    DRIVEN_PAIRS,
    GAINS,
    forced,
    kicked,
    noisy,
    rms,
    shapes,
    uneven_times,
    with_gaps,
    z_scores,
)

import enkf_dmd
from enkf_dmd import DataError, KalmanDMD

pytestmark = pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")

DIRECT = np.array([[0.5, 0], [-0.2, 0.3]])
INPUTS, RESPONSE = forced(900)
CLEAN = RESPONSE + DIRECT @ INPUTS
DATA = noisy(CLEAN, 0.3, seed=1)


@pytest.fixture(scope="module")
def model():
    return KalmanDMD().fit(DATA[:, :600], inputs=INPUTS[:, :600])


def test_rates_and_forecasts_from_a_plan_are_right_within_their_errors(model):
    assert model.result.kinds == ("forced",) * 4 and not model.warnings
    assert np.abs(z_scores(model, DRIVEN_PAIRS)).max() < 3.5
    later = np.arange(600, 900)
    mean, spread = model.forecast(later, True, include_noise=False, inputs=INPUTS[:, 600:])
    assert rms(mean - CLEAN[:, 600:]) < 0.08 and 0.5 < rms((mean - CLEAN[:, 600:]) / spread) < 1.6
    whole = model.forecast(np.arange(900), inputs=INPUTS)
    np.testing.assert_allclose(whole, np.hstack([model.reconstructed_data, mean]), atol=1e-9)


def test_the_frequency_response_is_the_transform_of_the_impulse_response(model):
    frequencies, lags = np.linspace(0.01, 0.49, 25), np.arange(1, 600)
    kernel = (
        np.einsum("dj,jn,jk->dkn", shapes(2), np.exp(np.outer(DRIVEN, lags - 1)), GAINS).real / 4
    )
    expected = kernel @ np.exp(-2j * np.pi * np.outer(lags, frequencies)) + DIRECT[..., None]
    found, spread = model.frequency_response(frequencies, return_std=True)
    assert found.shape == (2, 2, 25) and 0.5 < rms((found - expected) / spread) < 1.6
    assert rms(found - expected) < 0.06 * rms(expected)
    titles = [axes.get_title() for axes in model.plot_summary().axes]
    assert any(title.startswith("Frequency response") for title in titles)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["gaps", "empty", "kicks", "many", "outliers", "level", "rank", "stable", "plain"]
)
def test_inputs_go_with_everything_else(case):
    inputs, clean = forced(700, 30 if case == "many" else 2)
    data = with_gaps(
        noisy(clean + (case == "kicks") * kicked(700, 2)[: 1 + (case == "kicks")] / 2, 0.3),
        0.2 * (case == "gaps"),
    )
    if case == "empty":
        data[:, 100:130] = data[:, 499] = np.nan
    data[0, np.arange(3, 22) ** 2] += 30 * (case == "outliers")
    inputs = inputs * 1e3 + 1e6 if case == "level" else inputs
    settings = {"rank": {"rank": 4}, "stable": {"growth": "stable"}, "plain": {"driven": False}}
    model = KalmanDMD(**settings.get(case, {})).fit(data[:, :500], inputs=inputs[:, :500])
    assert np.sum(model.rates.imag != 0) == 4
    assert all(np.abs(model.rates - rate).min() < 0.015 for rate in DRIVEN)
    assert ("driven" in model.result.kinds) == (case == "kicks")
    forecast = model.forecast(np.arange(500, 700), inputs=inputs[:, 500:])
    assert rms((forecast - clean[:, 500:])[:, 60:]) < (0.3 if case == "kicks" else 0.1)


def test_a_known_period_is_fitted_beside_the_response():
    times = np.arange(600)
    data = DATA[:, :600] + [[2], [1]] * np.cos(2 * np.pi * times / 24)
    table = KalmanDMD(periods=24).fit(data, inputs=INPUTS[:, :600]).summary(0)
    assert sorted(table["kind"]) == ["forced"] * 4 + ["steady"] * 2
    assert table["amplitude"].max() == pytest.approx(2, abs=0.08)


@pytest.mark.slow
def test_at_uneven_times_each_input_is_held_until_the_next():
    times, states = uneven_times(400), [np.zeros(2)]
    block = np.array([[-0.05, 0.6, 1], [-0.6, -0.05, 0], [0, 0, 0]])
    for gap, value in zip(np.diff(times), INPUTS[0], strict=False):
        states.append((expm(block * gap) @ [*states[-1], value])[:2])
    clean = np.transpose(states)
    model = KalmanDMD().fit(noisy(clean, 0.02)[:, :300], times[:300], INPUTS[0, :300])
    assert np.abs(model.rates - (-0.05 + 0.6j)).min() < 3e-4
    assert rms(model.forecast(times[300:], inputs=INPUTS[0, 300:400]) - clean[:, 300:]) < 0.01


def test_complex_data_take_complex_inputs():
    inputs = INPUTS[0, :400] + 1j * INPUTS[1, :400]
    clean = (
        shapes(2, 1) * np.convolve(np.append(0, np.exp(DRIVEN[0] * np.arange(400))), inputs)[:400]
    )
    model = KalmanDMD().fit(noisy(clean, 0.5)[:, :300], inputs=inputs[:300])
    assert np.abs(z_scores(model, DRIVEN[:1])).max() < 3.5
    assert rms(model.forecast(np.arange(300, 400), inputs=inputs[300:]) - clean[:, 300:]) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("keep_history", [True, False])
def test_a_labelled_stream_is_saved_and_goes_on(keep_history, tmp_path):
    clock = pd.date_range("2020-01-01", periods=900, freq="h")
    frame = pd.DataFrame(np.vstack([DATA, INPUTS]).T, clock, ["a", "b", "valve", "heat"])
    model = KalmanDMD(keep_history=keep_history).fit(frame[:250], inputs=["valve", "heat"])
    before = model.result.rates_std
    model.update(frame[250:400], inputs=["heat", "valve"]).save(tmp_path / "fit.nc")
    resumed = enkf_dmd.load(tmp_path / "fit.nc")
    for each in (model, resumed):
        each.update(frame[["a", "b"]][400:800], inputs=frame[["valve", "heat"]][400:800])
    found = [
        each.forecast(clock[800:], True, inputs=frame[800:][["heat", "valve"]])
        for each in (model, resumed)
    ]
    np.testing.assert_allclose(*found)
    assert rms(found[0][0].values.T - CLEAN[:, 800:]) < 0.08
    assert np.all(model.result.rates_std < 0.7 * before)
    assert np.abs(z_scores(model, 24 * DRIVEN_PAIRS)).max() < 3.5


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        (INPUTS[:, :99], r"shape \(2, 99\)"),
        (with_gaps(INPUTS[:, :100], 0.3), "missing"),
        (np.where(np.arange(100) == 7, np.inf, INPUTS[:, :100]), "input 1 is infinite at 7"),
        (np.vstack([INPUTS[0, :100], np.ones(100)]), "input 2 never changes"),
        (np.vstack([INPUTS[0, :100], 3 - 2 * INPUTS[0, :100]]), "input 2 repeats"),
        (INPUTS[:, :100] * 1j, "complex"),
        (["valve"], "no column 'valve'"),
    ],
)
def test_bad_inputs_are_refused_with_their_cause(inputs, cause):
    with pytest.raises(DataError, match=cause):
        KalmanDMD().fit(DATA[:, :100], inputs=inputs)


def test_inputs_are_asked_for_where_they_are_needed_and_nowhere_else(model):
    plain = KalmanDMD(2, driven=False).fit(DATA[:, :50])
    for action, cause in (
        (lambda: model.forecast([600]), "a forecast needs them"),
        (lambda: model.update(DATA[:, 600]), "an update needs them"),
        (lambda: model.apply(DATA), "apply needs them"),
        (lambda: model.forecast([600], inputs=[1.0]), "1 inputs, but the fit has 2"),
        (lambda: model.forecast([5, 6], inputs=np.ones((2, 2))), "inside the record"),
        (lambda: plain.forecast([60], inputs=[1.0]), "without inputs"),
        (lambda: plain.frequency_response([0.1]), "needs inputs"),
        (lambda: KalmanDMD(None, None, True, mode_drift=1).fit(DATA, inputs=INPUTS), "mode_drift"),
    ):
        with pytest.raises(DataError, match=cause):
            action()
    assert len(model.times) == 600


def test_inputs_without_effect_are_reported():
    model = KalmanDMD().fit(noisy(kicked(400), 0.3), inputs=INPUTS[:, :400])
    assert any("no effect" in text for text in model.warnings)
    assert not model.frequency_response([0.1]).any()
