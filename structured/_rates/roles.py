"""What each parameter of the two models means, and what it may depend on."""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Role:
    """
    Attributes:
        variables: What it may depend on, in the order that a Python function receives them.
        default: None if it must be given, unless it is optional.
        table: How a table is read. A `rate` must cover the whole range, a `window` is zero
            outside the table, and a `count` is also divided by the width of its age group.
        unbounded: It may be infinite, as mortality is at the top age.
        per_time: A table of it holds rates, so `monthly` in a header is their unit.
    """

    variables: tuple[str, ...] = ()
    default: float | str | None = None
    optional: bool = False
    minimum: float = 0.0
    positive: bool = False
    maximum: float = math.inf
    table: Literal["rate", "window", "count"] = "rate"
    unbounded: bool = False
    per_time: bool = True


_AGE, _LOAD, _TIME = ("a",), ("i",), ("t",)

VARIABLES = {"load": ("i", "t", "S"), "age": ("a", "sigma")}

PARAMETERS = {
    "load": {
        "min_load": Role(positive=True),
        "max_load": Role(optional=True, positive=True),
        "load_growth": Role(positive=True),
        "influx": Role(_TIME, 0.0),
        "birth": Role(_TIME, 0.0),
        "mortality": Role(_TIME),
        "infected_mortality": Role(_LOAD),
        "transmission": Role(_LOAD, 0.0),
        "initial_load": Role(_LOAD, table="window", per_time=False),
        "contamination": Role(("t", "S"), 0.0),
        "seasonality": Role(default=0.0, maximum=1.0),
        "season_length": Role(default=1.0, positive=True),
        "saturation": Role(default=0.0),
    },
    "age": {
        "max_age": Role(positive=True),
        "mortality": Role(_AGE, unbounded=True),
        "fertility": Role(_AGE, 0.0, table="window"),
        "recruitment": Role(_AGE, 0.0, table="count"),
        "transmission": Role(("a", "sigma"), 0.0),
        "contacts": Role(("a", "sigma"), 1.0),
        "vertical": Role(_AGE, 0.0, maximum=1.0, per_time=False),
        "disease_mortality": Role(_AGE, 0.0, unbounded=True),
        "lost_disease_mortality": Role(_AGE, 0.0, unbounded=True),
        "treatment": Role(_AGE, 0.0),
        "dropout": Role(_AGE, 0.0, maximum=1.0, per_time=False),
        "return_rate": Role(_AGE, 0.0),
    },
}

INITIAL = {
    "load": {"initial.S": Role(), "initial.I": Role(_LOAD, table="window", per_time=False)},
    "age": {f"initial.{name}": Role(_AGE, table="count", per_time=False) for name in "SIL"},
}
