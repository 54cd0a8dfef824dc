"""The files that a mesh is made from."""

from pathlib import Path

from meshes._spec import MeshSpec

SIDE_FILES = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".tab": (".dat", ".map", ".id"),
    ".mif": (".mid",),
    ".gml": (".xsd",),
    ".gpkg": (".gpkg-wal",),
    ".tif": (".tfw", ".prj", ".tif.aux.xml", ".tif.msk"),
    ".tiff": (".tfw", ".prj", ".tiff.aux.xml", ".tiff.msk"),
    ".asc": (".prj",),
    ".bil": (".hdr", ".prj"),
}


def input_files(spec: MeshSpec) -> list[Path]:
    """Return every file that building the mesh reads, side files and bundled data included."""
    sources = (spec, spec.boundary, spec.roads, spec.towns, spec.zones, spec.population)
    sources += (spec.districts, spec.barriers)
    named = [path for source in sources if (path := getattr(source, "file", None))]
    if spec.country is not None:
        named.append(Path(__file__).parent / "data" / "countries.zip")
    return sorted({path for file in named for path in _with_side_files(file) if path.is_file()})


def _with_side_files(path: Path) -> list[Path]:
    if path.is_dir():
        return list(path.iterdir())
    endings = SIDE_FILES.get(path.suffix.lower(), ())
    return [path, *(path.with_name(path.stem + case) for e in endings for case in (e, e.upper()))]
