"""Front speeds and spatial R₀ against theory, for the verification table."""

import math
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import spatial

Row = tuple[str, str, str, str]

# Example, parameter, its value and the least speed: exact, or from the dispersion relation.
SPEEDS = [
    ("front-1d", "susceptible_diffusion", 0.1, 2.0),
    ("front-1d", "susceptible_diffusion", 1.0, 2.0),
    ("front-1d", "susceptible_diffusion", 10.0, 2.0),
    ("front-2d", "susceptible_diffusion", 1.0, 2.0),
    ("front-3d", "susceptible_diffusion", 1.0, 2.0),
    ("latent-front", "delay", 0.0, 2.0),
    ("latent-front", "delay", 0.25, 1.275829),
    ("latent-front", "delay", 0.5, 0.732903),
    ("field-road", "road_diffusion", 2.0, 2.0),
    ("field-road", "road_diffusion", 4.0, 2.26929),
    ("field-road", "road_diffusion", 10.0, 3.20636),
    ("field-road", "road_diffusion", 100.0, 9.51999),
]

# The local R₀ peaks at 3, and ∫αS₀/∫β is 2.
UNEVEN = {
    "model": {
        "compartments": ["S", "I"],
        "infected": ["I"],
        "flows": [
            {"from": "S", "to": "I", "rate": "scale * (1 + cos(x) * cos(y) / 2) * S * I"},
            {"from": "I", "rate": "I / 2"},
        ],
    },
    "parameters": {"scale": 1.0, "diffusion": 1.0},
    "diffusion": {"I": "diffusion"},
    "initial": {"S": 1.0, "I": 1e-9},
    "mesh": {"shape": "rectangle", "bounds": [[0, math.pi], [0, math.pi]], "size": 0.1},
    "time": {"end": 40.0, "every": 10.0, "step": 0.02},
}


def rows() -> list[Row]:
    """Return (case, quantity, reference, measured)."""
    return [*_speeds(), *_limits(), *_threshold()]


def _speeds() -> list[Row]:
    found = []
    for example, name, value, speed in SPEEDS:
        summary, _ = _outcome(spatial.run, example, {f"parameters.{name}": value})
        case = f"`{example}`, {name} = {value:g}"
        found.append(_row(case, "front speed", speed, summary["front_speed"]))
    return found


def _limits() -> list[Row]:
    found = []
    for diffusion, limit, name in ((1e-8, 3.0, "largest local R₀"), (1e6, 2.0, "∫αS₀/∫β")):
        summary, _ = _outcome(spatial.analyse, UNEVEN, {"parameters.diffusion": diffusion})
        case = f"Uneven transmission, D = {diffusion:g}"
        found.append(_row(case, f"spatial R₀ against {name}", limit, summary["R0"]))
    return found


def _threshold() -> list[Row]:
    found, number = [], _outcome(spatial.analyse, UNEVEN, {})[0]["R0"]
    for target in (0.99, 1.01):
        overrides = {"parameters.scale": target / number}
        rate = _outcome(spatial.analyse, UNEVEN, overrides)[0]["growth_rate"]
        series = _outcome(spatial.run, UNEVEN, overrides)[1]
        simulated = math.log(series["I"][-1] / series["I"][-2]) / 10
        case = f"Uneven transmission, R₀ = {target}"
        found.append(_row(case, "simulated growth rate against `analyse`", rate, simulated))
    return found


def _outcome(command: Callable[..., Any], scenario: Any, overrides: dict[str, Any]) -> Any:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        overrides = {**overrides, "output.figures": False}
        results = command(scenario, Path(folder, "out"), overrides=overrides)
        return results.summary, results.series


def _row(case: str, quantity: str, reference: float, measured: float) -> Row:
    return case, quantity, f"{reference:.7g}", f"{measured:.6g} ({measured / reference - 1:+.2%})"


if __name__ == "__main__":
    for row in rows():
        print(" | ".join(row))
