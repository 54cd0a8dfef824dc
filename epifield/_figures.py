"""Charts with no display and no global state. Import this module only when drawing."""

import io
import warnings
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from epifield._files import write_atomically


def new_figure(width: float = 8.0, height: float = 5.0, automatic_layout: bool = True) -> Figure:
    """Return an empty figure; its size is in inches."""
    figure = Figure(
        figsize=(width, height), dpi=110, layout="constrained" if automatic_layout else None
    )
    FigureCanvasAgg(figure)
    return figure


def literal(name: str) -> str:
    """Keep a user's name as it is in a title or legend: `$` starts maths, `_` hides an entry."""
    escaped = name.replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def save_figure(figure: Figure, path: Path) -> None:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from font")
        figure.savefig(picture, format="png")
    write_atomically(path, picture.getvalue())
