"""Gradients by the parameters of local movement and of kernels, in every form."""

import json

import pytest

from tests.spatial.distant import FORCE, KINDS
from tests.spatial.taylor import Study, with_slow

LOCAL = {"parameters.force": FORCE, "parameters.slow": 2.0, "parameters.fast": 30.0}
ROADS = {
    "mesh.roads": [[[2, 5], [28, 7]]],
    "mesh.road_width": 2,
    "mesh.fine_size": 2.0,
    "diffusion.I": {"along": "fast", "across": "slow", "direction": "roads"},
}
TILTED = {"along": "fast / 5", "across": "slow", "direction": "10 * slow"}
BARRIER = {"mesh.barriers": [[[7, 0], [13, 12]]], "diffusion.I": "slow"}
ON_A_ROAD = ROADS | {
    "model.compartments": ["S", "I", "R", "T"],
    "model.infected": ["I", "T"],
    "model.on_lines": ["T"],
    "model.flows": [
        {"from": "S", "to": "I", "rate": "force * S"},
        {"from": "I", "to": "R", "rate": "care * I"},
        {"from": "I", "to": "T", "rate": "I"},
        {"from": "T", "to": "I", "rate": "T"},
    ],
    "diffusion.I": "slow",
    "diffusion.T": "fast",
}
MODELS = {
    "scalars": {"diffusion.I": "slow", "diffusion.S": "fast * (1 + t / 3)"},
    "roads": ROADS,
    "roads that need stages and solves": ROADS | {"diffusion.I.along": "70 * fast"},
    "roads that need solves alone": ROADS | {"diffusion.I.along": "200 * fast"},
    "a tensor beside roads": ROADS | {"diffusion.I.across": TILTED},
    "a tensor in a wind": {"diffusion.I": TILTED, "drift.I.velocity": [1, "slow / 4"]},
    "drift, a density and an exit": {
        "diffusion.I": {"value": 2.0, "density": "1 + slow"},
        "drift.I": {"up": "x * fast / 30", "sensitivity": 0.3},
        "boundaries.left.I": {"permeability": "slow", "outside": "fast / 1000"},
    },
    "a barrier": BARRIER | {"barriers.permeability": "fast / 60"},
    "a barrier that opens": BARRIER
    | {"barriers.permeability": "where(t < 1, fast / 60, open)", "diffusion.I": TILTED},
    "lines over a barrier": ON_A_ROAD
    | {"mesh.roads": [[[2, 6], [28, 6]]], "mesh.barriers": [[[11, 0], [11, 12]]]}
    | {"barriers.permeability": "slow", "mesh.fine_size": 1.0},
    "fixed values and inflows": {
        "diffusion.I": 2.0,
        "boundaries.left.I.value": "slow / 100 * (1 + sin(t))",
        "boundaries.bottom.I.value": "fast / 1000",
        "boundaries.right.I.inflow": "fast / 1000",
    },
    "by the state, beside a fixed value": {
        "diffusion.I": "slow * (1 + 20 * I)",
        "boundaries.left.I.value": "fast / 1000",
    },
    "zones with their own nodes": KINDS["commuting"]
    | ROADS
    | {"mesh.barriers": BARRIER["mesh.barriers"], "barriers.permeability": "slow / 4"},
}

NEAR = {"of": FORCE, "reach": "slow"}
MODELS |= {
    "two kernels": {
        "contacts.force": {
            "of": FORCE,
            "kernels": [
                {"reach": "slow", "weight": "1 - fast / 100"},
                {"reach": "4 * slow + t", "weight": "fast / 100"},
            ],
        }
    },
    "a kernel along roads, over a barrier": ROADS
    | {
        "mesh.barriers": BARRIER["mesh.barriers"],
        "diffusion.I": 0.0,
        "contacts.force": NEAR
        | {"reach": ROADS["diffusion.I"], "permeability": "where(t < 2, slow, open)"},
    },
}


def local(model):
    keys = LOCAL | MODELS[model]
    if "contacts.force" in keys:
        del keys["parameters.force"]
    return keys


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", with_slow(MODELS, "lines over a barrier", "two kernels"))
def test_taylor_remainders_are_of_second_order(model):
    study = Study(local(model))
    study.check({"slow": 2.1, "fast": 30.0})
    study.check({"slow": study.varying(2, "zones", (0, 1)), "fast": study.varying(30, "nodes")})
    study.check({"slow": study.varying(2, "region", (0, 2)), "fast": study.varying(30, "zones")})


@pytest.mark.filterwarnings("ignore")
def test_each_class_of_road_has_its_own_slope(tmp_path):
    roads = {"trunk": [[2, 3], [28, 3]], "track": [[2, 9], [28, 9]]}
    features = [
        {
            "type": "Feature",
            "properties": {"class": name},
            "geometry": {"type": "LineString", "coordinates": points},
        }
        for name, points in roads.items()
    ]
    path = tmp_path / "roads.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    keys = {"mesh.roads": {"file": str(path), "class": "class"}, "mesh.crs": "plane"}
    keys["diffusion.I.along"] = {"other": "3 * slow", "trunk": "fast"}
    study = Study(LOCAL, ROADS, keys)
    assert len(study.domain.stored.road_classes) == 2
    study.check({"slow": 2.1, "fast": study.varying(30, "zones")})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("shape", "bounds"),
    [
        ("interval", [0, 30]),
        pytest.param("box", [[0, 30], [0, 6], [0, 6]], marks=pytest.mark.slow),
    ],
)
def test_on_a_line_and_in_a_volume(shape, bounds):
    keys = {"mesh": {"shape": shape, "bounds": bounds, "size": 3.0}, "parameters.people": 1}
    study = Study(LOCAL, MODELS["scalars"], keys, {"initial.I": "0.02 * exp(-x / 5)"})
    study.check({"slow": study.varying(2, "nodes", (0, 1)), "fast": 30.0})
