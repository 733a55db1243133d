#!/usr/bin/env bash
# Run the tests of data and files with each of the library's own dependencies at its floor.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH

"${PYTHON:-python3}" -m venv "$scratch/oldest"
python=$scratch/oldest/bin/python
"$python" - "$root/pyproject.toml" > "$scratch/floors.txt" << 'END'
import pathlib, sys, tomllib

project = tomllib.loads(pathlib.Path(sys.argv[1]).read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["formats"] + extras["instruments"]:
    print(requirement.replace(">=", "=="))
END
"$python" -m pip install --quiet --constraint "$scratch/floors.txt" \
    "$root[dask,formats,instruments,mesh]" hypothesis pytest pytest-xdist
cd "$root"
"$python" -m pytest -q -n 2 -p no:cacheprovider tests/data tests/files "$@"
