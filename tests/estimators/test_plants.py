"""Matrices to take away, scores on another record, and unstable and nonlinear plants."""

from pathlib import Path

import control
import numpy as np
import pandas as pd
import pytest
from scipy import io, signal
from signals import kicked, noisy, waves

import enkf_dmd
from enkf_dmd import DataError, ExactDMD, KalmanDMD, NonlinearDMD
from enkf_dmd.cli import main
from enkf_dmd.experiments.systems.oscillators import forced_spring

pytestmark = [pytest.mark.xdist_group("plants"), pytest.mark.filterwarnings("ignore::UserWarning")]

STEP, TURNS = 0.5, np.exp(1j * np.linspace(0.05, 2, 12))
TOP, BOTTOM = [0, 0, 0, 0, 26, 8], [1, -1.5, 0.8]  # three steps late
SPRING = forced_spring(0.3, 0.4, 0.2, 130, np.random.default_rng(0))
STORED = Path(__file__).parents[1] / "stored/format_6/plants"


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def logged(count, seed=0):
    """An input far from zero, and a sensor in other units with an offset of its own."""
    push = np.random.default_rng(seed).standard_normal(count)
    values = 500 + noisy(signal.lfilter(TOP, BOTTOM, push), 3, seed + 1)
    return pd.DataFrame({"u": 7 + push / 10, "y": values}, STEP * np.arange(count))


def response(system):
    delays = TURNS[:, None, None] * np.eye(len(system.A)) - system.A
    return system.C @ np.linalg.solve(delays, system.B + 0j) + system.D


def run(system, inputs):
    """The (d, n) values from its state on, by its own equations."""
    state, found = system.state, []
    for push in inputs.T - system.input_offset:
        found.append(system.output_offset + system.C @ state + system.D @ push)
        state = system.A @ state + system.B @ push
    return np.transpose(found)


def balanced(count, seed=0):
    """An inverted pendulum, whose pole is 3, under a controller that acts at once."""
    A, B, *_ = signal.cont2discrete(signal.tf2ss([6], [1, 1, -12]), 0.03)
    rng, state, rows = np.random.default_rng(seed), np.zeros(2), [(0, 0)]
    for wish in rng.standard_normal(count // 5).repeat(5):
        angle = 6 * state[1] + 0.003 * rng.standard_normal()
        rows.append((angle, push := wish - 8 * angle - 30 * (angle - rows[-1][0])))
        state = A @ state + B[:, 0] * (push + 0.02 * rng.standard_normal())
    return pd.DataFrame(rows[1:], 0.03 * np.arange(count), ["angle", "torque"])


@pytest.fixture(scope="module")
def plant():
    return KalmanDMD(delays=3 * STEP).fit(logged(500), inputs="u")


@pytest.fixture(scope="module")
def pendulum():
    return KalmanDMD().fit(balanced(1500), inputs="torque")


@pytest.fixture(scope="module")
def spring():
    data = noisy(SPRING.state[:1, :500], 0.03)
    data[0, [100, 300]] += 5
    data[0, 200:204] = np.nan
    return NonlinearDMD(2, 3).fit(data, SPRING.times[:500], SPRING.inputs[:, :500])


def test_the_matrices_are_the_plant_in_the_users_units_and_their_draws_cover_it(plant):
    truth = 10 * np.polyval(TOP[::-1], 1 / TURNS) / np.polyval(BOTTOM[::-1], 1 / TURNS)
    system, draws = plant.state_space(), plant.state_space(60, seed=0)
    misses, spread = abs(response(system).ravel() - truth), np.std(list(map(response, draws)), 0)
    assert system.dt == STEP and np.isrealobj(system.A) and len(system.A) == 2 + 3
    assert np.all(misses < 3 * spread.ravel()) and spread.max() < 0.02 * abs(truth).max()
    own = plant.frequency_response(np.angle(TURNS) / (2 * np.pi * STEP), return_std=True)
    np.testing.assert_allclose(response(system).ravel(), own[0].ravel(), rtol=1e-6)
    np.testing.assert_allclose(spread.ravel(), own[1].ravel(), rtol=0.4)
    assert np.sqrt(system.R.item()) == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize("name", ["plant", "pendulum"])
def test_they_go_on_as_the_forecast_does_here_and_in_other_tools(name, request):
    model = request.getfixturevalue(name)
    system = model.state_space()
    pushes = np.sin(np.arange(12))[None] / 10
    ahead = model.forecast(steps=12, inputs=pushes + system.input_offset).to_numpy().ravel()
    np.testing.assert_allclose(run(system, pushes + system.input_offset)[0], ahead, atol=1e-6)
    by_scipy = signal.dlsim(system.to_scipy(), pushes.T, x0=system.state)[1].ravel()
    by_control = control.forced_response(system.to_control(), None, pushes, system.state).outputs
    for values in (by_scipy, by_control.ravel()):
        np.testing.assert_allclose(values + system.output_offset, ahead, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (KalmanDMD(), 3 + noisy(waves(np.arange(80.0), 4), 0.1)),
        (ExactDMD(4), waves(np.arange(80.0), 6)),
        (KalmanDMD(2, time_varying=True), noisy(np.cos([0.3 * np.arange(150)]), 0.05)),
        (KalmanDMD(), noisy(np.exp([[0.3j], [-0.02 + 1j]] * np.arange(80)), 0.05)),
        (
            KalmanDMD(driven=True, periods=[9]),
            noisy(kicked(300, 2) + np.cos(0.698 * np.arange(300)), 0.3),
        ),
        (KalmanDMD(driven=True), noisy(kicked(300, 2) + 1j * kicked(300, 2)[::-1], 0.3)),
    ],
    ids=[
        "steady",
        "exact",
        "drifting",
        "complex",
        "line beside driven modes",
        "complex and driven",
    ],
)
def test_a_fit_without_inputs_has_them_too(model, data):
    system = model.fit(data).state_space()
    assert np.isrealobj(system.A) == np.isrealobj(data) and system.B.shape == (len(system.A), 0)
    np.testing.assert_allclose(run(system, np.zeros((0, 5))), model.forecast(steps=5), atol=0.01)
    if isinstance(model, ExactDMD):
        with pytest.raises(DataError, match="no error bars"):
            model.state_space(2)
    else:
        one, other = model.state_space(2, seed=0)
        assert 0 < abs(np.trace(one.A) - np.trace(other.A)) < 1


@pytest.mark.parametrize("driven", [True, None])
def test_the_noise_model_gives_the_spectrum(driven):
    data = (
        signal.lfilter([1, 0.8], 1, noisy(kicked(800, 2), 0.3))
        if driven is None
        else noisy(kicked(400, 2), 0.3)
    )
    model = KalmanDMD(driven=driven).fit(data)
    system = model.state_space()
    delays = TURNS[:, None, None] * np.eye(len(system.A)) - system.A
    roots = system.C @ np.linalg.solve(delays, system.G + 0j) + system.H
    density = 2 * (np.sum(abs(roots) ** 2, axis=2) + system.sensor_noise**2)
    np.testing.assert_allclose(density.T, model.power_spectrum(np.angle(TURNS) / 2 / np.pi), 1e-3)


def test_validation_scores_another_record_and_shows_a_changed_plant(plant):
    other = logged(400, seed=5)
    (scores,) = plant.validate(other, inputs="u").itertuples()
    assert scores.Index == "y" and scores.spread > 20 * scores.free_run_error
    assert 2.6 < scores.one_step_error < 3.4 and 0.9 < scores.coverage < 0.99
    changed = plant.validate(other.assign(y=500 + 1.3 * (other["y"] - 500)), inputs="u")
    assert changed["coverage"].item() < 0.5 and changed["free_run_error"].item() > 15
    with pytest.raises(DataError, match="too short"):
        plant.validate(other[:4], inputs="u")


def test_an_unstable_plant_is_found_and_has_no_free_run(pendulum, tmp_path):
    assert pendulum.rates.real.max() == pytest.approx(3, rel=0.03) and len(pendulum.rates) <= 4
    assert pendulum.verdict == "good" and "free run is meaningless" in pendulum.notes[0]
    poles = [np.log(abs(np.linalg.eigvals(x.A)).max()) / 0.03 for x in pendulum.state_space(40, 0)]
    assert abs(np.mean(poles) - 3) < 4 * np.std(poles) < 0.5
    scores = pendulum.validate(balanced(300, 1), inputs="torque")
    assert scores["one_step_error"].item() < 0.006 and scores["free_run_error"].isna().all()
    pendulum.save(tmp_path / "fit.nc")
    later = enkf_dmd.load(tmp_path / "fit.nc").update(balanced(1800)[1500:], inputs="torque")
    assert later.rates.real.max() == pytest.approx(3, rel=0.03) and not later.state_space().D.any()


def test_a_controller_that_chases_the_sensors_noise_is_not_taken_for_the_plant():
    rng, state, rows = np.random.default_rng(0), 0, []
    for wish in 0.3 * rng.standard_normal(300).repeat(4):
        rows.append((seen := state + 0.2 * rng.standard_normal(), push := wish - 0.5 * seen))
        state = 1.08 * state + push
    model = KalmanDMD().fit(pd.DataFrame(rows, columns=["y", "u"]), inputs="u")
    assert abs(model.eigs).max() == pytest.approx(1.08, abs=0.015)


def test_the_draws_of_a_general_fit_scatter_as_its_response_is_said_to(pendulum):
    spread = np.std([response(each) for each in pendulum.state_space(100, seed=0)], axis=0)
    said = pendulum.frequency_response(np.angle(TURNS) / (2 * np.pi * 0.03), return_std=True)[1]
    np.testing.assert_allclose(spread.ravel(), said.ravel(), rtol=0.35)


def test_a_forced_spring_gets_its_equation_and_runs_free(spring):
    found = spring.equations().query('equation == "x1\'"').set_index("term")["coefficient"]
    wanted = {"x1": -1, "x1'": -0.3, "u1": 1, "x1^3": -0.4}
    assert found.to_dict() == pytest.approx(wanted, abs=0.02)
    assert np.flatnonzero(spring.outliers).tolist() == [100, 300]
    assert (
        rms(spring.components()[0] - SPRING.state[:1, :500]) < 0.1 < spring.table()["amplitude"][1]
    )
    plan, truth = SPRING.inputs[:, 500:], SPRING.state[:1, 500:]
    mean, spread = spring.forecast(SPRING.times[500:], True, include_noise=False, inputs=plan)
    assert rms(mean - truth) < 0.02 and np.mean(abs(mean - truth) < 3 * spread) > 0.9
    scores = spring.validate(noisy(truth, 0.03), SPRING.times[500:], plan)
    assert scores["free_run_error"].item() < 0.045


@pytest.mark.parametrize(("force", "rest"), [(0, 0), (1.4, 1)])
def test_its_linearisation_stiffens_with_the_operating_point(spring, force, rest):
    system = spring.state_space(inputs=[force])
    truth = signal.cont2discrete(([1], [1, 0.3, 1 + 1.2 * rest**2]), 0.2)
    wanted = np.polyval(truth[0][0], TURNS) / np.polyval(truth[1], TURNS)
    np.testing.assert_allclose(response(system).ravel(), wanted, rtol=0.05)
    assert system.output_offset == pytest.approx(rest, abs=0.01) == system.input_offset / 1.4
    assert 0 < np.std([x.B[0] for x in spring.state_space(5, 0, inputs=[force])]) < 0.01


def test_it_is_stored_and_updated_with_inputs_and_sets_a_later_outlier_aside():
    model, later = enkf_dmd.load(STORED / "spring.nc"), noisy(SPRING.state[:1, 500:600], 0.03)
    later[0, 50] += 5
    with pytest.raises(DataError, match="needs them too"):
        model.update(later)
    model.update(later, inputs=SPRING.inputs[:, 500:600])
    ahead = model.forecast(SPRING.times[600:], inputs=SPRING.inputs[:, 600:])
    assert rms(ahead - SPRING.state[:1, 600:]) < 0.02 and model.outliers[0, 550]


def test_several_forced_records_share_one_equation():
    data, parts = noisy(SPRING.state, 0.03), (slice(150), slice(300, 450))
    data[1, 70] += 5
    each = ([x[..., part] for part in parts] for x in (data, SPRING.times, SPRING.inputs))
    model = NonlinearDMD(degree=3).fit_many(*each)
    ahead = model.forecast(SPRING.times[450:500], inputs=SPRING.inputs[:, 450:500])
    assert rms(ahead - SPRING.state[:, 450:500]) < 0.03


@pytest.mark.slow
def test_a_linear_fit_of_that_spring_names_the_nonlinear_one(plant):
    model = KalmanDMD().fit(noisy(SPRING.state[:1], 0.03), SPRING.times, SPRING.inputs)
    assert model.verdict != "good" and "NonlinearDMD" in model.checks["advice"]["linearity"]
    assert plant.checks["passed"]["linearity"]


@pytest.mark.slow
def test_the_command_validates_and_exports(plant, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant.save("fit.nc")
    logged(200, seed=5).to_csv("other.csv", index_label="time")
    assert (
        main(["validate", "fit.nc", "other.csv", "-o", "scores.csv", "--report", "page.html"]) == 0
    )
    assert 2.5 < pd.read_csv("scores.csv")["free_run_error"].item() < 3.5
    assert "On another record" in Path("page.html").read_text("utf-8")
    for name, load in (("plant.mat", io.loadmat), ("plant.npz", np.load)):
        assert main(["export", "fit.nc", "-o", name]) == 0
        np.testing.assert_allclose(load(name)["B"], plant.state_space().B)
        assert load(name)["dt"] == STEP
