import pytest

from enkf_dmd.experiments.config.sources import PACKAGE, fingerprint
from enkf_dmd.experiments.config.stage_code import fit_sources, users_files


def within_package(paths):
    return {path.relative_to(PACKAGE).as_posix() for path in paths}


def test_a_fingerprint_follows_the_code_and_not_its_prose(tmp_path):
    texts = [
        'def f():\n    """One."""\n    return 1\n',
        '"""New."""\n\n\ndef f():  # why\n    return (1)\n',
        'def f():\n    """One."""\n    return 2\n',
    ]
    for index, text in enumerate(texts):
        (tmp_path / f"{index}.py").write_text(text)
    first, reworded, changed = (fingerprint([tmp_path / f"{index}.py"]) for index in range(3))
    assert first == reworded != changed


@pytest.mark.parametrize(
    ("estimator", "own", "other"),
    [
        ("EnKFDMD", "models/enkf/analysis.py", "models/steady/varpro.py"),
        ("KalmanDMD", "models/steady/varpro.py", "models/enkf/analysis.py"),
        ("ExactDMD", "core/estimates/dmd.py", "models/enkf/analysis.py"),
    ],
)
def test_a_fit_depends_on_its_own_estimator_and_on_no_reader_or_view(estimator, own, other):
    found = within_package(fit_sources(estimator))
    assert {own, "estimators/base.py", "experiments/stages/fitting.py"} <= found
    assert not [x for x in found if x == other or x.startswith(("views/", "files/readers/"))]


def test_a_users_function_depends_on_all_that_it_imports_but_libraries(tmp_path, monkeypatch):
    files = {
        "my_lab/__init__.py": "",
        "my_lab/fits.py": "import numpy, os\nfrom . import near\nfrom .deep.down import x",
        "my_lab/near.py": "def f():\n    import my_helper as h",
        "my_lab/deep/down.py": "from ..near import f\nfrom my_space import part",
        "my_space/part.py": "try:\n    import absent\nexcept ImportError:\n    pass",
        "my_helper.py": "from enkf_dmd import EnKFDMD\nimport my_lab.fits",
    }
    for name, text in (files | {"my_lab/unused.py": ""}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    assert set(users_files("my_lab.fits:fit")) == {tmp_path / name for name in files}
    assert "models/enkf/analysis.py" in within_package(fit_sources("my_lab.fits:fit"))
