"""The model as DOLFINx's tutorials solve such systems: a mixed P1 space, Crank–Nicolson, and
Newton's method with MUMPS. It reads epifield's mesh from `mesh.npz` in the working directory.

Unlike the tutorials it lumps the mass, as an expert would: ahead of a front the consistent mass
makes negative densities, which then grow.
"""

import argparse
import time

import basix.ufl
import numpy as np
import ufl
from mpi4py import MPI

# isort: split
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    for name in ("steps", "end", "contact", "transmission", "care"):
        parser.add_argument(f"-{name}", type=float, default=0.0)
    options, _ = parser.parse_known_args()
    given = np.load("mesh.npz")

    geometry = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    domain = mesh.create_mesh(MPI.COMM_WORLD, given["cells"], geometry, given["points"])
    scalar = basix.ufl.element("Lagrange", "triangle", 1)
    # R matters only as a part of N.
    count = 3 if options.contact else 2
    space = fem.functionspace(domain, basix.ufl.mixed_element([scalar] * count))
    new, old = fem.Function(space), fem.Function(space)
    nodes = domain.geometry.input_global_indices[domain.geometry.dofmaps[0]]
    for number, name in enumerate("SI"):
        new.x.array[space.sub(number).dofmap.list] = given[name][nodes]
    tensor = fem.Function(fem.functionspace(domain, ("DG", 0, (2, 2))))
    tensor.x.array[:] = given["tensor"][domain.topology.original_cell_index][
        :, [0, 1, 1, 2]
    ].ravel()

    step = fem.Constant(domain, options.end / options.steps)
    middle, tests = (new + old) / 2, ufl.TestFunctions(space)
    contact = options.contact / sum(middle[k] for k in range(count)) if options.contact else 0
    infection = (contact + options.transmission) * middle[0] * middle[1]
    rates = [-infection, infection - options.care * middle[1], options.care * middle[1]]
    residual = step * ufl.inner(tensor * ufl.grad(middle[1]), ufl.grad(tests[1]))
    for k in range(count):
        residual += (new[k] - old[k] - step * rates[k]) * tests[k]
    problem = NonlinearProblem(
        residual * ufl.dx(scheme="vertex", degree=1),
        new,
        petsc_options_prefix="peer_",
        petsc_options={
            "snes_linesearch_type": "none",
            "snes_rtol": 1e-4,
            "snes_max_it": 15,
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        },
    )
    susceptible, infected = (fem.form(new[k] * ufl.dx) for k in range(2))

    at_start = fem.assemble_scalar(susceptible)
    started = time.perf_counter()
    for _ in range(int(options.steps)):
        old.x.array[:] = new.x.array
        problem.solve()
        if problem.solver.getConvergedReason() <= 0:
            new.x.array[:] = np.nan
            break
    seconds = time.perf_counter() - started
    cases = at_start - fem.assemble_scalar(susceptible)
    print("result", len(given["points"]), seconds, fem.assemble_scalar(infected), cases)


if __name__ == "__main__":
    main()
