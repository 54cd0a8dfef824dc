import json
import sys

import numpy as np
import pytest
from scipy import sparse

import spatial
from spatial._domain.domain import Domain
from spatial._domain.meshing import obtain_mesh
from spatial._parallel.ranks import Ranks
from spatial._scenario.model import ParsedModel
from spatial._solver.adjoint import Adjoint, Objective, total_cases
from spatial._solver.clock import Clock
from spatial._solver.controller import Controller
from spatial._solver.problem import Problem
from spatial._solver.splitting import StepRecord

ROAD = {
    "mesh.roads": [[[2, 5], [28, 7]]],
    "mesh.road_width": 2,
    "mesh.towns": [{"name": "A", "x": 8, "y": 6, "radius": 4, "population": 100}],
}


def flows(*triples):
    keys = ("from", "to", "rate")
    return [{key: item for key, item in zip(keys, flow, strict=True) if item} for flow in triples]


MODELS = {
    "mass action": {},
    "stiff": {
        "model.flows": flows(
            ("S", "I", "transmission * S * I"),
            ("I", "R", "care * I"),
            ("S", "R", "200 * care * S - 400 * transmission * R"),
            (None, "S", "0.1 * care"),
            ("I", None, "0.1 * I"),
        ),
        "initial.R": 0.1,
        "time.step": 0.25,
    },
    "nonlinear SEIR with births": {
        "model.compartments": ["S", "E", "I", "R"],
        "model.infected": ["E", "I"],
        "model.flows": flows(
            ("S", "E", "transmission^2 * (1 + 0.3 * sin(3 * t)) * S * I / N"),
            ("E", "I", "2 * E"),
            ("I", "R", "care * I / (1 + 5 * care * I)"),
            (None, "S", "0.1 * N"),
        ),
        "diffusion.S": 1.0,
    },
    "tables by place and time": {
        **ROAD,
        "model.flows.1.rate": "removal * I",
        "parameters.removal": {
            "value": {"times": [0, 3], "values": [0.1, "care"], "interpolation": "linear"},
            "towns": {"A": {"times": [0, 1.3], "values": ["care^2", "care * transmission"]}},
        },
        "diffusion.I": {"along": 300, "across": "diffusion / 20", "direction": "roads"},
    },
    "implicit diffusion": {"parameters.diffusion": "4 + 3000 * (x > 20)", "time.step": 0.5},
    "boundaries": {
        "boundaries": {"left": {"I": {"value": 0.02}}, "top": {"I": {"inflow": 0.01}}},
    },
    "infection age": {
        "model.infection_age": {"compartment": "I", "step": 0.5, "oldest": 1.5},
        "model.flows.0.rate": "transmission * (a > 0.5) * S * I",
    },
    "two populations": {
        "model.compartments": ["Sv", "S", "I", "R", "Iv"],
        "model.infected": ["I", "Iv"],
        "model.populations": {"vectors": ["Sv", "Iv"]},
        "model.flows": flows(
            ("S", "I", "transmission * S * Iv / N"),
            ("I", "R", "care * I"),
            ("Sv", "Iv", "transmission * Sv * I / (N_people + 0.1 * N_vectors)"),
            ("Iv", None, "(care + 40 * (x > 6)) * Iv"),
            (None, "Sv", "0.1 * N_vectors"),
        ),
        "initial.Sv": 3.0,
        "diffusion.Iv": 1.0,
        "boundaries": {"top": {"Iv": {"inflow": 0.01}}},
        "time.step": 0.25,
    },
    "travellers on a road": {
        **ROAD,
        "model.compartments": ["S", "I", "R", "T"],
        "model.infected": ["I", "T"],
        "model.on_lines": ["T"],
        "model.flows": flows(
            ("S", "I", "transmission * S * I"),
            ("I", "R", "care * I"),
            ("I", "T", "transmission * I"),
            ("T", "I", "care * T"),
        ),
        "diffusion.T": 50,
    },
}
_FIXED = {"boundaries": {"left": {"I": {"value": "0.02 + 0.01 * sin(t)"}}}}
MODELS |= {
    f"{name}, with a fixed value": MODELS[name] | _FIXED
    for name in ("nonlinear SEIR with births", "implicit diffusion", "travellers on a road")
}


class Case:
    def __init__(self, scenario, overrides):
        self.scenario = spatial.load(scenario, {"mesh.size": 1.5, **overrides})
        self.domain = Domain(obtain_mesh(self.scenario.mesh, None, Ranks.world()), Ranks.world())
        self.problem = self.moved()
        controller = Controller(self.problem, record=True)
        self.final = self.problem.initial_state()
        controller.run(self.final, Clock())
        self.schedule = controller.taken
        self.objective = total_cases(self.domain.size, self.problem.model.end)

    def moved(self, overrides=None):
        return Problem(ParsedModel(spatial.load(self.scenario, overrides)), self.domain)

    def cases(self, overrides=None, nudge=0.0):
        """By the controller, which shares no loop with the adjoint."""
        problem = self.moved(overrides)
        state = problem.initial_state() + nudge
        Controller(problem, schedule=self.schedule).run(state, Clock())
        return problem.totals(state)[problem.cases_row]


def assert_second_order(remainder):
    remainders = np.abs([remainder(size) for size in (4e-3, 2e-3, 1e-3)])
    assert np.log2(remainders[:-1] / remainders[1:]) == pytest.approx([2, 2], abs=0.05)


@pytest.mark.parametrize("model", MODELS)
def test_taylor_remainder_is_of_second_order(small, model):
    case = Case(small, MODELS[model])
    adjoint = Adjoint(case.schedule, case.objective, ["transmission", "care"])
    gradient = adjoint.gradient(case.problem)
    slope = gradient.parameters[:, 0] @ case.domain.mass @ [1, -0.5]

    def moved(size):
        return case.cases({"parameters.transmission": 1 + size, "parameters.care": 0.15 - size / 2})

    assert gradient.value == pytest.approx(case.cases(), rel=1e-13)
    assert_second_order(lambda size: moved(size) - gradient.value - size * slope)
    assert slope == pytest.approx((moved(1e-6) - moved(-1e-6)) / 2e-6, rel=1e-6)


def test_gradient_by_node_period_and_initial_state(small):
    case = Case(small, {})
    adjoint = Adjoint(case.schedule, case.objective, ["care"], periods=[1.0, 3.0])
    gradient, (x, y), mass = adjoint.gradient(case.problem), case.domain.points.T, case.domain.mass
    slope = (gradient.parameters[0, 0] * np.sin(x) + gradient.parameters[0, 1] * y) @ mass
    nudge = np.random.default_rng(1).uniform(size=case.final.shape) * case.problem.initial_state()
    slope += (gradient.initial * nudge).sum(axis=0) @ mass

    def remainder(size):
        care = {"times": [0, 1, 3], "values": [0.15, f"0.15 + {size}*sin(x)", f"0.15 + {size}*y"]}
        return case.cases({"parameters.care": care}, size * nudge) - gradient.value - size * slope

    assert_second_order(remainder)


@pytest.mark.parametrize(
    "diffusion", [10, "1e-4 + 0.5 * (abs(x - 5) < 1)"], ids=["theta", "products on a road"]
)
def test_a_step_that_fell_back_is_transposed_as_it_was_taken(small, diffusion):
    """A spike turns the second-order solve negative. Rough weights tell the methods apart."""
    small["mesh"] = {"shape": "interval", "bounds": [0, 30]}
    small["initial"]["I"] = "0.1 * (abs(x - 5) < 0.01)"
    small["time"] = {"end": 0.5, "every": 0.5, "step": 0.5}
    case = Case(small, {"parameters.diffusion": diffusion, "mesh.size": 0.05})
    problem, start = case.problem, case.problem.initial_state()
    record = StepRecord(np.empty((problem.saved_states, 3, case.domain.size)))
    problem.step(start.copy(), 0.0, 0.5, record=record)
    assert record.moves[0][-1] == [True]
    weights = np.random.default_rng(0).uniform(size=case.domain.size)

    def weighted_infected(counts):
        return counts[0, 1, 0], np.array([[[0.0], [1.0], [0.0], [0.0]]])

    def with_spike(height):
        state = start * np.array([[1], [height], [1], [1]])
        problem.step(state, 0.0, 0.5)
        return state[1] * weights @ case.domain.mass

    objective = Objective([0.5], sparse.csr_array([weights]), weighted_infected)
    gradient = Adjoint(case.schedule, objective, []).gradient(problem)
    expected = (with_spike(1 + 1e-5) - with_spike(1 - 1e-5)) / 2e-5
    assert gradient.initial[1] * start[1] @ case.domain.mass == pytest.approx(expected, rel=1e-8)


def test_misfit_to_counts_by_place_and_time(small):
    case = Case(small, {})
    west = 1.0 * (case.domain.points[:, 0] < 8)

    def misfit(counts):
        residuals = counts - np.arange(counts.size).reshape(counts.shape)
        return (residuals**2).sum(), 2 * residuals

    objective = Objective([0.0, 1.0, 3.0], sparse.csr_array([west, 1 - west]), misfit)
    adjoint = Adjoint(case.schedule, objective, ["transmission"])
    gradient = adjoint.gradient(case.problem)
    slope = gradient.parameters[0, 0] @ case.domain.mass

    def remainder(size):
        moved = adjoint.gradient(case.moved({"parameters.transmission": 1 + size}))
        return moved.value - gradient.value - size * slope

    assert_second_order(remainder)


def test_gradient_without_diffusion_is_that_of_the_final_size(small):
    """From ln(S/S₀) = −(α/β)·(S₀ + I₀ − S): dS/dβ = −(S/β)·ln(S/S₀) / (1 − αS/β)."""
    changes = {"parameters.care": 0.5, "initial.I": 0.01, "time.end": 150, "time.every": 50}
    case = Case(small, {**changes, "time.tolerance": 1e-8})
    gradient = Adjoint(case.schedule, case.objective, ["care"]).gradient(case.problem)
    left = case.final[0, 0]
    expected = left / 0.5 * np.log(left) / (1 - left / 0.5)
    assert gradient.parameters[0, 0] == pytest.approx(expected, rel=1e-5)


def test_recomputing_segments_changes_nothing(small):
    case = Case(small, MODELS["infection age"])
    whole, in_segments = (
        Adjoint(case.schedule, case.objective, ["care"], memory=memory) for memory in (1e9, 1)
    )
    expected, found = whole.gradient(case.problem), in_segments.gradient(case.problem)
    assert in_segments._sweep._tape.nbytes < whole._sweep._tape.nbytes / 4
    np.testing.assert_array_equal(found.parameters, expected.parameters)
    np.testing.assert_array_equal(found.initial, expected.initial)


def test_a_diffusion_at_the_nodes_counts_in_their_cells(small):
    case = Case(small, {"time.step": 0.5, "diffusion.I": "diffusion + 0.1 * x"})
    adjoint = Adjoint(case.schedule, case.objective, ["diffusion"])
    gradient = adjoint.gradient(case.problem)
    slope = gradient.parameters[0, 0] @ (case.domain.mass * case.domain.points[:, 0])

    def remainder(size):
        moved = adjoint.gradient(case.moved({"diffusion.I": f"diffusion + {0.1 + size} * x"}))
        return moved.value - gradient.value - size * slope

    assert_second_order(remainder)


ON_RANKS = """
import json
from spatial._parallel.ranks import Ranks
from spatial._questions.optimise.allocation import Allocations
from spatial import Simulation

periods = {"control.periods": [0, 40], "time.end": 80, "time.step": 5, "mesh.refine": 0.5}
allocations = Allocations(Simulation("two-towns", periods))
amounts = allocations.budget.per_head()
cases, slopes = allocations.cases(allocations.start(amounts).advance(record=True))(amounts)
if Ranks.world().is_root:
    print(json.dumps([cases, *slopes.tolist()]))
"""


@pytest.mark.slow
def test_gradient_agrees_on_1_and_3_ranks(shell):
    one, three = (
        json.loads(shell(sys.executable, "-c", ON_RANKS, ranks=ranks).stdout) for ranks in (1, 3)
    )
    assert len(one) == 9 and max(one[1:]) < 0
    assert three == pytest.approx(one, rel=1e-10)
