"""The ways to give a rate in a scenario."""

from collections.abc import Callable, Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    PositiveFloat,
    StringConstraints,
    Tag,
    field_validator,
)

from epifield._model.values import (
    FromTable,
    Interpolation,
    Period,
    RowFilter,
    TimedValues,
    form_of,
    without_replaced_value,
)
from epifield._scenario import InputPath, Section
from epifield._text import find_name

DATA = Path(__file__).parents[1] / "data"
FUNCTION_MARK = "<Python function"

_DataFile = Annotated[
    Annotated[str, StringConstraints(pattern="^bundled:")] | InputPath,
    Field(union_mode="left_to_right"),
]


def locate_data(file: str | Path, where: str) -> Path:
    if isinstance(file, Path):
        return file
    bundled = {path.stem: path for path in sorted(DATA.glob("*.csv"))}
    return bundled[find_name(file.removeprefix("bundled:"), bundled, "bundled table", where)]


def age_unit_of(file: str | Path) -> str | None:
    """Return the unit of ages in a bundled table. A user's file must state its own."""
    return "year" if isinstance(file, str) or file.parent == DATA else None


class TableSource(FromTable):
    """A rate by age group, load or time. Between loads or times it is linear by default."""

    table: _DataFile  # type: ignore[assignment]
    interpolation: Interpolation | None = None  # type: ignore[assignment]


class ByTime(TimedValues):
    values: list["Definition"]

    @field_validator("values")
    @classmethod
    def _no_functions(cls, values: list[Any]) -> list[Any]:
        if any(map(callable, values)):
            raise ValueError("give a function a parameter of its own, and put its name here")
        return values


class MatrixSource(Section):
    """Contacts between age groups. Neither direction nor unit is ever guessed."""

    matrix: _DataFile
    sheet: str | None = None
    encoding: str | None = None
    rows: Literal["participant", "contact"]
    per: Period
    column: str | None = None
    where: RowFilter | None = None
    groups: PositiveFloat | list[float | str] | None = None


def _kind(value: Any) -> str:
    if isinstance(value, Mapping | Section):
        return f"<{form_of(value, ('matrix',)) or 'table'}-form>"
    if isinstance(value, str):
        return "a formula"
    return "a function" if callable(value) else "a number"


def _check_kind(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(FUNCTION_MARK):
        raise ValueError("this was a Python function, which no file can hold: pass it again")
    if isinstance(value, str) and value.lower().endswith((".csv", ".tsv", ".txt", ".xlsx")):
        raise ValueError(f'a file is given as {{ table = "{value}" }}')
    if _kind(value) == "a number" and (isinstance(value, bool) or not isinstance(value, Real)):
        raise ValueError('give a number, a formula in quotes or { table = "FILE" }')
    return without_replaced_value(value, ("matrix",))


Definition = Annotated[
    Annotated[float, Tag("a number")]
    | Annotated[str, Tag("a formula")]
    | Annotated[TableSource, Tag("<table-form>")]
    | Annotated[ByTime, Tag("<times-form>")]
    | Annotated[MatrixSource, Tag("<matrix-form>")]
    | Annotated[Callable[..., Any], Tag("a function")],
    Discriminator(_kind),
    BeforeValidator(_check_kind),
]
