"""epifield's mesh, tensor and initial state, in files that the peers read."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield import load_results
from spatial._domain.store import StoredMesh, open_mesh


def export(results: Path, numbers: dict[str, Any], folder: Path) -> None:
    stored, start = open_mesh(results / "checkpoint/mesh.h5"), load_results(results).frame(0)
    points, cells = stored.array("points"), stored.array("cells").astype(np.int64)
    clockwise = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[clockwise] = cells[clockwise, ::-1]
    if stored.has("road_tensor"):
        strong = stored.array("road_tensor")
    else:
        c, s = np.cos(np.radians(numbers["angle"])), np.sin(np.radians(numbers["angle"]))
        strong = np.tile([c * c, c * s, s * s], (len(cells), 1))
    along, across = numbers["along"], numbers["across"]
    tensor = across * np.array([1, 0, 1]) + (along - across) * strong

    folder.mkdir(parents=True)
    np.savez(
        folder / "mesh.npz", points=points, cells=cells, tensor=tensor, S=start["S"], I=start["I"]
    )
    # Off the roads, in a lane or in a junction: adaptmesh keeps the edges between such regions.
    regions = np.round(strong[:, 0] + strong[:, 2]).astype(int)
    _write_freefem_mesh(folder / "mesh.msh", stored, cells, regions)
    with (folder / "fields.txt").open("w") as file:
        for values in (start["S"], start["I"], *tensor.T):
            # FreeFEM cannot read numbers below the normal range.
            print(len(values), file=file)
            print(*np.where(abs(values) < 1e-300, 0, values).tolist(), file=file)


def _write_freefem_mesh(
    path: Path, stored: StoredMesh, cells: NDArray[Any], regions: NDArray[Any]
) -> None:
    points, border = stored.array("points"), stored.facets("border")
    with path.open("w") as file:
        print(len(points), len(cells), len(border), file=file)
        np.savetxt(file, points, "%.17g %.17g 0")
        np.savetxt(file, np.column_stack([cells + 1, regions]), "%d")
        np.savetxt(file, border + 1, "%d %d 1")
