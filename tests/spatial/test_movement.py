"""A kind of movement that is not symmetric, added through the interface alone."""

from typing import Annotated

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

import spatial
from epifield._model.values import Expression
from epifield._scenario import to_table
from spatial._movement import kinds
from spatial._movement.interface import Block, Movement
from spatial._movement.networks.compact import Compact
from spatial._movement.networks.explicit import Explicit
from spatial._movement.networks.implicit import Theta, TwoStage
from spatial._movement.networks.network import Network
from spatial._parallel.ranks import Ranks
from spatial._scenario.schema import MOVEMENT, Scenario
from spatial._solver.adjoint import Adjoint, total_cases

pytestmark = pytest.mark.filterwarnings("ignore:The mesh")


class Drift(Movement):
    """Upwind drift to the right on an interval, on one rank: du/dt = v·G·u, by Heun's method."""

    def __init__(self, placed, compartment):
        (formula,), where = placed.model.movements["current"][compartment], f"current.{compartment}"
        self.rows = placed.model.system.rows[compartment]
        self.row, self.mass = self.rows[0], placed.domain.mass
        self.velocity = placed.at_nodes.checked(formula, where, True)
        self.formulas, self.coefficients = [(where, formula)], [self.velocity]
        order = np.argsort(placed.domain.points[:, 0])
        left, right, size = order[:-1], order[1:], len(order)
        self.links = Network(self.mass, right, left, np.ones(size - 1), placed.domain.ranks)
        self.gains, self.losses = 1 / self.mass[right], np.bincount(left, None, size) / self.mass
        arriving = sparse.csr_array((self.gains, (right, left)), shape=(size, size))
        self.upwind = arriving.toarray() - np.diag(self.losses)

    def heun(self, interval):
        euler = interval.length * self.velocity.at(interval.middle) * self.upwind
        return np.eye(len(euler)) + euler + euler @ euler / 2

    def advance(self, state, interval):
        state[self.row] = self.heun(interval) @ state[self.row]

    def transpose(self, gradient, before, interval, choice):
        gradient[self.row] = (self.mass * gradient[self.row]) @ self.heun(interval) / self.mass

    def slope(self, parameter):
        def by_velocity(after, before, interval):
            first = interval.length * self.upwind @ before[self.row]
            second = interval.length * self.velocity.at(interval.middle) * self.upwind @ first
            return after[self.row] * (first + second)

        return by_velocity

    def add_rate(self, change, state, time):
        change[self.row] += self.velocity.at(time) * self.upwind @ state[self.row]

    def linear_part(self, state, time):
        velocity = self.velocity.at(time)
        yield Block(self.row, self.row, -velocity * self.losses, self.links, velocity * self.gains)


class WithDrift(Scenario):
    current: Annotated[dict[str, Expression], MOVEMENT]


@pytest.fixture
def drifting(small, monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", {"current": Drift, **kinds.KINDS})
    small["mesh"] = {"shape": "interval", "bounds": [0, 20], "size": 0.5}
    small["initial"] = {"S": 1, "I": "0.01 * exp(-(x - 5)^2 / 8)"}

    def scenario(overrides=None, wind=1.5, moved="I"):
        table = to_table(spatial.load(small, overrides))
        table["parameters"]["wind"] = wind
        return WithDrift.model_validate(table | {"current": {moved: "wind"}})

    return scenario


def test_taylor_remainder_is_of_second_order(drifting):
    def run(size):
        overrides = {"time.step": 0.125, "initial.S": "1 + sin(x) / 2"}
        overrides["parameters.care"] = 0.15 + size
        trajectory = spatial.Simulation(drifting(overrides, wind=1.5 + 3 * size)).trajectory
        steps = trajectory.advance(record=True)
        assert trajectory.outcome()["balance_error"] < 1e-13
        return trajectory.outcome()["cases"], trajectory.problem, steps

    cases, problem, steps = run(0)
    objective = total_cases(problem.domain.size, problem.model.end)
    gradient = Adjoint(steps, objective, ["care", "wind"]).gradient(problem)
    by_care, by_wind = gradient.parameters[:, 0] @ problem.domain.mass
    assert abs(by_wind) > 0.01 * abs(by_care)
    sizes = np.array([4e-4, 2e-4, 1e-4])
    remainders = np.abs([run(size)[0] - cases - size * (by_care + 3 * by_wind) for size in sizes])
    assert np.log2(remainders[:-1] / remainders[1:]) == pytest.approx([2, 2], abs=0.05)


def test_analyse_finds_the_eigenvalue_between_two_absorbing_ends(drifting, tmp_path):
    """The matrix is tridiagonal and constant along its diagonals, so its spectrum is known."""
    scenario = drifting({"boundaries": {"border": {"I": {"value": 0}}}})
    from_right, from_left = 4 / 0.5**2, 4 / 0.5**2 + 1.5 / 0.5
    leaving = from_left + from_right - 2 * np.sqrt(from_left * from_right) * np.cos(np.pi / 40)
    results = spatial.analyse(scenario, tmp_path / "out")
    assert results.summary["growth_rate"] == pytest.approx(1 - 0.15 - leaving, rel=1e-7)
    assert results.summary["R0"] == pytest.approx(1 / (0.15 + leaving), rel=1e-7)
    assert results.points[results.frame()["outbreak"].argmax(), 0] > 12


def test_drift_and_diffusion_of_one_compartment_are_of_second_order_together(drifting):
    def error(step):
        overrides = {"time.step": step, "parameters.transmission": 0, "time.end": 1}
        overrides["parameters.diffusion"] = "0.002 * x^2"
        trajectory = spatial.Simulation(drifting(overrides)).trajectory
        trajectory.advance()
        problem = trajectory.problem
        columns = np.zeros((problem.domain.size, *trajectory.state.shape))
        for change, unit in zip(columns, np.eye(problem.domain.size), strict=True):
            for movement in problem.movements:
                movement.add_rate(change, np.broadcast_to(unit, change.shape), 0.0)
        exact = np.exp(-0.15) * expm(columns[:, 1].T) @ trajectory.start[1]
        return np.abs(trajectory.state[1] - exact).max()

    assert np.log2(error(0.05) / error(0.025)) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("method", [Explicit, Compact, TwoStage, Theta])
def test_methods_that_need_symmetry_refuse_a_drift_round_a_ring(method):
    nodes = np.arange(12, dtype=np.int32)
    rows, columns = nodes.repeat(2), (nodes[:, None] + np.int32([-1, 1])).ravel() % 12
    method(Network(np.ones(12), rows, columns, np.ones(24), Ranks.world()))
    with pytest.raises(ValueError, match="symmetric"):
        method(Network(np.ones(12), rows, columns, np.tile([1.0, 1.001], 12), Ranks.world()))
