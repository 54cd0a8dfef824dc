"""What the exports to GIS share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pyproj import CRS

from epifield._errors import InputError
from epifield._files import replacing
from epifield._results.geography import Geography
from epifield._results.layout import dimension_of, frame_number
from epifield._results.source import Source

SOFTWARE = "epifield"
_METRES_IN_A_KM = 1000.0


def map_geography(source: Source, product: str) -> Geography:
    """Return the geography of results that can lie on a map, and refuse any others."""
    if source.axis != "x":
        raise InputError(
            f"{source.label}: a {product} needs a map, and this model is in {source.axis}. "
            "Use to_pandas or to_xarray."
        )
    frame_number(source, 0)
    if (dimension := dimension_of(source)) != 2:
        raise InputError(
            f"{source.label}: a {product} needs a mesh in two dimensions, and this one has "
            f"{dimension}. Use to_pyvista or to_xarray."
        )
    if source.geography is None:
        raise InputError(
            f"{source.label}: does not record its projection and places, which a {product} "
            "needs. Run the command again with this release."
        )
    return source.geography


def export_crs(geography: Geography) -> tuple[str | None, float]:
    """Return the mesh's projection in metres, which GIS programs expect, and its units in a km.

    The plane has no projection, and stays in km.
    """
    if geography.crs is None:
        return None, 1.0
    description = CRS(geography.crs).to_json_dict()
    description["name"] = "epifield's equal-area projection"
    for axis in description["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    return CRS.from_json_dict(description).to_wkt(), _METRES_IN_A_KM


@contextmanager
def exporting(
    path: Path, suffixes: tuple[str, ...], is_ours: Callable[[Path], bool]
) -> Iterator[Path]:
    """Give a draft that will take the place of `path`, unless someone else's file is there."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name should end in {' or '.join(suffixes)}.")
    if path.exists() and not (path.is_file() and is_ours(path)):
        raise InputError(
            f"{path}: holds what epifield did not write, and will not be replaced. "
            "Move it, or choose another name."
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.touch()  # Python says more plainly than GDAL why a file cannot be made
            draft.unlink()
            yield draft
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
