"""The closing summary of a run, for people."""

import json

from spatial._fronts import front_facts
from spatial._run.run import Finished

_MOST_LISTED = 8


def closing_summary(finished: Finished) -> str:
    summary, scenario, path = finished.summary, finished.scenario, finished.path
    unit = f" {scenario.time.unit}".rstrip()
    totals = ", ".join(f"{name} {count(total)}" for name, total in summary["totals"].items())
    facts = {
        "At the end": totals,
        "Cases": count(summary["cases"]),
        "Checks": f"least value {summary['minimum']:.3g}; "
        f"people balance to {summary['balance_error']:.0e}",
    }
    if arrivals := summary.get("arrival_times"):
        reached = {name: time for name, time in arrivals.items() if time is not None}
        largest = sorted(list(reached)[:8], key=reached.__getitem__)
        first = ", ".join(f"{name} {reached[name]:.3g}" for name in largest)
        facts["Reached"] = f"{len(reached)} of {len(arrivals)} towns" + (
            f": {first}{', ...' if len(reached) > 8 else ''} (t in{unit or ' model time'})"
            if reached
            else ""
        )
    facts |= front_facts(summary)
    if check := summary.get("convergence"):
        facts["Convergence"] = (
            f"{'passed' if check['converged'] else 'FAILED'}; on {check['nodes']:,} nodes the "
            f"largest change is {check['largest_change']:.2%}, in {check['largest_change_in']}"
        )
    facts["Took"] = (
        f"{sum(summary['seconds'].values()):.1f} s for {summary['nodes']:,} nodes and "
        f"{summary['steps']:,} steps on {finished.ranks} rank{'s' * (finished.ranks > 1)}"
    )
    notes = json.loads((path / "region.json").read_text()).get("notes", [])
    lines = ["", scenario.title or "Done", *aligned(facts)]
    if notes:
        lines += ["", "About the mesh (all notes are in region.json):"]
        lines += [f"  - {note}" for note in notes[:_MOST_LISTED]]
    return "\n".join([*lines, "", *what_to_open(finished), *warning_lines(finished)])


def what_to_open(finished: Finished) -> list[str]:
    path = finished.path
    found = {
        "Pictures": sorted(file.name for kind in ("png", "gif") for file in path.glob(f"*.{kind}")),
        "Tables": sorted(file.name for file in path.glob("*.csv")),
    }
    parts = {kind: ", ".join(names) for kind, names in found.items() if names}
    if (path / "view.py").exists():
        parts["ParaView"] = f"paraview --script={path / 'view.py'}   (or open fields.xdmf)"
    elif (path / "fields.xdmf").exists():
        parts["ParaView"] = f"open {path / 'fields.xdmf'}"
    return [f"Results are in {path}", *aligned(parts)]


def warning_lines(finished: Finished) -> list[str]:
    return [f"\nwarning: {warning}" for warning in finished.summary.get("warnings", [])]


def aligned(facts: dict[str, str]) -> list[str]:
    return [f"  {name:<12} {fact}" for name, fact in facts.items()]


def count(people: float) -> str:
    return f"{people:,.0f}" if 1e5 <= abs(people) < 1e13 else f"{people:.6g}"
