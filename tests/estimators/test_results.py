"""The table, the parts of the signal, selections and simulations, for every kind of model."""

import functools
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from signals import RATES, forced, kicked, noisy, rms, shaken, shapes, waves, with_gaps

import enkf_dmd
from enkf_dmd import DataError, EnKFDMD, ExactDMD, FitWarning, KalmanDMD, NonlinearDMD
from enkf_dmd.data import observed
from enkf_dmd.experiments.systems import van_der_pol

pytestmark = [
    pytest.mark.xdist_group("results"),
    pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning"),
]

T = np.arange(300)
DAYS = pd.date_range("2021-01-01", periods=len(T), name="time")
SEASON, TREND = 2 * np.cos(2 * np.pi * T / 7 - 1), 5 + 0.03 * T
PUSHES, RESPONSE = forced(320)
CASES = {
    "steady": lambda: (KalmanDMD(4, driven=False), with_gaps(noisy(waves(T, 3), 0.1), 0.05)),
    "complex": lambda: (KalmanDMD(2, driven=False), noisy(waves(T, 3, real=False), 0.1)),
    "season": lambda: (KalmanDMD(), noisy(SEASON + TREND + kicked(300, 1)[0], 0.2)[None]),
    "driven": lambda: (KalmanDMD(4, driven=True), noisy(kicked(600), 0.3)),
    "general": lambda: (KalmanDMD(), shaken(1000)),
    "plant": lambda: (KalmanDMD(delays=0), noisy(RESPONSE + 0.3 * PUSHES[0], 0.1)[:, :300]),
    "drifting": lambda: (KalmanDMD(4, time_varying=True), noisy(waves(T[:100], 3), 0.1)),
    "moving": lambda: (KalmanDMD(time_varying=True), noisy(kicked(900), 0.3)),
    "nonlinear": lambda: (
        NonlinearDMD(2, 3),
        noisy(van_der_pol(1, 0.3, 40, np.random.default_rng(0)).state, 0.05),
    ),
    "probed": lambda: (KalmanDMD(4, driven=True), noisy(kicked(300, 20), 0.3)),
    "exact": lambda: (ExactDMD(4), noisy(waves(T[:100]), 0.01)),
    "enkf": lambda: (EnKFDMD(4, 0.05, delay=2), noisy(waves(T[:60]), 0.05)),
    "drifting enkf": lambda: (EnKFDMD(4, 0.05, True, delay=2), noisy(waves(T[:60]), 0.05)),
}


@functools.cache
def fitted(case):
    model, data = CASES[case]()
    if case == "probed":
        few = np.where(np.arange(20)[:, None] < 2, data, np.nan)
        return model.fit(data).apply(few), few
    return model.fit(data, **{"inputs": PUSHES[:, :300]} if case == "plant" else {}), data


def plan(case, steps):
    return {"inputs": PUSHES[:, 300 : 300 + steps]} if case == "plant" else {}


def test_the_cases_cover_every_model():
    names = {fitted(case)[0]._model.name for case in CASES}
    kinds = (KalmanDMD, NonlinearDMD, EnKFDMD, ExactDMD)
    assert names == {name for kind in kinds for name in kind._models}


@pytest.mark.parametrize("case", CASES)
def test_the_components_and_the_residuals_add_up_to_the_data(case):
    (model, data), table = fitted(case), fitted(case)[0].table()
    parts = model.components()
    assert parts.shape == (len(table), *data.shape) and parts.dtype == data.dtype
    np.testing.assert_allclose(parts.sum(axis=0) + model.residuals, data, atol=1e-7)
    assert table["share"].sum() == pytest.approx(1) and list(table.index)[0] == 1
    assert model.innovations.shape == data.shape


@pytest.mark.parametrize("case", CASES)
def test_a_selection_is_its_rows_in_the_past_in_a_forecast_and_in_a_file(case, tmp_path):
    model, (count, ahead) = fitted(case)[0], (len(fitted(case)[0].table()), plan(case, 5))
    first, rest = model.select(1), model.select(range(2, count + 1))
    np.testing.assert_allclose(first.reconstructed_data, model.components()[0], atol=1e-8)
    both = first.forecast(steps=5, **ahead) + rest.forecast(steps=5, **ahead)
    np.testing.assert_allclose(both, model.forecast(model.future_times(5), **ahead), atol=1e-7)
    assert type(first) is type(model) and len(rest.table()) == count - 1
    assert first.table()["frequency"][1] == model.table()["frequency"][1]
    rest.save(tmp_path / "rest.nc")
    again = enkf_dmd.load(tmp_path / "rest.nc")
    np.testing.assert_allclose(again.residuals, rest.residuals, atol=1e-8)
    pd.testing.assert_frame_equal(again.table(), rest.table())
    with pytest.raises(DataError, match="whole model"):
        first.update(fitted(case)[1][:, 0])
    assert repr(first).startswith(f"verdict {model.verdict}")


def test_each_component_is_the_true_part_with_its_true_amplitude():
    model = fitted("steady")[0]
    for number, row in model.table().iterrows():
        true = abs(RATES.imag - 2 * np.pi * row["frequency"]).argmin()
        part = np.outer(shapes(3)[:, true], np.exp(RATES[true] * T))
        assert rms(model.components()[number - 1] - part.real) < 0.03
        assert row["amplitude"] == pytest.approx(abs(part).max(), rel=0.05)
        assert row["quality_factor"] == pytest.approx(-abs(RATES[true]) / 2 / RATES[true].real, 0.1)
        assert row["sensor"] == abs(part[:, 0]).argmax()
    truth = abs(np.vdot(*shapes(3).T)) ** 2 / 9
    np.testing.assert_allclose(model.mac(), [[1, truth], [truth, 1]], atol=0.02)


def test_a_season_comes_apart_from_its_trend():
    model = fitted("season")[0]
    table = model.table()
    season = table[abs(table["period"] - 7) < 0.05]
    assert abs(season["amplitude"].item() - 2) < 4 * season["amplitude_std"].item() < 0.5
    assert rms(model.select(season).reconstructed_data - SEASON) < 0.2
    assert rms(model.select(table["kind"].str.endswith("trend")).reconstructed_data - TREND) < 0.2


def test_a_driven_mode_has_the_amplitude_of_its_variance():
    model, data = fitted("driven")
    table = model.table(sensor=0).query("kind == 'driven'")
    assert np.sqrt(np.sum(table["amplitude"] ** 2) / 2) == pytest.approx(kicked(600)[0].std(), 0.1)
    assert rms(model.residuals) < 0.3 < rms(model.innovations) < rms(data)


def test_the_modes_of_the_general_model_are_its_true_ones():
    model, alone = fitted("general")[0], np.array([-0.01 + 0.5j])
    part = model.components()[abs(model.table()["frequency"] - 0.5 / 2 / np.pi).argmin()]
    spectrum = abs(np.fft.rfft(part)) ** 2
    near = abs(2 * np.pi * np.fft.rfftfreq(part.shape[1]) - alone.imag) < 0.15
    assert spectrum[:, near].sum() > 0.9 * spectrum.sum()


@pytest.mark.parametrize("case", ["steady", "complex", "season", "driven", "general", "plant"])
def test_simulated_futures_scatter_as_the_forecast_says(case):
    model, ahead, rng = fitted(case)[0], plan(case, 20), np.random.default_rng(0)
    mean, std = model.forecast(steps=20, return_std=True, **ahead)
    scores = (
        np.array([model.simulate(steps=20, seed=rng, **ahead) - mean for _ in range(150)]) / std
    )
    assert abs(scores.mean(axis=0)).max() < 0.4
    assert np.all(abs(np.sqrt(np.mean(abs(scores) ** 2, axis=(0, 1))) - 1) < 0.25)


@pytest.mark.parametrize("case", [case for case in CASES if case != "exact"])
def test_a_simulated_past_is_like_the_data_and_follows_its_seed(case):
    model, data = fitted(case)
    one, same, other = (model.simulate(model.times, seed) for seed in (1, 1, 2))
    assert np.array_equal(one, same) and not np.allclose(one, other) and one.dtype == data.dtype
    for change in (lambda x: x - np.nanmean(x), np.diff):
        assert rms(change(one)) == pytest.approx(rms(change(data)), rel=0.35)
    assert np.isfinite(model.simulate(steps=20, seed=0, **plan(case, 20))).all()
    count = len(model.table())
    parts = (
        model.select(rows).simulate(model.times, 1, include_noise=False)
        for rows in (1, range(2, count + 1))
    )
    np.testing.assert_allclose(
        sum(parts), model.simulate(model.times, 1, include_noise=False), atol=1e-7
    )


def test_a_fit_to_a_simulation_finds_the_model_again():
    model = fitted("driven")[0]
    again = KalmanDMD().fit(model.simulate(np.arange(3000), seed=0))
    old, new = (
        x.table().query("kind == 'driven'").sort_values("frequency") for x in (model, again)
    )
    for name in ("frequency", "damping_ratio"):
        assert np.all(abs(new[name].values - old[name].values) < 4 * new[f"{name}_std"].values)


@given(st.permutations(range(8)))
def test_the_order_of_the_times_does_not_change_a_simulation(order):
    model, times = fitted("driven")[0], 599.5 + np.arange(8)
    assert np.array_equal(model.simulate(times[order], 3), model.simulate(times, 3)[:, order])


def test_a_baseline_has_no_noise_to_simulate():
    with pytest.raises(DataError, match="no uncertainty"):
        fitted("exact")[0].simulate(steps=3)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (0, "count from 1"),
        ([1, 9], "no row 9"),
        ("trend", "has ring-down"),
        ([True], "mask"),
        ([], "no row"),
    ],
)
def test_rows_that_are_not_in_the_table_are_refused(rows, message):
    with pytest.raises(DataError, match=message):
        fitted("steady")[0].select(rows)


def test_a_selection_does_not_follow_later_updates():
    model = KalmanDMD().fit((data := noisy(waves(T, 3), 0.1))[:, :200])
    first = model.select("ring-down").select([1])
    before = first.forecast([400])
    model.update(data[:, 200:])
    assert np.array_equal(first.forecast([400]), before) and first.residuals.shape == (3, 200)
    np.testing.assert_allclose(model.residuals + model.reconstructed_data, data)


def test_results_are_on_the_labels_of_the_input():
    values = noisy(waves(T, 4), 0.1)
    frame = pd.DataFrame(values.T, DAYS, list("abcd"))
    field = xr.DataArray(values.reshape(2, 2, -1), {"time": DAYS}, ("mode", "x", "time"))
    model = KalmanDMD(4).fit(frame)
    pd.testing.assert_frame_equal(
        model.components()[1] + model.components()[2] + model.residuals,
        frame,
        check_freq=False,
        check_index_type=False,
        check_column_type=False,
    )
    assert set(model.table()["sensor"]) <= set("abcd")
    assert model.simulate(steps=2).index[0] == DAYS[-1] + pd.Timedelta("1D")
    assert list(KalmanDMD(4).fit(frame["a"]).components().columns) == [1, 2]
    for data in (field, xr.Dataset({"u": field, "v": field[0]})):
        model = KalmanDMD(4).fit(data)
        xr.testing.assert_allclose(model.components().sum("mode_") + model.residuals, data)


def test_a_fit_without_modes_has_an_empty_table():
    noise = pd.Series(noisy(0.0 * T, 1), DAYS)
    model = KalmanDMD().fit(noise)
    assert model.table().empty and model.components().shape == (len(T), 0)
    assert "no modes" in repr(model) and np.allclose(model.residuals, noise)


def test_a_small_record_is_copied_and_a_large_one_read_again(monkeypatch, tmp_path):
    data = noisy(waves(T, 4), 0.1)
    small = KalmanDMD(4).fit(own := data.copy())
    own[:] = 0
    monkeypatch.setattr(observed, "MOST_KEPT", 100)
    large = KalmanDMD(4).fit(data)
    np.testing.assert_allclose(large.residuals, small.residuals)
    large.save(tmp_path / "large.nc")
    for copy in (enkf_dmd.load(tmp_path / "large.nc"), pickle.loads(pickle.dumps(large))):
        with pytest.raises(DataError, match="subtract reconstructed_data"):
            copy.residuals  # noqa: B018


def test_a_bare_number_on_dated_data_names_steps():
    model = KalmanDMD(4).fit(pd.Series(noisy(waves(T, 1)[0], 0.1), DAYS))
    with pytest.warns(FitWarning, match="steps=12") as caught:
        assert list(model.forecast(12).index) == [DAYS[12]]
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(model.forecast(steps=12)) == 12 and len(model.forecast([12, 13])) == 2
        assert fitted("steady")[0].forecast(12).shape == (3, 1)
    for arguments in ({}, {"times": [1], "steps": 1}):
        with pytest.raises(DataError, match="either times, or steps"):
            model.forecast(**arguments)


def test_a_model_without_history_still_prints():
    model = KalmanDMD(keep_history=False).fit(fitted("driven")[1])
    assert "driven" in repr(model) and np.isfinite(model.select(1).forecast(steps=2)).all()
