"""Parameters that are no formula."""

from dataclasses import dataclass

from epifield._formula import Formula

UNNAMED = "_leaf"  # begins the name of a table within another, which nothing else can use


@dataclass(frozen=True)
class TimeLeaf:
    times: list[float]
    parts: list[Formula]
    linear: bool
    where: str
