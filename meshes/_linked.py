"""The other files that GDAL reads for a file, such as a VRT's tiles. GDAL is imported late."""

import re
from pathlib import Path
from xml.etree import ElementTree

# Neither rasters nor VRTs: asking GDAL about them would only cost its import.
_SELF_CONTAINED = {
    *(".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".msh", ".geo", ".zip", ".osm", ".pbf"),
    *(".json", ".geojson", ".topojson", ".kml", ".kmz", ".fgb", ".shp", ".tab", ".mif", ".gml"),
}
_VECTOR_VRT = b"<OGRVRTDataSource"
_HEADER_BYTES = 1024
# What GDAL puts before a path: a virtual file system, or a driver, as in NETCDF:"a.nc":pop.
_PREFIX = re.compile(r'(/vsi(zip|gzip|tar)/\{?|vrt://|\w+:"?)+')


def linked_files(path: Path) -> list[Path]:
    """Return the local files and folders that one file refers to itself."""
    try:
        if not path.is_file() or path.suffix.lower() in _SELF_CONTAINED:
            return []
        with path.open("rb") as file:
            is_vector = _VECTOR_VRT in file.read(_HEADER_BYTES)
        return _vector_sources(path) if is_vector else _raster_files(path)
    except (OSError, ValueError, ElementTree.ParseError):
        return []  # Its reader says what is wrong with it.


def _raster_files(path: Path) -> list[Path]:
    from meshes._gis.bands import open_dataset

    with open_dataset(path.absolute()) as dataset:
        # Overviews, which a viewer may add at any time, are never read.
        names = [name for name in dataset.files if not name.lower().endswith(".ovr")]
    return [file for name in names if (file := _local(name, Path()))]


def _vector_sources(path: Path) -> list[Path]:
    """pyogrio does not give GDAL's list of files, so a vector VRT is read here."""
    files = []
    for element in ElementTree.parse(path).iter():
        if element.tag.lower() == "srcdatasource":
            options = {key.lower(): value.lower() for key, value in element.attrib.items()}
            relative = options.get("relativetovrt", "0") not in ("0", "no", "false", "off")
            files.append(_local((element.text or "").strip(), path.parent if relative else Path()))
    return [file for file in files if file]


def _local(name: str, folder: Path) -> Path | None:
    """Return the file behind one of GDAL's names: for a member of a zip, the zip."""
    if name and (folder / name).exists():
        return folder / name
    prefix = _PREFIX.match(name)
    rest = name[prefix.end() :] if prefix else name
    starts = (folder / rest[: end.start()] for end in re.finditer(r'["/:?}]|$', rest))
    return next((start for start in starts if start.is_file()), None)
