#!/usr/bin/env bash
# Use the command outside the checkout, installed from a wheel and then from a git URL.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH

python -m venv --without-pip clean
install() { python -m pip --python clean/bin/python install --quiet --no-compile "$@"; }
use() {
    clean/bin/enkf-dmd fit old.csv -o fit.nc --forecast 4 --report report.html
    clean/bin/enkf-dmd update fit.nc new.csv
    clean/bin/enkf-dmd forecast fit.nc --steps 4 -o ahead.csv
    grep -q 'image/png' report.html
    test "$(wc -l < ahead.csv)" -eq 5
    rm fit.nc report.html ahead.csv
}
head -n 300 "$root/data/mauna_loa_co2.csv" > old.csv
sed -n '1p;301,340p' "$root/data/mauna_loa_co2.csv" > new.csv

python -m build --wheel --outdir wheels "$root" > /dev/null
install --constraint "$root/requirements.lock" wheels/*.whl
if compgen -G 'clean/lib/*/site-packages/snakemake' || compgen -G 'clean/lib/*/site-packages/jupyter*'; then
    echo "the library must install without Snakemake and Jupyter" >&2
    exit 1
fi
use
install --force-reinstall --no-deps "git+file://$root"
use
echo "The wheel and the git URL both work."
