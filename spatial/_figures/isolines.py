"""The isolines of several runs, at the same levels in all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm
from matplotlib.tri import Triangulation
from numpy.typing import NDArray

from epifield._figures import literal, save_figure
from spatial._domain.store import StoredMesh
from spatial._figures.basemap import draw_basemap
from spatial._figures.maps import draw_maps
from spatial._figures.painter import Painter
from spatial._figures.sheet import Sheet
from spatial._figures.style import HEAT, INK, Scale, short

Panel = tuple[str, StoredMesh, NDArray[np.float64]]
_LINES = 9
_EXTENTS = {1: "km", 2: "km²", 3: "km³"}


@dataclass(frozen=True)
class _Bands(Scale):
    """Levels in steps of 1, 2, 5, so that a small outbreak still shows beside a large one."""

    @property
    def levels(self) -> list[float]:
        top = math.ceil(math.log10(self.high))
        ladder = [size * 10.0**power for power in range(top - 5, top + 1) for size in (1, 2, 5)]
        last = next(k for k, level in enumerate(ladder) if level >= self.high * (1 - 1e-12))
        return [0.0, *ladder[last - _LINES : last + 1]]

    @property
    def shading(self) -> ScalarMappable:
        colours = colormaps.get_cmap(self.colours)
        return ScalarMappable(BoundaryNorm(self.levels, colours.N), colours)

    def draw_bar(self, axes: Axes) -> None:
        bar = axes.figure.colorbar(self.shading, cax=axes, orientation="horizontal")
        names = [f"{100 * at:g}%" if self.percent else f"{at:g}" for at in self.levels]
        bar.set_ticks(self.levels, labels=names, size=7)
        bar.set_label(literal(self.label), color=INK, size=10)


def draw_isolines(
    path: Path, panels: Sequence[Panel], field: str, title: str, unit: str | None = "people"
) -> list[str]:
    """Save the panels in one PNG, and return any warnings. Lines and solids have no isolines.

    A field with no `unit` is a share.
    """
    first = panels[0][1]
    flat, percent = first.dimension == 2, unit is None
    label = field if percent else f"{field} ({unit} per {_EXTENTS[first.dimension]})"
    kept = [p for p in panels if (p[1].dimension == 2 if flat else p[1].path == first.path)]
    warnings = [f"{path.name} leaves out the runs on other meshes."] * (len(kept) < len(panels))
    scale = (_Bands if flat else Scale).spanning(label, [v for *_, v in kept], HEAT, percent)
    with Painter(first) as painter:
        if not isinstance(scale, _Bands):
            plain = [(caption, values) for caption, _, values in kept]
            return warnings + draw_maps(path, painter, plain, scale, title)
        sheet = Sheet(painter, len(kept), title, 0.0)
    for axes, (caption, stored, values) in zip(sheet.maps, kept, strict=True):
        if stored.path != first.path:
            axes.clear()
            with Painter(stored) as painter:
                draw_basemap(axes, painter, 8, 0.0)
            axes.set_aspect("equal")
        _draw_panel(axes, stored, values, scale)
        axes.set_title(short(caption, 70), size=9.5, color=INK, y=1, pad=3)
    sheet.add_key(scale, any_missing=False)
    save_figure(sheet.figure, path)
    return warnings


def _draw_panel(axes: Axes, stored: StoredMesh, values: NDArray[np.float64], scale: _Bands) -> None:
    points = stored.array("points")
    mesh = Triangulation(points[:, 0], points[:, 1], stored.array("cells"))
    shading, levels = scale.shading, scale.levels
    # The top level may lie a rounding error below the highest value.
    values = np.minimum(values, levels[-1])
    axes.tricontourf(mesh, values, levels, cmap=shading.cmap, norm=shading.norm, zorder=0)
    if crossed := [level for level in levels if values.min() < level < values.max()]:
        axes.tricontour(mesh, values, crossed, colors=INK, linewidths=0.35, zorder=1)
