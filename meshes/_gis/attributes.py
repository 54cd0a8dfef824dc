"""One layer through GDAL, with the text of its attributes in the right encoding."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._encodings import WESTERN, is_utf8, is_western, unknown_encoding, western_note
from epifield._errors import InputError
from meshes._gis.datasets import Dataset
from meshes._notes import Notes, counted
from meshes._sources import Layer

# Each byte is one character in it, so the file's own bytes can be had back.
_BYTEWISE = "ISO-8859-1"
_SLOW_TO_OPEN = (".osm", ".pbf", ".gml", ".kml", ".kmz")


@dataclass(frozen=True)
class RawLayer:
    """`shapes` are WKB; `garbled` holds a refusal for each attribute in an unknown encoding."""

    crs: str | None
    shapes: NDArray[np.object_]
    attributes: dict[str, NDArray[Any]]
    garbled: dict[str, str] = field(default_factory=dict)


def read_layer(source: Layer, dataset: Dataset, layer: str | int, notes: Notes) -> RawLayer:
    import pyogrio

    def read(encoding: str | None) -> RawLayer:
        meta, _, shapes, columns = pyogrio.raw.read(dataset, layer=layer, encoding=encoding)
        return RawLayer(meta["crs"], shapes, dict(zip(meta["fields"], columns, strict=True)))

    def as_declared() -> RawLayer | None:
        try:
            return read(None)
        except UnicodeError:
            return None

    records = _shapefile_records(dataset, layer)
    if records is None and (declared := as_declared()):
        return declared
    raw = read(_BYTEWISE)
    if records is not None and (lost := records - len(raw.shapes)) > 0:
        notes.append(
            f"{source.file.name}: left out {counted(lost, 'feature')} that its .dbf file lacks "
            "or marks as deleted."
        )
    return _decoded(raw, source, as_declared, notes)


def _shapefile_records(dataset: Dataset, layer: str | int) -> int | None:
    import pyogrio

    if isinstance(dataset, bytes) or dataset.lower().endswith(_SLOW_TO_OPEN):
        return None
    info = pyogrio.read_info(dataset, layer=layer, encoding=_BYTEWISE)
    return info["features"] if info["driver"] == "ESRI Shapefile" else None


def _decoded(
    raw: RawLayer, source: Layer, as_declared: Callable[[], RawLayer | None], notes: Notes
) -> RawLayer:
    """Trust the user, then valid UTF-8, then a declared code page, then Western-looking text.

    Many programs write UTF-8 and declare nothing, or leave Latin-1 declared whatever they write.
    """
    if source.encoding is not None:
        try:
            return _recoded(raw, source.encoding, "strict")
        except UnicodeError:
            raise InputError(
                f"{source.file}: its attributes are not in the encoding '{source.encoding}'."
            ) from None
    columns = {name: _beyond_ascii(name, values) for name, values in raw.attributes.items()}
    texts = [text for column in columns.values() for text in column]
    if not texts or _are_utf8(texts):
        return _recoded(raw, "utf-8", "strict")
    western = _recoded(raw, WESTERN, "replace")
    declared = as_declared()
    if declared and _texts(declared) not in (_texts(raw), _texts(western)):
        return declared
    garbled = {
        name: unknown_encoding(content, f"{source.file}, attribute '{name}'")
        for name, content in zip(western.attributes, map(b"\n".join, columns.values()), strict=True)
        if not is_western(content)
    }
    if not garbled:
        notes.append(western_note(b"\n".join(texts), source.file.name))
    return replace(western, garbled=garbled)


def _beyond_ascii(name: str, values: NDArray[Any]) -> list[bytes]:
    texts = [name, *values] if values.dtype == object else [name]
    return [t.encode(_BYTEWISE) for t in texts if isinstance(t, str) and not t.isascii()]


def _are_utf8(texts: list[bytes]) -> bool:
    """A field's width may cut its last letter short, as if it were a Western accent."""
    try:
        whole = [_decode(text, "utf-8", "strict") for text in texts]
    except UnicodeError:
        return False
    return all(map(is_utf8, texts)) or not all(text.isascii() for text in whole)


def _decode(content: bytes, encoding: str, errors: str) -> str:
    """Decode all but a last letter that is cut short."""
    return codecs.getincrementaldecoder(encoding)(errors).decode(content, final=False)


def _recoded(raw: RawLayer, encoding: str, errors: str) -> RawLayer:
    def recode(value: Any) -> Any:
        is_text = isinstance(value, str)
        return _decode(value.encode(_BYTEWISE), encoding, errors) if is_text else value

    attributes = {
        recode(name): np.frompyfunc(recode, 1, 1)(values) if values.dtype == object else values
        for name, values in raw.attributes.items()
    }
    return replace(raw, attributes=attributes)


def _texts(layer: RawLayer) -> list[str]:
    columns = (values for values in layer.attributes.values() if values.dtype == object)
    return [*layer.attributes, *(v for values in columns for v in values if isinstance(v, str))]
