"""`comparison.csv`: a row for each run, measured against the first."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spatial._questions.text import columns, count
from spatial._simulation.trajectory import Trajectory

LEVELS = {"low": 0.05, "median": 0.5, "high": 0.95}
_MOST_ROWS, _MOST_TOWNS = 24, 2


class Comparison:
    def __init__(self) -> None:
        self.rows: list[dict[str, Any]] = []

    def add(self, name: str, run: Trajectory, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Add a finished run, and return its outcome. Collective."""
        outcome = run.outcome()
        cases = outcome["cases"]
        baseline = self.rows[0]["cases"] if self.rows else cases
        row = {
            "variant": name,
            **{key: _cell(value) for key, value in settings.items()},
            "cases": cases,
            "cases_averted": baseline - cases,
            "share_averted": (baseline - cases) / baseline if baseline else None,
            "peak": outcome["peak"],
            "peak_time": outcome["peak_time"],
            "infected": sum(outcome["totals"][name] for name in run.problem.system.main.infected),
        }
        for other in filter(run.problem.system.has_cases, run.problem.system.others):
            row[other.title("cases")] = outcome["populations"][other.name]["cases"]
        infected_by_place = run.problem.ranks.sum(run.monitor.weights @ run.infected())
        for place, infected in zip(run.places(), infected_by_place, strict=True):
            facts = {"arrival_time": place.arrival_time, "cases": place.cases, "infected": infected}
            row |= {f"{place.kind}:{place.name}:{key}": fact for key, fact in facts.items()}
        self.rows.append(row)
        return outcome

    def add_intervals(self, intervals: Mapping[str, Any]) -> None:
        """Put each of the last row's further figures after the column that its key extends."""
        row = {}
        for key, value in self.rows[-1].items():
            row[key] = value
            stem = f"{key}_averted" if key.endswith(":cases") else key
            keys = (f"{stem}_{level}" for level in LEVELS)
            row |= {own: intervals[own] for own in keys if own in intervals}
        self.rows[-1] = row

    def averted_intervals(self) -> dict[str, dict[str, float]]:
        return {
            row["variant"]: {level: row[f"cases_averted_{level}"] for level in LEVELS}
            for row in self.rows[1:]
        }

    def table(self) -> tuple[str, list[str], list[list[Any]]]:
        """Return the file's name, header and rows."""
        header = list({key: None for row in self.rows for key in row})
        return "comparison.csv", header, [[row.get(key) for key in header] for row in self.rows]

    def describe(self) -> list[str]:
        total, has_intervals = len(self.rows), "cases_low" in self.rows[0]
        arrivals = [
            key for key in self.rows[0] if key.startswith("town:") and key.endswith(":arrival_time")
        ][: 0 if has_intervals else _MOST_TOWNS]
        shown = np.linspace(0, total - 1, min(total, _MOST_ROWS)).round().astype(int)
        lines = [
            [
                row["variant"],
                count(row["cases"]),
                count(row["cases_averted"]),
                _or_dash(row["share_averted"], ".1%"),
                *([_averted_between(row)] if has_intervals else []),
                count(row["peak"]),
                *(_or_dash(row.get(key), ".4g") for key in arrivals),
            ]
            for row in (self.rows[number] for number in shown)
        ]
        towns = [key.removeprefix("town:").removesuffix(":arrival_time") for key in arrivals]
        header = ["", "cases", "averted", "share", *(["averted, 90% interval"] * has_intervals)]
        header += ["peak", *(f"in {town} at" for town in towns)]
        return columns(header, lines, total)


def _averted_between(row: Mapping[str, Any]) -> str:
    low, high = (count(float(f"{row[f'cases_averted_{end}']:.3g}")) for end in ("low", "high"))
    return f"{low} to {high}" if (low, high) != ("0", "0") else "0"


def _cell(value: Any) -> Any:
    return value if value is None or isinstance(value, int | float) else str(value)


def _or_dash(value: float | None, layout: str) -> str:
    return "-" if value is None else format(value, layout)
