import pytest
import yaml
from signals import ROOT

from enkf_dmd import DataError
from enkf_dmd.experiments.config.plan import plan
from enkf_dmd.experiments.levels import coordinates, method_settings
from enkf_dmd.experiments.runs import OURS

CLAIM = {"claim": "a", "experiment": "ode", "method": "dmd", "score": "failed", "at_most": 0}


def ode(**block):
    return {"only": ["ode"], "experiments": {"ode": block}}


def setting(name, *values):
    return {"setting": name, "values": list(values)}


@pytest.fixture(scope="module")
def paper():
    return plan(ROOT, {})


@pytest.mark.parametrize(
    ("overlay", "named"),
    [
        (ode(niose=0.1), "experiments.ode: .*'niose'"),
        (ode(noise=-1), "experiments.ode.noise: -1"),
        (ode(parameters={"lamda": 1}), "experiments.ode.parameters: 'lamda'"),
        (ode(methods={"enkf": {"settings": {"ensemble_size": 1}}}), "enkf.settings: ensemble_size"),
        (ode(system="absent:f"), "experiments.ode.system: cannot import 'absent'"),
        (ode(methods={"dmd": {"known_noise": True}}), "dmd.known_noise: ExactDMD takes no"),
        (ode(shown=["dmdd"]), "ode.shown: 'dmdd'"),
        (ode(vary=[setting("inflaton", 1)]), "ode.vary: no method has the setting 'inflaton'"),
        (ode(vary=[setting("inflation", 1, 0.5)]), "enkf.settings: inflation"),
        (ode(vary=[setting("rank", 2), setting("rank", 3)]), "'rank' is varied twice"),
        (ode(vary=[setting("noise", 0.1)]), "known_noise: it would override"),
        (ode(vary=[{"system": "dt", "values": [1, 2]}]), "ode.vary: the levels share their times"),
        (ode(vary=[{"values": [1]}]), "experiments.ode.vary.0"),
        ({"only": ["mine"]}, "only: 'mine' is unknown"),
        (ode() | {"claims": [CLAIM | {"statement": "absent"}]}, r"claims\[0\].statement: 'absent'"),
    ],
)
def test_a_bad_config_is_named(overlay, named):
    with pytest.raises(DataError, match=named):
        plan(ROOT, overlay)


def test_nested_values_from_the_command_line_are_parsed():
    given = ode(seeds="3", title="12", vary=[setting("inflation", "1", "1.1")])
    found = plan(ROOT, given, given)["experiments"]["ode"]
    assert (found["seeds"], found["title"]) == (3, "12")
    assert coordinates(found)["inflation"] == [1, 1.1]


def test_what_is_varied_is_crossed_and_a_method_without_a_setting_runs_once():
    vary = [{"system": "mu", "values": [-0.01, -0.02]}, setting("analysis", "etkf", "enkf")]
    found = plan(ROOT, ode(noise=[0.1, 0.2], vary=vary))["experiments"]["ode"]
    assert coordinates(found) == {
        "noise": [0.1] * 4 + [0.2] * 4,
        "mu": [-0.01, -0.01, -0.02, -0.02] * 2,
        "analysis": ["etkf", "enkf"] * 4,
    }
    methods = found["methods"]
    assert methods["enkf"]["levels"] == list(range(8))
    assert method_settings(methods["enkf"], 5)["analysis"] == "enkf"
    assert methods["dmd"]["fitted_at"] == [0, 0, 2, 2, 4, 4, 6, 6]
    assert methods["dmd_clean"]["levels"] == [0, 2]


def test_a_varied_name_never_hides_another_coordinate():
    vary = [setting("seed", 1, 2), {"system": "initial", "values": [[1, 0]]}]
    found = coordinates(plan(ROOT, ode(vary=vary))["experiments"]["ode"])
    assert found == {"noise": [0.1] * 2, "seed_setting": [1, 2], "initial": ["[1, 0]"] * 2}


def test_a_start_that_is_stated_is_neither_inferred_nor_varied(paper):
    assert paper["experiments"]["ode"]["infer"] and paper["experiments"]["cos_t"]["vary"]
    stated = dict.fromkeys(["ode", "cos_t"], {"parameters": {"initial": [2, -1]}})
    found = plan(ROOT, {"only": list(stated), "experiments": stated})["experiments"]
    assert not found["ode"]["infer"] and not found["cos_t"]["vary"]


def test_the_example_runs_alone_and_claims_nothing():
    found = plan(ROOT, yaml.safe_load((ROOT / "config/error_bars.yaml").read_text("utf-8")))
    assert list(found["experiments"]) == ["inflation", "random_walk"]
    assert not (found["of_the_paper"] or found["claims"] or found["datasets"])


def test_the_papers_claims_are_checked_at_each_level_and_on_its_own_methods(paper):
    rows = {(row["experiment"], row["method"], row["level"]) for row in paper["claims"]}
    for row in paper["claims"]:
        name, block = row["experiment"], paper["experiments"][row["experiment"]]
        method = block["methods"][row["method"]]
        assert {(name, row["method"], level) for level in method["levels"]} <= rows
        if not row.get("ours"):
            assert method["estimator"] not in OURS
            assert name != "ode" or "process_std" not in method["settings"]
            assert not name.startswith("allen_cahn") or method["fit_until"] == 2


def test_the_start_is_inferred_from_the_figures_that_the_claims_give(paper):
    block = paper["experiments"]["ode"]
    printed = [row["paper"] for row in block["printed"] if row["method"] == "dmd"]
    assert printed == block["infer"]["eigenvalues"] + block["infer"]["rmse"]
