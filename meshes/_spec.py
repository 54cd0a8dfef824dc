"""The `[mesh]` table of a scenario, which the command's flags also fill. Light to import."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from epifield._formula import parse_formula
from epifield._scenario import InputPath, Section
from meshes._sources import (
    MAX_TOWNS,
    AsList,
    AsPlain,
    AsTable,
    BarrierLayer,
    ByForm,
    Coordinate,
    DistrictLayer,
    Layer,
    Length,
    ListedTown,
    ListedZone,
    PathOrTable,
    People,
    PointsOrBarrier,
    PointsOrRoad,
    PopulationSource,
    RoadLayer,
    TownLayer,
    ZoneLayer,
)

if TYPE_CHECKING:
    from meshes._gmsh.content import MshFile

PLANE = "plane"
SCRIPT_ENDINGS = (".geo", ".geo_unrolled")
MODEL = "gmsh.model"
"""What stands for a live model or a script as the `file`, while the other keys are checked."""
DIMENSIONS = {"interval": 1, "rectangle": 2, "disc": 2, "box": 3}

Roads = (
    Annotated[RoadLayer, AsTable]
    | Annotated[list[PointsOrRoad], AsList]
    | Annotated[Literal["schematic", "none"], AsPlain]
)
Barriers = (
    Annotated[BarrierLayer, AsTable]
    | Annotated[list[PointsOrBarrier], AsList]
    | Annotated[Literal["none"], AsPlain]
)
Towns = (
    Annotated[TownLayer, AsTable]
    | Annotated[list[ListedTown], Field(max_length=MAX_TOWNS), AsList]
    | Annotated[Literal["none"], AsPlain]
)
Zones = (
    Annotated[ZoneLayer, AsTable]
    | Annotated[list[ListedZone], AsList]
    | Annotated[Literal["none"], AsPlain]
)
Population = Annotated[PopulationSource, AsTable] | Annotated[People, AsPlain]


class MeshSpec(Section):
    """A region and how finely to mesh it, in km. docs/regions.md describes each key."""

    country: str | None = None
    boundary: Annotated[Layer | None, PathOrTable] = None
    districts: Annotated[DistrictLayer | None, PathOrTable] = None
    file: InputPath | None = None
    unit: str | None = None
    shape: Literal["interval", "rectangle", "disc", "box"] | None = None
    bounds: list[tuple[Coordinate, Coordinate]] | None = None
    crs: str | None = None

    roads: Annotated[Roads, ByForm, PathOrTable] | None = None
    towns: Annotated[Towns, ByForm, PathOrTable] | None = None
    zones: Annotated[Zones, ByForm, PathOrTable] | None = None
    barriers: Annotated[Barriers, ByForm, PathOrTable] | None = None
    population: Annotated[Population, ByForm, PathOrTable] | None = None

    size: Length | str | None = None
    fine_size: Length | None = None
    grading: Annotated[float, Field(ge=0.01, le=1)] | None = None
    road_width: Length | dict[str, Length] | None = None
    town_radius: Length | None = None
    refine: Annotated[float, Field(ge=0.25, le=16)] = 1.0
    max_nodes: Annotated[int, Field(ge=2, le=50_000_000)] = 2_000_000

    # No key gives it, so a scenario cannot.
    _gmsh_mesh: "MshFile | None" = PrivateAttr(default=None)

    def with_gmsh_mesh(self, mesh: "MshFile", name: Path) -> Self:
        """Return the table with a mesh from gmsh's memory in place of that in its `file`."""
        spec = self.model_copy(update={"file": name})
        spec._gmsh_mesh = mesh
        return spec

    @property
    def gmsh_mesh(self) -> "MshFile | None":
        return self._gmsh_mesh

    @field_validator("file")
    @classmethod
    def _no_script(cls, file: Path | None) -> Path | None:
        if file is not None and file.suffix.lower() in SCRIPT_ENDINGS:
            script, mesh = (shlex.quote(str(path)) for path in (file, file.with_suffix(".msh")))
            raise ValueError(
                f"{file.name} is a gmsh script, which can run any command, so it is run only from "
                f"the command line. Run `python -m meshes --file {script} --out {mesh}`, and name "
                "that mesh here"
            )
        return file

    @field_validator("shape", "unit", mode="before")
    @classmethod
    def _lower_case(cls, word: Any) -> Any:
        return word.strip().lower() if isinstance(word, str) else word

    @field_validator("bounds", mode="before")
    @classmethod
    def _one_axis(cls, bounds: Any) -> Any:
        flat = isinstance(bounds, list | tuple) and bounds and isinstance(bounds[0], int | float)
        return [bounds] if flat else bounds

    @field_validator("road_width", mode="before")
    @classmethod
    def _default_width(cls, widths: Any) -> Any:
        if isinstance(widths, dict):
            return {"default" if key == "value" else key: w for key, w in widths.items()}
        return widths

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self._given("country", "boundary", "file", "shape")
        if self.districts is not None:
            self._refuse("cannot go with 'districts', which gives it", "boundary", "zones")
        if len(given) != 1 and (given or self.districts is None):
            found = f", not {' and '.join(given)}" if given else ""
            raise ValueError(
                f"give one of 'country', 'boundary', 'districts', 'file' and 'shape'{found}"
            )
        if self.file is None:
            self._refuse("is for a mesh 'file'", "unit")
        else:
            reason = "cannot change a ready mesh 'file'"
            self._refuse(reason, "bounds", "size", "fine_size", "grading")
            for key in ("roads", "barriers"):
                advice = f"Draw them in gmsh as a physical curve named '{key}' (see docs/gmsh.md)"
                self._refuse(f"{reason}, whose edges would not follow them. {advice}", key)
        if self.dimension != 2:
            lengths = ("fine_size", "grading", "road_width", "town_radius")
            layers = ("roads", "towns", "zones", "districts", "barriers")
            self._refuse("needs a region of two dimensions", *layers, *lengths)
            if isinstance(self.population, PopulationSource):
                raise ValueError("'population' can only be a total here")
        if self.country is not None and self.is_plane:
            raise ValueError('a country lies on the globe, so its crs cannot be "plane"')
        if self.shape is not None and self.crs is not None and not self.is_plane:
            raise ValueError('a shape lies in the plane, so its crs can only be "plane"')
        self._check_bounds()
        self._check_size()
        return self

    def _given(self, *keys: str) -> list[str]:
        return [f"'{key}'" for key in keys if getattr(self, key) not in (None, "none", [])]

    def _refuse(self, reason: str, *keys: str) -> None:
        if given := self._given(*keys):
            raise ValueError(f"{given[0]} {reason}")

    def _check_bounds(self) -> None:
        if self.bounds is None and self.shape is None:
            return
        if self.bounds is None or len(self.bounds) != self.dimension:
            example = [[0, 100]] * self.dimension
            raise ValueError(f"'bounds' needs [low, high] for each axis, as in {example}")
        if any(low >= high for low, high in self.bounds):
            raise ValueError("each pair of 'bounds' must be [low, high], with low below high")

    def _check_size(self) -> None:
        if isinstance(self.size, str):
            formula = parse_formula(self.size, "size")
            if not formula.names:
                raise ValueError("'size' must be a number from 1e-9 to 1e9, without quotes")
            if self.shape is None or self._given("roads", "fine_size", "grading"):
                raise ValueError(
                    "'size' can be a formula only for a shape without roads, fine_size or grading"
                )
            formula.check_names("xyz"[: self.dimension], "size")
        elif self.size is not None and (self.fine_size or 0) > self.size:
            raise ValueError(f"'fine_size' ({self.fine_size:g}) is above 'size' ({self.size:g})")

    @property
    def dimension(self) -> int:
        """The dimension of a shape; 2 for a map, and for a mesh file until it is read."""
        return DIMENSIONS[self.shape] if self.shape else 2

    @property
    def is_plane(self) -> bool:
        return (self.crs or "").strip().lower() == PLANE
