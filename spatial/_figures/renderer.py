"""The program that renders fields with PyVista, for `painter.Painter`.

It reads pickles from its standard input: a mesh in pixel coordinates, then any number of fields
scaled to [0, 1]. It answers each field with an image of levels. It imports nothing of epifield.
"""

import os
import pickle
from typing import Any

import numpy as np
from numpy.typing import NDArray

OUTSIDE, MISSING, LOWEST = 0, 1, 2
"""Levels of an image: off the mesh, NaN, and the value 0. The value 1 is level 255."""


def serve() -> None:
    # Graphics drivers print what they please, so the answers get a descriptor of their own.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    requests = os.fdopen(0, "rb")
    import pyvista

    plotter: Any = pyvista.Plotter(off_screen=True, lighting="none")
    points, cells, size = pickle.load(requests)
    flat = cells.shape[1] == 3
    mesh: Any = (
        pyvista.PolyData.from_regular_faces(points, cells)
        if flat
        else pyvista.UnstructuredGrid({pyvista.CellType.TETRA: cells}, points)
    )
    shown: Any = None
    while requests.peek(1):
        mesh.point_data["value"] = pickle.load(requests)
        surface = mesh if flat else mesh.slice("z", origin=(0, 0, 0))
        if shown is None:
            shown = surface
            _set_up(plotter, shown, size)
        elif not flat:
            shown.point_data["value"] = surface.point_data["value"]
        shown.point_data.set_scalars(shown.point_data["value"], "value")
        plotter.render()
        image: NDArray[np.uint8] = plotter.screenshot(None)
        pickle.dump(np.ascontiguousarray(image[..., 0]), answers)
        answers.flush()


def _set_up(plotter: Any, surface: Any, size: tuple[int, int]) -> None:
    import pyvista

    levels = np.arange(LOWEST, 256, dtype=np.uint8)
    greys = np.column_stack([levels, levels, levels, np.full_like(levels, 255)])
    table = pyvista.LookupTable(values=greys, scalar_range=(0, 1), nan_color=[MISSING] * 3)
    plotter.window_size = list(size)
    plotter.set_background([OUTSIDE] * 3)
    plotter.disable_anti_aliasing()
    plotter.add_mesh(surface, scalars="value", cmap=table, lighting=False, show_scalar_bar=False)
    x, y = size[0] / 2, size[1] / 2
    plotter.camera_position = [(x, y, 1000), (x, y, 0), (0, 1, 0)]
    plotter.camera.parallel_projection = True
    plotter.camera.parallel_scale = y
    plotter.camera.clipping_range = (500, 1500)


if __name__ == "__main__":
    serve()
