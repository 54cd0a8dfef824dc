"""The page that holds one or more maps, with a heading, a colour bar and a legend."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from epifield._figures import new_figure
from spatial._figures.basemap import draw_basemap, has_axes
from spatial._figures.painter import Painter
from spatial._figures.style import BLANK, INK, Scale, heading

_GAP, _CAPTION, _FOOT, _LEAST_WIDTH = 0.15, 0.32, 0.85, 6.5


class Sheet:
    """All lengths are inches. The layout is fixed, so that names can be placed as they are drawn.

    Attributes:
        maps: The axes of each map, with all but the field drawn.
    """

    def __init__(self, painter: Painter, count: int, title: str, large_town: float) -> None:
        aspect = painter.size[0] / painter.size[1]
        columns = min(range(1, count + 1), key=lambda n: _awkwardness(n, count, aspect))
        rows = -(-count // columns)
        ticks = 0.55 if has_axes(painter) else 0.0
        widest, tallest = (7.4, 6.6) if count == 1 else (12.0, max(8.0, 2.0 * rows))
        width = min(widest / columns, tallest / rows * aspect)
        cell = np.array([width + ticks + _GAP, width / aspect + 0.7 * ticks + _CAPTION])
        page = max(columns * cell[0] + _GAP, _LEAST_WIDTH)
        self.figure = new_figure(page)
        self.figure.set_layout_engine("none")
        title = heading(title, self.figure)
        head = 0.15 + 0.24 * len(title.splitlines())
        self.figure.set_figheight(_FOOT + rows * cell[1] + head)
        top = 1 - 0.12 / self.figure.get_figheight()
        self.figure.suptitle(title, y=top, size=12, color=INK)
        self.maps: list[Axes] = []
        self._entries: list[Artist] = []
        for number in range(count):
            row, column = divmod(number, columns)
            left = (page - columns * cell[0] + _GAP) / 2 + column * cell[0] + ticks
            bottom = _FOOT + (rows - 1 - row) * cell[1] + 0.7 * ticks
            self.maps.append(self._axes(left, bottom, width, width / aspect))
            names = 16 if count == 1 else 10
            self._entries = draw_basemap(self.maps[-1], painter, names, large_town)

    def add_key(self, scale: Scale, any_missing: bool) -> None:
        page = self.figure.get_figwidth()
        entries = self._entries + [Patch(color=BLANK, label=scale.missing)] * any_missing
        length = min(0.5 * page, 4.5)
        left = (page - length) / 2 - (0.9 if entries else 0)
        scale.draw_bar(self._axes(left, 0.55, length, 0.13))
        if entries:
            self.figure.legend(
                handles=entries,
                loc="center left",
                bbox_to_anchor=(left + length + 0.3, 0.47),
                bbox_transform=self.figure.dpi_scale_trans,
                frameon=False,
                fontsize=9,
                labelspacing=0.3,
            )

    def _axes(self, left: float, bottom: float, width: float, height: float) -> Axes:
        across, up = self.figure.get_size_inches()
        return self.figure.add_axes((left / across, bottom / up, width / across, height / up))


def _awkwardness(columns: int, count: int, aspect: float) -> float:
    """Prefer a page half as wide again as it is high, with no empty place."""
    rows = -(-count // columns)
    return abs(np.log(columns * aspect / rows / 1.5)) + 0.4 * (rows * columns - count)
