"""The tables of `[mesh]` that say where an outline, roads, towns, zones and people come from."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from epifield._scenario import InputPath, Section

DEFAULT_ROAD_CLASS = "road"
DEFAULT_BARRIER_CLASS = "barrier"
MAX_TOWNS = 5_000

Length = Annotated[float, Field(ge=1e-9, le=1e9)]
People = Annotated[float, Field(ge=0, le=1e12)]
Coordinate = Annotated[float, Field(ge=-1e9, le=1e9)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Points = list[tuple[Coordinate, Coordinate]]
Wanted = str | int | float


def _expand(source: Any) -> Any:
    """Turn a bare path into a table, and a keyword into lower case."""
    if isinstance(source, str) and source.strip().lower() in ("none", "schematic"):
        return source.strip().lower()
    if isinstance(source, str | PurePath):
        return {"file": source}
    if isinstance(source, Mapping) and "value" in source:
        # What `--set mesh.roads.layer=…` makes of `roads = "file"`.
        return {"file" if key == "value" else key: item for key, item in source.items()}
    return source


def _form(source: Any) -> str:
    if isinstance(source, Mapping | Section):
        return "table"
    return "list" if isinstance(source, list | tuple) else "plain"


PathOrTable = BeforeValidator(_expand)
# Choosing the branch of a union by the value's form keeps the other branches out of messages.
ByForm = Discriminator(
    _form, custom_error_type="form", custom_error_message="should be a number, a file or a table"
)
AsTable, AsList, AsPlain = Tag("table"), Tag("list"), Tag("plain")


class Layer(Section):
    """Features of a GIS file. `where` keeps those whose attributes have one of the given values."""

    file: InputPath
    layer: str | None = None
    where: dict[str, Wanted | list[Wanted]] | None = None
    crs: str | None = None
    encoding: str | None = None


class BarrierLayer(Layer):
    barrier_class: str | None = Field(default=None, alias="class")


class RoadLayer(Layer):
    road_class: str | None = Field(default=None, alias="class")


class ZoneLayer(Layer):
    name: str | None = None


class DistrictLayer(ZoneLayer):
    population: str | None = None


class TownLayer(Layer):
    name: str | None = None
    population: str | None = None
    largest: Annotated[int, Field(ge=1, le=MAX_TOWNS)] | None = None
    merge: bool = True


class RasterSource(Section):
    file: InputPath
    values: Literal["counts", "density"] = "counts"
    band: Annotated[int, Field(ge=1)] | None = None
    variable: str | None = None
    nodata: float | None = None
    crs: str | None = None


def _expand_followed(source: Any) -> Any:
    is_keyword = isinstance(source, str) and source.strip().lower() == "settlements"
    return "settlements" if is_keyword else _expand(source)


Followed = Annotated[RasterSource, AsTable] | Annotated[Literal["settlements"], AsPlain]


class PopulationSource(Section):
    """A raster, or polygons with an `attribute`; without `file`, those of zones or boundary.

    Within the polygons, or the districts, people are even unless they `follow` something.
    """

    file: InputPath | None = None
    values: Literal["counts", "density"] | None = None
    band: Annotated[int, Field(ge=1)] | None = None
    variable: str | None = None
    nodata: float | None = None
    encoding: str | None = None
    attribute: str | None = None
    layer: str | None = None
    where: dict[str, Wanted | list[Wanted]] | None = None
    crs: str | None = None
    follow: Annotated[Followed, ByForm, BeforeValidator(_expand_followed)] | None = None

    @property
    def is_density_by_polygon(self) -> bool:
        return self.attribute is not None and self.values == "density"

    def as_raster(self) -> RasterSource:
        keys = {key: getattr(self, key) for key in RasterSource.model_fields}
        return RasterSource.model_construct(**keys)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.follow is not None and self.attribute is None:
            keys = [key for key in type(self).model_fields if getattr(self, key) is not None]
            if keys != ["follow"]:
                raise ValueError(
                    f"'{keys[0]}' beside 'follow' needs an 'attribute' of people. A raster's own "
                    'keys go inside, as in follow = { file = "pop.tif", values = "density" }'
                )
            return self
        if self.file is None and (self.attribute is None or self.layer or self.where or self.crs):
            raise ValueError("give a 'file', or only the 'attribute' of the zones or boundary")
        if self.attribute is None and self.values is None:
            raise ValueError(
                'say what the raster holds: values = "counts" (people in a pixel) or "density" '
                "(people per km²); for polygons, name their 'attribute'; to spread the people of "
                "districts by a raster, give it as 'population.follow' instead"
            )
        if self.attribute is None and (self.layer or self.where):
            raise ValueError("'layer' and 'where' are for polygons, which need an 'attribute'")
        for key in ("band", "variable", "nodata"):
            if self.attribute is not None and getattr(self, key) is not None:
                raise ValueError(f"'{key}' is for a raster and 'attribute' for polygons: give one")
        return self


class ListedRoad(Section):
    points: Annotated[Points, Field(min_length=2)]
    road_class: Name = Field(default=DEFAULT_ROAD_CLASS, alias="class")


class ListedBarrier(Section):
    points: Annotated[Points, Field(min_length=2)]
    barrier_class: Name = Field(default=DEFAULT_BARRIER_CLASS, alias="class")


def _line_table(line: Any) -> Any:
    return {"points": line} if isinstance(line, list | tuple) else line


PointsOrRoad = Annotated[ListedRoad, BeforeValidator(_line_table)]
PointsOrBarrier = Annotated[ListedBarrier, BeforeValidator(_line_table)]


class ListedZone(Section):
    name: Name
    points: Annotated[Points, Field(min_length=3)]


class ListedTown(Section):
    name: Name
    longitude: Annotated[float, Field(ge=-180, le=360)] | None = None
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    x: Coordinate | None = None
    y: Coordinate | None = None
    population: People = 0.0
    radius: Length | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [value is not None for value in (self.longitude, self.latitude, self.x, self.y)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("give 'longitude' and 'latitude', or 'x' and 'y'")
        return self
