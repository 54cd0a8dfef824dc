"""Changes to the small SIR scenario that bring in each kind of transport, and all of them."""

SIR = [
    {"from": "S", "to": "I", "rate": "transmission * S * I"},
    {"from": "I", "to": "R", "rate": "care * I"},
]
BASE = {"mesh.size": 2.0, "time.end": 1.0, "time.every": 0.5, "initial.S": "1 + sin(x / 3) / 2"}
ROAD = {"mesh.roads": [[[0, 4], [14, 7], [30, 6]], [[14, 7], [16, 12]]], "mesh.road_width": 2}
BARRIERS = {
    "mesh.barriers": [
        {"points": [[8, 0], [8, 12]], "class": "river"},
        {"points": [[4, 9], [24, 9]], "class": "fence"},
    ]
}
WATER = {
    "model.compartments": ["S", "I", "R", "W"],
    "model.infected": ["I", "W"],
    "model.on_lines": ["W"],
    "model.populations": {"water": ["W"]},
    "model.flows": [
        *SIR,
        {"to": "W", "rate": "5 * I"},
        {"from": "W", "rate": "0.2 * W"},
        {"from": "S", "to": "I", "rate": "S * W"},
    ],
}

# Each has a parameter `k` of its movement.
_KINDS = {
    "velocity, outflow and Robin": {
        "drift.I.velocity": ["k * (y - 8)", "-2 * k"],
        "boundaries.bottom.I": {"outflow": True, "permeability": "k", "outside": "0.01 * k"},
        "boundaries.left.I": {"value": 0.002},
    },
    "seasonal wind and no diffusion": {
        "drift.S.velocity": ["9 * k * cos(t)", "k * sin(x)"],
        "boundaries.border.S.outflow": True,
    },
    "density along roads": {
        **ROAD,
        "diffusion.I": {
            "along": "60 * k",
            "across": "diffusion",
            "direction": "roads",
            "density": "(x > 1) * (1 + k * y)",
        },
        "drift.I.velocity": [1, 2],
    },
    "seasonal density": {"diffusion.I": {"value": "9 * k * (1 + sin(4 * t))", "density": "1 + x"}},
    "ecological": {"diffusion.I": {"value": "k + x / 5 + 300 * I", "ecological": True}},
    "degenerate": {"diffusion.I": "900 * I^(1 + k)", "initial.I": "0.1 * max(1 - x / 7, 0)"},
    "all by N, with taxis": {
        "diffusion": {"S": "k * N", "I": {"value": "diffusion * N", "density": "N"}},
        "drift.S": {"up": "-50 * I - S", "sensitivity": "k * S / (1 + S)"},
        "boundaries.left.S": {"value": "1 + t"},
        "boundaries.bottom.I.permeability": "S",
    },
    "too stiff for products": {"diffusion.I": "1e6 * k * N", "drift.I.velocity": [3e4, 0]},
    "barriers": {
        **BARRIERS,
        "barriers.permeability": {"river": "open * (t < 0.25) + k", "fence": "2 * k * t"},
        "diffusion.I": "diffusion * S",
        "drift.I.velocity": [3, "k"],
    },
    "a river": {
        **ROAD,
        **WATER,
        "diffusion.W": "3 + 20 * W",
        "drift.W": {"speed": "20 * k", "towards": {"x": 0, "y": 4}},
        "drift.S": {"up": "-W"},
        "boundaries.left.W.outflow": True,
    },
    "cohorts": {
        "model.infection_age": {"compartment": "I", "step": 0.25, "oldest": 0.75},
        "model.flows.1.rate": "care * a * I",
        "drift.I": {"velocity": ["k", "-k"], "up": "-900 * k * I"},
        "boundaries.bottom.I.outflow": True,
    },
}
CASES = {name: BASE | {"parameters.k": 0.7} | kind for name, kind in _KINDS.items()}
