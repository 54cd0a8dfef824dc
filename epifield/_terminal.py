"""Laying out facts and tables for a terminal."""

from collections.abc import Mapping, Sequence


def aligned(facts: Mapping[str, str]) -> list[str]:
    return [f"  {name:<12} {fact}" for name, fact in facts.items()]


def columns(header: Sequence[str], rows: Sequence[Sequence[str]], total: int) -> list[str]:
    """Lay out some of a table's `total` rows: the first column to the left, the others right."""
    first, *widths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    lines = [
        "  ".join(["", name.ljust(first), *map(str.rjust, cells, widths)])
        for name, *cells in (header, *rows)
    ]
    if len(rows) < total:
        lines.append(f"  ({len(rows)} of {total} rows)")
    return lines
