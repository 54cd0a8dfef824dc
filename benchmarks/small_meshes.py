"""`python -m benchmarks.small_meshes`: the compiled diffusion step against PETSc's products."""

import time

import numpy as np

PRODUCTS = 20
CASES = (("front-1d", 1.0), ("tilted", 0.25), ("tilted", 0.5), ("tilted", 1.0))


def main() -> None:
    import spatial
    from spatial._movement.diffusion import Diffusion
    from spatial._movement.networks.compact import Compact
    from spatial._movement.networks.explicit import MARGIN, Explicit

    print(f"CPU time of a diffusion step of {PRODUCTS} products, in microseconds\n")
    print("| Example | Nodes | Compiled | PETSc |\n|---|---|---|---|")
    for example, refine in CASES:
        problem = spatial.Simulation(example, {"mesh.refine": refine}).trajectory.problem
        diffusion = problem.movements[0]
        assert isinstance(diffusion, Diffusion)
        network = diffusion.operator(0.0)[0].network
        duration = (PRODUCTS - 1.5) / (MARGIN * network.fastest)
        times = []
        for method in (Compact(network), Explicit(network)):
            u, rounds = np.ones(network.size), []
            for _ in range(200):
                started = time.process_time()
                method.apply(u, duration, None)
                rounds.append(time.process_time() - started)
            times.append(1e6 * np.median(rounds))
        print(f"| {example} | {network.size:,} | {times[0]:.0f} | {times[1]:.0f} |", flush=True)


if __name__ == "__main__":
    main()
