"""The road model's rows of the verification table."""

import itertools
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import spatial
from benchmarks import exact_solutions as exact
from benchmarks.processes import python_on
from epifield import Results, load_results

Row = tuple[str, str, str, str]

REFERENCES = {"tilted": (2267.797, 2988.426), "ring-road": (5498.48, 7280.27)}
ORDER_STUDIES = [
    ("Fisher wave", "space", exact.fisher_in_space),
    ("Fisher wave", "time", exact.fisher_in_time),
    ("manufactured, anisotropic", "space", exact.manufactured_in_space),
    ("manufactured, anisotropic", "time", exact.manufactured_in_time),
    ("cosine mode in a box", "space and time", exact.box_in_space_and_time),
]


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        folders = (Path(scratch, str(number)) for number in itertools.count())

        def simulate(scenario: Any, overrides: dict[str, Any] | None = None) -> Results:
            overrides = {"output.figures": False, **(overrides or {})}
            return spatial.run(scenario, next(folders), overrides=overrides)

        found = [row for name in REFERENCES for row in _reference(name, simulate(name).summary)]
        for case, variable, study in ORDER_STUDIES:
            measured = ", ".join(f"{order:.2f}" for order in exact.orders(study(simulate)))
            found.append((case, f"order in {variable}", "2", measured))
        mali = simulate("mali", {"output.check_convergence": True})
        return found + _mali(mali, [_on_ranks(ranks, next(folders)) for ranks in (2, 3, 8)])


def _reference(name: str, summary: dict[str, Any]) -> list[Row]:
    case = f"`{name}`, {summary['nodes']:,} nodes"
    measured = {"total I": summary["totals"]["I"], "cases": summary["cases"]}
    return [
        (case, quantity, f"{reference}", f"{value:.6g} ({value / reference - 1:+.2%})")
        for (quantity, value), reference in zip(measured.items(), REFERENCES[name], strict=True)
    ]


def _on_ranks(ranks: int, out: Path) -> dict[str, float]:
    command = [*python_on(ranks), "-m", "spatial.mali", "--out", str(out)]
    subprocess.run([*command, "--set", "output.figures=false"], check=True, capture_output=True)
    return load_results(out).summary["totals"]


def _mali(results: Results, others: list[dict[str, float]]) -> list[Row]:
    summary, changes = results.summary, results.table("convergence")["change"]
    totals = summary["totals"]
    spread = max(abs(other[name] / totals[name] - 1) for other in others for name in totals)
    case = f"`mali`, {summary['nodes']:,} nodes"
    arrivals = f"halving mesh and step: arrival in {len(changes) - 1} large towns, at most"
    return [
        (case, "halving mesh and step: cases", "under 2%", f"{changes[0]:.2%}"),
        (case, arrivals, "under 2%", f"{changes[1:].max():.2%}"),
        (case, "least value", "not negative", f"{summary['minimum']:g}"),
        (case, "balance", "under 1e-10", f"{summary['balance_error']:.0e}"),
        (case, "totals on 2, 3 and 8 ranks against 1", "under 1e-8", f"{spread:.0e}"),
    ]
