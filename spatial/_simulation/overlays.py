"""`overlays/` and `view.py`: border, roads, barriers and towns, and a script for ParaView.

The script is the same for every run. All that comes from the user is data, in `view.json`.
"""

import json
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from numpy.typing import NDArray

from epifield._files import replacing, write_atomically
from epifield._results import ResultsFolder
from spatial._domain.store import StoredMesh
from spatial._scenario.model import ParsedModel
from spatial._scenario.population_rows import PopulationRows

FORMAT_VERSION = 1
_CELL_TYPES = {1: "vertex", 2: "line", 3: "triangle"}
_AREAS = {1: "km", 2: "km²", 3: "km³"}


def main_field(
    model: ParsedModel, dimension: int, population: PopulationRows | None = None
) -> tuple[str, str]:
    """Return the field that tells most of a population, by default the main one, and its label."""
    system = model.system
    population = population or system.main
    if population.has_prevalence:
        label = f"prevalence in {population.name}" if system.others else "prevalence"
        return population.title("prevalence"), label
    name = min(
        population.compartments,
        key=lambda name: (name in system.on_lines, name not in system.infected),
    )
    extent = _AREAS[1 if name in system.on_lines else dimension]
    name = system.as_written([name])[0]
    return name, f"{name} ({population.unit} per {extent})"


def write_overlays(folder: ResultsFolder, stored: StoredMesh, model: ParsedModel) -> None:
    points = stored.array("points")
    if "border" in stored.boundary_tags:
        _write(folder, "border", points, stored.facets("border"), {})
    if stored.has("road_edges"):
        _write(folder, "roads", points, stored.array("road_edges"), {})
    if classes := stored.barrier_classes:
        edges = [stored.banks(name)[:, 0] for name in classes]
        by_edge = np.repeat(np.arange(len(classes)), [len(part) for part in edges])
        _write(folder, "barriers", points, np.vstack(edges), {}, {"class": [by_edge]})
    if towns := stored.towns:
        numbers = np.arange(len(towns))
        places = np.array([(town.x, town.y) for town in towns])
        people = np.array([town.population for town in towns], dtype=float)
        _write(folder, "towns", places, numbers[:, None], {"town": numbers, "population": people})
    scenario = model.scenario
    field, label = main_field(model, stored.dimension)
    view = {
        "format_version": FORMAT_VERSION,
        "field": field,
        "label": label,
        "dimension": stored.dimension,
        "time_unit": scenario.time.unit,
        "large_town": scenario.output.large_town,
        "barrier_classes": classes,
        "towns": [
            {"name": town.name, "x": town.x, "y": town.y, "population": town.population}
            for town in towns
        ],
    }
    write_atomically(folder.file("overlays/view.json"), json.dumps(view, indent=1) + "\n")
    write_atomically(folder.file("view.py"), Path(__file__).with_name("view.py").read_bytes())


def _write(
    folder: ResultsFolder,
    name: str,
    points: NDArray[Any],
    cells: NDArray[Any],
    point_data: dict[str, Any],
    cell_data: dict[str, Any] | None = None,
) -> None:
    used, renumbered = np.unique(cells, return_inverse=True)
    coordinates = np.pad(points[used], ((0, 0), (0, 3 - points.shape[1])))
    blocks: Any = [(_CELL_TYPES[cells.shape[1]], renumbered.reshape(cells.shape))]
    with replacing(folder.file(f"overlays/{name}.vtu")) as draft:
        meshio.write(
            draft, meshio.Mesh(coordinates, blocks, point_data, cell_data), file_format="vtu"
        )
