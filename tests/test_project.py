import ast
import json
import re
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from signals import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PACKAGE = ROOT / "src" / "enkf_dmd"
BASE = {"_version", "errors", "progress", "memory"}


def imports(folder):
    found = set()
    for path in (PACKAGE / folder).rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        for node in tree.body:
            if isinstance(node, ast.ImportFrom):
                found |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
    return found


@pytest.mark.parametrize(
    ("layer", "below"),
    [
        ("numerics", set()),
        ("data", {"numerics"}),
        ("estimators", {"numerics", "data"}),
        ("readers", {"numerics", "data"}),
        ("plots", {"numerics", "data", "estimators", "mode_listing"}),
    ],
)
def test_imports_go_one_way(layer, below):
    used = {name.split(".")[1] for name in imports(layer) if name.startswith("enkf_dmd.")}
    assert used and used <= BASE | below | {layer}


def test_only_the_workflow_knows_snakemake():
    assert not [name for name in imports("") if name.startswith("snakemake")]


def test_the_conda_environment_matches_the_project():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    extras = PROJECT["optional-dependencies"]
    wanted = [*PROJECT["dependencies"], *extras["workflow"], *extras["peers"]]
    assert {*conda, *pip["pip"]} == {*wanted, "pip", "python" + PROJECT["requires-python"]}


def test_the_snakefile_asks_for_the_projects_snakemake():
    (version,) = re.findall(r'min_version\("(.*)"\)', (ROOT / "Snakefile").read_text())
    assert f"snakemake>={version}" in PROJECT["optional-dependencies"]["workflow"]


def test_the_lock_pins_every_requirement_and_names_no_address():
    text = (ROOT / "requirements.lock").read_text()
    pins = dict(re.findall(r"^([\w-]+)==([^\s;]+)", text, re.MULTILINE))
    extras = [line for lines in PROJECT["optional-dependencies"].values() for line in lines]
    for requirement in map(Requirement, PROJECT["dependencies"] + extras):
        assert pins[requirement.name] in requirement.specifier
    assert "://" not in text


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_have_parameters_and_no_outputs(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    assert sum("parameters" in cell["metadata"].get("tags", []) for cell in cells) == 1
    assert not any(cell.get("outputs") for cell in cells)
