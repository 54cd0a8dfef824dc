"""`criterion.png`: where infection outruns care."""

from matplotlib.colors import LinearSegmentedColormap

from epifield._results import Results, ResultsFolder
from spatial._domain.store import StoredMesh
from spatial._figures.maps import draw_maps
from spatial._figures.painter import Painter
from spatial._figures.style import Scale
from spatial._scenario.schema import Scenario

# The sign is what matters, so the colour jumps at zero.
_SIGNED = LinearSegmentedColormap.from_list(
    "signed", [(0, "#1d4f8c"), (0.5, "#cfe2f3"), (0.5, "#fbd5c3"), (1, "#a3152c")]
)


def draw_criterion(
    folder: ResultsFolder, stored: StoredMesh, name: str, scenario: Scenario
) -> list[str]:
    """Return any warnings."""
    growth = Results(folder.path).frame()["local_growth"]
    reach = float(abs(growth).max()) or 1.0
    unit = scenario.time.unit.removesuffix("s") or "unit of time"
    scale = Scale(f"{name} (per {unit})", -reach, reach, _SIGNED)
    # Values next to zero are drawn a hair from it, or a pixel's rounding would pick their side.
    hair = reach / 100
    sided = growth.clip(min=hair) * (growth > 0) + growth.clip(max=-hair) * (growth <= 0)
    panels = [("Red where infection outruns care", growth if stored.dimension == 1 else sided)]
    path, large = folder.file("criterion.png"), scenario.output.large_town
    with Painter(stored) as painter:
        return draw_maps(path, painter, panels, scale, scenario.title, large)
