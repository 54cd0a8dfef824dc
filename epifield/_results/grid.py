"""The mesh as PyVista has it."""

from typing import Any

import pyvista
from numpy.typing import NDArray

from epifield._results.layout import frame_number
from epifield._results.source import Source

_CELL_TYPES = {2: pyvista.CellType.LINE, 3: pyvista.CellType.TRIANGLE, 4: pyvista.CellType.TETRA}


def bare_grid(points: NDArray[Any], cells: NDArray[Any]) -> pyvista.UnstructuredGrid:
    return pyvista.UnstructuredGrid({_CELL_TYPES[cells.shape[1]]: cells.copy()}, points.copy())


def grid_with_fields(source: Source, frame: int) -> pyvista.UnstructuredGrid:
    number = frame_number(source, frame)
    grid = bare_grid(*source.mesh)
    for name, values in source.frame(number).items():
        grid.point_data[name] = values
    grid.field_data["time"] = [source.times[number]]
    geography = source.geography
    if geography and geography.cell_zone is not None:
        grid.cell_data.set_array(geography.cell_zone, "zone", deep_copy=True)
        grid.user_dict["zones"] = list(geography.zones)
    return grid
