"""What the coordinate of a structure means."""

from dataclasses import dataclass

from epifield._errors import InputError
from epifield._model.calendar import days_in
from epifield._units import DAYS_IN
from structured._general.stated.keys import Structure


@dataclass(frozen=True)
class Axis:
    """Attributes:
    kind: "age", "time", "size" or "load"; empty for a model with no structure.
    symbol: The coordinate's name in formulas.
    pace: How fast an age or time passes, in its `unit` per unit of time.
    is_open: Those who reach the end stay there, and do not leave.
    """

    kind: str = ""
    symbol: str = ""
    unit: str = ""
    pace: float = 1.0
    is_open: bool = False

    @property
    def is_lifelong(self) -> bool:
        """Whether all of a population carry it from birth, and not the infected from infection."""
        return self.kind in ("age", "size")

    @property
    def title(self) -> str:
        name = "time in the compartment" if self.kind == "time" else self.kind
        return f"{name} ({self.unit})" if self.unit else name


def parse_axis(keys: Structure | None, time_unit: str) -> Axis:
    if keys is None:
        return Axis()
    is_open = keys.by == "time" if keys.open is None else keys.open
    if keys.growth is not None:
        return Axis(keys.by, "x", is_open=is_open)
    days = days_in(time_unit)
    if days is None and keys.unit is not None:
        raise InputError(
            "structure.unit: needs a time.unit of hours, days, weeks, months or years."
        )
    unit = keys.unit or ("year" if keys.by == "age" else None)
    if days is None or unit is None:
        return Axis(keys.by, "a", time_unit, 1.0, is_open)
    return Axis(keys.by, "a", unit, days / DAYS_IN[unit], is_open)
