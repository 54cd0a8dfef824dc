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

echo "Without gmsh: a run on a ready mesh, and one message when asked to mesh"
timeout 300 python -m meshes --country Togo --out togo.msh
cat >ready.toml <<'TOML'
model = { compartments = ["I", "R"], infected = ["I"], flows = [{ from = "I", to = "R", rate = "I" }] }
diffusion = { I = 100 }
initial = { I = 1 }
mesh = { file = "togo.msh" }
time = { end = 1 }
output = { figures = false }
TOML
pip uninstall --quiet --yes gmsh
rm -rf "$EPIFIELD_CACHE"
timeout 300 mpirun -n 2 python -m spatial run ready.toml --out ready
ls ready/summary.json
if timeout 300 python -m spatial run ring-road --out refused 2>told ||
    [ "$(grep -c '^error: ' told)" != 1 ] || ! grep -q 'needs gmsh' told || grep -q Traceback told; then
    cat told >&2
    echo "error: meshing without gmsh did not end with its one message" >&2
    exit 1
fi

echo "Without DOLFINx, MPI and gmsh: a structured example"
pip uninstall --quiet --yes dolfinx-solver-real mpi4py mpich
for module in dolfinx gmsh mpi4py; do
    if python -c "import $module" 2>/dev/null; then
        echo "error: $module can still be imported" >&2
        exit 1
    fi
done
timeout 300 python -m structured run scrapie --out scrapie
ls scrapie/{summary.json,fields.xdmf}
