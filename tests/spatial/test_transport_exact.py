"""Drift, the other forms of diffusion, and open borders, against exact solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq

import spatial

pytestmark = pytest.mark.filterwarnings("ignore:The mesh")


def moved(initial, mesh, end, step=None, **tables):
    """Run one compartment u. Return the nodes, their areas, and u at the end."""
    scenario = {
        "model": {"compartments": ["u"], "infected": []},
        "initial": {"u": initial},
        "mesh": mesh,
        "time": {"end": end, "every": end, **({"step": step} if step else {})},
    }
    for key, value in tables.items():
        scenario[key] = {"u": value} if key in ("diffusion", "drift") else value
    simulation = spatial.Simulation(scenario)
    summary = simulation.run().summary
    assert summary["minimum"] >= 0
    assert summary["balance_error"] < 1e-12
    trajectory = simulation.trajectory
    return trajectory.problem.domain.points.T, trajectory.problem.domain.mass, trajectory.state[0]


def line(size, start=0, end=1):
    return {"shape": "interval", "bounds": [start, end], "size": size}


def square(size, half=1):
    return {"shape": "rectangle", "bounds": [[-half, half]] * 2, "size": size}


def order(error, size):
    return np.log2(error(size) / error(size / 2))


@pytest.mark.parametrize("turning", ["1", "0.5 + t"])
def test_a_gaussian_carried_round_by_a_rotation(turning):
    def error(size):
        (x, y), mass, u = moved(
            "exp(-((x - 0.3)^2 + y^2) / 0.08)",
            square(size, 1.6),
            end=1,
            step=size / 2,
            diffusion=0.03,
            drift={"velocity": [f"-y * ({turning})", f"x * ({turning})"]},
        )
        squared = (x - 0.3 * np.cos(1)) ** 2 + (y - 0.3 * np.sin(1)) ** 2
        return mass @ np.abs(u - 0.4 * np.exp(-squared / 0.2))

    assert order(error, 0.05) == pytest.approx(2, abs=0.3)


def test_wind_carries_the_heat_kernel_of_a_tilted_tensor():
    tensor, wind = np.array([[0.08, 0.03], [0.03, 0.02]]), np.array([0.1, -0.1])
    (xx, xy), (_, yy) = inverse = np.linalg.inv(tensor)

    def error(size):
        points, mass, u = moved(
            f"exp(-({xx} * x^2 + 2 * {xy} * x * y + {yy} * y^2) / 2)",
            square(size, 2),
            end=0.5,
            step=size / 2,
            diffusion=tensor.tolist(),
            drift={"velocity": wind.tolist()},
        )
        offset = points.T - wind / 2
        return mass @ np.abs(u - np.exp(-((offset @ inverse) * offset).sum(axis=1) / 4) / 2)

    assert order(error, 0.08) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(
    "movement",
    [
        {"diffusion": {"value": 0.5, "density": "exp(3 * x)"}},
        {"diffusion": {"value": "20 * max(t - 0.1, 0)", "density": "exp(3 * x)"}},
        {"diffusion": 0.5, "drift": {"velocity": 1.5}},
        {"diffusion": 0.5, "drift": {"up": "x / 2", "sensitivity": 3}},
    ],
    ids=["density", "density in time", "velocity", "gradient"],
)
def test_the_share_of_an_exponential_density_evens_out(movement):
    mode = "exp(-1.5 * x) * (cos(pi * x) + 1.5 / pi * sin(pi * x))"

    def error(size):
        (x,), _, u = moved(f"exp(3 * x) * (2 + {mode})", line(size), 0.2, size / 4, **movement)
        shape = np.exp(-1.5 * x) * (np.cos(np.pi * x) + 1.5 / np.pi * np.sin(np.pi * x))
        return np.abs(u / np.exp(3 * x) - 2 - shape * np.exp(-0.1 * (9 / 4 + np.pi**2))).max()

    assert order(error, 0.02) == pytest.approx(2, abs=0.1)


def test_people_who_live_by_a_density_stay_so_and_keep_out_of_empty_land():
    density = "(x < 0.5) * (1 + 1000 * (x^2 + y^2 < 0.1))"
    along_a_tensor = {"along": 9, "across": 1, "direction": 30, "density": density}
    (x, y), _, u = moved(density, square(0.15), 1, diffusion=along_a_tensor)
    assert u == pytest.approx((x < 0.5) * (1 + 1000 * (x**2 + y**2 < 0.1)), rel=1e-12)


def test_ecological_diffusion_settles_to_the_inverse_of_its_rate():
    diffusion = {"value": "1 + 9 * (x > 0) + y^2", "ecological": True}
    (x, y), _, u = moved(1, square(0.2), 30, diffusion=diffusion)
    assert np.ptp(u * (1 + 9 * (x > 0) + y**2)) < 1e-9


def test_ecological_diffusion_is_of_second_order():
    """With D = x², w = D·u obeys w_t = x²·w_xx, which has a mode √x·cos(π·ln x + phase)."""
    mode = "sqrt(x) * (cos(pi * log(x)) - sin(pi * log(x)) / (2 * pi))"

    def error(size):
        diffusion = {"value": "x^2", "ecological": True}
        (x,), _, u = moved(f"(3 + {mode}) / x^2", line(size * (np.e - 1), 1, np.e), 0.1, size / 4,
                           diffusion=diffusion)  # fmt: skip
        angle = np.pi * np.log(x)
        shape = np.sqrt(x) * (np.cos(angle) - np.sin(angle) / (2 * np.pi))
        return np.abs(u * x**2 - 3 - shape * np.exp(-0.1 * (0.25 + np.pi**2))).max()

    assert order(error, 0.02) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "movement",
    [
        {"diffusion": "2 * u"},
        {"diffusion": {"value": "u", "ecological": True}},
        {"diffusion": "u / 2", "drift": {"up": "-1.5 * u"}},
    ],
    ids=["diffusion", "ecological", "mostly by avoidance"],
)
def test_barenblatts_solution_is_met_to_second_order_inside_its_support(movement):
    """u_t = (u²)_xx, on a line that the support reaches beyond. There u leaves at x / 3(1 + t)."""
    boundaries = {"right": {"u": {"permeability": "1 / (3 * (1 + t))"}}}

    def error(size):
        (x,), mass, u = moved(
            "1 - x^2 / 12", line(size), 1, size / 4, boundaries=boundaries, **movement
        )
        return mass @ np.abs(u - 2 ** (-1 / 3) * (1 - x**2 / 12 * 2 ** (-2 / 3)))

    assert order(error, 0.05) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("step", [0.02, 2.0])
def test_barenblatts_sharp_edge_is_in_its_place_even_after_one_long_step(step):
    points, mass, u = moved("max(1 - (x^2 + y^2), 0)", square(0.08, 3), 2, step, diffusion="u / 2")
    spread = np.sqrt(1 + 4 * 2)
    exact = np.maximum(1 - (points**2).sum(axis=0) / spread, 0) / spread
    assert mass @ np.abs(u - exact) < 0.006 * (mass @ exact)
    assert u[np.hypot(*points) > np.sqrt(spread) + 0.4].max() < 1e-9


@pytest.mark.parametrize("populations", [None, {"hunters": ["u"]}])
def test_a_chase_turns_a_wave_round_even_in_long_steps(populations):
    """Near 1, u_t = D·u_xx − v_xx and v_t = D·v_xx + u_xx."""
    scenario = {
        "model": {"compartments": ["u", "v"], "infected": [], "populations": populations},
        "diffusion": {"u": 0.05, "v": 0.05},
        "drift": {"u": {"up": "v"}, "v": {"up": "-u"}},
        "initial": {"u": "1 + 1e-4 * cos(pi * x)", "v": 1},
        "mesh": line(0.05),
        "time": {"end": 0.1, "every": 0.1, "step": 0.05},
    }
    results = spatial.Simulation(scenario).run()
    wave = np.exp(-0.005 * np.pi**2) * np.cos(0.1 * np.pi**2) * np.cos(np.pi * results.points[:, 0])
    assert (results.frame()["u"] - 1) / 1e-4 == pytest.approx(wave, abs=0.003)


def test_a_permeable_border_drains_its_slowest_mode_towards_the_outside():
    wave = brentq(lambda k: 0.5 * k * np.tan(k) - 2, 0, 1.5)
    boundaries = {"border": {"u": {"permeability": 2, "outside": 0.3}}}

    def error(size):
        initial = f"0.3 + cos({wave} * x) * cos({wave} * y)"
        (x, y), mass, u = moved(
            initial, square(size), 0.5, size / 4, diffusion=0.5, boundaries=boundaries
        )
        return mass @ np.abs(u - 0.3 - np.cos(wave * x) * np.cos(wave * y) * np.exp(-(wave**2) / 2))

    assert order(error, 0.1) == pytest.approx(2, abs=0.25)


def test_outflow_lets_the_drift_carry_people_out_and_none_diffuse():
    """u_t + u_x = u_xx / 2, with u = 0 at the inlet and u_x = 0 at the outlet."""
    wave = brentq(lambda k: np.tan(k) + k, 1.6, 3)
    boundaries = {"left": {"u": {"value": 0}}, "right": {"u": {"outflow": True}}}

    def error(size):
        (x,), _, u = moved(
            f"exp(x) * sin({wave} * x)",
            line(size),
            0.5,
            size / 4,
            diffusion=0.5,
            drift={"velocity": 1},
            boundaries=boundaries,
        )
        return np.abs(u - np.exp(x) * np.sin(wave * x) * np.exp(-(1 + wave**2) / 4)).max()

    assert order(error, 0.02) == pytest.approx(2, abs=0.1)


def test_a_decaying_load_from_an_inlet_is_of_second_order_up_to_it():
    """u_t + u_x = u_xx / 2 − 1.5·u has the steady state exp(−x), which leaves at 1.5·u."""
    model = {"compartments": ["u"], "infected": [], "flows": [{"from": "u", "rate": "1.5 * u"}]}
    outlet = {"outflow": True, "permeability": 0.5}
    tables = {"model": model, "boundaries": {"left": {"u": {"value": 1}}, "right": {"u": outlet}}}

    def error(size):
        (x,), _, u = moved(
            "exp(-x)", line(size), 1, size, diffusion=0.5, drift={"velocity": 1}, **tables
        )
        return np.abs(u - np.exp(-x)).max()

    assert order(error, 0.05) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("diffusion", [0, 1, {"along": 5, "across": 0.1, "direction": 70}])
@pytest.mark.parametrize("shape", ["rectangle", "box"])
def test_an_even_density_blows_through_a_region_unchanged(diffusion, shape):
    dimension = 3 if shape == "box" else 2
    mesh = {"shape": shape, "bounds": [[0, 2]] * dimension, "size": 0.5}
    boundaries = {
        "border": {"u": {"outflow": True}},
        "left": {"u": {"inflow": 3 * 2}},
        "bottom": {"u": {"inflow": 3 * 0.5}},
    }
    if shape == "box":
        diffusion = 0.3 if isinstance(diffusion, dict) else diffusion
        del boundaries["bottom"]
    velocity = [2, 0, 0] if shape == "box" else [2, 0.5]
    *_, u = moved(
        3, mesh, 1, diffusion=diffusion, drift={"velocity": velocity}, boundaries=boundaries
    )
    assert u == pytest.approx(3, rel=1e-12)


@pytest.mark.parametrize(
    ("example", "overrides", "speed", "by_theory"),
    [
        ("wind-front", {}, 2.5, True),
        ("wind-front", {"parameters.wind": -3, "parameters.growth": 0.81}, -1.2, True),
        ("crowded-front", {}, 2**-0.5, False),
        ("crowded-front", {"parameters.power": 2}, 3**-0.5, False),
    ],
)
@pytest.mark.slow
def test_reference_fronts(simulate, example, overrides, speed, by_theory):
    summary = simulate(example, overrides).summary
    assert summary["front_speed"] == pytest.approx(speed, rel=0.01)
    assert summary["least_speed"] == (pytest.approx(speed, rel=1e-9) if by_theory else None)
    assert by_theory or "the front is sharp" in " ".join(summary["front_notes"])
    assert summary["warnings"] == []


@pytest.mark.parametrize(("flow", "number"), [(1, 0.658587), (0.2, 1.161279)])
def test_reference_river(tmp_path, flow, number):
    overrides = {"parameters.flow": flow, "output.figures": False}
    summary = spatial.analyse("river-sis", tmp_path / "out", overrides=overrides).summary
    assert summary["R0"] == pytest.approx(number, rel=1e-4)
    assert summary["warnings"] == []
