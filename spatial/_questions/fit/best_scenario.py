"""`fitted.toml`: the scenario with the unknowns at their best values, ready to run."""

from pathlib import Path
from typing import Any

from epifield._inference.unknowns import Unknowns
from epifield._model.varying import Varying
from spatial._scenario.frames import end_time
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario
from spatial._simulation.changes import overridden
from spatial._solver.problem import Array


def fitted_scenario(
    scenario: Scenario, model: ParsedModel, unknowns: Unknowns, z: Array, fields: Path | None
) -> Scenario:
    """Args:
    scenario: As the user gave it. Its end stays, unless the data move the start or go on longer.
    model: As it was fitted.
    fields: The results whose frames hold the parameters that are fields. Without any, such a
        parameter is given its centre.
    """
    changes: dict[str, Any] = dict.fromkeys(("data", "priors", "fit", "forecast"))
    changes["time.start"] = model.scenario.time.start
    zones = unknowns.extent.zones
    for name, value in unknowns.values(z).items():
        if name not in scenario.parameters:
            continue
        centre = unknowns.by_name[name].central_value(z)
        if isinstance(value, Varying) and (value.over != "nodes" or fields):
            changes[f"parameters.{name}"] = as_written(name, value, centre, zones, fields)
        else:
            changes[f"parameters.{name}"] = centre
    changes |= {f"parameters.{name}": None for name in model.only_reported}
    if model.scenario.time.start != scenario.time.start or end_time(scenario.time) < model.end:
        changes |= {"time.end": model.end, "time.every": None}
    return overridden(scenario, changes)


def as_written(
    name: str, value: Varying, centre: float, zones: list[str], fields: Path | None
) -> Any:
    """Return what stands for a varying parameter in a scenario."""

    def in_period(start: float, row: list[float]) -> Any:
        if value.over == "nodes":
            return {"results": str(fields), "field": name, "time": start}
        if value.over == "zones":
            return {"value": centre, "zones": dict(zip(zones, row, strict=True))}
        return row[0]

    periods = list(map(in_period, value.starts, value.values.tolist()))
    return periods[0] if len(periods) == 1 else {"times": list(value.starts), "values": periods}
