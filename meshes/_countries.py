"""The bundled countries, in degrees. scripts/bundle_geography.py writes the archive."""

import json
import zipfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from shapely import MultiPolygon, Polygon

from epifield._errors import InputError
from epifield._text import fold, suggestion

ARCHIVE = Path(__file__).parent / "data" / "countries.zip"
FORMAT_VERSION = 1
STEPS_PER_DEGREE = 100_000


class Settlement(NamedTuple):
    name: str
    longitude: float
    latitude: float
    population: float


@dataclass(frozen=True)
class Country:
    """A country with its settlements, the largest first.

    Attributes:
        zone_totals: The people of each group of zones; empty where only the total is known.
        trunk_roads: Each road as the names of the settlements that it passes.
    """

    name: str
    outline: MultiPolygon
    population: float
    settlements: list[Settlement]
    zones: dict[str, MultiPolygon]
    zone_totals: list[tuple[list[str], float]]
    trunk_roads: list[list[str]]


def country_names() -> list[str]:
    return sorted(entry["name"] for entry in _index().values())


def load_country(name: str) -> Country:
    """Return the country that a name or an ISO 3166 code means, in any letter case."""
    key = _find(name)
    record = _member(f"{key}.json")
    return Country(
        name=_index()[key]["name"],
        outline=_decode(record["outline"]),
        population=record["population"],
        settlements=[Settlement(*place) for place in record["places"]],
        zones={zone: _decode(steps) for zone, steps in record.get("zones", {}).items()},
        zone_totals=[(zones, total) for zones, total in record.get("zone_totals", [])],
        trunk_roads=record.get("trunk_roads", []),
    )


def _find(name: str) -> str:
    index, wanted = _index(), fold(name)
    matches = [key for key, entry in index.items() if fold(entry["name"]) == wanted] or [
        key for key, entry in index.items() if wanted in map(fold, entry["aliases"])
    ]
    if len(matches) == 1:
        return matches[0]
    names = [index[key]["name"] for key in matches]
    if not names and len(wanted) > 3:
        names = [known for known in country_names() if wanted in fold(known)][:5]
    hint = suggestion(name, country_names())
    if names:
        hint = " Did you mean " + " or ".join(f"'{known}'" for known in names) + "?"
    raise InputError(
        f"country: '{name}' names no single bundled country.{hint}"
        " `python -m meshes --list-countries` lists them."
    )


@cache
def _index() -> dict[str, Any]:
    index = _member("index.json")
    if index["format_version"] > FORMAT_VERSION:
        raise InputError(f"{ARCHIVE}: format_version {index['format_version']} is too new.")
    return index["countries"]


def _member(name: str) -> Any:
    with zipfile.ZipFile(ARCHIVE) as archive:
        return json.loads(archive.read(name))


def _decode(polygons: list[list[list[int]]]) -> MultiPolygon:
    def polygon(rings: list[list[int]]) -> Polygon:
        shell, *holes = (np.reshape(r, (-1, 2)).cumsum(axis=0) / STEPS_PER_DEGREE for r in rings)
        return Polygon(shell, holes)

    return MultiPolygon([polygon(rings) for rings in polygons])
