"""The ways to give a rate in a scenario."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Annotated, Any

from pydantic import (
    BeforeValidator,
    Discriminator,
    Tag,
    field_validator,
)

from epifield._model.contact_pairs import MatrixSource
from epifield._model.data_files import DataTable
from epifield._model.values import (
    Interpolation,
    TimedValues,
    form_of,
    without_replaced_value,
)
from epifield._scenario import Section

FUNCTION_MARK = "<Python function"


class TableSource(DataTable):
    """A rate by age group, load or time. Between loads or times it is linear by default."""

    interpolation: Interpolation | None = None  # type: ignore[assignment]


class ByTime(TimedValues):
    values: list["Definition"]

    @field_validator("values")
    @classmethod
    def _no_functions(cls, values: list[Any]) -> list[Any]:
        if any(map(callable, values)):
            raise ValueError("give a function a parameter of its own, and put its name here")
        return values


def kind_of(value: Any) -> str:
    if isinstance(value, Mapping | Section):
        return f"<{form_of(value, ('matrix',)) or 'table'}-form>"
    if isinstance(value, str):
        return "a formula"
    return "a function" if callable(value) else "a number"


def check_kind(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(FUNCTION_MARK):
        raise ValueError("this was a Python function, which no file can hold: pass it again")
    if isinstance(value, str) and value.lower().endswith((".csv", ".tsv", ".txt", ".xlsx")):
        raise ValueError(f'a file is given as {{ table = "{value}" }}')
    if kind_of(value) == "a number" and (isinstance(value, bool) or not isinstance(value, Real)):
        raise ValueError('give a number, a formula in quotes or { table = "FILE" }')
    return without_replaced_value(value, ("matrix",))


Definition = Annotated[
    Annotated[float, Tag("a number")]
    | Annotated[str, Tag("a formula")]
    | Annotated[TableSource, Tag("<table-form>")]
    | Annotated[ByTime, Tag("<times-form>")]
    | Annotated[MatrixSource, Tag("<matrix-form>")]
    | Annotated[Callable[..., Any], Tag("a function")],
    Discriminator(kind_of),
    BeforeValidator(check_kind),
]
