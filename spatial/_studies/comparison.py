"""`comparison.csv`: a row for each run, measured against the first."""

from collections.abc import Mapping
from typing import Any

from spatial._run.destination import Destination
from spatial._studies.runs import Run


class Comparison:
    def __init__(self) -> None:
        self.rows: list[dict[str, Any]] = []

    def add(self, name: str, run: Run, settings: Mapping[str, Any]) -> None:
        outcome, cases = run.outcome, run.outcome["cases"]
        baseline = self.rows[0]["cases"] if self.rows else cases
        row = {
            "variant": name,
            **{key: _cell(value) for key, value in settings.items()},
            "cases": cases,
            "cases_averted": baseline - cases,
            "share_averted": (baseline - cases) / baseline if baseline else None,
            "peak": outcome["peak"],
            "peak_time": outcome["peak_time"],
            "infected": sum(outcome["totals"][name] for name in run.problem.system.infected),
        }
        for place, infected in zip(run.places, run.infected_by_place, strict=True):
            facts = {"arrival_time": place.arrival_time, "cases": place.cases, "infected": infected}
            row |= {f"{place.kind}:{place.name}:{key}": fact for key, fact in facts.items()}
        self.rows.append(row)

    def write(self, destination: Destination) -> None:
        """Write the runs so far. This does not communicate, so it may follow a failure."""
        if destination.folder is not None and self.rows:
            from epifield._results import write_table

            header = list({key: None for row in self.rows for key in row})
            rows = ([row.get(key) for key in header] for row in self.rows)
            write_table(destination.folder.file("comparison.csv"), header, rows)


def _cell(value: Any) -> Any:
    return value if value is None or isinstance(value, int | float) else str(value)
