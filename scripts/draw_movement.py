"""`python scripts/draw_movement.py [NAME]...` redraws the pictures of docs/movement.md.

A picture is a row of `Panel`s: runs of one small scenario that differ in how people move.
"""

import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import spatial
from spatial._figures.style import HEAT

IMAGES = Path(__file__).parents[1] / "docs" / "images"
TOWNS = "2 + 60 * exp(-((x - 25)^2 + (y - 30)^2) / 60) + 30 * exp(-((x - 70)^2 + (y - 22)^2) / 60)"
CLOUD = "10 * max(1 - ((x - 25)^2 + (y - 30)^2) / 64, 0)"
RIVER = [[[95, 50], [70, 45], [50, 28], [25, 34], [0, 22]], [[85, 8], [65, 14], [50, 28]]]
SCENARIO = {
    "model": {"compartments": ["u"], "infected": []},
    "mesh": {"shape": "rectangle", "bounds": [[0, 100], [0, 60]], "size": 0.8},
    "time": {"end": 10, "every": 10},
}


@dataclass(frozen=True)
class Panel:
    """A field in the last frame, or in the first, of `SCENARIO` with some overrides."""

    title: str
    overrides: dict[str, Any]
    field: str = "u"
    frame: int = -1


def at_start(overrides: dict[str, Any]) -> Panel:
    return Panel("At the start", overrides, frame=0)


def diffusion() -> list[Panel]:
    cloud = {"initial.u": CLOUD}
    tensor = {"along": 12, "across": 0.6, "direction": 20}
    return [
        at_start(cloud),
        Panel("D = 3", cloud | {"diffusion.u": 3}),
        Panel("D = 12 along 20°, and 0.6 across", cloud | {"diffusion.u": tensor}),
    ]


def density() -> list[Panel]:
    visitors = {"initial.u": f"({TOWNS}) * (x < 45)", "diffusion.u": 200}
    return [
        at_start(visitors),
        Panel("Plain diffusion empties the town", visitors),
        Panel("By a density, both towns share them", visitors | {"diffusion.u.density": TOWNS}),
    ]


def ecological() -> list[Panel]:
    wood = "exp(-((x - 60)^2 + (y - 30)^2)^2 / 80000)"
    even = {"initial.u": 1, "diffusion.u": f"60 - 45 * {wood}"}
    return [
        Panel("div(D grad u), with D low in a wood", even),
        Panel("Δ(D·u), with the same D", even | {"diffusion.u.ecological": True}),
    ]


def state() -> list[Panel]:
    growing = {
        "initial.u": f"{CLOUD} / 10",
        "model.flows": [{"to": "u", "rate": "u * (1 - u) / 4"}],
    }
    return [
        Panel("D = 6: a front with a long tail", growing | {"diffusion.u": 6}),
        Panel("D = 24·u: a sharp front", growing | {"diffusion.u": "24 * u"}),
    ]


def velocity() -> list[Panel]:
    cloud = {"initial.u": CLOUD, "diffusion.u": 3}
    return [
        Panel("No wind", cloud),
        Panel("An even wind", cloud | {"drift.u.velocity": [3.5, 0.8]}),
        Panel("A wind that grows northwards", cloud | {"drift.u.velocity": ["y / 9", 0]}),
    ]


def river() -> list[Panel]:
    """Houses by a tributary shed into the water, which passes some of it on to the banks."""
    water = {
        "model.compartments": ["u", "W"],
        "model.on_lines": ["W"],
        "model.flows": [
            {"to": "W", "rate": "exp(-((x - 68)^2 + (y - 13)^2) / 9) + 0 * W"},
            {"from": "W", "to": "u", "rate": "0.1 * W"},
        ],
        "diffusion": {"u": 1.5, "W": 30},
        "mesh.roads": RIVER,
        "mesh.road_width": 2,
    }
    current = {
        "drift.W": {"speed": 8, "towards": {"x": 0, "y": 22}},
        "boundaries.left.W.outflow": True,
    }
    return [
        Panel("The banks of still water", water),
        Panel("The banks of a river that flows west", water | current),
    ]


def gradient() -> list[Panel]:
    herd = {
        "model.compartments": ["u", "I"],
        "initial": {"u": 1, "I": "exp(-((x - 50)^2 + (y - 30)^2) / 150)"},
        "diffusion": {"u": 5, "I": 1},
    }
    return [
        Panel("The healthy avoid the sick: up = −I", herd | {"drift.u.up": "-10 * I"}),
        Panel("They come to help: up = I", herd | {"drift.u.up": "5 * I"}),
    ]


def borders() -> list[Panel]:
    blown = {"initial.u": 1, "diffusion.u": 10, "drift.u.velocity": [1, 0]}
    return [
        Panel("A west wind, and a closed border", blown),
        Panel("With outflow", blown | {"boundaries.border.u.outflow": True}),
        Panel("With a permeable border", blown | {"boundaries.border.u.permeability": 2}),
    ]


PICTURES = [diffusion, density, ecological, state, velocity, river, gradient, borders]


def draw(panels: list[Panel], path: Path) -> None:
    """Panels after the start share one scale of colour, and the start's peak may exceed it."""
    runs = [spatial.Simulation(SCENARIO, panel.overrides).run() for panel in panels]
    fields = [run.frame(panel.frame)[panel.field] for run, panel in zip(runs, panels, strict=True)]
    top = max(np.max(field) for field, panel in zip(fields, panels, strict=True) if panel.frame)
    figure = Figure(figsize=(3.3 * len(panels) + 0.7, 2.35), layout="constrained")
    every_axes = figure.subplots(1, len(panels))
    for axes, panel, run, field in zip(every_axes, panels, runs, fields, strict=True):
        x, y = run.points.T[:2]
        image = axes.tripcolor(
            x, y, run.cells, field, shading="gouraud", cmap=HEAT, vmin=0, vmax=top
        )
        for line in panel.overrides.get("mesh.roads", []):
            axes.plot(*np.transpose(line), color="steelblue", linewidth=0.5)
        axes.set(
            aspect="equal", xticks=[], yticks=[], xlim=(x.min(), x.max()), ylim=(y.min(), y.max())
        )
        axes.set_title(panel.title, fontsize=10)
    extend = "max" if max(map(np.max, fields)) > top else "neither"
    figure.colorbar(image, ax=every_axes, shrink=0.85, extend=extend, label="per km²")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    warnings.simplefilter("always")
    for picture in PICTURES:
        if picture.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            draw(picture(), IMAGES / f"movement-{picture.__name__}.png")
