"""Tables of demography and contacts: a user's file, or one that is bundled."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, StringConstraints

from epifield._model.values import FromTable
from epifield._scenario import InputPath
from epifield._text import find_name

DATA = Path(__file__).parents[1] / "data"

DataFile = Annotated[
    Annotated[str, StringConstraints(pattern="^bundled:")] | InputPath,
    Field(union_mode="left_to_right"),
]


class DataTable(FromTable):
    """A table that may be a bundled one."""

    table: DataFile  # type: ignore[assignment]


def locate_data(file: str | Path, where: str) -> Path:
    if isinstance(file, Path):
        return file
    bundled = {path.stem: path for path in sorted(DATA.glob("*.csv"))}
    return bundled[find_name(file.removeprefix("bundled:"), bundled, "bundled table", where)]


def age_unit_of(file: str | Path) -> str | None:
    """Return the unit of ages in a bundled table. A user's file must state its own."""
    return "year" if isinstance(file, str) or file.parent == DATA else None
