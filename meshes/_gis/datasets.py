"""What to hand to GDAL for a vector file: its path, the members of a zip, or its text."""

import re
import zipfile
import zlib
from pathlib import Path

from epifield._errors import InputError
from epifield._text import check_file, decode_text, read_text
from meshes._notes import Notes

MAX_BYTES = 2_000_000_000
MAX_JSON_BYTES = 500_000_000

_JSON_ENDINGS = (".json", ".geojson", ".topojson", ".geojsonl", ".geojsons")
_ZIPPED_ENDINGS = (".shp", ".gpkg", ".kml", ".gml", ".tab", ".mif", ".fgb", *_JSON_ENDINGS)
# GDAL's name for a file from its first byte on. pyogrio does not parse it as a URL.
_VERBATIM = "/vsisubfile/0,"

# A name for GDAL to open, or JSON in UTF-8, which is all that GDAL takes.
Dataset = str | bytes


def datasets_in(path: Path, encoding: str | None, notes: Notes) -> list[tuple[str, Dataset]]:
    """Return each dataset, after the stem of its file's name."""
    if path.is_dir():
        return [(path.stem, _gdal_name(path))]
    check_file(path, MAX_BYTES)
    if path.suffix.lower() in _JSON_ENDINGS:
        return [(path.stem, _buffer(read_text(path, MAX_JSON_BYTES, encoding, notes)))]
    if path.suffix.lower() != ".zip":
        return [(path.stem, _gdal_name(path))]
    datasets: list[tuple[str, Dataset]] = []
    root = f"/vsizip/{path.absolute()}"
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES / 1e9:g} GB.")
        for name in sorted(archive.namelist()):
            if name.startswith("__MACOSX"):
                continue
            if name.lower().endswith(_JSON_ENDINGS):
                text = decode_text(_unpacked(archive, name, path), path / name, encoding, notes)
                datasets.append((Path(name).stem, _buffer(text)))
            elif name.lower().endswith(_ZIPPED_ENDINGS):
                datasets.append((Path(name).stem, f"{root}/{name}"))
    return datasets or [(path.stem, root)]


def in_users_terms(message: str) -> str:
    """Take the names of GDAL's virtual files out of one of its messages."""
    return re.sub(r"/vsimem/\S+", "the file", message).replace(_VERBATIM, "")


def _gdal_name(path: Path) -> str:
    """pyogrio cuts a path at `!` and `;`, as it would a URL."""
    from pyogrio.util import vsi_path

    name = str(path.absolute())
    return name if vsi_path(name) == name else _VERBATIM + name


def _buffer(text: str) -> bytes:
    return text.strip().encode() or b" "


def _unpacked(archive: zipfile.ZipFile, name: str, path: Path) -> bytes:
    if archive.getinfo(name).file_size > MAX_JSON_BYTES:
        raise InputError(f"{path}: {name} is over the limit of {MAX_JSON_BYTES / 1e6:g} MB.")
    try:
        return archive.read(name)
    except (RuntimeError, EOFError, zlib.error):
        raise InputError(f"{path}: cannot unpack {name}. Unzip it yourself.") from None
