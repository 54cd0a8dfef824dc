"""The forms that a parameter or an initial density may take in a spatial scenario."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag, ValidationError

from epifield._errors import InputError
from epifield._model.values import LARGEST_NUMBER, Expression, FromTable, TimedValues, form_of
from epifield._scenario import InputPath, Section
from epifield._validation import explain


class ByPlace(Section):
    """`value`, except in the named zones and towns. A town overrules its zone."""

    value: Value
    zones: dict[str, Value] = Field(default_factory=dict)
    towns: dict[str, Value] = Field(default_factory=dict)


class ByTime(TimedValues):
    values: list[Value]


class FromRaster(Section):
    """A raster; `missing` stands in where it has no data. `crs` and `nodata` replace its own."""

    raster: InputPath
    missing: float | None = None
    band: Annotated[int, Field(ge=1)] | None = None
    variable: str | None = None
    crs: str | None = None
    nodata: float | None = None


def _form(value: Any) -> str:
    if not isinstance(value, Mapping | Section):
        return "<expression>"
    return f"<{form_of(value, ('raster',)) or 'place'}-form>"


Value = Annotated[
    Annotated[Expression, Tag("<expression>")]
    | Annotated[ByPlace, Tag("<place-form>")]
    | Annotated[ByTime, Tag("<times-form>")]
    | Annotated[FromTable, Tag("<table-form>")]
    | Annotated[FromRaster, Tag("<raster-form>")],
    Discriminator(_form),
]


class _Values(Section):
    values: dict[str, Value]


def checked_value(value: Any, key: str) -> Any:
    """Check one value as a scenario would. Its files are relative to the working folder."""
    if type(value) is float and abs(value) < LARGEST_NUMBER:
        return value
    try:
        return _Values.model_validate({"values": {key: value}}).values[key]
    except ValidationError as error:
        raise InputError(explain(error, {"values": {key: value}}).removeprefix("values.")) from None
