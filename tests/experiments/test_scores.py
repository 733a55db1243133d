import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

from enkf_dmd.core.arrays import match
from enkf_dmd.experiments.figures.publish import write_csv
from enkf_dmd.experiments.runs import stream
from enkf_dmd.experiments.scores.metrics import Windows, mode_error, score_fit
from enkf_dmd.experiments.scores.verdicts import median_interval, scorecard, tally, target_table
from enkf_dmd.experiments.stages import naive
from enkf_dmd.experiments.stages.peers import PEERS
from enkf_dmd.experiments.systems import chirp, random_oscillations, slow_manifold, van_der_pol
from enkf_dmd.experiments.systems.flows import ginzburg_landau
from enkf_dmd.experiments.systems.oscillators import forced_spring
from enkf_dmd.files.netcdf import stamp, write_dataset

ODE = slow_manifold(-0.01, -0.5, (2, -1), 1, 20)
WINDOWS = Windows(ODE.times <= 10, ODE.times >= 0)


def test_a_stream_depends_on_each_of_its_names():
    keys = [
        (1, "a", "x", 0),
        (2, "a", "x", 0),
        (1, "b", "x", 0),
        (1, "a", "y", 0),
        (1, "a", "x", 1),
    ]
    assert len({stream(*key).random() for key in keys * 2}) == len(keys)


def test_scores_of_a_fit_with_known_errors():
    fit = {
        "failed": False,
        "rates": (ODE.rates + [0.001, 0.003, 0.06])[::-1],
        "rates_cov": np.tile(np.eye(2) * 0.002**2, (3, 1, 1)),
        "fitted": ODE.state + np.where(WINDOWS.seen, 0.1, 0.2),
    }
    scores = score_fit(ODE, fit, WINDOWS, np.full(3, 0.01))
    assert scores["reconstruction_rmse"] == pytest.approx(0.1 * np.sqrt(3))
    assert scores["prediction_rmse_per_entry"] == pytest.approx(0.2)
    assert scores["coverage"] == pytest.approx(2 / 3)
    assert scores["lost"] and np.isnan(scores["kept_error_over_bound"])
    assert not score_fit(ODE, fit, WINDOWS, np.full(3, 0.02))["lost"]


def test_a_misfit_that_peaks_is_bounded_and_one_that_keeps_rising_is_not():
    whole = Windows(ODE.times >= 0, ODE.times >= 0)
    bump, ramp = 1.0 * (ODE.times == 6) + 0.01, np.sqrt(ODE.times)
    bounded, rising = (
        score_fit(ODE, {"expected": ODE.state + x}, whole, None) for x in (bump, ramp)
    )
    assert bounded["misfit_decay"] > 1 > bounded["misfit_growth"]
    assert rising["misfit_growth"] == pytest.approx(2)


def test_a_failure_and_a_missing_mode_count_as_lost():
    for fit in ({"failed": True}, {"failed": False, "rates": ODE.rates[:2]}):
        scores = score_fit(ODE, fit, WINDOWS, np.ones(3))
        assert scores["lost"] and scores["rate_error"] == np.inf and not scores["rank_right"]


@pytest.fixture
def scores(tmp_path):
    ours = np.arange(1.0, 21) + 1e-6
    rivals = [1.2 * ours, 1.01 * ours, np.roll(ours, 8) + 1, 2 * ours.round()]
    values = np.array([ours, *rivals])[:, None]
    names = ["a", "b", "barely", "mixed", "even"]
    dataset = xr.Dataset({"s": (("method", "level", "seed"), values)}, {"method": names})
    write_dataset(stamp(dataset, "scores", {}, 0), tmp_path / "scores.nc")
    return {"e": tmp_path / "scores.nc"}


ROW = {"claim": "", "experiment": "e", "method": "a", "score": "s"}


@pytest.mark.parametrize(
    ("rule", "verdict"),
    [
        ({"paper": 10}, "reproduced"),
        ({"paper": 20}, "partly"),
        ({"paper": 21}, "not"),
        ({"method": "even", "paper": 21}, "not"),
        ({"method": "even", "paper": 20}, "reproduced"),
        ({"method": "even", "paper": 40}, "partly"),
        ({"at_most": 16}, "reproduced"),
        ({"at_most": 11}, "partly"),
        ({"at_most": 10, "partly_factor": 1}, "not"),
        ({"at_most": 6}, "partly"),
        ({"at_most": 5}, "not"),
        ({"at_least": 6}, "reproduced"),
        ({"at_least": 10}, "partly"),
        ({"at_least": 22}, "not"),
        ({"lower_than": {"method": "b"}}, "reproduced"),
        ({"lower_than": {"method": "barely"}}, "partly"),
        ({"lower_than": {"method": "mixed"}}, "not"),
        ({"method": "b", "lower_than": {"method": "a"}}, "not"),
        ({"score": "absent", "at_most": 1}, "not"),
    ],
)
def test_each_rule_gives_its_verdict(scores, rule, verdict):
    rules = {"partly_factor": 2, "win_share": 0.75, "least_gain": 0.05, "rounding": 0.01}
    assert scorecard([ROW | rule], rules, scores)["verdict"].item() == verdict


def test_the_interval_of_a_median_is_that_of_the_sign_test():
    assert median_interval(np.arange(1.0, 6)) is None
    assert median_interval(np.arange(1.0, 11)).tolist() == [2, 9]
    assert median_interval(np.arange(1.0, 101)).tolist() == [40, 61]


def test_our_rows_are_counted_apart(scores):
    rows = [ROW | {"at_most": 16, "ours": True}, ROW | {"at_most": 1}, ROW | {"at_most": 16}]
    counts = tally(scorecard(rows, {"partly_factor": 2}, scores))
    assert counts.values.tolist() == [["the paper", 1, 0, 1], ["us", 1, 0, 0]]


def test_a_target_can_be_missed_on_either_side(scores):
    limits = [{"at_least": 10, "at_most": 11}, {"at_most": 10}, {"at_least": 11}]
    table = target_table([ROW | each for each in limits], scores)
    assert list(table["verdict"]) == ["met", "missed", "missed"]


def test_simple_forecasts_of_a_season_on_a_trend():
    times = np.arange(30.0)
    series = (np.array([3, 0, 1, 5])[np.arange(30) % 4] + 0.5 * times)[None]
    found = naive.forecasts(series[:, :24], times[:24], times[24:], 4, 5)
    np.testing.assert_allclose(found["persistence"], series[:, [23] * 6])
    np.testing.assert_allclose(found["seasonal-naive"], series[:, [20, 21, 22, 23, 20, 21]])
    np.testing.assert_allclose(found["climatology"][0, 0], series[0, :24:4].mean())
    np.testing.assert_allclose(found["seasonal-naive with drift"], series[:, 24:])
    np.testing.assert_allclose(found["exact DMD"], series[:, 24:], atol=1e-4)


NONLINEAR_PEERS = {
    "pysindy_weak": (3, 0.1, 8, 10),
    "pydmd_lando": (3, 0, 10),
    "pydmd_extended": (9, 0, 40, 1),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", PEERS)
def test_each_peer_is_driven_so_that_it_recovers_clean_data(name):
    if name == "truncated_svd":
        np.testing.assert_allclose(PEERS[name](ODE.state, ODE.times, 3)["fitted"], ODE.state)
        return
    if name.startswith("odmd"):
        truth = chirp(0.3, 0.3, 40)
        settings = {"window": 10} if "window" in name else {}
        found = PEERS[name](truth.state, truth.times, **settings)["local_rates"]
        np.testing.assert_allclose(found, truth.local_rates, atol=1e-8)
        return
    if name == "pyspod_welch":
        truth = ginzburg_landau(40, 6000, (0.2, 0.2), np.random.default_rng(0))
        found = PEERS[name](truth.state, truth.times, 128)["spectral_shapes"]
        assert mode_error(found[..., 0], truth.spectral_shapes[..., 0]) < 0.25
        return
    if name == "pysindy_control":
        truth = forced_spring(0.3, 0.4, 0.1, 40, np.random.default_rng(0))
        known = truth.state[:, :300], truth.times[:300], truth.inputs[:, :300]
        found = PEERS[name](*known, 3, 0.1, 8, 10)["respond"](truth.inputs)
        np.testing.assert_allclose(found, truth.state, atol=0.05)
        return
    if name in NONLINEAR_PEERS:
        truth = van_der_pol(1, 0.1, 28, np.random.default_rng(0))
        found = PEERS[name](truth.state[:, :250], truth.times[:250], *NONLINEAR_PEERS[name])
        np.testing.assert_allclose(found["predict"](truth.times), truth.state, atol=0.3)
        return
    rng = np.random.default_rng(0)
    truth = random_oscillations(2, [1], 60, (0.3, 2), (0.01, 0.02), 0.3, (1, 1), rng)
    if name.startswith(("pydmd_control", "pyoma2")):  # they need a record that is kept going
        push, pole = rng.normal(size=(1, 20_000)), np.exp(-0.02 + 0.7j)
        response = lfilter([0, 1], [1, -pole], push)
        data, times = np.vstack([response.real, response.imag]), np.arange(20_000) / 2
        settings, error = ((push, 4), 1e-6) if "control" in name else ((2, 10), 0.01)
        rates = PEERS[name](data, times, *settings, *[16_000] * ("sliding" in name))["rates"]
        assert abs(rates - 2 * np.log(pole)).min() < error
        return
    settings = {"trials": 3} if "bagged" in name else {}
    found = PEERS[name](truth.state, truth.times, 4, 12, **settings)
    rates = found["rates"][match(truth.rates, found["rates"])]
    if name == "pydmd_forward_backward":  # it combines operators from two different bases
        np.testing.assert_allclose(rates, truth.rates, atol=0.1)
        return
    np.testing.assert_allclose(rates, truth.rates, atol=1e-5)
    np.testing.assert_allclose(found["predict"](truth.times), truth.state, atol=1e-3)


def test_a_table_holds_no_formula(tmp_path):
    write_csv(pd.DataFrame({"@a": ["=1+1", "-0.5 ± 0.1"], "b": [-1.0, 2]}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text("utf-8") == "'@a,b\n'=1+1,-1\n-0.5 ± 0.1,2\n"
