"""What GeoJSON holds, counted without GDAL, which passes over what it cannot read in silence."""

import json
import re
from dataclasses import dataclass
from typing import Any

_TYPE = re.compile(rb'("type"\s*:\s*")(feature|featurecollection)"', re.IGNORECASE)
_SPELLINGS = {b"feature": b"Feature", b"featurecollection": b"FeatureCollection"}
_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e,]*")


@dataclass(frozen=True)
class Census:
    features: int
    vertices: int


def respelled(content: bytes) -> bytes:
    """Return GeoJSON whose features are all of the type `Feature`, in that letter case."""
    if all(match[2] in _SPELLINGS.values() for match in _TYPE.finditer(content)):
        return content
    try:
        documents = _documents(content, json.JSONDecoder(strict=False))
    except (ValueError, RecursionError):
        return content
    for document in documents:
        for item in [document, *_members(document)]:
            kind = str(item.get("type")).lower().encode() if isinstance(item, dict) else b""
            if kind in _SPELLINGS:
                item["type"] = _SPELLINGS[kind].decode()
    return "\n".join(json.dumps(document) for document in documents).encode()


def census(content: bytes) -> Census:
    """Count features and vertices. For other kinds of JSON the counts are too low, not too high."""
    try:
        documents = _documents(content, json.JSONDecoder(object_hook=_counted, strict=False))
    except (ValueError, RecursionError):
        # GDAL also takes comments and trailing commas.
        return Census(len(re.findall(rb'"geometry"\s*:\s*\{', content)), 0)
    features = [feature for document in documents for feature in _members(document)]
    return Census(len(features), sum(map(_vertices, features)))


def _documents(content: bytes, decoder: json.JSONDecoder) -> list[Any]:
    """A file may hold one document after another."""
    text, position, documents = content.decode(), 0, []
    while (gap := _BETWEEN_DOCUMENTS.match(text, position)) and gap.end() < len(text):
        document, position = decoder.raw_decode(text, gap.end())
        documents.append(document)
    return documents


def _members(document: Any) -> list[Any]:
    features = document.get("features") if isinstance(document, dict) else None
    return features if isinstance(features, list) else [document]


def _counted(item: dict[str, Any]) -> dict[str, Any]:
    """Keep only the number of a geometry's positions, so that a large file fits in memory."""
    if "coordinates" in item:
        item["coordinates"] = _positions(item["coordinates"])
    return item


def _positions(nest: Any) -> int:
    if not isinstance(nest, list) or not nest:
        return 0
    return sum(map(_positions, nest)) if isinstance(nest[0], list) else 1


def _vertices(item: Any) -> int:
    if isinstance(item, list):
        return sum(map(_vertices, item))
    if not isinstance(item, dict):
        return 0
    return item.get("coordinates") or _vertices(item.get("geometry") or item.get("geometries"))
