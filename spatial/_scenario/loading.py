"""From a file, an example or a dict to a scenario."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from epifield._errors import InputError
from epifield._inference.reporting import without_set
from epifield._scenario import Source, label, load_scenario, locate, read_toml, to_table
from epifield._text import fold
from spatial._scenario.frames import frame_interval
from spatial._scenario.schema import Scenario

EXAMPLES = Path(__file__).parent.parent / "examples"
_REGIONS = ("country", "boundary", "file", "shape")
_MESHING = ("bounds", "roads", "barriers", "road_width", "size", "fine_size", "grading")
_LATER_TABLES = (
    "groups",
    "events",
    "drift",
    "contacts",
    "travel",
    "data",
    "priors",
    "fit",
    "forecast",
)
Overrides = Mapping[str, Any] | None


def read_scenario(source: Source | Scenario, overrides: Overrides = None) -> Scenario:
    if isinstance(source, Scenario):
        if not overrides:
            return source
        source = to_table(source)
    scenario = load_scenario(Scenario, source, _replacing_region(overrides or {}), EXAMPLES)
    priors = without_set(scenario.priors or {}, scenario.parameters, overrides or {})
    return scenario.model_copy(update={"priors": priors or None})


def _replacing_region(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Let a region that is set take the place of the scenario's own, of whatever kind."""
    if overrides.get("mesh.file"):
        others = [*_REGIONS, *_MESHING]
    elif overrides.get("mesh.districts"):
        others = [*_REGIONS, "unit", "zones"]
    elif overrides.get("mesh.country") or overrides.get("mesh.boundary"):
        others = [*_REGIONS, "districts", "unit"]
    else:
        others = []
    return {f"mesh.{key}": None for key in others if f"mesh.{key}" not in overrides} | {**overrides}


def is_table(name: str, scenario: Callable[[], Mapping[str, Any]]) -> bool:
    """Tell whether the first part of a key is one of a scenario's own, and no parameter's name.

    Scenarios older than a table may have a parameter of its name, and that keeps its meaning.
    """
    if fold(name) not in _LATER_TABLES:
        return fold(name) in map(fold, Scenario.model_fields)
    tables = {fold(str(key)): table for key, table in scenario().items()}
    return bool(tables.get(fold(name))) or fold(name) not in map(fold, tables.get("parameters", {}))


def as_written(source: Source | Scenario) -> Mapping[str, Any]:
    """Return a scenario's tables, which may still lack what overrides will give."""
    if isinstance(source, Scenario):
        return to_table(source)
    return source if isinstance(source, Mapping) else read_toml(locate(source, EXAMPLES))


def with_defaults(scenario: Scenario) -> Scenario:
    """Fill in the defaults that depend on other keys."""
    time = scenario.time.model_copy(update={"every": frame_interval(scenario.time)})
    return scenario.model_copy(update={"time": time})


def short_name(source: Source | Scenario) -> str:
    """Return the name of the default results folder."""
    if isinstance(source, Scenario | Mapping):
        return "spatial"
    return re.sub(r"[^\w.-]+", "-", Path(source).stem) or "spatial"


@contextmanager
def naming(source: Source | Scenario) -> Iterator[None]:
    """Begin any message about bad input with the scenario's file."""
    try:
        yield
    except InputError as error:
        name = "scenario" if isinstance(source, Scenario) else label(source)
        if str(error).startswith(f"{name}:"):
            raise
        raise InputError(f"{name}: {error}").with_traceback(error.__traceback__) from None
