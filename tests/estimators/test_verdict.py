"""Each check fails on the fault that it is for, and sound fits pass them all."""

import numpy as np
import pytest
from scipy import stats
from signals import ROOT, kicked, noisy, red_noise, shaken, shapes, waves

import enkf_dmd
from enkf_dmd import EnKFDMD, ExactDMD, FitWarning, KalmanDMD
from enkf_dmd.core.numerics import effort

pytestmark = pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")
TIMES = np.arange(400)


def failed(model):
    checks = model.checks
    assert all(text in model.warnings for text in checks["advice"][~checks["passed"]])
    return set(checks.index[~checks["passed"]])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["steady", "driven", "general"])
def test_a_sound_fit_is_good_and_does_not_warn(kind, seed):
    clean = waves(TIMES, seed=seed) if kind == "steady" else kicked(1500, seed=seed)
    model = KalmanDMD().fit(
        shaken(2000, seed=seed) if kind == "general" else noisy(clean, 0.3, seed)
    )
    assert model.verdict == "good" and not model.warnings
    assert {"prediction", "whiteness", "missing peak", "growth"} <= set(model.checks.index)
    assert model.checks["figure"].notna().all()


def test_exponentials_for_a_driven_record_are_poor():
    with pytest.warns(FitWarning, match="autoregression predicts"):
        model = KalmanDMD(2, driven=False).fit(noisy(kicked(2000), 0.1))
    assert model.verdict == "poor" and {"prediction", "whiteness"} <= failed(model)


def test_a_missing_line_is_named_in_the_users_unit():
    data = noisy(2 * np.cos(0.3 * TIMES) + 0.2 * np.cos(2 * np.pi * 0.2 * TIMES), 0.3)
    model = KalmanDMD(2, driven=False).fit(data, TIMES / 10)
    assert model.verdict == "approximate" and "missing peak" in failed(model)
    where = model.checks.loc["missing peak", "advice"].split("frequency ")[1].split()[0]
    assert float(where) == pytest.approx(2, abs=0.06)


def test_growth_that_a_forecast_extrapolates_is_told():
    model = KalmanDMD().fit(noisy(np.exp(0.005 * TIMES) * np.cos(0.4 * TIMES), 0.2))
    assert failed(model) == {"growth"}
    assert model.checks.loc["growth", "figure"] == pytest.approx(np.exp(2), rel=0.1)


@pytest.mark.parametrize("change", ["frequency", "damping"])
def test_drift_names_time_varying(change):
    share, rng = np.linspace(0, 1, 6000), np.random.default_rng(0)
    rates = -0.015 + 0.8j + 0.05j * np.sin(np.pi * share)  # its halves are alike
    rates = rates if change == "frequency" else -0.005 - 0.05 * share + 0.8j
    amplitudes = rng.standard_normal((6000, 2)) @ [1, 1j]
    for step in range(1, 6000):
        amplitudes[step] += np.exp(rates[step]) * amplitudes[step - 1]
    model = KalmanDMD().fit(noisy((shapes(2, 1) * amplitudes).real, 1))
    assert "constancy" in failed(model) and model.verdict != "good"
    assert "time_varying=True" in model.checks.loc["constancy", "advice"]


@pytest.mark.parametrize("driven", [False, True])
def test_a_search_ends_with_its_budget_and_says_so(driven, monkeypatch):
    monkeypatch.setattr(effort, "FULL", 1e7)
    times = np.sort(np.random.default_rng(0).uniform(0, 400, 400))
    model = KalmanDMD(driven=driven).fit(noisy(waves(times, 2, 0.3j * np.arange(1, 8)), 0.1), times)
    assert "budget" in failed(model) and len(model.rates) < 14


def test_a_driven_fit_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr("enkf_dmd.models.linear.structural.comparison._ROUNDS", 0)
    monkeypatch.setattr("enkf_dmd.models.linear.structural.fit._FINAL_ROUNDS", 1)
    times = np.sort(np.random.default_rng(0).choice(3000, 800, replace=False))
    model = KalmanDMD(driven=True).fit(noisy(red_noise(3000, 0.98)[times], 1), times / 3.3)
    assert "convergence" in failed(model)


def test_new_data_that_stray_make_a_fit_poor_and_a_saved_fit_remembers(tmp_path):
    model = KalmanDMD(robust=False).fit(noisy(waves(TIMES), 0.1))
    model.update(noisy(waves(TIMES[:60], seed=5), 0.1)).save(tmp_path / "fit.nc")
    loaded = enkf_dmd.load(tmp_path / "fit.nc")
    assert loaded.verdict == "poor" and "new data" in failed(loaded)
    assert loaded.checks.equals(model.checks) and loaded.log_likelihood == model.log_likelihood


def test_the_papers_methods_have_verdicts_too():
    clean = waves(TIMES[:100], 8)
    assert ExactDMD(4).fit(clean).verdict == "good"
    assert ExactDMD(4).fit(noisy(clean, 0.7)).verdict != "good"
    assert not EnKFDMD(4, 0.01, delay=0).fit(noisy(clean, 0.01)).checks.loc["error bars", "passed"]


@pytest.mark.slow
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("sensors", [3, 30])
@pytest.mark.parametrize("settings", [{}, {"periods": 2 * np.pi / 0.35}, {"time_varying": True}])
def test_the_log_likelihood_is_near_that_of_the_true_noise(settings, sensors, real):
    clean = 40 * waves(TIMES[:200], sensors, np.array([0.35j]), real=real)
    data = noisy(clean, 7)
    errors = (data - clean).ravel().view(float)
    wanted = stats.norm(scale=7 / np.sqrt(2 - real)).logpdf(errors).mean()
    found = KalmanDMD(**settings).fit(data).log_likelihood / len(errors)
    assert found == pytest.approx(wanted, abs=0.08)


def test_a_fit_from_before_the_checks_does_not_claim_to_be_good():
    model = enkf_dmd.load(ROOT / "tests/stored/format_2/fit_kalman.nc")
    assert model.verdict == "approximate" and np.isnan(model.log_likelihood)
    assert "fit it again" in model.checks.loc["checked", "advice"]
