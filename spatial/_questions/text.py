"""Laying out an answer for a terminal."""

from epifield._terminal import aligned, columns

__all__ = ["aligned", "columns", "count", "on_ranks"]


def count(people: float) -> str:
    return f"{people:,.0f}" if 1e5 <= abs(people) < 1e13 else f"{people:.6g}"


def on_ranks(size: int) -> str:
    return "on 1 rank" if size == 1 else f"on {size} ranks"
