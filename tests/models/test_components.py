"""Kinds of term that the package does not know, and the search's record of its steps."""

import ast
from dataclasses import dataclass

import numpy as np
import pytest
from signals import ROOT, kicked, noisy, red_noise

import enkf_dmd
from enkf_dmd import DataError, KalmanDMD
from enkf_dmd.models.linear.component import KINDS, Component, Penalty, Proposal, register
from enkf_dmd.models.linear.statespace.term import Regressor

TIMES = np.arange(420.0)
HEIGHTS = np.array([[2.0], [-1.0]])


@dataclass(frozen=True)
class Shifts(Component):
    """A machine that runs for the first ``hours`` of each day, which would take many overtones."""

    name = "shifts"

    hours: int

    def regressors(self, real):
        return [Regressor()]

    def envelope(self, times, centre, span):
        return 1.0 * (times % 24 < self.hours)

    def penalty(self, trial):
        return Penalty(nats=super().penalty(trial).nats + np.log(24))

    @classmethod
    def proposals(cls, trial, periodogram):
        rest = trial.structure.without(*trial.structure.of(cls))
        yield Proposal("set the shifts", [rest.adding(cls(hours)) for hours in range(1, 24)])


@pytest.fixture
def registered():
    register(Shifts)
    yield
    KINDS.pop(Shifts.name, None)


@pytest.mark.slow
def test_a_new_kind_of_term_is_found_tabulated_forecast_and_saved(registered, tmp_path):
    clean = 5 + HEIGHTS * (TIMES % 24 < 7)
    model = KalmanDMD().fit(noisy(clean, 0.4)[:, :360])
    table = model.summary()
    assert table["kind"].tolist() == ["offset", "shifts"]
    assert table["share"].tolist() == pytest.approx([0, 1], abs=0.01)
    assert np.abs(model.modes[:, 1]) == pytest.approx([0.894, 0.447], abs=0.05)
    mean, std = model.forecast(TIMES[360:], return_std=True, include_noise=False)
    assert np.all(np.abs(mean - clean[:, 360:]) < 4 * std) and std.max() < 0.06
    assert "set the shifts" in model.search_steps.query("kept")["change"].tolist()

    model.save(tmp_path / "fit.nc")
    again = enkf_dmd.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again.forecast(TIMES[360:]), mean)
    again.update(noisy(clean, 0.4)[:, 360:])
    assert again.forecast([434.0, 443.0]) == pytest.approx(5 + HEIGHTS * [1, 0], abs=0.15)
    del KINDS[Shifts.name]
    with pytest.raises(DataError, match="'shifts'; import the module"):
        enkf_dmd.load(tmp_path / "fit.nc")


def test_a_new_kind_is_not_found_where_it_is_not(registered):
    assert "shifts" not in KalmanDMD().fit(noisy(kicked(360, 2), 0.4)).result.kinds


def test_the_search_the_matrices_the_table_and_the_files_know_no_kind():
    folder = ROOT / "src/enkf_dmd/models/linear"
    shared = ("component", "estimates", "errors", "model", "results", "storage", "tracker")
    paths = [x for x in folder.glob("s*/*.py") if x.stem not in ("fit", "delays")]
    paths = [*paths, *(folder / f"{name}.py" for name in shared)]
    assert len(paths) > 20
    for path in paths:
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        assert not [x for x in nodes if ".components" in (getattr(x, "module", None) or "")], path
        assert not {x.value for x in nodes if isinstance(x, ast.Constant)} & {*KINDS}, path


def test_the_steps_lead_to_the_model_and_are_saved(tmp_path):
    season = 3 * np.abs(np.sin(np.pi * TIMES / 12))
    model = KalmanDMD().fit(noisy(season + TIMES / 50 + red_noise(420, 0.7) / 4, 0.1))
    steps = model.search_steps
    kept, choice = steps.query("stage == 'search' and kept"), steps.query("stage == 'choice'")
    assert kept["change"].iloc[0] == "start" and kept["criterion"].is_monotonic_decreasing
    assert not steps.query("stage == 'search'")["kept"].all()
    (winner,) = choice.query("kept").itertuples()
    assert winner.criterion == choice["criterion"].min() and len(choice) > 1
    assert winner.terms == kept["terms"].iloc[-1] and "season of 12 steps" in winner.terms
    model.save(tmp_path / "fit.nc")
    assert enkf_dmd.load(tmp_path / "fit.nc").search_steps.equals(steps)
