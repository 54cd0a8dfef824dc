"""Equilibria and their stability as one parameter changes."""

from itertools import pairwise

from epifield._errors import InputError
from epifield._text import find_name
from structured._analysis.bifurcation import Diagram, Point, swept_values
from structured._general.analysis.findings import Findings, find
from structured._general.analysis.report import judged
from structured._general.analysis.search import ROUGH_ORDER, Search
from structured._general.analysis.sensitivity import Sensitivity
from structured._general.model import GeneralModel
from structured._roots import find_root
from structured._scenario import Bifurcation

_THRESHOLD_TOLERANCE = 1e-8


def diagram(model: GeneralModel, request: Bifurcation) -> Diagram:
    numbers, written = model.parameters.numbers, request.parameter.removeprefix("parameters.")
    name = find_name(written, numbers, "parameter that is a number", "bifurcation")
    points, found = [], {}
    for value in swept_values(request, name, 2 * numbers[name], "bifurcation"):
        try:
            search = Search(model.with_numbers({name: value}))
            findings = find(search, search.edges, ROUGH_ORDER)
        except InputError as error:
            raise InputError(f"{error} (In the bifurcation, at {name} = {value:g}.)") from None
        points.append(Point(value, findings.values["R0"], judged(search, findings, findings)))
        found[value] = search, findings
    thresholds = [
        _threshold(name, one.value, two.value, *found[one.value])
        for one, two in pairwise(points)
        if one.reproduction_number is not None
        and two.reproduction_number is not None
        and (one.reproduction_number > 1) != (two.reproduction_number > 1)
    ]
    return Diagram(name, False, points, thresholds)


def _threshold(name: str, low: float, high: float, search: Search, findings: Findings) -> float:
    sensitivity = Sensitivity(search, findings)

    def excess(value: float) -> float:
        return (sensitivity.number_at(name, value) or 0.0) - 1

    return find_root(excess, low, high, _THRESHOLD_TOLERANCE * (high - low))
