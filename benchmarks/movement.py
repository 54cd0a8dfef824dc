"""`python -m benchmarks.movement [NODES]...`: a step with each kind of movement, against diffusion.

The model is an SIR epidemic on a square, whose infected diffuse. A kind is a row of `KINDS`: the
overrides that bring it in. Each takes steps of the length that plain diffusion chose, from the same
state. Times are CPU times on one rank, and the least of several rounds.
"""

import sys
import time
import warnings
from typing import Any

TARGET = 3.0
NODES = (30_000, 300_000)
SIDE = 300.0
# Equilateral triangles of side h have this many nodes in an area of h².
NODES_A_SQUARE = 2 / 3**0.5
ROUNDS, STEPS = 7, 4

SCENARIO: dict[str, Any] = {
    "model": {
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "flows": [
            {"from": "S", "to": "I", "rate": "contact * S * I / N"},
            {"from": "I", "to": "R", "rate": "recovery * I"},
        ],
    },
    "parameters": {"contact": 0.5, "recovery": 0.2},
    "diffusion": {"I": 5.0},
    "initial": {
        "S": "1 + 0.2 * sin(x / 20) * sin(y / 30)",
        "I": "0.01 * exp(-((x - 100)^2 + (y - 150)^2) / 200)",
    },
    "mesh": {"shape": "rectangle", "bounds": [[0, SIDE], [0, SIDE]]},
    "time": {"end": 10, "every": 10},
}

KINDS: dict[str, dict[str, Any]] = {
    "Diffusion by a density": {"diffusion.I.density": "1 + 0.2 * sin(x / 20) * sin(y / 30)"},
    "Ecological diffusion": {"diffusion.I": {"value": "4 + sin(x / 20)", "ecological": True}},
    "Diffusion by the state": {"diffusion.I": "4 * N"},
    "A velocity": {"drift.I.velocity": ["(150 - y) / 100", "(x - 150) / 100"]},
    "A velocity that turns with time": {"drift.I.velocity": ["cos(t)", "sin(t)"]},
    "Drift up a fixed gradient": {"drift.I.up": "20 * sin(x / 20)"},
    "Drift up a compartment's gradient": {"drift.I": {"up": "S", "sensitivity": 5}},
    "A Robin boundary": {"boundaries.border.I.permeability": 1},
    "A velocity and outflow": {"drift.I.velocity": [1, 0], "boundaries.border.I.outflow": True},
}


def ratios(nodes: int) -> tuple[str, dict[str, float]]:
    """Return a description of the plain step, and each kind's cost as a multiple of it."""
    import spatial

    mesh = {"mesh.size": SIDE * (NODES_A_SQUARE / nodes) ** 0.5}
    plain = spatial.Simulation(SCENARIO, mesh).trajectory
    length = max(step.length for step in plain.advance(record=True))

    def seconds(trajectory: Any) -> float:
        state = trajectory.start.copy()
        state[:3] = plain.state[:3]
        started = time.process_time()
        for step in range(STEPS):
            trajectory.problem.step(state, step * length, length)
        return (time.process_time() - started) / STEPS

    found = {}
    for name, overrides in KINDS.items():
        kind = spatial.Simulation(SCENARIO, mesh | overrides).trajectory
        # In turns, so that both meet the same load on the machine.
        rounds = [(seconds(kind), seconds(plain)) for _ in range(ROUNDS)]
        own, plain_seconds = map(min, zip(*rounds, strict=True))
        found[name] = own / plain_seconds
    count = plain.problem.domain.stored.nodes
    return f"{count:,} nodes ({1000 * plain_seconds:.2g} ms)", found


def main() -> None:
    warnings.simplefilter("ignore")
    titles, columns = zip(*map(ratios, list(map(int, sys.argv[1:])) or NODES), strict=True)
    print(f"A step's CPU time over that with plain diffusion; the target is {TARGET:g}\n")
    print(f"| Kind | {' | '.join(titles)} |\n|---|{'---|' * len(titles)}")
    for name in KINDS:
        print(f"| {name} | {' | '.join(f'{column[name]:.1f}' for column in columns)} |")
    if missed := [name for name in KINDS if any(column[name] > TARGET for column in columns)]:
        sys.exit(f"Above the target: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
