"""Tracking a front, and what theory says of it."""

from typing import Any


def describe_front(description: Any) -> Any:
    return None


def front_measures(problem: Any) -> dict[str, Any]:
    return {}


def front_outcome(problem: Any, start: Any, state: Any, destination: Any) -> Any:
    return {}, []
