#!/usr/bin/env bash
# Install the committed code as a user would, from a wheel and from a git URL, into a new
# environment outside the checkout, and run it there. Needs `make setup` first.
set -euo pipefail
checkout="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH
export EPIFIELD_CACHE="$work/cache"

"$checkout/.venv/bin/python" -m venv environment
# shellcheck disable=SC1091
. environment/bin/activate
git clone --quiet "$checkout" source
pip wheel --quiet --no-deps --wheel-dir wheels ./source
rm -rf source
pip install --quiet --constraint "$checkout/requirements.lock" wheels/epifield-*.whl
pip check

echo "From the wheel: Mali on 2 ranks"
timeout 900 mpirun -n 2 python -m spatial.mali --out mali
ls mali/{summary.json,fields.xdmf,view.py,maps.png,animation.gif}

echo "From the git URL: a spatial example"
pip uninstall --quiet --yes epifield
pip install --quiet --constraint "$checkout/requirements.lock" "git+file://$checkout"
timeout 300 python -m spatial run ring-road --set mesh.refine=0.5 --set output.figures=false

echo "Without DOLFINx, MPI and gmsh: a structured example"
pip uninstall --quiet --yes dolfinx-solver-real gmsh mpi4py mpich
for module in dolfinx gmsh mpi4py; do
    if python -c "import $module" 2>/dev/null; then
        echo "error: $module can still be imported" >&2
        exit 1
    fi
done
timeout 300 python -m structured run scrapie --out scrapie
ls scrapie/{summary.json,fields.xdmf}
