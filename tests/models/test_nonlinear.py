"""NonlinearDMD against integrated truths, closed forms and the exact Kalman filter."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from scipy.integrate import solve_ivp
from signals import DRIVEN, RATES, kicked, noisy, rms, uneven_times, waves, with_gaps

import enkf_dmd
from enkf_dmd import DataError, FitWarning, KalmanDMD, NonlinearDMD
from enkf_dmd.cli import main
from enkf_dmd.models.nonlinear.filter import Series, System, Trial, smoothed
from enkf_dmd.models.nonlinear.fixed_point import FixedPoint
from enkf_dmd.models.nonlinear.limit_cycle import LimitCycle
from enkf_dmd.models.nonlinear.polynomial import Field, monomials
from enkf_dmd.models.nonlinear.subsets import Prior, averaged, best_subsets

T = 0.1 * np.arange(450)
FREQUENCY, FLOQUET = 0.942956, -1.059377  # of van der Pol's cycle at mu = 1
WALLS = np.outer([-50, 50], np.ones(2))


def van_der_pol(x):
    return np.array([x[1], (1 - x[0] ** 2) * x[1] - x[0]])


def path(slope, start, times):
    return solve_ivp(
        lambda _, x: slope(x), (0, times[-1]), start, t_eval=times, rtol=1e-9, atol=1e-11
    ).y


def terms(model):
    return {(row.equation, row.term): row for row in model.equations().itertuples()}


def assert_forecasts(model, times, truth, most):
    mean, std = (np.asarray(x) for x in model.forecast(times, True, include_noise=False))
    assert rms(mean - truth) < most * rms(truth) and rms(std) < 3 * most * rms(truth)
    assert np.mean(np.abs(mean - truth) < 3 * std) > 0.85


CYCLE = path(van_der_pol, [0.1, 0], T)


def field_of(entries, degree, size=2):
    own, table = monomials(size, degree), np.zeros((size, len(monomials(size, degree).last)))
    for (equation, powers), value in entries.items():
        table[equation, own.powers.tolist().index(list(powers))] = value
    return Field(table, 50.0, WALLS)


@given(st.integers(0, 1000))
def test_a_linear_field_has_the_likelihood_and_the_smoother_of_its_gaussian(seed):
    rng, times = np.random.default_rng(seed), uneven_times(6, seed)
    matrix, noise, process = (
        rng.normal(0, 0.5, (2, 2)),
        rng.uniform(0.1, 1, 2),
        rng.uniform(0, 1, 2),
    )
    values = with_gaps(rng.standard_normal((6, 2)), 0.2, seed)
    series = Series(times, values, np.zeros(0), np.zeros((1, 2)), np.ones(2))
    system = System(Field(np.pad(matrix, [(0, 0), (1, 0)]), 200.0, 1e3 * WALLS), noise, process)
    spreads = []
    for lead in times - times[0]:  # Van Loan's integral
        both = linalg.expm(np.block([[-matrix, np.diag(process)], [0 * matrix, matrix.T]]) * lead)
        spreads.append(both[2:, 2:].T @ (both[2:, 2:] + both[:2, 2:]))
    later = [
        [
            linalg.expm(matrix * (a - b)) @ own * (a >= b)
            for b, own in zip(times, spreads, strict=True)
        ]
        for a in times
    ]
    states = np.tril(np.block(later)) + np.tril(np.block(later), -1).T
    seen = ~np.isnan(values.ravel())
    total = (states + np.diag(np.tile(noise, 6)))[seen][:, seen]
    expected = -stats.multivariate_normal(cov=total).logpdf(values.ravel()[seen])
    cost = Trial(series, system).plain_cost + seen.sum() * np.log(2 * np.pi) / 2
    assert cost == pytest.approx(expected, abs=1e-3)
    gain, found = np.linalg.solve(total, states[seen]).T, smoothed(series, system)
    np.testing.assert_allclose(found.means.ravel(), gain @ values.ravel()[seen], atol=1e-3)
    variances = (states - gain @ states[seen]).diagonal()
    np.testing.assert_allclose(
        found.covariances.diagonal(0, 1, 2).ravel(), variances, rtol=1e-3, atol=1e-3
    )


@given(st.integers(0, 1000))
def test_the_search_finds_the_subset_that_trying_all_would(seed):
    rng = np.random.default_rng(seed)
    columns = rng.standard_normal((40, 7)) + rng.standard_normal((40, 1))
    target = columns @ (rng.standard_normal(7) * (rng.random(7) < 0.4)) + rng.standard_normal(40)
    prior = Prior(np.array([0, 1, 1, 2, 2, 2, 3]), np.zeros(7, bool), 1.8)

    def criterion(chosen):
        fitted = columns[:, chosen] @ np.linalg.lstsq(columns[:, chosen], target, rcond=None)[0]
        return prior(chosen) - fitted @ fitted / 2

    least = min(criterion(np.array(each, bool)) for each in np.ndindex((2,) * 7))
    starts = [np.zeros(7, bool), np.ones(7, bool)]
    found = best_subsets(columns.T @ columns, target @ columns, np.zeros(7), prior, starts)
    assert found[0].criterion == pytest.approx(least) == criterion(found[0].chosen)


def test_no_term_of_the_chosen_field_has_a_probability_near_zero():
    """The exact likelihood has chosen a term that its quadratic approximation rejects."""
    present, prior = np.array([9.0, 0.1]), Prior(np.ones(2, int), np.zeros(2, bool), 15.0)
    found = best_subsets(np.eye(2), np.zeros(2), present, prior, [present != 0])
    assert found[0].chosen.tolist() == [True, False]
    assert averaged(found, present)[0] == pytest.approx([1, 0.5], abs=0.01)


def test_the_expansions_are_the_closed_forms():
    slow = field_of({(0, (1, 0)): -0.1, (1, (0, 1)): -0.7, (1, (2, 0)): 0.7}, 2)
    series = FixedPoint.of(slow, np.zeros(2), 3).through(np.array([2.0, -1.0]))
    parts = {
        round(rate.real, 9): part
        for rate, part in zip(series.rates, (series.series * series.weights).T, strict=True)
        if np.abs(part).max() > 1e-9
    }
    assert parts == {
        -0.1: pytest.approx([2, 0]),
        -0.2: pytest.approx([0, 5.6]),
        -0.7: pytest.approx([0, -6.6]),
    }
    # Stuart and Landau's oscillator: r' = 0.2 r - r^3 and an angle that turns at 0.9.
    cubic = dict.fromkeys([(0, (3, 0)), (0, (1, 2)), (1, (2, 1)), (1, (0, 3))], -1.0)
    hopf = field_of(
        {(0, (1, 0)): 0.2, (0, (0, 1)): -0.9, (1, (1, 0)): 0.9, (1, (0, 1)): 0.2} | cubic, 3
    )
    cycle = LimitCycle.of(hopf, np.array([0.45, 0.0]), 7.0)
    assert cycle.rates[cycle.is_principal] == pytest.approx([0.9j, -0.9j, -0.4], abs=1e-6)
    assert np.hypot(*cycle.orbit.T) == pytest.approx(np.sqrt(0.2))


@pytest.mark.parametrize("uneven", [False, True])
def test_van_der_pols_equation_and_its_cycle_are_found(uneven):
    times = 0.1 * uneven_times(450) if uneven else T
    clean = path(van_der_pol, [0.1, 0], times) * [[3], [0.5]]
    data = with_gaps(noisy(clean / [[3], [0.5]], 0.07) * [[3], [0.5]], 0.15 * uneven)
    model = NonlinearDMD().fit(pd.DataFrame(data.T, times, ["x", "v"])[: times[250]])
    truth = {("x", "v"): 6, ("v", "x"): -1 / 6, ("v", "v"): 1, ("v", "x^2 v"): -1 / 9}
    assert terms(model).keys() == truth.keys()
    assert all(
        abs(row.coefficient - truth[key]) < 4 * row.coefficient_std
        for key, row in terms(model).items()
    )
    table = model.summary().set_index("kind")
    cycle, transient = table.loc["limit cycle"].iloc[0], table.loc["transient"]
    assert abs(cycle["angular_frequency"] - FREQUENCY) < 4 * cycle["angular_frequency_std"] < 0.005
    assert abs(transient["growth_rate"] - FLOQUET) < 4 * transient["growth_rate_std"] < 0.1
    assert (model.attractor, model.verdict) == ("limit cycle", "good")
    mean, std = model.forecast(times[251:], True, include_noise=False)
    assert rms(mean.T - clean[:, 251:]) < 0.03 * rms(clean) and list(std) == ["x", "v"]
    result = model.result
    curves = np.exp(np.outer(result.rates, times[251:] - result.reference_time))
    assert rms((result.modes * result.amplitudes) @ curves - mean.T.values) < 0.005


@pytest.mark.parametrize("sensor", [0, 1])
def test_one_sensor_is_enough(sensor):
    model = NonlinearDMD().fit(noisy(CYCLE[sensor, :250], 0.07), T[:250])
    assert_forecasts(model, T[250:], CYCLE[[sensor], 250:], 0.04)
    assert len(model.search_steps) > 1
    assert sensor or terms(model)["x1'", "x1^2 x1'"].coefficient == pytest.approx(-1, abs=0.1)


def test_a_field_has_few_coordinates_and_its_overtones_follow_them():
    places = np.linspace(0, 3, 40)[:, None]
    clean = (
        np.cos(places) * CYCLE[0]
        + np.sin(places) * CYCLE[1]
        + 0.1 * np.cos(4 * places) * CYCLE[0] ** 2
    )
    field = xr.DataArray(noisy(clean, 0.1), {"time": T}, ("x", "time"))
    model = NonlinearDMD(degree=3).fit(field[:, :250])
    assert model.forecast(T[250:]).dims == ("x", "time")
    assert_forecasts(model, T[250:], clean[:, 250:], 0.03)


def test_the_papers_three_eigenvalues_come_from_two_observables():
    times = np.arange(101.0)
    clean = path(lambda x: np.array([-0.01 * x[0], 0.5 * (x[0] ** 2 - x[1])]), [2, -1], times)
    model = NonlinearDMD().fit(noisy(clean, 0.03), times)
    assert terms(model).keys() == {("x1", "x1"), ("x2", "x2"), ("x2", "x1^2")}
    order = np.argsort(model.rates.real)
    assert np.all(
        np.abs(model.rates[order] - [-0.5, -0.02, -0.01]) < 4 * model.result.rates_std[order, 0]
    )
    assert model.result.kinds[order[1]] == "combination" and model.result.reference_time == 0


def test_several_runs_forecast_another_and_a_stream_sharpens_them():
    def duffing(x):
        return np.array([x[1], x[0] - x[0] ** 3 - 0.2 * x[1]])

    runs = [path(duffing, start, T[:150]) for start in ([2, 0], [-1, 1.5], [0.3, -0.2], [1.3, 0.3])]
    data = [noisy(run, 0.05, seed) for seed, run in enumerate(runs)]
    model = NonlinearDMD().fit_many(data[:3], [T[:150]] * 3)
    other = model.apply(data[3][:, :30], T[:30])
    assert_forecasts(other, T[30:150], runs[3][:, 30:], 0.03)
    assert np.abs(other.rates - (-0.1 + 1.4107j)).min() < 0.02 and not other.warnings
    before = other.equations()["coefficient_std"]
    assert (other.update(data[3][:, 30:], T[30:150]).equations()["coefficient_std"] < before).all()
    assert model.equations()["coefficient_std"].equals(before)
    with pytest.warns(FitWarning, match="strays from the model"):
        model.apply(noisy(CYCLE[:, 200:], 0.05), T[200:])


def test_chaos_has_equations_and_no_rates():
    def lorenz(x):
        return np.array([10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]])

    times = 0.02 * np.arange(525)
    clean = path(lorenz, [-8, 7, 27], times)
    with pytest.warns(FitWarning, match="chaotic"):
        model = NonlinearDMD(degree=2).fit(noisy(clean[:, :500], 0.4), times[:500])
    assert {("x2", "x1 x3"), ("x3", "x1 x2")} <= terms(model).keys() and len(terms(model)) <= 8
    assert not len(model.rates) and model.verdict == "good"
    assert_forecasts(model, times[500:], clean[:, 500:], 0.03)
    assert 5 < model.forecast([40.0], True)[1].max() < 40 and model.plot_summary().axes


def test_process_noise_widens_the_band_as_it_should():
    rng, state, states = np.random.default_rng(0), np.tile([[2.0], [0.0]], 100), []
    for step in range(500):  # a hundred futures of one past
        states.append(state := np.tile(state[:, :1], 100) if step <= 400 else state)
        for _ in range(10):
            kicks = [[0], [0.015]] * rng.standard_normal(100)
            state = state + 0.01 * van_der_pol(state + 0.005 * van_der_pol(state)) + kicks
    states, times = np.stack(states, axis=-1), 0.1 * np.arange(500)
    model = NonlinearDMD().fit(noisy(states[:, 0, :401], 0.05), times[:401])
    mean, std = model.forecast(times[401:], True, include_noise=False)
    assert 0.85 < np.mean(np.abs(states[..., 401:] - mean[:, None]) < 1.96 * std[:, None]) < 0.995


@pytest.mark.parametrize(
    "clean",
    [
        waves(np.arange(200), 2, RATES[:1]),
        waves(np.arange(200), 1, RATES[:1]),
        kicked(400, 2, DRIVEN[:1]),
    ],
)
def test_a_linear_record_gets_no_nonlinear_term(clean):
    assert NonlinearDMD().fit(noisy(clean, 0.1)).equations()["degree"].max() == 1


def test_growth_that_has_not_levelled_off_is_warned_of_and_never_overflows():
    with pytest.warns(FitWarning, match="has not settled"):
        model = NonlinearDMD().fit(noisy(CYCLE[:, :50], 0.02), T[:50])
    with pytest.warns(FitWarning, match="leaves the region"):
        mean, std = model.forecast([6.0, 20.0, 1000.0], True)
    assert model.verdict != "good" and np.abs(mean).max() < 100 and np.isfinite(std).all()
    with pytest.raises(DataError, match="too far ahead"):
        model.forecast([1e12])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")
def test_the_linear_estimator_names_it():
    growing = path(lambda x: (0.15 - x @ x) * x + [-2 * x[1], 2 * x[0]], [0.005, 0], 2 * T[:300])
    for part in (slice(None), slice(100)):
        assert "NonlinearDMD" in " ".join(KalmanDMD().fit(noisy(growing[:, part], 0.003)).warnings)
    assert not KalmanDMD().fit(noisy(1 - np.exp(-T), 0.01)).warnings


@pytest.mark.parametrize(
    ("settings", "data", "message"),
    [
        ({"rank": 9}, CYCLE, "too many coordinates"),
        ({}, CYCLE[:, :8], "too few snapshots: 8"),
        ({"degree": 5}, CYCLE[:, :20], "has 42 terms, and the record has only 40 values"),
        (
            {"degree": 1},
            noisy(waves(np.arange(150), 60, 1j * np.sqrt(np.arange(0.3, 6, 0.45))), 0.1),
            "too many coordinates",
        ),
    ],
)
def test_what_it_cannot_do_is_refused(settings, data, message):
    with pytest.raises(DataError, match=message):
        NonlinearDMD(**settings).fit(data)


@pytest.mark.slow
def test_the_command_fits_reports_updates_and_forecasts(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(noisy(CYCLE, 0.05).T, pd.Index(T, name="t"), ["<x>", "v"])
    frame.iloc[:251].to_csv("a.csv"), frame.iloc[251:301].to_csv("b.csv")
    command = "fit a.csv -o fit.nc --method nonlinear --degree 3 --report page.html"
    assert main(command.split()) == 0
    assert "<x>^2 v" in capsys.readouterr().out
    assert "&lt;x&gt;^2 v" in (tmp_path / "page.html").read_text()
    assert (
        main(["update", "fit.nc", "b.csv"])
        == main(["forecast", "fit.nc", "--steps", "99", "-o", "f.csv"])
        == 0
    )
    assert rms(pd.read_csv("f.csv")["v"] - CYCLE[1, 301:400]) < 0.05
    assert xr.load_dataset("fit.nc").sizes["term"] == len(enkf_dmd.load("fit.nc").equations()) == 4
    assert main(["fit", "a.csv", "-o", "g.nc", "--method", "nonlinear", "--periods", "3"]) != 0
    assert "--periods does not apply" in capsys.readouterr().err
