"""The forms that a parameter may take in any scenario."""

import contextlib
import datetime
import itertools
import re
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal, Self, cast

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    PositiveFloat,
    model_validator,
)

from epifield._scenario import InputPath, Section
from epifield._text import fold

LARGEST_NUMBER = 1e300


def _expression(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"should be a number, or a formula in quotes, not {value!r:.60}")
    if not -LARGEST_NUMBER < cast(float, value) < LARGEST_NUMBER:
        raise ValueError(f"should be a finite number, not {value!r:.20}")
    return float(value)


def _moment(value: Any) -> float | datetime.date:
    if isinstance(value, datetime.date) and not isinstance(value, datetime.datetime):
        return value
    if not isinstance(value, str):
        return float(_expression(value))
    with contextlib.suppress(ValueError):
        return float(_expression(float(value)))
    try:
        return datetime.date.fromisoformat(value.strip().replace("/", "-"))
    except ValueError:
        raise ValueError(f"should be a number or a date like 2020-03-25, not {value!r}") from None


def _date_as_text(value: Any) -> Any:
    return value.isoformat() if isinstance(value, datetime.date) else value


def _date_convention(value: str) -> str:
    names = ("day-first", "month-first", "year-first", "excel", "excel-1904")
    for name in names:
        if fold(name) == fold(value):
            return name
    if not re.search("%[YyG]", value):
        raise ValueError(f"should be {', '.join(names)}, or a format with a year, like %d.%m.%Y")
    return value


Expression = Annotated[Any, PlainValidator(_expression)]
"""A number, or the text of a formula."""

Moment = Annotated[Any, PlainValidator(_moment)]
"""A time, or a date where the scenario has `time.start`."""

RowFilter = dict[str, Annotated[str | float, BeforeValidator(_date_as_text)]]
"""The value that a table's rows must have in each of some columns."""

DateConvention = Annotated[str, AfterValidator(_date_convention)]
"""How a table writes dates, where its cells do not show it."""

WeekSystem = Literal["iso", "cdc"]
Interpolation = Literal["step", "linear"]
Period = Literal["hour", "day", "week", "month", "year"]


class TimedValues(Section):
    """Values at given times, held before the first and after the last.

    Each package narrows `values` to the forms that it knows.
    """

    times: list[Moment] = Field(min_length=1)
    values: list[Any]
    interpolation: Interpolation = "step"

    @model_validator(mode="after")
    def _one_value_a_time(self) -> Self:
        if len(self.times) != len(self.values):
            raise ValueError(f"there are {len(self.times)} times and {len(self.values)} values")
        for earlier, later in itertools.pairwise(self.times):
            if type(earlier) is type(later) and earlier >= later:
                raise ValueError(f"the times must increase, but {later} follows {earlier}")
        return self


class FromTable(Section):
    """Values from a CSV or xlsx file, as a rule by time or date.

    Attributes:
        by: The column that the values follow, if its name does not tell.
        column: That of the values, or several whose mean is taken.
        where: Keeps the rows that have these values in these columns.
        per: The unit of time of the values, if they are rates per another than `time.unit`.
    """

    table: InputPath
    sheet: str | None = None
    encoding: str | None = None
    by: str | None = None
    dates: DateConvention | None = None
    weeks: WeekSystem | None = None
    column: str | Annotated[list[str], Field(min_length=1)] | None = None
    where: RowFilter | None = None
    scale: PositiveFloat = 1.0
    per: Period | None = None
    interpolation: Interpolation = "step"


def form_of(value: Any, own_keys: tuple[str, ...]) -> str | None:
    """Return the key that tells a table's form: one of a package's own, "table" or "times"."""
    if isinstance(value, Section):
        value = dict(value)
    keys = {fold(str(key)) for key in value} if isinstance(value, Mapping) else set()
    if "values" in keys:
        keys.add("times")
    return next((key for key in (*own_keys, "table", "times") if key in keys), None)


def without_replaced_value(value: Any, own_keys: tuple[str, ...]) -> Any:
    """Drop the number or formula that `--set NAME.table=FILE` leaves under the key `value`."""
    if isinstance(value, Mapping) and form_of(value, own_keys):
        return {key: item for key, item in value.items() if key != "value"}
    return value
