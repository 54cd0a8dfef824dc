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
)

from epifield._scenario import InputPath, Section
from epifield._text import find_name, fold

DATA = Path(__file__).parents[1] / "data"
FUNCTION_MARK = "<Python function"

Period = Literal["hour", "day", "week", "month", "year"]
DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}

_DataFile = Annotated[
    Annotated[str, StringConstraints(pattern="^bundled:")] | InputPath,
    Field(union_mode="left_to_right"),
]


def locate_data(file: str | Path, where: str) -> Path:
    if isinstance(file, Path):
        return file
    bundled = {path.stem: path for path in sorted(DATA.glob("*.csv"))}
    return bundled[find_name(file.removeprefix("bundled:"), bundled, "bundled table", where)]


class TableSource(Section):
    """A rate by age group, load or time, from a CSV or xlsx file."""

    table: _DataFile
    sheet: str | None = None
    encoding: str | None = None
    by: str | None = None
    column: str | Annotated[list[str], Field(min_length=1)] | None = None
    where: dict[str, str | float] | None = None
    scale: PositiveFloat = 1.0
    per: Period | None = None


class MatrixSource(Section):
    """Contacts between age groups. Neither direction nor unit is ever guessed."""

    matrix: _DataFile
    sheet: str | None = None
    encoding: str | None = None
    rows: Literal["participant", "contact"]
    per: Period
    groups: PositiveFloat | list[float | str] | None = None


def _kind(value: Any) -> str:
    if isinstance(value, Mapping):
        return "a matrix" if "matrix" in map(fold, map(str, value)) else "a table"
    kinds: dict[type, str] = {str: "a formula", TableSource: "a table", MatrixSource: "a matrix"}
    return kinds.get(type(value)) or ("a function" if callable(value) else "a number")


def _check_kind(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(FUNCTION_MARK):
        raise ValueError("this was a Python function, which no file can hold: pass it again")
    if isinstance(value, str) and value.lower().endswith((".csv", ".tsv", ".txt", ".xlsx")):
        raise ValueError(f'a file is given as {{ table = "{value}" }}')
    if isinstance(value, Mapping) and "value" in value and {"table", "matrix"} & value.keys():
        # `--set NAME.table=FILE` leaves the number or formula that it replaces under `value`.
        return {key: item for key, item in value.items() if key != "value"}
    if _kind(value) == "a number" and (isinstance(value, bool) or not isinstance(value, Real)):
        raise ValueError('give a number, a formula in quotes or { table = "FILE" }')
    return value


Definition = Annotated[
    Annotated[float, Tag("a number")]
    | Annotated[str, Tag("a formula")]
    | Annotated[TableSource, Tag("a table")]
    | Annotated[MatrixSource, Tag("a matrix")]
    | Annotated[Callable[..., Any], Tag("a function")],
    Discriminator(_kind),
    BeforeValidator(_check_kind),
]
