"""`python -m benchmarks.movement [NODES]...`: a step with each kind of movement, against diffusion.

The model is an SIR epidemic on a square, whose infected diffuse. A kind is a row of `KINDS`: the
overrides that bring it in. Each takes steps of the length that plain diffusion chose, from the same
state. Times are CPU times on one rank, and the least of several rounds.

Contacts and travel take the place of the diffusion. Last comes a run of `mali-hiv` on 2 ranks.
"""

import functools
import sys
import tempfile
import time
import warnings
from typing import Any

from benchmarks.processes import measure, python_on

TARGET = 3.0
MALI_SECONDS = 30.0
NODES = (30_000, 300_000)
SIDE = 300.0
# The steps in a round. On a large mesh, one of plain diffusion takes a fifth of a second.
STEPS, STEPS_IF_LARGE, LARGE = 4, 2, 100_000
# Rounds stop early once they have taken so long.
FEWEST_ROUNDS, MOST_ROUNDS, SECONDS_A_KIND = 3, 7, 3.0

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

ZONE = SIDE / 10
SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))
ZONES = [
    {"name": f"{i} by {j}", "points": [[ZONE * (i + x), ZONE * (j + y)] for x, y in SQUARE]}
    for i in range(10)
    for j in range(10)
]
BY_CONTACT = {"diffusion": {}, "model.flows.0.rate": "force * S"}
FORCE = "contact * I / N"
GRAVITY = {"between": "zones", "law": "gravity", "scale": 0.1}

KINDS: dict[str, dict[str, Any]] = {
    "Contact within a reach": BY_CONTACT | {"contacts.force": {"of": FORCE, "reach": 5}},
    "A total over the region": BY_CONTACT
    | {"contacts.force": {"of": f"{FORCE} / {SIDE}^2", "total": "region"}},
    "Commuting between 100 zones": BY_CONTACT
    | {"mesh.zones": ZONES, "travel.work": GRAVITY | {"kind": "commuting"}}
    | {"contacts.force": {"of": FORCE, "travel": "work"}},
    "Migration between 100 zones": {"diffusion": {}, "mesh.zones": ZONES}
    | {"travel.moves": GRAVITY | {"kind": "migration"}},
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
    from scipy.spatial import KDTree

    import spatial
    from spatial._domain.domain import Domain
    from spatial._domain.meshing import obtain_mesh
    from spatial._scenario.model import ParsedModel
    from spatial._solver.problem import Problem

    mesh = {"mesh.size": SIDE / nodes**0.5}
    run = spatial.Simulation(SCENARIO, mesh).trajectory
    length = max(step.length for step in run.advance(record=True))
    square, steps = run.problem.domain, STEPS_IF_LARGE if nodes > LARGE else STEPS
    # Setting up a mesh takes far longer than all steps on it, so the kinds share them.
    domains = {(False, False): square}

    def problem_with(overrides: dict[str, Any]) -> Problem:
        model = ParsedModel(spatial.load(SCENARIO, mesh | overrides))
        key = "mesh.zones" in overrides, model.zones_apart
        if key not in domains:
            stored = obtain_mesh(model.scenario.mesh, None, square.ranks, model.zones_apart)
            domains[key] = Domain(stored, square.ranks)
        return Problem(model, domains[key])

    @functools.cache
    def midway_on(domain: Domain) -> Any:
        return run.state[:3, KDTree(square.points).query(domain.points)[1]]

    def seconds(problem: Problem) -> float:
        state = problem.unseeded_state()
        state[:3] = midway_on(problem.domain)
        started = time.process_time()
        for step in range(steps):
            problem.step(state, step * length, length)
        return (time.process_time() - started) / steps

    found, zoned = {}, problem_with({"mesh.zones": ZONES})
    for name, overrides in KINDS.items():
        started, kind = time.monotonic(), problem_with(overrides)
        reference = zoned if "mesh.zones" in overrides else run.problem
        rounds: list[tuple[float, float]] = []
        # In turns, so that both meet the same load on the machine.
        while len(rounds) < FEWEST_ROUNDS or (
            len(rounds) < MOST_ROUNDS and steps * sum(map(sum, rounds)) < SECONDS_A_KIND
        ):
            rounds.append((seconds(kind), seconds(reference)))
        own, plain_seconds = map(min, zip(*rounds, strict=True))
        found[name] = own / plain_seconds
        print(f"{name}: timed in {time.monotonic() - started:.0f} s", file=sys.stderr)
    return f"{square.stored.nodes:,} nodes ({1000 * plain_seconds:.3g} ms)", found


def mali_seconds() -> float:
    """Return the wall time of a run with its figures, after a short one has filled the caches."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [*python_on(2), "-m", "spatial", "run", "mali-hiv", "--out"]
        cache = {"EPIFIELD_CACHE": f"{scratch}/cache"}
        measure([*command, f"{scratch}/short", "--set", "time.end=1"], cache)
        return measure([*command, f"{scratch}/whole"], cache).seconds


def main() -> None:
    warnings.simplefilter("ignore")
    mali = mali_seconds()  # Before this process starts MPI itself.
    titles, columns = zip(*map(ratios, list(map(int, sys.argv[1:])) or NODES), strict=True)
    print(f"A step's CPU time over that with plain diffusion; the target is {TARGET:g}\n")
    print(f"| Kind | {' | '.join(titles)} |\n|---|{'---|' * len(titles)}")
    for name in KINDS:
        print(f"| {name} | {' | '.join(f'{column[name]:.2g}' for column in columns)} |")
    missed = [name for name in KINDS if any(column[name] > TARGET for column in columns)]
    print(f"\nmali-hiv on 2 ranks: {mali:.1f} s; the target is {MALI_SECONDS:g} s")
    if missed := missed + ["mali-hiv"] * (mali > MALI_SECONDS):
        sys.exit(f"Above the target: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
