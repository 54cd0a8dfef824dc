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
    axes.barh(range(len(rows)), [row["cases"] for row in rows], 0.65, color=colours)
    label = f"cases ({unit}), and their change from the first"
    ends = [row["cases"] for row in rows]
    if has_intervals := "cases_low" in rows[0]:
        lows, highs = ([row[f"cases_{end}"] for row in rows] for end in ("low", "high"))
        axes.hlines(range(len(rows)), lows, highs, color=INK, lw=1.2)
        label, ends = f"{label}, with 90% intervals", list(map(max, ends, highs))
    for number, row in enumerate(rows[1:], start=1):
        place: Any = {"xytext": (3, 0), "textcoords": "offset points", "va": "center"}
        axes.annotate(_change(row), (ends[number], number), size=9, color=INK, **place)
    axes.set_yticks(range(len(rows)), [short(row["variant"], 44) for row in rows])
    axes.invert_yaxis()
    axes.margins(x=0.4 if has_intervals else 0.1)
    tidy(axes, label)
    axes.grid(False, axis="y")
    return figure


def _change(row: Row) -> str:
    text = f"{0 - (row['share_averted'] or 0):+.1%}"
    if row.get("share_averted_low") is None:
        return text
    return f"{text} ({0 - row['share_averted_high']:+.1%} to {0 - row['share_averted_low']:+.1%})"


def _curves(rows: Sequence[Row], along: str, swept: Sequence[str], unit: str) -> Figure:
    curves: dict[str, list[Row]] = {}
    for row in (row for row in rows if isinstance(row[along], int | float)):
        others = [f"{key.removeprefix('parameters.')}={row[key]}" for key in swept if key != along]
        curves.setdefault(", ".join(others), []).append(row)
    figure = new_figure(8, 4.5)
    axes = figure.add_subplot()
    if has_intervals := "cases_low" in rows[0]:
        axes.axhspan(rows[0]["cases_low"], rows[0]["cases_high"], color=FAINT, alpha=0.2, lw=0)
    axes.axhline(rows[0]["cases"], color=FAINT, ls="--", label=short(rows[0]["variant"], 40))
    for number, (name, points) in enumerate(curves.items()):
        colour = colormaps["viridis"](0.9 * number / len(curves))
        named = name and number % -(-len(curves) // _MOST_NAMED_CURVES) == 0
        points.sort(key=lambda row: row[along])
        x, cases = ([row[key] for row in points] for key in (along, "cases"))
        if has_intervals:
            lows, highs = ([row[f"cases_{end}"] for row in points] for end in ("low", "high"))
            axes.fill_between(x, lows, highs, color=colour, alpha=0.2, lw=0)
        axes.plot(x, cases, ".-", color=colour, label=literal(name) if named else None)
    label = f"cases ({unit}), with 90% intervals" if has_intervals else f"cases ({unit})"
    tidy(axes, along.removeprefix("parameters."), label)
    axes.set_ylim(bottom=0)
    figure.legend(loc="outside right center", frameon=False)
    return figure
