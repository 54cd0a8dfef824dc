"""Colours, colour scales and headings."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from epifield._figures import literal
from spatial._figures.renderer import LOWEST

INK, FAINT, ROAD, BLANK, ACCENT = "#22252b", "#7b7f87", "#27445c", "#e9e7e2", "#c0304a"
BARRIER, ZONE = "#0a8f9e", "#7b7f87a0"
HEAT = LinearSegmentedColormap.from_list(
    "heat", ["#f6f1e4", "#fbd98a", "#f7a14f", "#e55c3c", "#b82549", "#6d1757"]
)
TIMING = LinearSegmentedColormap.from_list(
    "timing", ["#8c1d4f", "#de5340", "#f8ad58", "#f3e79b", "#8fcfb0", "#4a90b8"]
)
# The share of a colour scale that land other than islets should use.
_LEAST_USED = 0.75


@dataclass(frozen=True)
class Scale:
    """Colours for the values from `low` to `high`. `missing` says what NaN stands for.

    `on_islets` is the greatest value, if that lies on an islet and was left above the scale.
    """

    label: str
    low: float
    high: float
    colours: Colormap | str
    percent: bool = False
    missing: str = "no value"
    on_islets: float | None = None

    @classmethod
    def spanning(
        cls,
        label: str,
        fields: Iterable[NDArray[Any]],
        colours: Colormap | str = HEAT,
        percent: bool = False,
        missing: str = "no value",
    ) -> Scale:
        """Return the scale from zero to all finite values of the fields."""
        low = high = 0.0
        for field in fields:
            finite = field[np.isfinite(field)]
            low, high = float(finite.min(initial=low)), float(finite.max(initial=high))
        return cls(label, low, high if high - low > 1e-200 else low + 1, colours, percent, missing)

    def for_mainland(self, fields: Iterable[NDArray[Any]], islets: NDArray[np.bool_]) -> Scale:
        """Return this scale, lowered if only the nodes of `islets` need its upper part."""
        high = max(float(np.fmax.reduce(field[~islets], initial=0.0)) for field in fields)
        if 0 < high < _LEAST_USED * self.high:
            return replace(self, high=high, on_islets=self.high)
        return self

    def fractions(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.clip((values - self.low) / (self.high - self.low), 0, 1)

    def palette(self) -> NDArray[np.uint8]:
        """Return the RGBA colour of each level of a painter's image."""
        ramp = colormaps.get_cmap(self.colours)(np.linspace(0, 1, 256 - LOWEST))
        return np.round(255 * np.vstack([to_rgba_array(["white", BLANK]), ramp])).astype(np.uint8)

    def format_axis(self, axis: Axis) -> None:
        if self.percent:
            axis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")

    def draw_bar(self, axes: Axes) -> None:
        bar = axes.figure.colorbar(
            ScalarMappable(Normalize(self.low, self.high), self.colours),
            cax=axes,
            orientation="horizontal",
            extend="neither" if self.on_islets is None else "max",
            ticks=MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]),
        )
        self.format_axis(axes.xaxis)
        label = self.label
        if self.on_islets is not None:
            top = f"{100 * self.on_islets:.3g}%" if self.percent else f"{self.on_islets:.3g}"
            label += f"; up to {top} on islets"
        bar.set_label(literal(label), color=INK, size=10)
        bar.outline.set_visible(False)  # type: ignore[operator]
        axes.tick_params(labelsize=9, length=2, colors=INK)


@contextmanager
def any_script() -> Iterator[None]:
    """A letter that the font lacks is drawn as a box, which needs no warning for each use."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from font")
        yield


def heading(title: str, figure: Figure) -> str:
    """Return a user's title, broken to the width of the figure."""
    lines = textwrap.wrap(title, int(10 * figure.get_figwidth()), max_lines=2, placeholder=" …")
    return literal("\n".join(lines))


def short(name: str, most: int = 26) -> str:
    name = " ".join(name.split())
    return literal(name if len(name) <= most else name[: most - 1] + "…")


def tidy(axes: Axes, x: str = "", y: str = "") -> None:
    """Give a chart its labels and a light frame."""
    axes.set(xlabel=literal(x), ylabel=literal(y), axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(FAINT)
    axes.tick_params(color=FAINT, labelsize=9)
    axes.grid(color=BLANK)


def moment(time: float, unit: str) -> str:
    return f"t = {time:.4g} {unit}".rstrip()


def in_unit(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit})" if unit else quantity
