"""The forms that a parameter or an initial density may take in a spatial scenario."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    Tag,
    ValidationError,
)

from epifield._errors import InputError
from epifield._model.groupings import ByGroup
from epifield._model.values import (
    LARGEST_NUMBER,
    DateConvention,
    Expression,
    FromTable,
    Moment,
    RowFilter,
    TimedValues,
    form_of,
    without_replaced_value,
)
from epifield._scenario import InputPath, Section
from epifield._validation import explain


class ByPlace(Section):
    """`value`, except in the named zones and towns. A town overrules its zone."""

    value: Value
    zones: dict[str, Value] = Field(default_factory=dict)
    towns: dict[str, Value] = Field(default_factory=dict)


class ByTime(TimedValues):
    values: list[Value]


class GroupValues(ByGroup):
    groups: dict[str, Value] | list[Value]
    value: Value | None = None


class FromRaster(Section):
    """A raster; `missing` stands in where it has no data. `crs` and `nodata` replace its own."""

    raster: InputPath
    missing: float | None = None
    band: Annotated[int, Field(ge=1)] | None = None
    variable: str | None = None
    crs: str | None = None
    nodata: float | None = None


class Noise(Section):
    """`value`, give or take up to `noise` at random. It is smooth over distances below `length`."""

    noise: Expression
    seed: int = Field(ge=0, lt=2**63)
    value: Value = 0.0
    length: PositiveFloat | None = None


class FromCounts(Section):
    """People by zone from a CSV or xlsx file, as a density.

    Attributes:
        by, column: The columns of the zones' names and of the counts; several counts are added.
        where: Keeps the rows that have these values in these columns.
        dates: How those columns write dates.
        missing: The count of a zone that has no row, or an empty cell.
        rename: The zone that each of some names in the table stands for.
        ignore: Names in the table that are to be left out.
    """

    counts: InputPath
    sheet: str | None = None
    encoding: str | None = None
    by: str | None = None
    column: str | Annotated[list[str], Field(min_length=1)] | None = None
    where: RowFilter | None = None
    dates: DateConvention | None = None
    scale: PositiveFloat = 1.0
    missing: NonNegativeFloat | None = None
    rename: dict[str, str] = Field(default_factory=dict)
    ignore: list[str] = Field(default_factory=list)


class FromResults(Section):
    """A field of an earlier run, at the time or date of one of its frames; by default the last."""

    results: InputPath
    field: str
    time: Moment | None = None


def _form(value: Any) -> str:
    if not isinstance(value, Mapping | Section):
        return "<expression>"
    key = form_of(value, ("raster", "noise", "counts", "results", "groups"))
    return f"<{key or 'place'}-form>"


def _drop_replaced(value: Any) -> Any:
    """Noise, and tables by place or by group, have a `value` of their own."""
    with_value = ("zones", "towns", "noise", "groups")
    if form_of(value, with_value) in with_value:
        return value
    return without_replaced_value(value, ("raster", "counts", "results"))


Value = Annotated[
    Annotated[Expression, Tag("<expression>")]
    | Annotated[ByPlace, Tag("<place-form>")]
    | Annotated[ByTime, Tag("<times-form>")]
    | Annotated[GroupValues, Tag("<groups-form>")]
    | Annotated[FromTable, Tag("<table-form>")]
    | Annotated[FromRaster, Tag("<raster-form>")]
    | Annotated[Noise, Tag("<noise-form>")]
    | Annotated[FromCounts, Tag("<counts-form>")]
    | Annotated[FromResults, Tag("<results-form>")],
    Discriminator(_form),
    BeforeValidator(_drop_replaced),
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
