"""The forms that a parameter may take in a scenario."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag, model_validator

from epifield._model.values import Expression, FromTable, Interpolation, Moment
from epifield._scenario import InputPath, Section
from epifield._text import fold


class ByPlace(Section):
    """`value`, except in the named zones and towns. A town overrules its zone."""

    value: Value
    zones: dict[str, Value] = Field(default_factory=dict)
    towns: dict[str, Value] = Field(default_factory=dict)


class ByTime(Section):
    """Values at given times, held before the first and after the last."""

    times: list[Moment] = Field(min_length=1)
    values: list[Value]
    interpolation: Interpolation = "step"

    @model_validator(mode="after")
    def _one_value_a_time(self) -> ByTime:
        if len(self.times) != len(self.values):
            raise ValueError(f"there are {len(self.times)} times and {len(self.values)} values")
        for earlier, later in itertools.pairwise(self.times):
            if type(earlier) is type(later) and earlier >= later:
                raise ValueError(f"the times must increase, but {later} follows {earlier}")
        return self


class FromRaster(Section):
    """A raster; `missing` stands in where it has no data. `crs` and `nodata` replace its own."""

    raster: InputPath
    missing: float | None = None
    band: Annotated[int, Field(ge=1)] | None = None
    variable: str | None = None
    crs: str | None = None
    nodata: float | None = None


def _form(value: Any) -> str:
    if isinstance(value, Section):
        value = dict(value)
    if not isinstance(value, Mapping):
        return "<expression>"
    keys = {fold(str(key)) for key in value}
    for key in ("raster", "table", "times"):
        if key in keys:
            return f"<{key}-form>"
    return "<times-form>" if "values" in keys else "<place-form>"


Value = Annotated[
    Annotated[Expression, Tag("<expression>")]
    | Annotated[ByPlace, Tag("<place-form>")]
    | Annotated[ByTime, Tag("<times-form>")]
    | Annotated[FromTable, Tag("<table-form>")]
    | Annotated[FromRaster, Tag("<raster-form>")],
    Discriminator(_form),
]
