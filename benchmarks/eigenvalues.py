"""`python -m benchmarks.eigenvalues`: R₀ by `analyse`, and by SLEPc from the same matrices."""

import time
from typing import Any

import spatial
from spatial._questions.analyse.linearised import Linearised

# isort: split
from petsc4py import PETSc
from slepc4py import SLEPc

TOLERANCE, MOST_RESTARTS = 1e-9, 300
SCENARIO = {
    "model": {
        "compartments": ["S", "I"],
        "infected": ["I"],
        "flows": [
            {"from": "S", "to": "I", "rate": "(1 + x / 70) * S * I"},
            {"from": "I", "rate": "0.5 * I"},
        ],
    },
    "parameters": {"diffusion": 1.0},
    "diffusion": {"I": "diffusion"},
    "initial": {"S": 1.0},
    "mesh": {"shape": "rectangle", "bounds": [[0, 70], [0, 60]], "size": 1.0},
    "time": {"end": 4.0},
}


def by_slepc(infections: Any, removal: Any) -> float | None:
    """Return the largest eigenvalue of F·u = R₀·V·u by Krylov–Schur, if it converges."""
    matrices = [
        PETSc.Mat().createAIJ(
            a.shape, csr=(a.indptr.astype(PETSc.IntType), a.indices.astype(PETSc.IntType), a.data)
        )
        for a in (infections.sorted_indices(), removal.sorted_indices())
    ]
    solver = SLEPc.EPS().create()
    solver.setOperators(*matrices)
    solver.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
    solver.setTolerances(TOLERANCE, MOST_RESTARTS)
    solver.solve()
    return solver.getEigenvalue(0).real if solver.getConverged() else None


def main() -> None:
    simulation = spatial.Simulation(SCENARIO)
    print(f"{len(simulation.points):,} nodes")
    for diffusion in (10, 1e-2, 1e-4, 1e-6):
        simulation.reset({"diffusion": diffusion})
        run = simulation.trajectory
        model = Linearised(run.problem, run.start, 0.0, 1)
        started = time.process_time()
        own, between = model.reproduction_number(), time.process_time()
        other = by_slepc(model.infections, model.infections - model.jacobian)
        print(
            f"D = {diffusion:g}: analyse {own:.9f} in {between - started:.2f} s; SLEPc "
            f"{'did not converge' if other is None else f'{other:.9f}'} "
            f"in {time.process_time() - between:.2f} s"
        )


if __name__ == "__main__":
    main()
