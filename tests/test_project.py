import ast
import json
import pkgutil
import re
import subprocess
import sys
import tomllib
from functools import cache
from graphlib import TopologicalSorter
from itertools import pairwise

import pytest
import yaml
from packaging.requirements import Requirement
from signals import ROOT

import enkf_dmd
from enkf_dmd.experiments.config.sources import package_sources
from enkf_dmd.views.findings import KINDS

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PACKAGE = ROOT / "src" / "enkf_dmd"
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
LAYERS = [
    {"_version", "errors", "progress", "memory", "optional", "terminal"},
    {"core"},
    {"data", "models"},
    {"fitted"},
    {"spectra"},
    {"views"},
    {"files"},
    {"estimators"},
    {"cli", "experiments", "__init__"},
    {"__main__"},
]


@cache
def imports(module):
    """All that a module imports, inside functions and for type checking too."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            found |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
    return found


def own_imports(module):
    names = {name.removeprefix("enkf_dmd.") for name in imports(module) if "enkf_dmd." in name}
    return {name if name in MODULES else name.rpartition(".")[0] for name in names}


def test_imports_go_one_way():
    height = {part: index for index, parts in enumerate(LAYERS) for part in parts}
    for module in MODULES:
        for other in own_imports(module):
            ours, theirs = module.split(".")[0], other.split(".")[0]
            assert ours == theirs or height[theirs] < max(height[ours], 1), (module, other)


def test_a_job_depends_on_all_that_its_stage_imports():
    graph = {module: own_imports(module) for module in MODULES}
    for stage in (name for name in MODULES if name.startswith("experiments.stages.")):
        found = package_sources([MODULES[stage]])
        for module in (name for name, path in MODULES.items() if path in found):
            assert {MODULES[name] for name in graph[module] if name} <= found
    assert MODULES["views.rows"] in package_sources([MODULES["experiments.stages.datasets"]])


def test_there_is_no_import_circle():
    TopologicalSorter({module: own_imports(module) for module in MODULES}).prepare()


def test_a_model_knows_another_only_by_its_public_names():
    for module in (name for name in MODULES if name.startswith("models.")):
        folder = ".".join(module.split(".")[:2])
        others = {name for name in own_imports(module) if name.startswith("models.")}
        assert all(name.startswith(folder) or name.count(".") == 1 for name in others), module


@pytest.mark.parametrize(
    "model", ["steady", "linear", "linear.general", "linear.moving", "drifting", "nonlinear"]
)
def test_each_equation_of_a_model_is_mapped_to_code_that_exists(model):
    rows = re.findall(r"^\|.*", MODULES[f"models.{model}"].read_text("utf-8"), re.MULTILINE)
    page = (ROOT / "docs" / ("nonlinear.md" if model == "nonlinear" else "models.md")).read_text(
        "utf-8"
    )
    table = "\n".join(rows)
    assert len(rows) > 5 and all(each in page for each in re.findall(r"\([A-Z]\d\)", table))
    for name in re.findall(r"`([\w.]+)`", table):
        assert pkgutil.resolve_name("enkf_dmd." + f"models.{model}." * (name[:5] != "core.") + name)


def test_importing_the_estimator_loads_no_slow_library():
    code = "import sys; from enkf_dmd import KalmanDMD; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy.stats", "scipy.signal", "numba", "matplotlib"} & {*loaded}


def test_only_the_workflow_knows_snakemake():
    assert not [name for each in MODULES for name in imports(each) if name.startswith("snakemake")]


def test_the_conda_environment_matches_the_project():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())
    assert environment["channels"] == ["conda-forge"]
    *conda, pip = environment["dependencies"]
    conda = [name.replace("matplotlib-base", "matplotlib") for name in conda]  # the same without Qt
    extras = PROJECT["optional-dependencies"]
    wanted = [*PROJECT["dependencies"], *extras["workflow"], *extras["peers"]]
    assert {*conda, *pip["pip"]} == {*wanted, "pip", "python" + PROJECT["requires-python"]}


def test_the_citation_has_the_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == enkf_dmd.__version__


def test_the_reference_and_the_manual_leave_nothing_out():
    reference, manual = ((ROOT / f"docs/{x}.md").read_text("utf-8") for x in ("api", "using-a-fit"))
    assert {*re.findall(r":: enkf_dmd\.(\w+)", reference), "__version__"} >= {*enkf_dmd.__all__}
    assert not [kind for kind in KINDS if f"`{kind}`" not in manual]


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


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_explain_the_experiment_each_parameter_and_each_result(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    assert "$$" in "".join(cells[0]["source"])
    for before, cell in pairwise(cells):
        if "parameters" in cell["metadata"].get("tags", []):
            lines = pairwise(["", *cell["source"]])
            assert all(above.startswith("#") for above, line in lines if line[0] != "#")
        if "".join(cell["source"]).startswith("show("):
            assert before["cell_type"] == "markdown"
