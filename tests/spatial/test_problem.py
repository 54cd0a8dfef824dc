"""Many problems on one domain, and values given from Python."""

import gc

import numpy as np
import pytest

import spatial
from epifield import InputError
from spatial._domain.domain import Domain
from spatial._domain.meshing import obtain_mesh
from spatial._parallel.ranks import Ranks
from spatial._scenario.model import ParsedModel
from spatial._solver.clock import Clock
from spatial._solver.controller import Controller
from spatial._solver.problem import Problem

# isort: split
from dolfinx import fem


@pytest.fixture
def model(small):
    small["time"] |= {"end": 2, "step": 0.25}
    return ParsedModel(spatial.load(small))


@pytest.fixture
def domain(model):
    return Domain(obtain_mesh(model.scenario.mesh, None, Ranks.world()), Ranks.world())


def final_state(model, domain):
    problem = Problem(model, domain)
    state = problem.initial_state()
    Controller(problem).run(state, Clock())
    return state


@pytest.mark.parametrize("key", ["care", "diffusion", "initial.I"])
@pytest.mark.parametrize("form", ["array", "f(x)", "f(x, t)", "degree 1", "degree 2"])
def test_a_given_value_does_what_its_formula_does(model, domain, key, form):
    def field(x):
        return 0.1 + x[0] / 100 + x[1] / 50

    given, formula = field, "0.1 + x / 100 + y / 50"
    if form == "array":
        given = field(domain.stored.array("points").T)
    elif form == "f(x, t)":
        given, formula = lambda x, t: field(x) * (1 + t), f"({formula}) * (1 + t)"
    elif form.startswith("degree"):
        given = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", int(form[-1]))))
        given.interpolate(field)
    expected = final_state(model.with_values({key: formula}), domain)
    assert final_state(model.with_values({key: given}), domain) == pytest.approx(expected, 1e-10)


def test_a_function_that_is_constant_in_each_cell_keeps_its_people(model, domain):
    given = fem.Function(domain.cell_space)
    given.x.array[:] = np.random.default_rng(0).uniform(size=len(domain.cell_sizes))
    problem = Problem(model.with_values({"initial.I": given}), domain)
    people = problem.totals(problem.initial_state())[1]
    assert people == pytest.approx(given.x.array @ domain.cell_sizes, rel=1e-12)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.ones(3), "one value for each of the"),
        (["a", "b"], "real numbers"),
        (lambda x: None, "real numbers"),
        (lambda x: x[:, 0], r"x\[0\] is the first coordinate"),
        (lambda x, y, z: x, r"f\(x\) or f\(x, t\)"),
        (lambda x: 10 - x[0], "negative.* at x = "),
        (lambda x, t: np.where(t > 1, np.nan, 1), "not finite.* t = 1"),
    ],
)
def test_a_bad_given_value_is_refused_before_the_solve(model, domain, given, message):
    with pytest.raises(InputError, match=message) as refusal:
        Problem(model.with_values({"care": given}), domain)
    assert "parameters.care" in str(refusal.value)


def test_another_problem_repeats_no_work_and_leaves_no_garbage(small, monkeypatch):
    small["mesh"]["towns"] = [{"name": "A", "x": 8, "y": 6, "radius": 4, "population": 100}]
    small["parameters"]["removal"] = {"value": "care * (1 + t)", "towns": {"A": "2 * care"}}
    small["model"]["flows"][1]["rate"] = "removal * I"
    small["seeds"] = [{"x": 20, "y": 5, "radius": 2, "people": "care"}]
    small["boundaries"] = {"left": {"I": {"value": 0}}}
    model = ParsedModel(spatial.load(small))
    domain = Domain(obtain_mesh(model.scenario.mesh, None, Ranks.world()), Ranks.world())
    first = final_state(model, domain)
    other = model.with_values({"care": 0.3, "diffusion": 5.0})
    afresh = final_state(other, Domain(domain.stored, domain.ranks))
    for costly in (
        "dolfinx.fem.assemble_matrix",
        "spatial._solver.kernel_source._write_source",
        "spatial._compiler._cached_or_compiled",
        *(f"spatial._domain.domain.Domain.{name}" for name in ("facets", "contains", "overland")),
    ):
        monkeypatch.setattr(costly, lambda *_, name=costly: pytest.fail(f"{name} ran again"))
    gc.collect()
    gc.disable()
    try:
        second = final_state(other, domain)
        assert gc.collect() == 0
    finally:
        gc.enable()
    np.testing.assert_array_equal(second, afresh)
    np.testing.assert_array_equal(final_state(model, domain), first)
