"""Theory from a model's flows, against formulas worked out by hand. No mesh is needed."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import spatial
from epifield import InputError
from spatial._questions.fronts.fit import fit_front
from spatial._questions.fronts.theory import Theory
from spatial._scenario.model import ParsedModel


def theory_of(source, ahead, overrides=None, direction=None, sides=0):
    model = ParsedModel(spatial.load(source, overrides))
    return Theory(model, np.array([ahead], dtype=float), direction, sides)


def with_parameters(**values):
    return {f"parameters.{name}": value for name, value in values.items()}


def model(compartments, infected, flows, diffusion):
    keys = ("from", "to", "rate")
    flows = [{k: v for k, v in zip(keys, flow, strict=True) if v} for flow in flows]
    return {
        "model": {"compartments": list(compartments), "infected": list(infected), "flows": flows},
        "diffusion": diffusion,
        "mesh": {"shape": "interval", "bounds": [0, 10]},
        "time": {"end": 10},
    }


@pytest.mark.parametrize("seed", range(5))
def test_si_system_at_random_parameters(seed):
    rng = np.random.default_rng(seed)
    influx, death, extra, d = 10 ** rng.uniform(-2, 2, 4)
    number = 1 + 10 ** rng.uniform(-2, 1.3)
    beta = number * death * (death + extra) / influx
    given = with_parameters(
        influx=influx, death=death, disease_death=extra, transmission=beta, susceptible_diffusion=d
    )
    theory = theory_of("front-1d", [0.3 * influx / death, 0], given)
    assert theory.reproduction_number == pytest.approx(number)
    assert theory.healthy == pytest.approx([influx / death, 0])
    assert theory.endemic == pytest.approx([influx / death / number, death / beta * (number - 1)])
    assert theory.least_speed == pytest.approx(2 * math.sqrt((death + extra) * (number - 1)))


@pytest.mark.parametrize("transmission", [0.0, 0.3, 0.5])
def test_no_front_up_to_the_threshold(transmission):
    theory = theory_of("front-1d", [2, 0], with_parameters(transmission=transmission))
    assert theory.reproduction_number == pytest.approx(2 * transmission)
    assert theory.endemic is None and theory.least_speed is None
    assert "dies out" in theory.notes[0]


@pytest.mark.parametrize(("delay", "speed"), [(0, 2), (0.25, 1.275829), (0.5, 0.732903)])
def test_latent_period(delay, speed):
    theory = theory_of("latent-front", [2, 0], with_parameters(delay=delay))
    number = 2 * math.exp(-delay)
    assert theory.reproduction_number == pytest.approx(number)
    assert theory.endemic == pytest.approx([2 / number, 1 - 1 / number])
    assert theory.least_speed == pytest.approx(speed, abs=1e-6)


def test_smooth_infectivity():
    # 2·∫3a·exp(−(2 + p)a) da = 1 at p = √6 − 2, and all ages diffuse alike.
    given = with_parameters(infectivity="3 * transmission * a * exp(-a)")
    theory = theory_of("latent-front", [2, 0], given)
    assert theory.reproduction_number == pytest.approx(1.5)
    assert theory.least_speed == pytest.approx(2 * math.sqrt(math.sqrt(6) - 2))


@pytest.mark.parametrize(
    ("diffusion", "speed"), [(0.5, 2), (2, 2), (4, 2.26929), (10, 3.20636), (100, 9.51999)]
)
def test_field_and_road(diffusion, speed):
    theory = theory_of("field-road", [0, 0], with_parameters(road_diffusion=diffusion), sides=1)
    assert theory.least_speed == pytest.approx(speed, abs=1e-5)
    assert theory.endemic == pytest.approx([1, 1])
    assert theory.reproduction_number is None and "infinite" in theory.notes[0]


def test_a_road_between_two_fields_is_one_beside_a_field_with_half_the_joining():
    two = theory_of("field-road", [0, 0], with_parameters(joining=2.0), sides=2)
    assert two.least_speed == pytest.approx(3.20636, abs=1e-5)


def test_seir_with_vital_dynamics_and_only_some_moving():
    flows = [("S", "E", "3 * S * I / N"), ("E", "I", "2 * E"), ("I", "R", "I")]
    flows += [(None, "S", "0.001 * N"), *((name, None, f"0.001 * {name}") for name in "SEIR")]
    theory = theory_of(model("SEIR", "EI", flows, {"I": 5.0}), [70, 0, 0, 0])
    number = 3 * 2 / (2.001 * 1.001)

    def speed(decay):
        return np.linalg.eigvals([[-2.001, 3], [2, 5 * decay**2 - 1.001]]).max() / decay

    assert theory.reproduction_number == pytest.approx(number)
    assert theory.least_speed == pytest.approx(minimize_scalar(speed, bounds=(0.01, 5)).fun)
    assert theory.endemic[0] == pytest.approx(70 / number)
    assert theory.endemic.sum() == pytest.approx(70)


def test_an_endemic_state_behind_deep_troughs():
    flows = [(None, "S", "0.02 * N"), ("S", "I", "400 * S * I / N"), ("I", "R", "26 * I")]
    flows += [(name, None, f"0.02 * {name}") for name in "SIR"]
    theory = theory_of(model("SIR", "I", flows, {"I": 100.0}), [100, 0, 0])
    number = 400 / 26.02
    assert theory.endemic[:2] == pytest.approx([100 / number, 2 * (number - 1) / 400])


def test_an_endemic_state_that_epidemics_circle_round():
    flows = [(None, "S", "S * (1 - N / 20) / 2"), ("S", "E", "80 * S * I"), ("E", "I", "13 * E")]
    theory = theory_of(model("SEI", "EI", [*flows, ("I", None, "72 * I")], {"I": 200.0}), [2, 0, 0])
    infectious = (1 - 0.9 / 20) / (160 + (1 + 72 / 13) / 20)
    assert theory.endemic == pytest.approx([0.9, 72 / 13 * infectious, infectious])


def test_hosts_and_vectors():
    flows = [("H", "I", "0.3 * H * V / (H + I)"), ("I", "H", "0.1 * I"), (None, "M", "2")]
    flows += [("M", "V", "0.2 * M * I / (H + I)"), ("M", None, "0.1 * M"), ("V", None, "0.1 * V")]
    theory = theory_of(model("HIMV", "IV", flows, {"V": 1.0}), [10, 0, 1, 0])
    assert theory.healthy == pytest.approx([10, 0, 20, 0])
    assert theory.reproduction_number == pytest.approx(math.sqrt(12))
    assert theory.endemic[1] == pytest.approx(10 * 11 / 14)


def test_a_tensor_gives_the_speed_of_its_direction():
    given = {"diffusion.I": {"along": 9.0, "across": 1.0, "direction": 90.0}}
    assert theory_of("front-2d", [2, 0], given).least_speed == pytest.approx(6)
    assert theory_of("front-2d", [2, 0], given, np.array([1, 0])).least_speed == pytest.approx(2)


def test_the_wave_is_ablowitz_and_zeppetellas():
    fisher = model("u", "u", [(None, "u", "u * (1 - u)")], {"u": 1.0})
    wave = theory_of(fisher, [0]).wave(5 / math.sqrt(6))
    u = wave.densities[0]
    z = wave.z - np.interp(-0.25, -u, wave.z)
    assert u == pytest.approx((1 + np.exp(z / math.sqrt(6))) ** -2, abs=1e-4)


def test_a_pulse_leaves_the_final_size_and_follows_the_shot_orbit():
    sir = model("SIR", "I", [("S", "I", "2 * S * I"), ("I", "R", "I")], {"I": 1.0})
    theory = theory_of(sir, [1, 0, 0])
    assert theory.endemic is None and "burns out" in theory.notes[0]
    wave = theory.wave(2.5)
    final = brentq(lambda s: math.log(s) + 2 * (1 - s), 0.01, 0.9)
    assert wave.densities[:, 0] == pytest.approx([final, 0, 1 - final], abs=1e-4)

    def slopes(_, u):
        return 2 * u[0] * u[1] / 2.5, u[2], -2.5 * u[2] - (2 * u[0] - 1) * u[1]

    rise = (-2.5 + math.sqrt(6.25 + 4 * (1 - 2 * final))) / 2
    shot = solve_ivp(
        slopes, (0, 150), [final, 1e-9, 1e-9 * rise], rtol=1e-9, atol=1e-16, max_step=0.1
    )
    assert wave.densities[1].max() == pytest.approx(shot.y[1].max(), rel=1e-3)


@pytest.mark.parametrize(("d", "speed"), [(0, 2), (0.01, 2), (100, 2), (1, 20)])
def test_si_waves_join_the_equilibria(d, speed):
    wave = theory_of("front-1d", [2, 0], with_parameters(susceptible_diffusion=d)).wave(speed)
    assert wave.densities[:, 0] == pytest.approx([1, 0.5], abs=2e-3)
    assert wave.densities[:, -2] == pytest.approx([2, 0], abs=1e-4)
    assert wave.densities.min() > 0


@pytest.mark.parametrize(
    ("example", "overrides", "message"),
    [
        ("front-1d", {"front.wave_speed": 1.9}, "below the least speed 2: .* negative"),
        ("extinction", {"front.wave_speed": 3}, "no wave profile: the infection dies out"),
        ("latent-front", {"front.wave_speed": 3}, "lines or infection age"),
        ("field-road", {"front.wave_speed": 5}, "lines or infection age"),
        ("front-1d", {"front.compartment": "S"}, "model.infected"),
        ("front-1d", {"front.level": 0}, "above 0"),
        ("front-2d", {"front.direction": [0, 0]}, "no length"),
        ("front-2d", {"front.origin": [0]}, r"\[x, y\]"),
    ],
)
def test_bad_keys_are_refused_without_a_mesh(example, overrides, message):
    with pytest.raises(InputError, match=message):
        spatial.load(example, overrides)


def test_varying_rates_have_no_theory():
    theory = theory_of("front-1d", [2, 0], with_parameters(transmission="1 + x"))
    assert theory.reproduction_number is None and "vary" in theory.notes[0]


def test_the_fit_allows_for_the_lag_and_stops_at_the_wall():
    times = np.arange(1.0, 101)
    fit, warnings = fit_front(times, np.minimum(3 * times - 2 * np.log(times) + 5, 200), 200, 200)
    assert (fit.speed, fit.lag, fit.offset) == pytest.approx((3, 2, 5))
    assert fit.last == 61 and len(warnings) == 1 and "boundary at about t = 62" in warnings[0]


def test_the_fit_tells_of_too_few_frames_and_of_a_changing_speed():
    times = np.arange(1.0, 101)
    fit, warnings = fit_front(times[:6], times[:6], 1e9, 1e9)
    assert fit is None and "time.every" in warnings[0]
    assert "not settled" in fit_front(times, times**2, 1e9, 1e9)[1][0]
