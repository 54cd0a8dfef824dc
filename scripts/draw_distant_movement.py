"""Redraw the manual's pictures of contact at a distance and of travel."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import spatial

IMAGES = Path(__file__).parents[1] / "docs" / "images"
ROAD, RIVER = [[0, 0], [100, 0]], [[48, -30], [48, 12]]
PLAIN: dict[str, Any] = {
    "initial.I": "0.1 * exp(-((x - 30)^2 + y^2) / 8)",
    "mesh": {"shape": "rectangle", "bounds": [[0, 100], [-30, 30]], "size": 1.0},
    "front": None,
    "time.end": 5,
    "reach": 1.5,
}
KERNELS: dict[str, dict[str, Any]] = {
    "A reach": {},
    "Longer along a road": {
        "mesh.roads": [ROAD],
        "mesh.road_width": 4,
        "contacts.I_near.reach": {"along": 8, "across": "reach", "direction": "roads"},
    },
    "Stopped by a barrier": {"mesh.barriers": [RIVER], "time.end": 8},
}
JOURNEYS: dict[str, dict[str, Any]] = {
    "No travel": {"commuting": 0},
    "Commuting": {},
    "Migration": {"travel.ferries.kind": "migration", "contacts": None}
    | {"parameters.force": "contact * I / N"},
}


def draw(name: str, example: str, runs: dict[str, dict[str, Any]], common: dict[str, Any]) -> None:
    figure, panels = plt.subplots(1, len(runs), figsize=(10, 2.3), layout="constrained")
    for axes, (title, changes) in zip(panels, runs.items(), strict=True):
        results = spatial.Simulation(example, common | changes).run()
        frame, (x, y) = results.frame(), results.points.T[:2]
        share = 1 - frame["S"] / (frame["S"] + frame["I"] + frame["R"])
        levels = np.linspace(0, 1, 11)
        filled = axes.tricontourf(x, y, results.cells, share, levels=levels, cmap="YlOrRd")
        for line in [*changes.get("mesh.roads", []), *changes.get("mesh.barriers", [])]:
            axes.plot(*np.transpose(line), color="black", linewidth=1)
        axes.set(title=title, aspect="equal", xticks=[], yticks=[])
    figure.colorbar(filled, ax=panels, label="share ever infected", shrink=0.8)
    figure.savefig(IMAGES / name, dpi=90)


if __name__ == "__main__":
    draw("movement-contact.png", "kendall-front", KERNELS, PLAIN)
    draw("movement-travel.png", "islands", JOURNEYS, {})
