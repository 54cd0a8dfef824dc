"""What results say of their origin: the scenario, the region and the software."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

from epifield._files import write_atomically
from epifield._scenario import to_toml
from spatial._domain.names import distinct
from spatial._domain.store import StoredMesh
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario

if TYPE_CHECKING:
    from epifield._results import Geography, ResultsFolder


def write_scenario(folder: ResultsFolder, scenario: Scenario, name: str = "scenario.toml") -> None:
    write_atomically(folder.file(name), to_toml(scenario, folder.path.resolve()))


def write_region(folder: ResultsFolder, stored: StoredMesh, model: ParsedModel) -> None:
    """Write the mesher's report, and what ParaView lays over the fields."""
    from spatial._simulation.overlays import write_overlays

    write_overlays(folder, stored, model)
    report = {"format_version": 1, **stored.report, "crs": stored.crs}
    write_atomically(folder.file("region.json"), json.dumps(report, indent=2) + "\n")


def geography(stored: StoredMesh, scenario: Scenario) -> Geography:
    from epifield._results import Geography

    return Geography(
        crs=stored.crs,
        zones=distinct(stored.zones),
        cell_zone=stored.array("cell_zone") if stored.zones else None,
        towns=stored.towns,
        start=scenario.time.start,
        time_unit=scenario.time.unit,
    )


def versions() -> dict[str, str]:
    import dolfinx
    from petsc4py import PETSc

    return {"dolfinx": dolfinx.__version__, "petsc": ".".join(map(str, PETSc.Sys.getVersion()))}
