"""Write a general model's run into a results folder."""

from dataclasses import asdict
from typing import Any

import numpy as np

from epifield._results import ResultsFolder, write_summary
from structured._general.analysis.report import report_for_run
from structured._general.analysis.search import Search
from structured._general.model import GeneralModel
from structured._general.output.profiles import Sampler, group_members
from structured._general.run.course import Course
from structured._general.run.refinement import checked_run
from structured._general.stated.processes import Mixture
from structured._output.line_mesh import line_writer
from structured._output.tables import write_columns
from structured._types import Array

type Columns = dict[str, Array]


class Run:
    """All is worked out before the folder is claimed, so bad input costs no earlier results."""

    def __init__(self, model: GeneralModel) -> None:
        self._model, search = model, Search(model)
        self._scenario = model.statement.scenario
        self._cases = model.cases_of(model.statement.plain.populations[0].compartments)
        checked = checked_run(search, self._scenario.time.outputs(), self._cases)
        self._course, self._error = checked.course, checked.error
        self._analysis = report_for_run(search)
        self._notes = [*search.notes, *self._notes_on_run(), *self._analysis.notes]

    def write(self, folder: ResultsFolder) -> None:
        course, scenario = self._course, self._scenario
        equations = course.equations
        write_columns(folder, "series.csv", series := _series(course))
        write_columns(folder, "flows.csv", _flows(course))
        sampler, fields = Sampler(equations.cells, scenario.output.nodes), {}
        if equations.nodal:
            fields = sampler.fields(equations, course.states)
            if (cases := course.density_along(self._cases)).any():
                fields["cases"] = sampler(cases)
            writer = line_writer(folder, sampler.points, len(course.times))
            for frame, time in enumerate(course.times.tolist()):
                writer.write(time, {name: field[frame] for name, field in fields.items()})
            if (starts := self._band_starts()) is not None:
                write_columns(folder, "bands.csv", self._bands(starts))
        if scenario.output.figures:
            from structured._general.output import run_figures

            run_figures.draw(folder, course, series, sampler.points, fields, self._analysis.settled)
        nodes = len(sampler.points) if fields else 0
        write_summary(folder, self._summary(series) | {"nodes": nodes, "notes": self._notes})

    def _summary(self, series: Columns) -> dict[str, Any]:
        course, statement = self._course, self._model.statement
        equations, populations = course.equations, statement.plain.populations
        summary = {
            "title": self._scenario.title,
            "model": "general",
            "structure": self._model.axis.kind or None,
            "totals": equations.named_totals(course.states[-1]),
            "cases": series["cases"][-1],
            "peak": course.peaks[0][0],
            "peak_time": course.peaks[0][1],
            "minimum": course.minimum,
            "balance_error": course.balance_error,
            "error_estimate": self._error,
            "ranks": 1,
            "cells": equations.cells.count if equations.nodal else 0,
            "step": np.diff(course.steps).max(),
            "steps": len(course.steps) - 1,
        }
        if course.outcomes:
            summary["events"] = [{"key": key} | asdict(one) for key, one in course.outcomes.items()]
        if len(populations) > 1:
            summary["populations"] = {
                one.name: {
                    "compartments": one.compartments,
                    "unit": one.unit,
                    "total": sum(series[name][-1] for name in one.compartments),
                    "cases": None if one.environment else series[one.title("cases")][-1],
                    "peak": peak,
                    "peak_time": time,
                }
                for one, (peak, time) in zip(populations, course.peaks, strict=True)
            }
        return summary | self._analysis.summary

    def _notes_on_run(self) -> list[str]:
        notes, tolerance = [], self._scenario.time.tolerance
        if self._error > tolerance:
            notes.append(
                f"The totals are good to about {self._error:.1g}, not to time.tolerance = "
                f"{tolerance:g}. For more, set a shorter time.step and structure.step."
            )
        for key, outcome in self._course.outcomes.items():
            if outcome.lacking:
                notes.append(
                    f"{key}: too few were in reach, and {outcome.lacking:.6g} were lacking."
                )
            elif outcome.times and not outcome.people:
                notes.append(f"{key}: found nobody.")
        return notes

    def _band_starts(self) -> Array | None:
        if (given := self._scenario.output.bands) is not None:
            return np.unique(given)
        mixtures = [one for one in self._model.processes.gatherings if isinstance(one, Mixture)]
        return max(
            (
                term.matrix.starts
                for one in mixtures
                for term in one.terms
                if term.matrix.starts is not None
            ),
            key=len,
            default=None,
        )

    def _bands(self, starts: Array) -> Columns:
        course, statement = self._course, self._model.statement
        people = course.equations.densities(course.states) @ course.equations.cells.bands(starts).T
        by_name = dict(zip(statement.structured, people.transpose(1, 0, 2), strict=True))
        columns = statement.with_sums(by_name) | {"cases": course.flow(self._cases, starts)}
        times, bands = np.meshgrid(course.times, starts, indexing="ij")
        return {
            name: one.ravel() for name, one in ({"time": times, "from": bands} | columns).items()
        }


def _series(course: Course) -> Columns:
    """The compartments as they are written come first, and those of each group last."""
    model, totals = course.equations.model, course.equations.named_totals(course.states)
    series = {"time": course.times} | {
        name: totals[name] for name in model.statement.expansion.members
    }
    counted = {
        one.title(""): one.compartments
        for one in model.statement.plain.populations
        if not one.environment
    }
    counted |= {f"_{label}": members for label, members in group_members(course.equations).items()}
    for suffix, compartments in counted.items():
        routes = model.cases_of(compartments)
        series[f"incidence{suffix}"] = course.rates[:, routes].sum(axis=1)
        series[f"cases{suffix}"] = course.flow(routes)
    return series | totals


def _flows(course: Course) -> Columns:
    """Return the people so far along each entry of the scenario, and over the ends of the axis."""
    statement, columns = course.equations.model.statement, {"time": course.times}
    for route, counts in zip(statement.processes.routes, course.counts.T, strict=True):
        key = statement.written_key(route)
        columns[key] = columns.get(key, 0) + counts
    return columns
