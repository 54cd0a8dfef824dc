"""Small scenarios with contact at a distance and travel, and what their tests share."""

import copy

import numpy as np

import spatial

PEOPLE = np.array([120.0, 360.0, 60.0])
ZONES = [
    {"name": name, "points": [[left, 0], [left + 10, 0], [left + 10, 12], [left, 12]]}
    for name, left in (("West", 0), ("Mid", 10), ("East", 20))
]
TOWNS = [
    {"name": "Ash", "x": 5, "y": 5, "radius": 3, "population": 90},
    {"name": "Oak", "x": 16, "y": 7, "radius": 3, "population": 200},
    {"name": "Elm", "x": 25, "y": 4, "radius": 3, "population": 40},
]
ZONED = {
    "model": {
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "flows": [
            {"from": "S", "to": "I", "rate": "force * S"},
            {"from": "I", "to": "R", "rate": "care * I"},
        ],
    },
    "parameters": {
        "contact": 1.0,
        "care": 0.3,
        "people": {"value": 1.0, "zones": {"Mid": 3.0, "East": 0.5}},
    },
    "initial": {"S": "people", "I": "0.02 * exp(-((x - 5)^2 + (y - 5)^2) / 30)"},
    "mesh": {"shape": "rectangle", "bounds": [[0, 30], [0, 12]], "size": 2.0, "zones": ZONES},
    "time": {"end": 3.0, "every": 1.0, "step": 0.25},
    "output": {"figures": False},
}
FORCE = "contact * I / N"
GRAVITY = {"between": "zones", "law": "gravity", "scale": "share"}

# Each has a `force`, and parameters of its own.
KINDS = {
    "kernel": {"contacts.force": {"of": FORCE, "reach": "reach"}, "parameters.reach": 3.0},
    "kernels": {
        "contacts.I_near": {
            "of": "I",
            "kernels": [
                {"reach": "reach * (1 + x / 30)", "weight": "1 - share"},
                {"reach": "4 * reach + t", "weight": "share"},
            ],
        },
        "contacts.N_near": {"of": "N", "reach": "reach"},
        "parameters.force": "contact * I_near / N_near",
        "parameters.reach": 3.0,
        "parameters.share": 0.2,
        "diffusion.I": 2.0,
    },
    "totals": {
        "contacts.ill": {"of": "contact * I", "total": "zones"},
        "contacts.everyone": {"of": "N", "total": "zones"},
        "contacts.all_ill": {"of": "I", "total": "region"},
        "parameters.force": "ill / everyone / (1 + share * all_ill)",
        "parameters.share": 0.2,
    },
    "commuting": {
        "contacts.force": {"of": FORCE, "travel": "work"},
        "travel.work": GRAVITY
        | {"kind": "commuting", "exponents": {"destination": "pull", "distance": "decay"}},
        "parameters.share": 0.2,
        "parameters.pull": 0.8,
        "parameters.decay": 1.5,
    },
    "migration": {
        "parameters.force": FORCE,
        "travel.moves": GRAVITY
        | {"kind": "migration", "exponents": {"origin": "pull", "distance": "decay"}},
        "parameters.share": 0.7,
        "parameters.pull": 0.8,
        "parameters.decay": 1.5,
        "diffusion.I": 2.0,
    },
}
KINDS["all together"] = {
    "contacts.near": {"of": "I / N", "reach": "reach", "permeability": "leak"},
    "contacts.force": {"of": "contact * (near + I / N) / 2", "travel": "work"},
    "travel.work": {
        "kind": "commuting",
        "between": "towns",
        "law": "radiation",
        "compartments": ["S", "R"],
        "scale": "share * (1 + 0.5 * sin(t + x))",
    },
    "travel.moves": {
        "kind": "migration",
        "between": "zones",
        "flows": {"West": {"East": 30}, "Mid": {"West": 20}, "East": {"Mid": 10, "West": 5}},
        "scale": "5 * share",
    },
    "mesh.towns": TOWNS,
    "mesh.fine_size": 2.0,
    "mesh.barriers": [[[12, 0], [12, 12]]],
    "diffusion.I": 2.0,
    "drift.I.velocity": [0.5, 0],
    "parameters.reach": 3.0,
    "parameters.leak": 0.5,
    "parameters.share": 0.2,
}


def zoned(*changes):
    merged = {key: value for change in changes for key, value in change.items()}
    return spatial.load(copy.deepcopy(ZONED), copy.deepcopy(merged))


def finished(scenario, overrides=None):
    """Return the trajectory of a run, which must have been positive and balanced."""
    trajectory = spatial.Simulation(scenario, overrides).trajectory
    trajectory.advance()
    outcome = trajectory.outcome()
    assert outcome["minimum"] >= 0
    assert outcome["balance_error"] < 1e-12
    return trajectory


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))
