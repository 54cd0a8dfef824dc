"""The files that a mesh is made from."""

from pathlib import Path
from typing import Self

from meshes._linked import linked_files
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
    """Return every file that building the mesh reads, a VRT's tiles and bundled data included."""
    return sorted({path for file in _sources(spec) for path in files_read(file)})


def named_files(spec: MeshSpec) -> list[Path]:
    """Return the files that the keys name, and those of the same name beside them."""
    return sorted({p for file in _sources(spec) for p in _with_side_files(file) if p.is_file()})


def files_read(path: Path) -> list[Path]:
    """Return a file, its side files and all that it refers to, in the order of reference."""
    files: dict[Path, Path] = {}
    sources, seen = [path], {path.resolve()}
    for source in sources:
        for file in _with_side_files(source):
            files.setdefault(file.resolve(), file)
        for linked in linked_files(source):
            if linked.resolve() not in seen:
                seen.add(linked.resolve())
                sources.append(linked)
    return [file for file in files.values() if file.is_file()]


class FileContent(str):
    """The digest of a file, followed by that of the files it refers to, if there are any.

    A checkpoint may hold the first alone. It cannot tell of the others, and counts as equal.
    """

    _JOINT = " with "

    @classmethod
    def of(cls, own: str, linked: str | None) -> Self:
        return cls(own + cls._JOINT + linked if linked else own)

    def __eq__(self, other: object) -> bool:
        return str(other) in (str(self), str(self).partition(self._JOINT)[0])

    def __ne__(self, other: object) -> bool:
        return not self == other


def _sources(spec: MeshSpec) -> list[Path]:
    sources: list[object] = [spec, spec.boundary, spec.districts, spec.zones, spec.population]
    sources += [spec.roads, spec.barriers, spec.towns]
    sources.append(follow := getattr(spec.population, "follow", None))
    named = [path for source in sources if (path := getattr(source, "file", None))]
    if spec.country is not None or follow == "settlements":
        named.append(Path(__file__).parent / "data" / "countries.zip")
    return named


def _with_side_files(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(path.iterdir())
    endings = SIDE_FILES.get(path.suffix.lower(), ())
    return [path, *(path.with_name(path.stem + case) for e in endings for case in (e, e.upper()))]
