"""`analyse`: scenario → mesh → linearised operators → results folder."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._results import FieldWriter, ResultsFolder, read_geography
from epifield._scenario import Source
from spatial._analysis.snapshot import Snapshot, snapshot_times, take_snapshot
from spatial._domain.domain import Domain
from spatial._domain.meshing import obtain_mesh
from spatial._output.progress import announce
from spatial._output.resolution import added_diffusion, fit_warnings
from spatial._parallel.ranks import Ranks
from spatial._run.destination import Destination, Out, check_destination, claim_destination
from spatial._run.run import Finished
from spatial._scenario.checks import scenario_warnings
from spatial._scenario.loading import Overrides, naming, read_scenario, short_name, with_defaults
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario
from spatial._solver.problem import Problem


def analyse_scenario(
    ranks: Ranks,
    source: Source | Scenario,
    out: Out = None,
    overrides: Overrides = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Finished:
    progress = progress and ranks.is_root
    started = time.perf_counter()
    scenario = with_defaults(read_scenario(source, overrides))
    with naming(source):
        model = ParsedModel(scenario)
        warnings = scenario_warnings(model, overrides)
        if not model.system.infected:
            raise InputError("model.infected: is empty, so there is no outbreak to analyse.")
    check_destination(ranks, out, overwrite)
    with naming(source):
        announce("Preparing the mesh and the model", progress)
        problem = Problem(model, Domain(obtain_mesh(scenario.mesh, model.mesh_fit, ranks), ranks))
        announce("Finding the eigenvalues", progress)
        snapshots = [take_snapshot(problem, moment) for moment in snapshot_times(problem)]
        added = added_diffusion(problem, snapshots[0].fields["outbreak"] * problem.domain.mass)
        warnings += fit_warnings(problem, added)
    summary = {"title": scenario.title, **_summary(problem, snapshots)}
    summary |= {"added_diffusion": added, "warnings": warnings}
    with claim_destination(ranks, out, f"{short_name(source)}-analysis", overwrite) as destination:
        destination.write_scenario(scenario)
        _write_series(destination, snapshots)
        _write_fields(destination, problem.domain, snapshots)
        summary |= _write_places(destination, problem, snapshots[0])
        summary["seconds"] = {"analysis": round(time.perf_counter() - started, 3)}
        destination.write_summary(summary)
        if scenario.output.figures:
            destination.write(lambda folder: _draw(folder, problem))
        return Finished(destination.path, scenario, summary, ranks.size)


def _summary(problem: Problem, snapshots: list[Snapshot]) -> dict[str, Any]:
    first, mass = snapshots[0], problem.domain.mass
    local = first.fields["local_R0"]
    notes = list(dict.fromkeys(note for snapshot in snapshots for note in snapshot.notes))
    if _is_even(first, problem.ranks):
        notes.append("No place is favoured: an outbreak takes hold equally well everywhere.")
    if len(snapshots) > 1:
        notes.append(
            "Coefficients change in time, and are held as they are at t = 0. series.csv does the "
            "same for later times, for a population that has had no epidemic."
        )
    initial = {} if first.initial_number is None else {"R_initial": first.initial_number}
    return {
        "R0": first.number,
        **initial,
        "growth_rate": first.growth_rate,
        "largest_local_R0": float(problem.ranks.max(local.max(initial=0))),
        "share_of_area_above_1": float(
            problem.ranks.sum(mass @ (local > 1)) / problem.ranks.sum(mass.sum())
        ),
        "totals": first.totals,
        "nodes": problem.domain.stored.nodes,
        "notes": notes,
    }


def _write_series(destination: Destination, snapshots: list[Snapshot]) -> None:
    rows = [[item.time, item.number, item.growth_rate, *item.totals.values()] for item in snapshots]
    names = [f"disease_free_{name}" for name in snapshots[0].totals]
    destination.write_table("series.csv", ["time", "R0", "growth_rate", *names], rows)


def _write_fields(destination: Destination, domain: Domain, snapshots: list[Snapshot]) -> None:
    frames = [{k: domain.gather(field) for k, field in item.fields.items()} for item in snapshots]

    def write(folder: ResultsFolder) -> None:
        stored = domain.stored
        writer = FieldWriter(
            folder,
            stored.array("points"),
            stored.array("cells"),
            len(frames),
            geography=read_geography(stored.path),
        )
        for snapshot, fields in zip(snapshots, frames, strict=True):
            writer.write(snapshot.time, fields)

    destination.write(write)


def _write_places(destination: Destination, problem: Problem, snapshot: Snapshot) -> dict[str, Any]:
    """Write towns.csv and zones.csv, and return the largest shares of the outbreak."""
    sites, mass = problem.nodes, problem.domain.mass
    local, entries = snapshot.fields["local_R0"], {}
    for kind in ("town", "zone"):
        if not (names := sites.names(kind)):
            continue
        endless, ground = np.isinf(local), sites.shares(kind, by_area=True)
        fields = 1.0, np.where(endless, 0, local), endless
        area, total, infinite = problem.ranks.sum([ground @ (mass * field) for field in fields])
        share = problem.ranks.sum(sites.shares(kind) @ (mass * snapshot.fields["outbreak"]))
        mean = np.divide(total, area, np.full(len(names), np.nan), where=area > 0)
        mean[infinite > 0] = np.inf
        rows = [[names[k], mean[k], share[k]] for k in np.argsort(-share.round(9), kind="stable")]
        destination.write_table(f"{kind}s.csv", ["name", "local_R0", "outbreak_share"], rows)
        entries[f"outbreak_{kind}s"] = {name: part for name, _, part in rows[:5]}
    return {} if _is_even(snapshot, problem.ranks) else entries


def _is_even(snapshot: Snapshot, ranks: Ranks) -> bool:
    outbreak = snapshot.fields["outbreak"]
    most, minus_least = ranks.max([outbreak.max(initial=0), -outbreak.min(initial=np.inf)])
    return bool(-minus_least > 0.999 * most)


def _draw(folder: ResultsFolder, problem: Problem) -> None:
    from spatial._analysis.figures import draw_analysis

    draw_analysis(folder, problem.domain.stored, problem.model.scenario.time.unit)
