import copy

import pytest

SMALL = {
    "model": {
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "flows": [
            {"from": "S", "to": "I", "rate": "transmission * S * I"},
            {"from": "I", "to": "R", "rate": "care * I"},
        ],
    },
    "parameters": {"transmission": 1.0, "care": 0.15, "diffusion": 4.0},
    "diffusion": {"I": "diffusion"},
    "initial": {"S": 1.0, "I": "0.01 * exp(-((x - 5)^2 + (y - 5)^2) / 8)"},
    "mesh": {"shape": "rectangle", "bounds": [[0, 30], [0, 12]], "size": 1.0},
    "time": {"end": 4.0, "every": 1.0},
    "output": {"figures": False},
}


@pytest.fixture
def small():
    """A quick SIR scenario, as a dict that a test may change."""
    return copy.deepcopy(SMALL)


@pytest.fixture
def simulate(tmp_path):
    """Run a scenario in this process, without figures, each time into a new folder."""
    import spatial

    def run(scenario, overrides=None):
        out = tmp_path / f"run{len(list(tmp_path.glob('run*')))}"
        return spatial.run(scenario, out, overrides={"output.figures": False, **(overrides or {})})

    return run
