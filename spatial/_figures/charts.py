"""The cases of each run of a study: bars, or curves along a sweep."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib import colormaps
from matplotlib.figure import Figure

from epifield._figures import literal, new_figure, save_figure
from spatial._figures.style import ACCENT, FAINT, INK, heading, short, tidy

Row = Mapping[str, Any]
_MOST_BARS, _MOST_NAMED_CURVES = 40, 12


def draw_cases(
    path: Path, rows: Sequence[Row], swept: Sequence[str], title: str, unit: str = "people"
) -> None:
    """The first row is the baseline. `swept` names the columns that a sweep set."""
    along = max(swept, key=lambda key: len({row[key] for row in rows}), default=None)
    numeric = along is not None and all(isinstance(row[along], int | float) for row in rows[1:])
    figure = _curves(rows, along, swept, unit) if along and numeric else _bars(rows, unit)
    figure.suptitle(heading(title, figure), color=INK)
    save_figure(figure, path)


def _bars(rows: Sequence[Row], unit: str) -> Figure:
    rows = rows[:: -(-len(rows) // _MOST_BARS)]
    figure = new_figure(8, 1.3 + 0.33 * len(rows))
    axes = figure.add_subplot()
    colours = [FAINT] + [ACCENT] * (len(rows) - 1)
    bars = axes.barh(range(len(rows)), [row["cases"] for row in rows], 0.65, color=colours)
    changes = [f"{0 - (row['share_averted'] or 0):+.1%}" for row in rows[1:]]
    axes.bar_label(bars, ["", *changes], padding=3, size=9, color=INK)
    axes.set_yticks(range(len(rows)), [short(row["variant"], 44) for row in rows])
    axes.invert_yaxis()
    axes.margins(x=0.1)
    tidy(axes, f"cases ({unit}), and their change from the first")
    axes.grid(False, axis="y")
    return figure


def _curves(rows: Sequence[Row], along: str, swept: Sequence[str], unit: str) -> Figure:
    curves: dict[str, list[tuple[float, float]]] = {}
    for row in (row for row in rows if isinstance(row[along], int | float)):
        others = [f"{key.removeprefix('parameters.')}={row[key]}" for key in swept if key != along]
        curves.setdefault(", ".join(others), []).append((row[along], row["cases"]))
    figure = new_figure(8, 4.5)
    axes = figure.add_subplot()
    axes.axhline(rows[0]["cases"], color=FAINT, ls="--", label=short(rows[0]["variant"], 40))
    for number, (name, points) in enumerate(curves.items()):
        colour = colormaps["viridis"](0.9 * number / len(curves))
        named = name and number % -(-len(curves) // _MOST_NAMED_CURVES) == 0
        x, cases = zip(*sorted(points), strict=True)
        axes.plot(x, cases, ".-", color=colour, label=literal(name) if named else None)
    tidy(axes, along.removeprefix("parameters."), f"cases ({unit})")
    axes.set_ylim(bottom=0)
    figure.legend(loc="outside right center", frameon=False)
    return figure
