"""The keys that say how a table of surveillance data is read."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, field_validator, model_validator

from epifield._model.values import DateConvention, Moment, RowFilter, WeekSystem
from epifield._scenario import InputPath, Section

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
PeriodLength = Annotated[float, Field(ge=1e-6, le=1e5)]


class ReportKeys(Section):
    """docs/case-data.md describes each key."""

    table: InputPath | None = None
    kind: Literal["counts", "survey", "measurement", "arrival"] = "counts"
    sheet: str | None = None
    encoding: str | None = None
    where: RowFilter | None = None

    by: str | None = None
    dates: DateConvention | None = None
    weeks: WeekSystem | None = None
    period: Literal["day", "week", "month", "year", "irregular"] | PeriodLength | None = None
    ending: bool | None = None
    watched_until: Moment | None = None

    place: str | None = None
    rename: dict[str, str] = Field(default_factory=dict)
    ignore: list[str] = Field(default_factory=list)
    age: str | None = None

    column: str | Annotated[list[str], Field(min_length=1)] | None = None
    tested: PositiveInt | str | None = None
    scale: PositiveFloat | None = None
    cumulative: bool | None = None
    rows: Literal["all", "nonzero", "cases"] = "all"
    duplicates: Literal["add", "last", "keep"] | None = None
    sum_weeks_from: Weekday | None = None

    @field_validator("kind", "period", "rows", "duplicates", "sum_weeks_from", mode="before")
    @classmethod
    def _lower_case(cls, word: Any) -> Any:
        return word.strip().lower() if isinstance(word, str) else word

    @field_validator("ignore", mode="before")
    @classmethod
    def _names_as_text(cls, names: Any) -> Any:
        """Codes may be written as numbers, and a single name without its list."""
        names = [names] if isinstance(names, str | int) else names
        return [str(n) if type(n) is int else n for n in names] if type(names) is list else names

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        kinds_of_given_keys = {
            "cumulative": (self.cumulative, ["counts"]),
            "rows": (self.rows != "all", ["counts"]),
            "sum_weeks_from": (self.sum_weeks_from, ["counts"]),
            "a list of columns": (isinstance(self.column, list), ["counts"]),
            "tested": (self.tested, ["survey"]),
            "scale": (self.scale, ["counts", "survey", "measurement"]),
            'duplicates = "add"': (self.duplicates == "add", ["counts", "survey"]),
            'duplicates = "keep"': (self.duplicates == "keep", ["survey", "measurement"]),
        }
        for key, (given, kinds) in kinds_of_given_keys.items():
            if given and self.kind not in kinds:
                wanted = " or ".join(f'"{kind}"' for kind in kinds)
                raise ValueError(f'{key} is for kind = {wanted}, and not "{self.kind}"')
        if self.rows != "all" and (self.cumulative or self.period == "irregular"):
            raise ValueError(f'rows = "{self.rows}" is for new counts in regular periods')
        if self.rows == "cases" and (self.column or self.duplicates):
            raise ValueError('rows = "cases" counts the rows, so it takes no column or duplicates')
        if self.watched_until is not None and self.kind != "arrival" and self.rows == "all":
            raise ValueError('watched_until is for kind = "arrival", or goes with the key rows')
        return self
