"""How well PROJ knows the shift from a file's datum to WGS 84."""

import warnings

import numpy as np
from pyproj import CRS
from pyproj.transformer import AreaOfInterest, TransformerGroup

from meshes._notes import Notes
from meshes._projection import DEGREES, convert

# In metres. Shifts between modern datums are known to 4 m or better.
_ROUGH = 5.0


def note_rough_shift(source: str, plane_crs: str, label: str, notes: Notes) -> None:
    """Judge the best shift that can be made at the centre of the region."""
    datum = CRS(source).geodetic_crs
    if datum is None or datum.name == "WGS 84":
        return
    longitude, latitude = convert(plane_crs, DEGREES, np.zeros((1, 2)))[0]
    centre = AreaOfInterest(longitude, latitude, longitude, latitude)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the missing grid, which the note names
        shifts = TransformerGroup(source, DEGREES, always_xy=True, area_of_interest=centre)
    best = shifts.transformers[0] if shifts.transformers else None
    if best is None or "ballpark" in best.description.lower():
        quality = "is not known here, so none was made: places may be off by hundreds of metres"
    elif best.accuracy > _ROUGH or (best.accuracy > 0 and not shifts.best_available):
        quality = f"is good to about {best.accuracy:g} m"
    else:
        return
    text = f"{label}: the shift from its datum ({datum.name}) to WGS 84 {quality}."
    if not shifts.best_available:
        grids = [g.short_name for g in shifts.unavailable_operations[0].grids if not g.available]
        text += f" A better one needs PROJ's grid {', '.join(grids)}, which is not installed."
    if text not in notes:
        notes.append(text)
