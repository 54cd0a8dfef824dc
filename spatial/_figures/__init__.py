"""Pictures of a results folder, and what ParaView lays over the fields."""

from typing import Any


def write_overlays(folder: Any, stored: Any, description: Any) -> None:
    pass


def draw_figures(folder: Any, stored: Any, description: Any) -> list[str]:
    return []
