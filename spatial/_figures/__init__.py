"""Pictures of a results folder, and what ParaView lays over the fields.

matplotlib is imported only when a picture is drawn. For maps of other fields see `maps.draw_maps`.
"""

from epifield._results import ResultsFolder
from spatial._domain.store import StoredMesh
from spatial._figures.overlays import write_overlays
from spatial._scenario.model import ParsedModel

__all__ = ["draw_figures", "write_overlays"]


def draw_figures(folder: ResultsFolder, stored: StoredMesh, model: ParsedModel) -> list[str]:
    """Draw the curves, maps and animation of a finished run, and return any warnings."""
    from spatial._figures.painter import Painter

    # The painter starts up while matplotlib loads and the curves are drawn.
    with Painter(stored) as painter:
        from spatial._figures.gallery import draw_gallery

        return draw_gallery(folder, painter, model)
